"""The acceptance sheet's uncertainties against the truth of simulated nights. See docs/figures/acceptance.md."""

import argparse
import csv
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import print_table
from odd_designs import odd_design
from random_nights import random_night

from heliofringe import Measurement, jobs
from heliofringe.formats.capture.simulated import write_simulated_capture
from heliofringe.measurement.result import Surfaces
from heliofringe.simulation.layout import field_place, night_at
from heliofringe.simulation.night import Night
from heliofringe.studies.acceptance import CRITERIA
from heliofringe.studies.shape_uncertainty import curvature_uncertainty, slope_std_uncertainty

NIGHTS = ("wind", "tower", "crowd", "far", "drift", "stepped", "pentagon")
WHOLE = {
    "canting error, RMS": ["canting_rms_mrad"],
    "slope deviation with canting": [f"slope_with_canting_{axis}_mrad" for axis in "xy"],
    "slope deviation without canting": [f"slope_without_canting_{axis}_mrad" for axis in "xy"],
    "focal length of the canting": ["focal_length_m"],
}


def with_maps(measured: Measurement, normals: np.ndarray, z_m: np.ndarray, slopes: np.ndarray) -> Measurement:
    surfaces = Surfaces(measured.surfaces.outlines, z_m, slopes, np.ones(z_m.shape, bool))
    return replace(measured, canting_normals=normals, surfaces=surfaces)


def given(folder: Path) -> tuple[Measurement, Measurement, bool]:
    """The measurement, its truth, and whether that has surfaces."""
    measured, maps = jobs.measure(folder), folder / "truth" / "surface_48.npz"
    with (folder / "truth" / "facets.csv").open() as file:
        rows = list(csv.DictReader(file))
    normals = np.array([[float(row[f"n{axis}"]) for axis in "xyz"] for row in rows])
    true = replace(measured, canting_normals=normals)
    if maps.exists():
        with np.load(maps) as own:
            true = with_maps(measured, normals, own["z_m"], np.stack([own["slope_x"], own["slope_y"]], axis=-1))
    vars(true)["slope_std"] = 1e-3 * np.array([[float(row[f"slope_std_{axis}_mrad"]) for axis in "xy"] for row in rows])
    return measured, true, maps.exists()


def rendered(night: Night) -> tuple[Measurement, Measurement, bool]:
    with tempfile.TemporaryDirectory() as folder:
        write_simulated_capture(Path(folder), night)
        measured = jobs.measure(folder)
    return measured, with_maps(measured, night.mirror.canting_normals, *night.mirror.cell_means(96)), True


def cases(data: Path, seeds: range) -> Iterator[tuple[Measurement, Measurement, bool]]:
    yield from (given(data / "rendered" / name) for name in ("f0_night", "f0_single"))
    yield from (given(data / "nights" / name) for name in NIGHTS)
    yield from (rendered(random_night(seed)[1]) for seed in seeds)
    for seed, shape in enumerate(("discs", "notched", "unequal", "lone"), start=seeds.start):
        yield rendered(night_at(odd_design(shape, seed, field_place(80.0, 9.0)), 80.0, seed=seed, facet_px=48))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the reference data: a folder with rendered/ and nights/")
    parser.add_argument("--first", type=int, default=14, help="seed; the constants were chosen on 0 to 13")
    parser.add_argument("--nights", type=int, default=7)
    arguments = parser.parse_args()
    ratios = defaultdict(list)
    for measured, true, has_maps in cases(arguments.data, range(arguments.first, arguments.first + arguments.nights)):
        errors = (measured.slope_std - true.slope_std) / slope_std_uncertainty(measured)
        ratios["a facet's slope spread"] += list(errors[measured.seen].ravel())
        if has_maps:
            errors = (0.5 / measured.focal_lengths_m - 0.5 / true.focal_lengths_m) / curvature_uncertainty(measured)
            ratios["a facet's curvature"] += list(errors[measured.seen].ravel())
        for name, keys in WHOLE.items() if measured.seen.all() else ():
            for figures in (CRITERIA[key].figures for key in keys):
                pairs = zip(figures(measured), figures(true), strict=True)
                ratios[name] += [(own.value - truth.value) / own.uncertainty for own, truth in pairs]
    rows = [
        [name, str(len(each)), f"{np.sqrt(np.mean(each**2)):.2f}", f"{each.max():.1f}", f"{np.mean(each < 2):.1%}"]
        for name, each in ((name, np.abs(each)) for name, each in ratios.items())
    ]
    print_table(["figure", "cases", "error over uncertainty, RMS", "largest", "within two"], rows)


if __name__ == "__main__":
    main()
