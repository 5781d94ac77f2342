"""PAINT's heliostat properties: position, facets and actuators."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.formats.basics.json_values import JsonValue
from heliofringe.formats.imports.paint.tower import position
from heliofringe.geometry.frames import angle_between, slopes_from_normals, unit
from heliofringe.geometry.heliostat import Grid, Heliostat
from heliofringe.geometry.mount import Mount
from heliofringe.geometry.sun import Site

_MOST_FACETS = 1024
_ALIKE_M = 0.005
_ALIKE_RAD = 1e-4
# An actuator's keys in the older layout, where each ends in `_axis_1` or `_axis_2`.
_OLDER_KEYS = {
    "offset": "C",
    "pivot_radius": "D",
    "initial_stroke_length": "B",
    "increment": "PulseRatio",
    "clockwise_axis_movement": "Reversed",
    "initial_angle": "AngleK",
}
_OLDER_TRANSLATION_M = 0.175  # the older layout has none; later files give this for the same heliostats
_OLDER = (
    f"The properties are in PAINT's older layout. It has no pivot offset, so {_OLDER_TRANSLATION_M} m is assumed, and "
    "its position can lie 1.6 m west of the later survey's. Take the current file to judge pointing."
)


@dataclass(frozen=True, eq=False)
class Properties:
    heliostat: Heliostat
    centre_m: Array  # the pivot, in the site frame
    translations_m: Array  # (facet, 3) in PAINT's order and frame
    kinematics: JsonValue
    warnings: tuple[str, ...]

    def normal_at(self, motor_counts: list[float]) -> Array:
        """The mirror's normal by the nominal geometry of its two linear actuators: good to about a degree."""
        tilt, roll = map(_actuator_angle, _actuators(self.kinematics), motor_counts)
        return np.array([np.sin(roll), -np.cos(roll) * np.sin(tilt), np.cos(roll) * np.cos(tilt)])


def read_properties(path: Path, name: str, site: Site) -> Properties:
    document = JsonValue.read(path)
    listed = document["facet_properties"]["facets"]
    facets = listed.entries()
    if len(facets) > _MOST_FACETS:
        raise listed.error(f"there are {len(facets)}, and the limit is {_MOST_FACETS} facets")
    centres, across, along = (
        np.array([facet[key].vector(*[(-30.0, 30.0)] * 3) for facet in facets])
        for key in ("translation_vector", "canting_e", "canting_n")
    )
    kinematics = document["kinematics_properties" if "kinematics_properties" in document else "kinematic_properties"]
    # The older layout's half sides point the other way within the mirror's plane, and rise as the later ones do.
    across, along = (
        np.where(side[:, [axis]] < 0, side * [-1, -1, 1], side) for axis, side in enumerate((across, along))
    )
    sizes, normals = 2 * np.linalg.norm([across, along], axis=2).T, np.cross(across, along)
    upright = np.all(across[:, 0] > 0.45 * sizes[:, 0]) and np.all(along[:, 1] > 0.45 * sizes[:, 1])
    if sizes.min() < 0.01 or np.ptp(sizes, axis=0).max() > _ALIKE_M or not upright:
        raise listed.error("`canting_e` and `canting_n` must be the half sides of equal, upright facets")
    size, normals = sizes.mean(axis=0).round(6), unit(normals)
    x, y = (np.unique(centres[:, axis].round(4)) for axis in range(2))
    apart = np.all(np.diff(x) > size[0] - _ALIKE_M) and np.all(np.diff(y) > size[1] - _ALIKE_M)
    if not apart or len(x) * len(y) != len(facets) or max(abs(x[0] + x[-1]), abs(y[0] + y[-1])) > _ALIKE_M:
        raise listed.error("the facets do not lie on a centred grid of rows and columns")
    # Our heliostat frame lies in the facets' plane, and PAINT's behind it.
    is_older = _is_older(kinematics)
    translation = _OLDER_TRANSLATION_M if is_older else kinematics["concentrator_translation_n"].number(-3, 3)
    offset = translation + float(centres[:, 2].mean())
    bend = np.sum(slopes_from_normals(normals) * centres[:, :2])
    focal_length = float(np.sum(centres[:, :2] ** 2) / (2 * bend)) if bend > 1e-9 else None
    heliostat = Heliostat(
        name, Grid(x, y[::-1], size).facets(), focal_length, mount=Mount("tilt-roll", pivot_offset_m=offset)
    )
    departure = angle_between(heliostat.design_normal_at(centres * [1, 1, 0]), normals).max()
    warning = f"The design canting is taken as spherical, and departs from PAINT's by {1e3 * departure:.2f} mrad."
    centre = position(document["heliostat_position"], site)
    return Properties(
        heliostat, centre, centres, kinematics, (_OLDER,) * is_older + (warning,) * bool(departure > _ALIKE_RAD)
    )


def _is_older(kinematics: JsonValue) -> bool:
    return "PulseRatio_axis_1" in kinematics


def _actuators(kinematics: JsonValue) -> list[dict[str, JsonValue]]:
    if _is_older(kinematics):
        return [{key: kinematics[f"{older}_axis_{axis}"] for key, older in _OLDER_KEYS.items()} for axis in (1, 2)]
    if len((actuators := kinematics["actuators"]).entries()) != 2:
        raise actuators.error("should describe two actuators")
    return [{key: actuator[key] for key in _OLDER_KEYS} for actuator in actuators.entries()]


def _actuator_angle(actuator: dict[str, JsonValue], counts: float) -> float:
    """The stroke is one side of a triangle whose other two are fixed."""
    first, second = (actuator[key].number(1e-3, 10) for key in ("offset", "pivot_radius"))
    strokes = actuator["initial_stroke_length"].number() + np.array([0, counts / actuator["increment"].number(1)])
    start, end = np.arccos(np.clip((first**2 + second**2 - strokes**2) / (2 * first * second), -1, 1))
    sense = -1 if actuator["clockwise_axis_movement"].number(0, 1) else 1
    return actuator["initial_angle"].number() + sense * float(end - start)
