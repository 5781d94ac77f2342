"""Rays per second beside SolTrace's core, and how the cost grows. See docs/figures/tracer.md."""

import argparse
import json
import os
import pty
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import secondaries
from common import ONE_THREAD, command_seconds, machine, peak_megabytes, print_table, require, run_child

from heliofringe import FluxMap, FluxSettings, jobs
from heliofringe.tracing.kernel.loop import KERNEL

SCENES = ("heliostat", "f0_ideal", "field", "measured", "dish", "trough", "defrac", "defrac_secondary")
FIELD = Path(__file__).parents[1] / "sample_data" / "scenes" / "field.toml"
NOON = "2026-06-21T12:10-07:00"
REPEATS = 3
LEAST_RATIO = 100


def soltrace_rate(program: Path, project: Path, *, shortcut: bool) -> float:
    """Rays per second from a long and a short run, so that its set-up cancels. Its ray file is not waited for."""

    def seconds(rays: int) -> float:
        # On a terminal it does not hold back the line that says that it has finished.
        ours, theirs = pty.openpty()
        started = time.perf_counter()
        arguments = [program, project.name, rays, 2_000_000_000, 1, 1, 1, int(shortcut)]
        with subprocess.Popen(list(map(str, arguments)), cwd=project.parent, stdout=theirs) as process:
            os.close(theirs)
            with os.fdopen(ours, errors="replace") as output:
                next(line for line in output if "trace finished" in line)
            elapsed = time.perf_counter() - started
            process.kill()
        return elapsed

    rays = int(np.clip(1.5 * 2000 / seconds(2000), 20_000, 400_000))
    return (rays - 2000) / (seconds(rays) - min(seconds(2000) for _ in range(2)))


def rate(trace: Callable[[], FluxMap]) -> float:
    return max(flux.rays / flux.trace_seconds for flux in (trace() for _ in range(REPEATS)))


def rays_for_one_percent(project: Path, cell_m: float | None) -> tuple[float, float]:
    """Rays for 1 % RMS noise in the cells above half the peak: ours as measured, and with equal independent rays."""
    rays = 2_000_000
    runs = [jobs.trace(project, rays=rays, seed=seed, cells=cell_m) for seed in range(6)]
    maps = np.array([run.flux_w_m2 for run in runs])
    mean, losses = maps.mean(axis=0), runs[0].losses_w
    bright = mean > mean.max() / 2
    struck_w = runs[0].power_w + losses.absorption + losses.blocking + losses.spillage
    counted = struck_w / rays / (mean[bright] * runs[0].cell_m.prod())
    return 1e4 * rays * np.mean(maps.var(axis=0, ddof=1)[bright] / mean[bright] ** 2), 1e4 * rays * counted.mean()


def _turn(project: Path, program: Path | None) -> tuple[float, float]:
    ours = rate(lambda: jobs.trace(project, rays=20_000_000, threads=1))
    return ours, soltrace_rate(program, project, shortcut=project.stem == "field") if program else np.nan


def beside_soltrace(folder: Path, program: Path | None) -> dict[str, tuple[float, float]]:
    """Prints the table, and returns both rates on each scene. SolTrace takes its shortcut on `field`."""
    references, rows, rates = json.loads((folder / "reference.json").read_text())["scenes"], [], {}
    for name in (*SCENES, *secondaries.write_projects(folder)):
        project = folder / f"{name}.stinput"
        # The two take turns and each keeps its best, because a shared machine's speed drifts.
        ours, theirs = np.max([_turn(project, program) for _ in range(REPEATS)], axis=0)
        grid = references.get(name, {}).get("grid", {})
        our_rays, their_rays = rays_for_one_percent(
            project, grid["width_m"] / grid["nu"] if grid.get("kind") == "plane" else None
        )
        whole_s = command_seconds("trace", project, "--rays", 10_000_000)
        speeds = [f"{ours / 1e6:.3g}", f"{theirs / 1e6:.3g}", f"{ours / theirs:.0f}", f"{whole_s:.1f}"]
        rows.append([name, *speeds, f"{our_rays / ours:.2g}", f"{their_rays / theirs:.3g}"])
        rates[name] = ours, theirs
    print_table(["scene", "M rays/s", "SolTrace", "ratio", "command, s", "s to 1 % noise", "SolTrace"], rows)
    return rates


def awkward_scenes(data: Path, folder: Path) -> float:
    """Returns the rate under a low Buie sun over that at 10°."""
    scene = data / "faults" / "tracer" / "buie_low_sun.toml"
    low, higher = (
        rate(lambda changes=changes: jobs.trace(scene, rays=20_000_000, threads=1, changes=changes))
        for changes in (None, {"sun.elevation_deg": 10})
    )
    print(f"buie_low_sun: {low / 1e6:.0f} M rays/s, {low / higher:.2f} of its rate at 10°.")
    exact = rate(lambda: jobs.trace(secondaries.field_with_cpc("exact", folder), rays=20_000_000, threads=1))
    print(f"The field with an exact CPC, which SolTrace cannot hold: {exact / 1e6:.0f} M rays/s.")
    compiling = run_child([sys.executable, __file__, "--compile"], HELIOFRINGE_CACHE_DIR=str(folder / "cache"))
    print(f"Compiling the kernel takes {compiling:.1f} s.\n")
    return low / higher


