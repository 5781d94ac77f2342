"""What a real site does to a night's frames."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Troubles:
    """The defaults mean none. Nothing in a capture's description tells of them."""

    sway_mrad: float = 0.0  # RMS turn of each heliostat about each of two axes, anew in every frame
    shake_px: float = 0.0  # RMS shift of the pose images along each axis, anew in every frame
    lamps: int = 0  # steady lights on the ground, which move with the image
    hot_pixels: int = 0  # of the pose camera
    lit_tower: bool = False  # a wall behind the target catches the projector's spill
    worn_target: bool = False  # seams, stains and black marks
    relief_m: float = 0.0  # RMS height of the target's smooth bumps
    blinking_lamp: bool = False  # on the target
    bands: float = 0.0  # relative amplitude of the bands that roll along the camera's rows
    neighbours: int = 0  # heliostats that also show fringes, and are partly in the frame
    twin: bool = False  # another at the same distance; `layout.night_at` makes room for it in the frame
    row_in_front: float = 0.0  # share of the mirror's height that dark heliostats hide from below
    dew: float = 0.0  # share of the mirror that is dulled
    clamps: bool = False  # dark, on the facets' edges
    facet_offset_m: float = 0.0  # RMS by which each facet lies out of place along x, y and z
    dished: bool = False  # the facets' centres lie on the canting sphere
    projector_drift: float = 0.0  # share of the image's size by which its corners moved after the screen was mapped


NO_TROUBLES = Troubles()

TYPICAL: dict[str, dict[str, Any]] = {
    "lamps": {"lamps": 2},
    "hot-pixels": {"hot_pixels": 30},
    "lit-tower": {"lit_tower": True},
    "worn-target": {"worn_target": True},
    "relief": {"relief_m": 0.008},
    "blinking-lamp": {"blinking_lamp": True},
    "bands": {"bands": 0.02},
    "neighbours": {"neighbours": 2},
    "row-in-front": {"row_in_front": 0.15},
    "dew": {"dew": 0.15},
    "clamps": {"clamps": True},
    "facet-offsets": {"facet_offset_m": 0.003},
    "dished": {"dished": True},
    "projector-drift": {"projector_drift": 0.03},
}
"""Fields of `Troubles` at the strength of an ordinary site, by the name that a user gives."""


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Draws of its own for each purpose, so that adding a trouble changes neither the others nor the noise."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])
