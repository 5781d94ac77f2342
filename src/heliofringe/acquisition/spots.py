"""Daytime photos of a heliostat's spot, each with its background."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np

from heliofringe.acquisition.devices import Camera, Clock
from heliofringe.acquisition.exposure import lit_pixels, peak, settle_exposure
from heliofringe.acquisition.movers import answer_to
from heliofringe.acquisition.station import SATURATED, photograph
from heliofringe.acquisition.storage import check_room, new_folder, patiently, save_frame, sync_folder
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import read_text, write_text
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.rig.rig_toml import DevicesDocument
from heliofringe.formats.spots import spots_toml

FILE_NAME = "spots.toml"
_LEAST_SPOT = 0.05  # of full scale


def photograph_spot(
    camera: Camera, clock: Clock, tables: DevicesDocument, out: Path, ask: Callable[[str], str]
) -> Path:
    """Adds one spot to the spots.toml in `out`. A bad photo stays on disk, but is not listed."""
    device = tables.device
    answer_to("Let the heliostat track the middle of the target, with no other on it. Enter when it does: ", ask)
    if device.exposure_s is None:
        settle_exposure(camera, lambda: peak(camera.grab()), device.longest_exposure_s)
    folder, full_scale = new_folder(out, "spot"), camera.settings.full_scale
    check_room(folder, camera.settings, 2)
    spot = photograph(camera, clock, device.average)
    save_frame(folder / "spot.tif", spot)
    answer_to("Take the spot off the target. Enter when it is gone: ", ask)
    background = photograph(camera, clock, device.average)
    save_frame(folder / "background.tif", background)
    sync_folder(folder)

    lit = lit_pixels(spot.counts, background.counts)
    if not lit.any() or spot.counts[lit].mean() - background.counts[lit].mean() < _LEAST_SPOT * full_scale:
        raise InputError("shows no spot that its background lacks; take both again", file=folder / "spot.tif")
    if np.mean(spot.counts[lit] >= SATURATED * full_scale) > tables.checks.most_saturated:
        raise InputError("the spot is saturated; close the aperture, or add a grey filter", file=folder / "spot.tif")
    began, ended = (datetime.fromisoformat(spot.record[key]) for key in ("began", "ended"))
    entry = {
        "image": f"{folder.name}/spot.tif",
        "background": f"{folder.name}/background.tif",
        "taken": (began + (ended - began) / 2).replace(microsecond=0),
    }
    if tables.spots.target_corners_px is not None:
        entry["target_corners_px"] = tables.spots.target_corners_px
    # Appended as text, so that whatever the operator has written there stays.
    path = out / FILE_NAME
    earlier = patiently(read_text, path, as_input=False) if path.exists() else dump_toml({"format": spots_toml.FORMAT})
    patiently(write_text, path, earlier.rstrip("\n") + "\n" + dump_toml({"spots": [entry]}))
    return path