def measured_heliostat(capture: Path, soltrace_f0: float) -> None:
    measurement = jobs.measure(capture)
    cases = [(144, 1), (48, 1), (144, 2)]

    def speed(spfs: int, threads: int) -> float:
        flux = jobs.flux(measurement, time=NOON, settings=FluxSettings(rays=40_000_000, spfs=spfs), threads=threads)
        return flux.rays / flux.trace_seconds

    # The cases take turns, and the ratios are medians over the turns, because a shared machine's speed drifts.
    fine, coarse, both = np.transpose([[speed(*case) for case in cases] for _ in range(25)])
    print(
        f"Measured F0 at 144 SPFS: {fine.max() / 1e6:.0f} M rays/s, "
        f"{fine.max() / soltrace_f0:.0f} times SolTrace on f0_ideal;"
    )
    print(
        f"{np.median(coarse / fine):.2f} times the cost of 48 SPFS; "
        f"{np.median(both / fine):.2f} times faster on two threads.\n"
    )


def polygons(nights: Path) -> float:
    """Returns the rate on a heliostat of polygons over that on one of rectangles."""
    settings = FluxSettings(rays=40_000_000)
    polygonal, rectangular = (
        rate(lambda own=own: jobs.flux(own, time=NOON, settings=settings, threads=1))
        for own in (jobs.measure(nights / "pentagon"), jobs.measure(nights / "stepped"))
    )
    print(
        f"The measured pentagon: {polygonal / 1e6:.0f} M rays/s, {polygonal / rectangular:.2f} of rectangles' rate.\n"
    )
    return polygonal / rectangular


def growth() -> None:
    """The reference field's layout and low sun, with more and more heliostats.

    The tower either stays as low as it is, so that ever more light is blocked, or grows with the field's depth.
    """
    tables = tomllib.loads(FIELD.with_name("heliostat.toml").read_text(encoding="utf-8"))
    tables["sun"], rows = {"azimuth_deg": 120, "elevation_deg": 15}, []
    del tables["collector"]["centre_m"]
    tables["collector"] |= {"kind": "field", "pitch_m": [9, 11.67]}
    cases = [(10, 8, 15.2), (32, 25, 15.2), (32, 25, 43.0), (100, 80, 129.0)]

    def turn(field_rows: int, columns: int, height: float) -> list[float]:
        tables["collector"] |= {"field_rows": field_rows, "field_columns": columns, "first_row_m": [0, 35, -height]}
        fewer, more = (jobs.trace(tables, rays=rays, threads=1) for rays in (10**7, 10**8))
        return [more.setup_seconds, *(1e9 * flux.trace_seconds / flux.rays for flux in (fewer, more))]

    best = np.min([[turn(*case) for case in cases] for _ in range(REPEATS)], axis=0)
    for (field_rows, columns, height), (setup, *costs) in zip(cases, best, strict=True):
        rows.append([f"{field_rows * columns}", f"{height:.0f}", f"{setup:.2g}", *(f"{cost:.1f}" for cost in costs)])
    print_table(["heliostats", "target height, m", "set-up, s", "ns per ray, 10 M rays", "100 M rays"], rows)
    for rays in (10**7, 10**8, 10**9):
        print(f"{rays:.0e} rays: peak {run_child([sys.executable, __file__, '--memory', rays], **ONE_THREAD):.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the reference data: a folder with soltrace/ and rendered/")
    parser.add_argument("--soltrace", type=Path, help="SolTrace's command-line tracer, strace")
    arguments = parser.parse_args()
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as work:
        folder = Path(work)
        for path in (arguments.data / "soltrace").iterdir():
            shutil.copyfile(path, folder / path.name)
        rates = beside_soltrace(folder, arguments.soltrace and arguments.soltrace.resolve())
        low_sun = awkward_scenes(arguments.data, folder)
    measured_heliostat(arguments.data / "rendered" / "f0_night", rates["f0_ideal"][1])
    polygonal = polygons(arguments.data / "nights")
    growth()
    slow = [name for name, (ours, theirs) in rates.items() if ours < LEAST_RATIO * theirs]
    require(not slow, f"{LEAST_RATIO} times SolTrace on {', '.join(slow)}")
    require(min(low_sun, polygonal) > 0.5, "half the usual rate under a low sun, and on polygons")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--memory"]:
        jobs.trace(FIELD, rays=int(sys.argv[2]), threads=1)
        print(peak_megabytes())
    elif sys.argv[1:2] == ["--compile"]:
        print(KERNEL.prepare())
    else:
        main()
