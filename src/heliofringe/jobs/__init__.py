"""Files in, files out: one function for each command."""

from typing import TYPE_CHECKING, Any

from heliofringe._lazy import load

if TYPE_CHECKING:
    from heliofringe.jobs._batch import batch
    from heliofringe.jobs._calibrate_board import calibrate_board
    from heliofringe.jobs._calibrate_lens import calibrate_lens
    from heliofringe.jobs._calibrate_position import calibrate_position
    from heliofringe.jobs._calibrate_response import calibrate_response
    from heliofringe.jobs._calibrate_screen import calibrate_screen
    from heliofringe.jobs._capture import capture
    from heliofringe.jobs._compare import compare
    from heliofringe.jobs._demo import demo
    from heliofringe.jobs._difference import difference
    from heliofringe.jobs._export import export
    from heliofringe.jobs._flux import flux
    from heliofringe.jobs._import_paint import import_paint
    from heliofringe.jobs._import_points import import_points
    from heliofringe.jobs._import_sofast import import_sofast
    from heliofringe.jobs._init import init
    from heliofringe.jobs._list_devices import list_devices
    from heliofringe.jobs._live_view import live_view
    from heliofringe.jobs._locate import locate
    from heliofringe.jobs._measure import measure
    from heliofringe.jobs._plan_night import plan_night
    from heliofringe.jobs._recant import recant
    from heliofringe.jobs._record_screen import record_screen
    from heliofringe.jobs._record_spot import record_spot
    from heliofringe.jobs._series import series
    from heliofringe.jobs._study_field import study_field
    from heliofringe.jobs._study_sensitivity import study_sensitivity
    from heliofringe.jobs._study_spfs import study_spfs
    from heliofringe.jobs._sweep import sweep
    from heliofringe.jobs._trace import trace
    from heliofringe.jobs._write_patterns import write_patterns
    from heliofringe.jobs._write_stinput import write_stinput

__all__ = [
    "batch",
    "calibrate_board",
    "calibrate_lens",
    "calibrate_position",
    "calibrate_response",
    "calibrate_screen",
    "capture",
    "compare",
    "demo",
    "difference",
    "export",
    "flux",
    "import_paint",
    "import_points",
    "import_sofast",
    "init",
    "list_devices",
    "live_view",
    "locate",
    "measure",
    "plan_night",
    "recant",
    "record_screen",
    "record_spot",
    "series",
    "study_field",
    "study_sensitivity",
    "study_spfs",
    "sweep",
    "trace",
    "write_patterns",
    "write_stinput",
]


def __getattr__(name: str) -> Any:
    job = load(__name__, name, {job: f"{__name__}._{job}" for job in __all__})
    from heliofringe.jobs._running import as_public_job

    return as_public_job(job)


def __dir__() -> list[str]:
    return __all__
