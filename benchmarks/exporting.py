"""Trace exported projects in SolTrace's core, beside `flux`. See docs/figures/surfaces.md."""

import argparse
import itertools
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from common import print_table
from odd_designs import odd_design

from heliofringe import FluxSettings, Measurement, jobs
from heliofringe.geometry.heliostat import Grid, Heliostat, even_centres
from heliofringe.measurement.result import Surfaces

MORNING, NOON = "2026-06-21T09:00-07:00", "2026-06-21T12:10-07:00"
MOST_POWER, MOST_SHIFT_M, MOST_WIDTH = 0.01, 0.01, 0.02


def soltrace_spot(program: Path, folder: Path, rays: int) -> tuple[float, np.ndarray]:
    """The power on the target at 1000 W/m², and the hits (n, 3) in the last stage's frame."""
    arguments = [program, "scene.stinput", rays, 2_000_000_000, 1, 1, 1, 0]
    done = subprocess.run(list(map(str, arguments)), cwd=folder, capture_output=True, text=True)
    if "trace finished" not in done.stdout:
        raise SystemExit(done.stdout + done.stderr)
    records = folder / "scene.stinput.rays"
    left, right, bottom, top, launched, _ = np.loadtxt(records, max_rows=1, skiprows=1)
    rows = np.loadtxt(records, skiprows=3, usecols=(0, 1, 2, 6, 7))
    hits = rows[(rows[:, 3] == 2) & (rows[:, 4] < 0), :3]
    return 1000 * (right - left) * (top - bottom) * len(hits) / launched, hits


def curved(like: Measurement, size_m: tuple[float, float], range_m: float, wavelength_m: float) -> Measurement:
    """2 × 2 facets that focus on the target from `range_m`."""
    x, y = (even_centres(2, side + 0.02) for side in size_m)
    design = Heliostat("curved", Grid(x, y[::-1], np.array(size_m)).facets(range_m), range_m)
    return wavy(like, design, range_m, wavelength_m)


def odd(like: Measurement, shape: str) -> Measurement:
    """Listed facets of one of odd_designs.py's shapes, each curved to focus on the target."""
    offset = like.centre_m - like.target.centre_m
    design, range_m = odd_design(shape, 1, offset), float(np.linalg.norm(offset))
    facets = tuple(replace(facet, focal_length_m=range_m) for facet in design.facets)
    return wavy(like, replace(design, facets=facets), range_m, 0.4)


def wavy(like: Measurement, design: Heliostat, range_m: float, wavelength_m: float) -> Measurement:
    """The design at `range_m` from the target, with waves of 1 mrad slope along x and y."""
    ripple, waves = 1e-3, 2 * np.pi / wavelength_m
    xy = np.array([outline.cell_centres(144) - outline.centroid_m for outline in design.outlines])
    curvatures = design.design_curvatures[:, None, None, None]
    z = np.sum(curvatures * xy**2 / 2 + ripple / waves * np.sin(waves * xy), axis=-1)
    surfaces = Surfaces(design.outlines, z, curvatures * xy + ripple * np.cos(waves * xy), np.ones(z.shape, bool))
    offset = like.centre_m - like.target.centre_m
    return replace(
        like,
        heliostat=design,
        centre_m=like.target.centre_m + offset * range_m / np.linalg.norm(offset),
        facet_centres_m=design.facet_centres_m,
        canting_normals=design.design_normals,
        canting_uncertainty=np.zeros(design.facet_count),
        uncertainty_budget={},
        surfaces=replace(surfaces, z_m=z - surfaces.mean(z)[:, None, None]),
    )


Case = tuple[str, Measurement, dict[str, Any], tuple[str, ...]]


def listed_cases(data: Path) -> Iterator[Case]:
    pentagon, stepped = (jobs.measure(data / "nights" / name) for name in ("pentagon", "stepped"))
    yield "pentagon, 09:00", pentagon, {"time": MORNING}, ("fed", "sht")
    yield "stepped, noon", stepped, {"time": NOON}, ("fed",)
    yield "curved, L-shaped", odd(pentagon, "notched"), {"time": NOON}, ("fed", "sht")
    yield "curved, hexagonal", odd(pentagon, "hexagons"), {"time": NOON}, ("fed",)
    yield "curved, round", odd(pentagon, "discs"), {"time": NOON}, ("fed",)


def grid_cases(data: Path) -> Iterator[Case]:
    single, night = (jobs.measure(data / "rendered" / name) for name in ("f0_single", "f0_night"))
    juelich = jobs.import_paint(data / "paint" / "AA39", tower=data / "paint" / "tower-measurements.json")
    yield "f0_single, noon", single, {"time": NOON}, ("fed",)
    yield "f0_night, 09:00", night, {"time": MORNING}, ("fed", "sht")
    yield "Jülich AA39", juelich, {"sun_direction": (0.6, -0.6, 0.5)}, ("fed",)
    yield "curved, f = 70 m", curved(night, (1.6, 1.3), 70.0, 0.4), {"time": MORNING}, ("fed", "sht")
    yield "curved, f = 70 m, short waves", curved(night, (1.6, 1.3), 70.0, 0.2), {"time": NOON}, ("fed",)
    yield "curved, f = 15 m, 3:1 facets", curved(night, (1.5, 0.5), 15.0, 0.4), {"time": NOON}, ("fed",)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the reference data: a folder with rendered/, nights/ and paint/")
    parser.add_argument("--soltrace", type=Path, required=True, help="SolTrace's command-line tracer, strace")
    parser.add_argument("--rays", type=int, default=100_000, help="for SolTrace; fewer are too noisy for the limits")
    parser.add_argument("--only", choices=["grid", "listed"], help="one kind of heliostat")
    arguments = parser.parse_args()
    rows, missed = [], False
    groups = {"grid": grid_cases, "listed": listed_cases}
    chosen = (cases(arguments.data) for group, cases in groups.items() if arguments.only in (None, group))
    for name, measurement, sun, kinds in itertools.chain(*chosen):
        ours = jobs.flux(measurement, **sun, settings=FluxSettings(rays=4_000_000))
        for kind in kinds:
            with tempfile.TemporaryDirectory() as work:
                written = jobs.export(measurement, Path(work, "first"), format="soltrace", surface_files=kind, **sun)
                moved = written.path.rename(Path(work, "moved elsewhere"))
                power_w, hits = soltrace_spot(arguments.soltrace.resolve(), moved, arguments.rays)
            uv = (hits - measurement.target.centre_m) @ measurement.target.frame[:, :2]
            power, shift = power_w / ours.power_w - 1, np.linalg.norm(uv.mean(axis=0) - ours.centroid_uv_m)
            widths = uv.std(axis=0) / ours.rms_width_uv_m - 1
            missed |= not (abs(power) < MOST_POWER and shift < MOST_SHIFT_M and np.abs(widths).max() < MOST_WIDTH)
            rows.append([name, f".{kind}", str(written.spfs), f"{100 * power:+.2f}", f"{1e3 * shift:.1f}"])
            rows[-1] += [f"{100 * width:+.2f}" for width in widths]
    print_table(["measurement", "surfaces", "SPFS", "power, %", "centroid, mm", "width u, %", "width v, %"], rows)
    if missed:
        raise SystemExit("A figure is outside 1 % of power, 1 cm of centroid or 2 % of width.")


if __name__ == "__main__":
    main()
