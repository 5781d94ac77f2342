"""A simulated night as the files of a capture folder, with its truth beside them."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from heliofringe.formats.basics.files import safe_name, write_new_files
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.capture import schema as capture_schema
from heliofringe.formats.capture.capture_toml import FILE_NAME
from heliofringe.formats.heliostats.heliostat_tables import heliostat_table
from heliofringe.formats.images import encode_tiff
from heliofringe.formats.tabular.csv_writing import write_columns
from heliofringe.fringes.patterns import AXES, Fringes
from heliofringe.geometry.frames import angle_between
from heliofringe.simulation.mirror import VirtualHeliostat
from heliofringe.simulation.night import SCREEN_CORNERS_PX, Night

_FRAME = "{axis}{level}_{step}.tif"


def write_simulated_capture(folder: Path, night: Night) -> None:
    files = {
        f"{recording}/{_FRAME.format(axis=AXES[axis], level=level, step=step)}": encode_tiff(frame)
        for recording, frames in night.render().items()
        for (axis, level, step), frame in frames.items()
    }
    write_new_files(folder, {**files, FILE_NAME: dump_toml(describe_night(night)).encode()})
    for mirror in night.mirrors:
        write_truth(folder, mirror, in_group=bool(night.others))


def write_truth(folder: Path, mirror: VirtualHeliostat, *, in_group: bool = False) -> None:
    """As truth/facets.csv, or for one of [[heliostats]] as truth/<id>/facets.csv."""
    spread = 1e3 * mirror.slope_std
    columns = {
        "facet": (np.arange(1, mirror.design.facet_count + 1), "%d"),
        **{f"n{axis}": (mirror.canting_normals[:, index], "%.9f") for index, axis in enumerate("xyz")},
        "canting_error_mrad": (1e3 * angle_between(mirror.canting_normals, mirror.design.design_normals), "%.5f"),
        **{f"slope_std_{axis}_mrad": (spread[:, index], "%.5f") for index, axis in enumerate("xy")},
    }
    write_columns(folder / "truth" / (safe_name(mirror.design.id) if in_group else "") / "facets.csv", columns)


def fringes_table(fringes: Fringes) -> dict[str, Any]:
    return {"steps": fringes.steps, "periods_x": list(fringes.periods[0]), "periods_y": list(fringes.periods[1])}


def describe_night(night: Night) -> dict[str, Any]:
    """The tables of its capture.toml."""
    lens, target = night.camera.lens, night.target
    calibration = {key: getattr(lens, key).tolist() for key in ("focal_px", "principal_px", "distortion")}
    heliostats = [heliostat_table(mirror.design, mirror.centre_m) for mirror in night.mirrors]
    return {
        "format": capture_schema.FORMAT,
        "simulated": True,
        "site": asdict(night.site),
        "target": {key: getattr(target, key).tolist() for key in ("centre_m", "normal", "size_m")},
        **({"heliostats": heliostats} if night.others else {"heliostat": heliostats[0]}),
        "camera": {
            "position_m": night.camera.position.tolist(),
            "bit_depth": night.sensor.bit_depth,
            **(calibration if night.calibrated else {}),
        },
        "fringes": fringes_table(night.fringes),
        "screen": {"images": f"screen/{_FRAME}", "target_corners_px": SCREEN_CORNERS_PX.tolist()}
        if night.screen_photos
        else {"image_corners_m": night.projector.image_corners_m.tolist()},
        "poses": [{"images": f"pose{number + 1}/{_FRAME}"} for number in range(len(night.looks_m))],
    }
