"""Helpers that several test files share."""

import csv
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from heliofringe.geometry.heliostat import Grid, Heliostat, even_centres
from heliofringe.simulation.mirror import random_heliostat
from heliofringe.simulation.night import framing_camera, sample_night
from heliofringe.simulation.rig import Sensor

ROOT = Path(__file__).parents[1]
SAMPLE = ROOT / "sample_data"


def require(present, reason):
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def read_columns(path):
    """A CSV file by column name, with NaN for empty cells."""
    with Path(path).open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}


def normals_of(columns):
    return np.column_stack([columns["nx"], columns["ny"], columns["nz"]])


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def small_night(
    rows=3,
    columns=3,
    size=(1.0, 1.0),
    gap=0.02,
    centre=(6.0, 55.0, -14.0),
    facet_focal=None,
    missing=(),
    looks=((0.2, -0.1),),
    pixels=(300, 340),
    roll=0.015,
    seed=1,
    design=None,
    **changes,
):
    """A simulated night that renders and solves in about a second."""
    size, centre, base = np.array(size), np.array(centre), sample_night()
    x, y = even_centres(columns, size[0] + gap), even_centres(rows, size[1] + gap)[::-1]
    design = design or Heliostat("T", Grid(x, y, size).facets(facet_focal), float(np.linalg.norm(centre)))
    mirror = random_heliostat(design, centre, seed, canting_std=1.5e-3, slope_std=6e-4, missing=missing)
    sensor = Sensor(pixels)
    camera = framing_camera(base.camera.position, mirror, sensor, fill=0.78, roll=roll)
    projector = replace(base.projector, distortion=0.0, gamma=1.0)
    night = replace(base, mirror=mirror, sensor=sensor, camera=camera, projector=projector, screen_photos=False)
    return replace(night, looks_m=np.array(looks), seed=seed, **changes)


@dataclass
class MemoryRecording:
    frames: dict

    def read(self, axis, level):
        return np.array([frame for key, frame in sorted(self.frames.items()) if key[:2] == (axis, level)])

    def name(self, axis, level, step):
        return f"{'xy'[axis]}{level}_{step}"
