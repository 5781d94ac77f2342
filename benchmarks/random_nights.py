"""Seeded random nights of the virtual rig, for nights.py."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.heliostat import Grid, Heliostat, even_centres
from heliofringe.simulation.layout import night_at
from heliofringe.simulation.night import Night
from heliofringe.simulation.troubles import Troubles, stream

KINDS = ("calm", "wind", "tower", "crowd", "far", "drift", "mixed")
MIXED_PARTS = ("wind", "tower", "crowd", "far", "drift")
NEAR_M, FAR_M = (40.0, 150.0), (200.0, 450.0)
MOST_SWAY_MRAD, SWAY_RANGE_M = 1.0, 60.0  # farther away, the same movement of the fringes takes less sway
MOST_SHAKE_PX = 2.0
PERIODS = (0.9, 8.0)
EDGE_LOOKS = 0.5  # share of the nights that look past the target's edges without any need
LOOK_REACH = 0.38  # of the target's size, from its centre: the mirror's middle still sees it


def random_night(seed: int) -> tuple[str, Night]:
    """The kinds take turns, so that any run of seeds holds them all."""
    kind, random = KINDS[seed % len(KINDS)], stream(seed, "kind")
    parts = random.choice(MIXED_PARTS, random.integers(2, 5), replace=False).tolist() if kind == "mixed" else [kind]
    range_m = float(np.exp(random.uniform(*np.log(FAR_M if "far" in parts else NEAR_M))))
    changes: dict[str, Any] = {}
    for part in sorted(parts, key=lambda part: part == "wind"):  # wind's sway replaces the others' breeze
        changes |= _trouble_fields(part, range_m, random)
    at_edges = "tower" in parts or "drift" in parts or random.uniform() < EDGE_LOOKS
    return kind, _night(seed, range_m, Troubles(**changes), at_edges=at_edges)


def windy_night(seed: int, range_m: float, sway_mrad: float) -> Night:
    """For the working range: the seed gives the same heliostat and rig at every range and sway."""
    troubles = Troubles(sway_mrad=sway_mrad, shake_px=0.5, lamps=2, hot_pixels=30)
    return _night(seed, range_m, troubles, at_edges=bool(seed % 2))


def describe_troubles(troubles: Troubles) -> str:
    values = {field.name: getattr(troubles, field.name) for field in fields(troubles)}
    return " ".join(name if value is True else f"{name}={value:.3g}" for name, value in values.items() if value)


def _trouble_fields(part: str, range_m: float, random: np.random.Generator) -> dict[str, Any]:
    def sometimes(value: Any) -> Any:
        return value if random.uniform() < 0.6 else type(value)()

    most_sway = MOST_SWAY_MRAD * min(1.0, SWAY_RANGE_M / range_m)
    if part == "wind":
        return {
            "sway_mrad": random.uniform(0.15, 1) * most_sway,
            "shake_px": random.uniform(0, MOST_SHAKE_PX),
            "lamps": int(random.integers(0, 4)),
            "hot_pixels": sometimes(30),
        }
    if part == "tower":
        return {
            "lit_tower": True,
            "worn_target": True,
            "relief_m": sometimes(random.uniform(0.003, 0.01)),
            "blinking_lamp": sometimes(True),
            "bands": sometimes(0.02),
        }
    if part == "crowd":
        return {
            "neighbours": int(random.choice([1, 1, 2, 2, 3])),
            "row_in_front": sometimes(random.uniform(0.05, 0.25)),
            "dew": sometimes(random.uniform(0.05, 0.25)),
            "clamps": sometimes(True),
            "facet_offset_m": sometimes(random.uniform(0.001, 0.005)),
            "dished": sometimes(True),
            "sway_mrad": sometimes(0.1 * most_sway),
        }
    if part == "far":
        return {"sway_mrad": sometimes(random.uniform(0.1, 0.6) * most_sway)}
    if part == "drift":
        return {"projector_drift": random.uniform(0.01, 0.04)}
    return {}


def _night(seed: int, range_m: float, troubles: Troubles, *, at_edges: bool) -> Night:
    random = stream(seed, "rig")
    night = night_at(
        _design(range_m, random),
        range_m,
        seed=seed,
        troubles=troubles,
        bearing_deg=random.uniform(-25, 25),
        facet_px=random.uniform(60, 90),
        canting_std=random.uniform(1e-3, 2e-3),
        slope_std=random.uniform(0.7e-3, 1.1e-3),
    )
    screen_photos = bool(random.integers(2))
    projector = replace(
        night.projector,
        gamma=random.uniform(1, 2.4),
        flicker=random.uniform(0, 0.02),
        distortion=random.uniform(0, 0.02) * screen_photos,  # surveyed corners cannot describe any
    )
    return replace(
        night,
        projector=projector,
        fringes=Fringes(int(random.choice([4, 4, 4, 5, 6, 7, 8])), (PERIODS, PERIODS)),
        calibrated=bool(random.integers(2)),
        screen_photos=screen_photos,
        looks_m=_looks_at_edges(night, random) if at_edges and len(night.looks_m) == 1 else night.looks_m,
    )


def _design(range_m: float, random: np.random.Generator) -> Heliostat:
    rows, columns = random.integers(2, 6, 2)
    size, gap = random.uniform(0.8, 1.4, 2).round(2), round(random.uniform(0.01, 0.04), 3)
    focal_m = round(range_m * random.uniform(0.9, 1.2), 1)  # heliostats are canted in batches, not each for its range
    grid = Grid(even_centres(columns, size[0] + gap), even_centres(rows, size[1] + gap)[::-1], size)
    return Heliostat("SWEEP", grid.facets(focal_m if random.integers(2) else None), focal_m)


def _looks_at_edges(night: Night, random: np.random.Generator) -> np.ndarray:
    """Two poses in place of one that sees no edge: each looks past a corner, and the other shows what it loses."""
    size, design = night.target.size_m, night.mirror.design
    spread = design.size_m - (design.facet_size_m if design.facet_focal_length_m else 0)  # of the mirror's looks
    look = np.clip((size - spread) / 2 + random.uniform(0.1, 0.2, 2) * spread, 0.1 * size, LOOK_REACH * size)
    return np.outer([1, -1], look * random.choice([-1, 1], 2))
