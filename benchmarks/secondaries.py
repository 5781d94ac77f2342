"""Scenes with several reflections, which the benchmark and the tests share."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from heliofringe import design, jobs

Tables = dict[str, Any]
DOWN = [0, 0, -1]
ACCEPTANCE_DEG, EXIT_RADIUS_M = 30.0, 0.5
_ENTRY_M, _AXIS = np.array([0.0, 0, 40]), np.array([0.0, 0.8, -0.6])  # the CPC looks down at the field


def _disc(diameter_m: float, inner_diameter_m: float = 0.0) -> Tables:
    return {"kind": "circle", "diameter_m": diameter_m, "inner_diameter_m": inner_diameter_m}


def cassegrain() -> Tables:
    """A dish with a hole, and a convex secondary that shades it. All lies in one stage."""
    dish = {"kind": "parabolic", "focal_x_m": 2, "focal_y_m": 2}
    secondary = {"kind": "spherical", "radius_m": -1.4}
    mirrors = [
        {"aperture": _disc(3, 0.3), "surface": dish, "optics": "mirror"},
        {"origin_m": [0, 0, 1.5], "normal": DOWN, "aperture": _disc(0.9), "surface": secondary, "optics": "mirror"},
    ]
    return {
        "optics": {"mirror": {"reflectivity": 0.92, "slope_error_mrad": 1.0}},
        "stages": [{"elements": mirrors}, {"elements": [{"origin_m": [0, 0, -0.1], "aperture": _disc(0.25)}]}],
    }


def _heliostats() -> list[Tables]:
    sun, mirrors = np.array([0.0, -0.5, np.sqrt(0.75)]), []
    for row, column in np.ndindex(10, 10):
        place = np.array([4.0 * (column - 4.75 + 0.5 * (row % 2)), 35.0 + 5 * row, 0])
        distance = float(np.linalg.norm(_ENTRY_M - place))
        mirrors.append(
            {
                "origin_m": place.tolist(),
                "normal": (sun + (_ENTRY_M - place) / distance).tolist(),
                "aperture": {"kind": "rectangle", "size_m": [3, 3]},
                "surface": {"kind": "parabolic", "focal_x_m": distance, "focal_y_m": distance},
                "optics": "mirror",
            }
        )
    return mirrors


def _walls(kind: str, folder: Path) -> list[tuple[float, Tables]]:
    """Each with the height of its origin above the exit."""
    cpc = design.cpc(acceptance=np.radians(ACCEPTANCE_DEG), exit_half_width=EXIT_RADIUS_M)
    if kind == "exact":
        return [
            (0.0, {"surface": {"kind": "cpc", "acceptance_deg": ACCEPTANCE_DEG, "exit_half_width_m": EXIT_RADIUS_M}})
        ]
    if kind == "polynomial":
        r, z = cpc.profile(height=0.8 * cpc.length).T
        terms = np.polynomial.Polynomial.fit(r, z, 5).convert().coef
        (folder / "wall.ply").write_text("".join(f"{value:.15g}\n" for value in (5, *terms)), encoding="utf-8")
        surface = {"kind": "file", "file": str(folder / "wall.ply")}
        return [(0.0, {"aperture": _disc(2 * r[-1], 2 * r[0]), "surface": surface})]
    walls = []
    for (r0, z0), (r1, z1) in pairwise(cpc.profile(7).tolist()):
        cone = {"kind": "cone", "half_angle_deg": float(np.degrees(np.arctan2(r1 - r0, z1 - z0)))}
        walls.append((z0 - r0 * (z1 - z0) / (r1 - r0), {"aperture": _disc(2 * r1, 2 * r0), "surface": cone}))
    return walls


def field_with_cpc(kind: str, folder: Path) -> Tables:
    """A hundred heliostats and a round CPC: "exact", or as SolTrace can hold it, six "cones" or a "polynomial"."""
    length = design.cpc(acceptance=np.radians(ACCEPTANCE_DEG), exit_half_width=EXIT_RADIUS_M).length

    def on_axis(height: float) -> Tables:
        return {"origin_m": (_ENTRY_M + (height - length) * _AXIS).tolist(), "normal": _AXIS.tolist()}

    walls = [on_axis(height) | wall | {"optics": "mirror"} for height, wall in _walls(kind, folder)]
    return {
        "sun": {"azimuth_deg": 180, "elevation_deg": 60},
        "optics": {"mirror": {"reflectivity": 0.92, "slope_error_mrad": 1.5}},
        "stages": [
            {"elements": _heliostats()},
            {"elements": [*walls, on_axis(0) | {"aperture": _disc(2 * EXIT_RADIUS_M)}]},
        ],
    }


def write_projects(folder: Path) -> list[str]:
    """Returns their names."""
    scenes = {"cassegrain": cassegrain()}
    scenes |= {f"field_cpc_{kind}": field_with_cpc(kind, folder) for kind in ("cones", "polynomial")}
    for name, tables in scenes.items():
        jobs.write_stinput(tables, folder / f"{name}.stinput")
    return list(scenes)
