"""Files in, files out: one function for each command."""

from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any

from heliofringe._lazy import load

if TYPE_CHECKING:
    from heliofringe.jobs._compare import compare
    from heliofringe.jobs._demo import demo
    from heliofringe.jobs._export import export
    from heliofringe.jobs._flux import flux
    from heliofringe.jobs._import_sofast import import_sofast
    from heliofringe.jobs._measure import measure
    from heliofringe.jobs._series import series
    from heliofringe.jobs._sweep import sweep
    from heliofringe.jobs._trace import trace
    from heliofringe.jobs._write_stinput import write_stinput

__all__ = ["compare", "demo", "export", "flux", "import_sofast", "measure", "series", "sweep", "trace", "write_stinput"]


def __getattr__(name: str) -> Any:
    return load(__name__, name, {job.name[1:]: f"{__name__}.{job.name}" for job in iter_modules(__path__)})
