"""One take: set the camera up, record every pattern, and judge the result."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

from heliofringe.acquisition.checks import Aimed, Judge, Take, Verdict, judge
from heliofringe.acquisition.exposure import expose_for_fringes
from heliofringe.acquisition.patterns import FRAME_STEM, frame_order, frame_stem, fringe_image
from heliofringe.acquisition.probing import measure_delay, measure_response
from heliofringe.acquisition.station import Station
from heliofringe.acquisition.storage import FORMAT, check_room, patiently, save_frame, sync_folder
from heliofringe.arrays import Array
from heliofringe.formats.basics.files import write_text
from heliofringe.formats.calibration.response_toml import response_table
from heliofringe.formats.capture.frame_names import find_frames
from heliofringe.formats.capture.frames import FolderRecording
from heliofringe.fringes.patterns import Fringes

FRAME_NAME = f"{FRAME_STEM}.tif"
WHITE_NAME = "checks/white.tif"


def prepare(station: Station, say: Callable[[str], None]) -> None:
    """Set the exposure, and measure what is not yet known of the projector. Bad light raises `InputError`."""
    lit = expose_for_fringes(station, say)
    exposure_s = station.camera.settings.exposure_s
    if station.delay_s is None:
        station.delay_s = measure_delay(station, lit)
        say(f"  Measured the projector's delay: each frame waits {station.delay_s:.2f} s.")
        if exposure_s is not None and exposure_s < 0.95 / station.tables.projector.refresh_hz:
            say("  The exposure is shorter than one refresh of the projector. If greys flicker, close the aperture.")
    if station.response is None:
        station.response = measure_response(station, lit)
        say(f"  Measured the projector's response: gamma {station.response.gamma:.2f}, compensated.")


def frames_in_take(fringes: Fringes) -> int:
    """With the white frame and the six witnesses."""
    return fringes.steps * len(fringes.sequences) + 7


def record_take(
    station: Station, fringes: Fringes, folder: Path, aimed: Sequence[Aimed] = (), judge: Judge = judge
) -> Verdict:
    """Into an empty folder. Before, between and after the two axes, witnesses repeat a frame of each."""
    response, settings = station.response, station.camera.settings
    assert response is not None
    witnesses: tuple[list[Array], list[Array]] = ([], [])
    check_room(folder, settings, frames_in_take(fringes))

    def record(frame: tuple[int, int, int], name: str) -> Array:
        taken = station.record(fringe_image(fringes, frame, station.display.size_px, response))
        periods = fringes.periods[frame[0]][frame[1]]
        save_frame(folder / name, taken, pattern=frame_stem(*frame), periods=periods, steps=fringes.steps)
        return taken.counts

    def witness(when: str) -> None:
        for axis, periods in enumerate(fringes.periods):
            frame = (axis, len(periods) - 1, 0)
            witnesses[axis].append(record(frame, f"checks/{when}-{frame_stem(*frame)}.tif"))

    save_frame(folder / WHITE_NAME, station.record(255), pattern="white")
    for frame in frame_order(fringes):
        if frame[1:] == (0, 0):
            witness("between" if frame[0] else "before")
        record(frame, f"{frame_stem(*frame)}.tif")
    witness("after")

    # What is judged is what was read back from the disk.
    recording = FolderRecording(folder, find_frames(folder, FRAME_NAME, fringes, "", "x"))
    verdict = patiently(judge, Take(recording, fringes, settings.full_scale, witnesses), station.tables.checks, aimed)
    log = {"format": FORMAT, "problems": verdict.problems, **verdict.figures, "response": response_table(response)}
    if len(aimed) == 1:
        log["azimuth_deg"], log["elevation_deg"] = aimed[0][1].azimuth_elevation_deg
    elif aimed:
        log["azimuth_elevation_deg"] = {plan.id: pose.azimuth_elevation_deg for plan, pose in aimed}
    patiently(write_text, folder / "take.json", json.dumps(log) + "\n")
    for each in (folder / "checks", folder, folder.parent):
        sync_folder(each)
    return verdict
