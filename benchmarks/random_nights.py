"""Seeded random nights of the virtual rig, for nights.py."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from odd_designs import SHAPES, odd_design

from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.heliostat import Grid, Heliostat, even_centres
from heliofringe.simulation.groups import group_at
from heliofringe.simulation.layout import field_place, night_at
from heliofringe.simulation.night import Night
from heliofringe.simulation.troubles import Troubles, stream

KINDS = ("calm", "wind", "tower", "crowd", "far", "drift", "mixed")
GROUP_KINDS = ("one row", "two rows", "mixed designs", "one stowed", "one stuck", "one hidden")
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


def odd_night(seed: int) -> tuple[str, Night]:
    """A heliostat that is no plain grid. The shapes take turns, and every other night is windy."""
    shape, random = list(SHAPES)[seed % len(SHAPES)], stream(seed, "kind")
    range_m = float(np.exp(random.uniform(*np.log(NEAR_M))))
    troubles = Troubles(**_trouble_fields("wind" if seed % 2 else "calm", range_m, random))
    return shape, _night(seed, range_m, troubles, at_edges=random.uniform() < EDGE_LOOKS, shape=shape)


def group_night(seed: int) -> tuple[str, Night]:
    """Two to six heliostats in a row, or in two. In the last three kinds, one of them misbehaves."""
    kind, random = GROUP_KINDS[seed % len(GROUP_KINDS)], stream(seed, "kind")
    range_m, count = float(np.exp(random.uniform(*np.log([55, 250])))), int(random.integers(3 if seed % 2 else 2, 7))
    design, offsets = _design(range_m, random), None
    designs = [design] * count
    if kind == "mixed designs":
        designs[1:] = [
            odd_design(name, seed, field_place(range_m, 0)) for name in random.choice(list(SHAPES), count - 1)
        ]
    if kind == "two rows":
        order = np.arange(1, count)
        behind = 0.9 * design.size_m[1] * range_m / 25  # the front row hides a little of the other
        offsets = np.column_stack([0.7 * design.size_m[0] * order, behind * (order % 2), 0 * order])
    sway_mrad = random.uniform(0, 0.4) * min(1.0, SWAY_RANGE_M / range_m)
    night = group_at(
        designs,
        range_m,
        seed=seed,
        troubles=Troubles(sway_mrad=sway_mrad, shake_px=random.choice([0, 0.5])),
        bearing_deg=random.uniform(-20, 20),
        facet_px=random.uniform(48, 60),
        offsets_m=offsets,
        **{name: [int(random.integers(1, count))] for name in ("stowed", "stuck", "hidden") if name in kind},
    )
    return kind, replace(night, calibrated=bool(random.integers(2)), screen_photos=False)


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


def _night(seed: int, range_m: float, troubles: Troubles, *, at_edges: bool, shape: str | None = None) -> Night:
    random = stream(seed, "rig")
    grid, bearing_deg = _design(range_m, random), random.uniform(-25, 25)
    night = night_at(
        grid if shape is None else odd_design(shape, seed, field_place(range_m, bearing_deg)),
        range_m,
        seed=seed,
        troubles=troubles,
        bearing_deg=bearing_deg,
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
    spread = design.size_m - design.facet_sizes_m[0] * design.design_curvatures.all()  # of the mirror's looks
    look = np.clip((size - spread) / 2 + random.uniform(0.1, 0.2, 2) * spread, 0.1 * size, LOOK_REACH * size)
    return np.outer([1, -1], look * random.choice([-1, 1], 2))
