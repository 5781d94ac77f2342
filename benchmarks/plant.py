"""Batches and fields at the size of a plant, and the published study of 80 heliostats. See docs/figures/batches.md."""

import argparse
import json
import resource
import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from common import machine, peak_megabytes, print_table, run_child

from heliofringe import FluxSettings, Measurement, jobs
from heliofringe.formats.heliostats.layout_csv import PLACE_COLUMNS, read_layout
from heliofringe.formats.results.measurement_h5 import write_measurement
from heliofringe.formats.tabular.csv_writing import write_rows
from heliofringe.studies.variants import recanted, with_canting_errors
from heliofringe.tracing.collectors import staggered_layout
from heliofringe.workers import available_cores

SAMPLE = Path(__file__).parents[1] / "sample_data"
EIGHTY = SAMPLE / "field" / "layout.csv"
NOON, MORNING = "2026-06-21T12:26-07:00", "2026-12-21T09:00-07:00"
PUBLISHED_PEAKS_KW_M2, PUBLISHED_NEAR_SHARE = (960, 827, 687, 487), 0.68  # Iriarte Cornejo, 2020
PLANT = 10_000


def measured_job(job: str, arguments: list[str], options: dict[str, Any]) -> dict[str, Any]:
    """Runs in a process of its own."""
    if "settings" in options:
        options["settings"] = FluxSettings(**options["settings"])
    started = time.perf_counter()
    getattr(jobs, job)(*arguments, **options)
    own, children = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return {
        "seconds": time.perf_counter() - started,
        "cpu_seconds": sum(each.ru_utime + each.ru_stime for each in (own, children)),
        "megabytes": peak_megabytes(),
        "worker_megabytes": children.ru_maxrss / 1024,
        **json.loads((Path(arguments[1]) / "summary.json").read_text()),
    }


def run(job: str, *arguments: Path, **options: Any) -> dict[str, Any]:
    return run_child([sys.executable, __file__, "--job", json.dumps([job, list(map(str, arguments)), options])])


def batch_of(count: int, capture: Path, work: Path, *, report: bool) -> tuple[dict[str, Any], dict[str, Any], float]:
    """A first run and a rerun on links to one capture, and the megabytes of results for each capture."""
    folder, out = work / "captures", work / "results"
    folder.mkdir()
    for number in range(count):
        (folder / f"{number:03}").symlink_to(capture.resolve())
    first, again = (run("batch", folder, out, report=report) for _ in range(2))
    assert first["measured"] == again["reused"] == count
    megabytes = sum(path.stat().st_size for path in (out / "000").iterdir()) / 1e6
    for each in (folder, out):
        shutil.rmtree(each)
    return first, again, megabytes


def batches(work: Path, *, report: bool) -> None:
    rows = []
    for count in (10, 100):
        first, again, _ = batch_of(count, SAMPLE / "capture", work, report=report)
        times = (f"{first[key] / count:.2f}" for key in ("seconds", "cpu_seconds"))
        memory = (f"{first[key]:.0f}" for key in ("megabytes", "worker_megabytes"))
        rows.append([str(count), *times, *memory, f"{again['seconds']:.1f}"])
    print_table(["captures", "s each", "CPU s each", "main process, MB", "largest worker, MB", "rerun, s"], rows)


def sibling(f0: Measurement, seed: int) -> Measurement:
    """F0's facets and canting errors in another order, and half of the facets upside down."""
    random, surfaces, design = np.random.default_rng(seed), f0.surfaces, f0.heliostat.design_normals
    order, turned = random.permutation(len(design)), random.random(len(design)) < 0.5
    z_m, slopes = surfaces.z_m[order], surfaces.slopes[order]
    z_m[turned], slopes[turned] = z_m[turned, ::-1, ::-1], -slopes[turned, ::-1, ::-1]
    shuffled = recanted(f0, design + (f0.canting_normals - design)[order])
    return replace(shuffled, surfaces=replace(surfaces, z_m=z_m, slopes=slopes))


def reshaped(f0: Measurement, kind: str) -> Measurement:
    """F0's spread of slopes, all in one kind of shape."""
    xy, side, spread = f0.surfaces.facet_xy_m[0], f0.heliostat.facet_sizes_m[0], f0.slope_std[:, None, None]
    if kind == "ripples":
        waves = 2 * np.pi * 12 / side
        heights, slopes = np.sqrt(2) * spread * np.sin(waves * xy) / waves, np.sqrt(2) * spread * np.cos(waves * xy)
    else:
        bulge = -np.sqrt(12) * spread / side
        heights, slopes = bulge * (xy**2 / 2 - side**2 / 24), bulge * xy
    return replace(f0, surfaces=replace(f0.surfaces, z_m=heights.sum(axis=-1), slopes=slopes))


