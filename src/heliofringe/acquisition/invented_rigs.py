"""Rigs and plans for a rehearsal that is given none."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from heliofringe.errors import InputError
from heliofringe.formats.basics.toml_tables import TomlSource
from heliofringe.formats.capture.simulated import describe_night
from heliofringe.formats.heliostats.heliostat_tables import heliostat_table
from heliofringe.formats.heliostats.heliostat_toml import read_setting
from heliofringe.formats.rig import plan_toml, rig_toml
from heliofringe.formats.rig.plan_toml import NightPlan
from heliofringe.formats.rig.rig_toml import Rig
from heliofringe.geometry.grids import corners
from heliofringe.simulation.layout import at_range
from heliofringe.simulation.mirror import span_m
from heliofringe.simulation.night import sample_night

_FACET_PX = 75  # along the shortest side, as in the sample
_MIRROR_PX = (300, 1200)  # along its longer side; more would take minutes to render
_FILL = 0.8  # of the frame
_CAMERA_PLACE = (0.0, 1.3)  # in the target's sides, from its centre: on the tower, above it
_OVERSPILL = 1.2  # of the projected image over the target


def sample_rig(range_m: float | None = None) -> tuple[Rig, NightPlan]:
    """The invented tower and heliostat of the packaged sample, or those with the heliostat at another range."""
    night = replace(sample_night(), screen_photos=False)
    tables = describe_night(night if range_m is None else at_range(night, range_m))
    return _read({name: tables[name] for name in ("site", "target", "camera", "screen")}, tables["heliostat"])


def rig_for_design(path: Path) -> tuple[Rig, NightPlan]:
    """An invented camera and projector for the [site], [target] and [heliostat] of a file."""
    setting = read_setting(path)
    target, span = setting.target, span_m(setting.heliostat)
    position = target.to_site(target.size_m * _CAMERA_PLACE)
    px_per_m = np.clip(_FACET_PX / setting.heliostat.facet_sizes_m.min() * span.max(), *_MIRROR_PX) / span.max()
    side_px = np.ceil(px_per_m * (span if setting.heliostat.mount.kind != "tilt-roll" else np.hypot(span, span[::-1])))
    tables = {
        **({} if setting.site is None else {"site": asdict(setting.site)}),
        "target": {key: getattr(target, key).tolist() for key in ("centre_m", "normal", "size_m")},
        "camera": {
            "position_m": position.tolist(),
            "focal_px": [round(float(px_per_m * np.linalg.norm(setting.centre_m - position)), 1)] * 2,
            "principal_px": ((np.ceil(np.maximum(side_px / _FILL, side_px + 60)) - 1) / 2).tolist(),
        },
        "screen": {"image_corners_m": corners(_OVERSPILL * target.size_m).tolist()},
    }
    try:
        return _read(tables, heliostat_table(setting.heliostat, setting.centre_m))
    except InputError as error:
        raise InputError(error.cause, file=path, place="[heliostat]") from None


def _read(tables: dict[str, Any], heliostat: dict[str, Any]) -> tuple[Rig, NightPlan]:
    rig = rig_toml.rig_from(TomlSource({"format": rig_toml.FORMAT, **tables}), Path("the sample rig"))
    plan = {"format": plan_toml.FORMAT, "coverage": 1.0, "heliostats": [heliostat]}
    return rig, plan_toml.plan_from(TomlSource(plan), rig)
