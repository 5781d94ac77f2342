"""Record one heliostat, from wherever an earlier run stopped."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from heliofringe.acquisition.checks import Verdict, same_view
from heliofringe.acquisition.exposure import expose_for_fringes
from heliofringe.acquisition.movers import Mover, NotMoved
from heliofringe.acquisition.planning import HeliostatPlan
from heliofringe.acquisition.station import Station
from heliofringe.acquisition.storage import new_folder, sync_folder
from heliofringe.acquisition.takes import FRAME_NAME, WHITE_NAME, prepare, record_take
from heliofringe.errors import InputError
from heliofringe.formats import capture_schema
from heliofringe.formats.calibration_results import write_calibration
from heliofringe.formats.capture_toml import FILE_NAME, UNFINISHED, read_capture
from heliofringe.formats.files import write_text
from heliofringe.formats.images import read_image
from heliofringe.formats.rig_toml import Rig
from heliofringe.formats.simulated import fringes_table
from heliofringe.formats.toml_tables import TomlSource
from heliofringe.formats.toml_text import dump_toml
from heliofringe.formats.unfinished_json import Unfinished, read_unfinished, write_unfinished
from heliofringe.measurement.pipeline import measure_capture
from heliofringe.workers import Workers

DRAFT_NAME = "unchecked.toml"
_LENS_QUALITY_NAME = "lens-quality.toml"
_PAUSE_S = 3.0  # before a retake, for a gust or a car's lights to pass


@dataclass(frozen=True)
class Outcome:
    heliostat: str
    folder: Path
    finished: bool
    note: str


class _GivenUp(Exception):
    """The heliostat stays unfinished, and the night goes on."""


def is_finished(folder: Path, plan: HeliostatPlan, *, simulated: bool) -> bool:
    """A folder that holds another heliostat is refused, as is a rehearsal where the real thing is wanted."""
    state, described = read_unfinished(folder), (folder / FILE_NAME).exists()
    if described:
        data = TomlSource.read(folder / FILE_NAME).data
        table = data.get("heliostat")
        holds = str(table.get("id")) if isinstance(table, dict) else "", data.get("simulated", False)
    elif state is not None:
        holds = state.heliostat, state.simulated
    else:
        return False
    if holds != (plan.id, simulated):
        kind = "simulated" if holds[1] else "real"
        raise InputError(f"holds a {kind} capture of {holds[0]!r}; choose another folder", file=folder)
    if described:
        (folder / UNFINISHED).unlink(missing_ok=True)  # a run that was killed between its last two steps
    return described


class Recorder:
    def __init__(
        self, rig: Rig, station: Station, mover: Mover, say: Callable[[str], None], workers: Workers, *, simulated: bool
    ) -> None:
        self._rig, self._station, self._mover, self._say = rig, station, mover, say
        self._workers, self._simulated = workers, simulated

    def record(self, plan: HeliostatPlan, folder: Path) -> Outcome:
        settings = self._station.camera.settings
        setup = {
            "fringes": fringes_table(plan.fringes),
            "looks_m": [pose.look_m.tolist() for pose in plan.poses],
            "camera": [settings.serial_number, settings.bit_depth, *settings.region_px],
        }
        earlier = read_unfinished(folder)
        takes = list(earlier.takes) if earlier is not None and earlier.setup == setup else []

        def remember(reason: str = "interrupted") -> None:
            state = Unfinished(heliostat=plan.id, simulated=self._simulated, reason=reason, setup=setup, takes=takes)
            write_unfinished(folder, state)

        remember()
        outcome = None
        if len(takes) == len(plan.poses):
            try:
                outcome = self._finish(plan, folder, takes)
            except _GivenUp as reason:
                self._say(f"  The earlier poses are taken again, since {reason}.")
                takes.clear()
        outcome = outcome or self._complete(plan, folder, takes, remember)
        self._release(plan)
        return outcome

    def _complete(self, plan: HeliostatPlan, folder: Path, takes: list[str], remember: Callable[..., None]) -> Outcome:
        """Add to `takes` until there is one for each pose."""
        try:
            if takes and not self._camera_stayed(plan, len(takes) - 1, folder / takes[-1]):
                self._say("  The camera has moved since the earlier poses, so they are taken again.")
                takes.clear()
            while len(takes) < len(plan.poses):
                takes.append(self._record_pose(plan, len(takes), folder))
                remember()
            return self._finish(plan, folder, takes)
        except (NotMoved, _GivenUp) as reason:
            remember(str(reason))
            return Outcome(plan.id, folder, False, str(reason))

    def _release(self, plan: HeliostatPlan) -> None:
        try:
            self._mover.release(plan)
        except NotMoved as reason:
            self._say(f"  {plan.id} was not released: {reason}")

    def _camera_stayed(self, plan: HeliostatPlan, pose: int, take: Path) -> bool:
        self._say(f"  Going back to pose {pose + 1}, to see that the camera has not moved.")
        self._mover.move(plan, pose)
        with suppress(InputError):
            expose_for_fringes(self._station)
            return same_view(read_image(take / WHITE_NAME), self._station.glimpse(255))
        return False

    def _record_pose(self, plan: HeliostatPlan, pose: int, folder: Path) -> str:
        """The name of the accepted take."""
        station, verdict = self._station, Verdict(aim_again=True)
        for _ in range(1 + station.tables.checks.retakes):
            if verdict.aim_again:
                station.show(255)  # light to aim by
                self._mover.move(plan, pose)
            else:
                station.clock.sleep(_PAUSE_S)
            try:
                prepare(station, self._say)
            except InputError as error:
                if error.place:  # a key of the profile is at fault, and not the light
                    raise
                verdict = Verdict(problems=[error.cause], aim_again=True)
            else:
                take = new_folder(folder, f"pose{pose + 1}_take")
                verdict = record_take(station, plan.fringes, take, (plan, plan.poses[pose]))
                if not verdict.problems:
                    self._say(f"  Pose {pose + 1} of {len(plan.poses)} is good: {verdict}.")
                    return take.name
            self._say(f"  Pose {pose + 1} of {len(plan.poses)} is bad: {'; '.join(verdict.problems)}.")
        raise _GivenUp(f"pose {pose + 1}: {'; '.join(verdict.problems)}")

    def _finish(self, plan: HeliostatPlan, folder: Path, takes: list[str]) -> Outcome:
        """The description gets its real name only once the capture has been measured with it."""
        draft = folder / DRAFT_NAME
        if self._rig.lens_quality:
            write_calibration(folder / _LENS_QUALITY_NAME, {"quality": self._rig.lens_quality})
        write_text(draft, dump_toml(self._description(plan, takes)))
        try:
            result = measure_capture(read_capture(draft).capture, spfs=48, workers=self._workers)
        except InputError as error:
            error.file = None if error.file == draft else error.file
            raise _GivenUp(f"`measure` refuses {DRAFT_NAME}: {error}") from None
        draft.replace(folder / FILE_NAME)
        sync_folder(folder)
        (folder / UNFINISHED).unlink()
        for warning in result.warnings:
            self._say(f"  warning: {warning}")
        least = result.coverage.argmin()
        note = (
            f"coverage {result.coverage.mean():.0%} (least: facet {least + 1}, {result.coverage[least]:.0%}), "
            f"canting uncertainty at most {1e3 * np.nanmax(result.canting_uncertainty):.3f} mrad"
        )
        return Outcome(plan.id, folder, True, note)

    def _description(self, plan: HeliostatPlan, takes: list[str]) -> dict[str, Any]:
        settings = self._station.camera.settings
        camera = {**self._rig.shared["camera"], "bit_depth": settings.bit_depth}
        if "principal_px" in camera:  # it was calibrated on the whole sensor
            camera["principal_px"] = np.subtract(camera["principal_px"], settings.region_px[:2]).tolist()
        return {
            "format": capture_schema.FORMAT,
            **({"simulated": True} if self._simulated else {}),
            **({"calibrations": [_LENS_QUALITY_NAME]} if self._rig.lens_quality else {}),
            **self._rig.shared,
            "camera": camera,
            "heliostat": plan.entry.table,
            "fringes": fringes_table(plan.fringes),
            "poses": [{"images": f"{take}/{FRAME_NAME}"} for take in takes],
        }