def write_siblings(f0: Measurement, work: Path) -> None:
    """A hundred measurements. The first 80 are those of the heliostats in the sample layout."""
    centres = read_layout(EIGHTY).centres_m
    for number in range(100):
        centre = centres[number % len(centres)]
        canted = with_canting_errors(sibling(f0, number), 1.0, float(np.linalg.norm(centre)))
        write_measurement(work / f"{number}.h5", replace(canted, centre_m=centre))
    rows = ([*centre, f"{number}.h5"] for number, centre in enumerate(centres))
    write_rows(work / "eighty.csv", [*PLACE_COLUMNS, "measurement"], rows)


def eighty(f0: Measurement, work: Path) -> dict[str, Any]:
    """Prints the trends, and returns the run in which each heliostat has its own surface and canting errors."""
    options = {"time": NOON, "settings": {"rays": 50_000_000}}
    own = run("study_field", work / "eighty.csv", work / "out", **options)
    options |= {"canting_scale": 0, "report": False}
    cases = {
        "own surfaces, F0's canting errors": own,
        "own surfaces, perfect canting": run("study_field", work / "eighty.csv", work / "out", **options),
    }
    for kind in ("ripples", "convex facets"):
        write_measurement(work / "lent.h5", reshaped(f0, kind))
        cases[f"the same slope error as {kind}, perfect canting"] = run(
            "study_field", EIGHTY, work / "out", borrow=str(work / "lent.h5"), **options
        )

    def row(name: str, peaks: Any, near_share: float) -> list[str]:
        changes = (f"{peak:.0f} ({peak / peaks[0] - 1:+.1%})" for peak in peaks[1:])
        return [name, f"{peaks[0]:.0f}", *changes, f"{near_share:.0%}"]

    rows = [
        row(name, [each["peak_w_m2"] / 1e3 for each in case["slope_scales"]], case["groups"][0]["peak_share"])
        for name, case in cases.items()
    ]
    header = ["peak, kW/m²", "slope errors × 0", "× 0.5", "× 1", "× 2", "the nearer 40's share"]
    print_table(header, [row("published", PUBLISHED_PEAKS_KW_M2, PUBLISHED_NEAR_SHARE), *rows])
    return own


def ten_thousand(work: Path) -> dict[str, Any]:
    """A field 1.0 km wide and 1.2 km deep under a low sun, with its receiver 160 m up."""
    centres = staggered_layout(100, 100, np.array([0.0, 80.0, -160.0]), np.array([10.0, 12.0]))
    lenders = np.random.default_rng(0).permutation(PLANT) % 100
    rows = ([*centre, f"{lender}.h5"] for centre, lender in zip(centres, lenders, strict=True))
    write_rows(work / "plant.csv", [*PLACE_COLUMNS, "borrow"], rows)
    settings = {"rays": 100_000_000, "spfs": 48, "cell_m": 0.2}
    options = {"time": MORNING, "slope_scales": [], "receiver_size_m": [30, 30], "settings": settings}
    return run("study_field", work / "plant.csv", work / "out", **options)


def fields(f0: Measurement, work: Path) -> None:
    write_siblings(f0, work)
    cases = {
        "80 with 80 measurements, 144 SPFS, 4 × 50 M rays": eighty(f0, work),
        "10,000 with 100 measurements, 48 SPFS, 100 M rays": ten_thousand(work),
    }
    rows = [
        [name, *(f"{case[key]:.0f}" for key in ("seconds", "cpu_seconds", "megabytes"))] for name, case in cases.items()
    ]
    print_table(["heliostats", "s", "CPU s", "MB"], rows)


def plant_cost(capture: Path, work: Path) -> None:
    count = 3 * available_cores()
    first, _, megabytes = batch_of(count, capture, work, report=True)
    raw = sum(path.stat().st_size for name in ("pose*", "screen") for path in capture.glob(f"{name}/*")) / 1e6
    print(
        f"F0 in two poses, with its report and rank, in a batch of {count}: {first['cpu_seconds'] / count:.1f} CPU s, "
        f"{first['worker_megabytes']:.0f} MB a worker, {raw:.0f} MB of frames and {megabytes:.0f} MB of results each.\n"
        f"{PLANT:,} such captures: {PLANT * first['cpu_seconds'] / count / 3600:.0f} core hours, "
        f"{PLANT * first['seconds'] / count / 3600:.1f} h on this machine; "
        f"{PLANT * raw / 1e3:.0f} GB of frames and {PLANT * megabytes / 1e3:.0f} GB of results."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the reference data: a folder with rendered/")
    parser.add_argument("--reports", action="store_true", help="also draw the 110 captures' reports")
    arguments = parser.parse_args()
    capture = arguments.data / "rendered" / "f0_night"
    print(machine(), end="\n\n")
    f0 = jobs.measure(capture)
    jobs.study_field(EIGHTY, time=NOON, borrow=f0, settings=FluxSettings(rays=1))  # compiles the tracer
    with tempfile.TemporaryDirectory() as work:
        batches(Path(work), report=arguments.reports)
        fields(f0, Path(work))
        plant_cost(capture, Path(work))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        print(json.dumps(measured_job(*json.loads(sys.argv[2]))))
    else:
        main()
