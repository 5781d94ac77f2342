"""What reports add to a batch, and a plant's page in Chromium. See docs/figures/batches.md."""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from browser import browser
from common import machine, print_table, require

from heliofringe.jobs.batching.capture import capture_entries
from heliofringe.jobs.batching.receipts import Task
from heliofringe.report.plant.batch_report import batch_page
from heliofringe.studies.campaign import Batch, BatchEntry, ranked

SAMPLE = Path(__file__).parents[1] / "sample_data"
HOSTILE = "<img src=x onerror=alert(1)>"


def invented_plant(count: int = 10_000) -> Batch:
    """Every thousandth heliostat is not measured, and every tenth fails its limits."""
    gains = np.random.default_rng(0).permutation(count) - 200.0

    def entry(number: int) -> BatchEntry:
        is_lost, fails = number % 1000 == 999, number % 10 == 0
        return BatchEntry(
            capture=f"group{number // 20}",
            status="failed" if is_lost else "measured",
            id=HOSTILE if number == 7 else f"H{number}",
            subfolder=f"H{number}",
            taken="2026-03-01T23:10:05-07:00",
            centre_m=(10.0 * (number % 100) + 5 * (number // 100 % 2), 80 + 12.0 * (number // 100), 0.0),
            recoverable_w=None if is_lost else gains[number],
            power_now_w=20_000.0,
            receiver_width_m=3.0,
            canting_error_rms_mrad=None if number == 5 else number / 100,
            slope_error_mrad=1.0,
            coverage=0.99,
            acceptance=None if is_lost else "fail" if fails else "pass",
            order_steps=12 if fails else None,
            messages=("It was hidden.",) * is_lost,
            simulated=True,
        )

    return Batch(ranked(map(entry, range(count))), ())


def capture_seconds(capture: Path, out: Path, *, report: bool) -> float:
    """All that a batch's process does for one capture."""
    shutil.rmtree(out, ignore_errors=True)
    task = Task(capture=capture, out=out, spfs=144, integration="least-squares", report=report, receiver_width_m=None)
    started = time.process_time()
    assert all(entry.status == "measured" for entry in capture_entries(task))
    return time.process_time() - started


def report_costs(captures: list[Path], rounds: int, out: Path) -> None:
    """The first round may load and compile, and the best of all is taken. Starting up would only lower the ratio."""
    rows = []
    for capture in captures:
        seconds = [[capture_seconds(capture, out, report=report) for report in (False, True)] for _ in range(rounds)]
        (bare, full), largest = np.min(seconds, axis=0), max(path.stat().st_size for path in out.rglob("report.html"))
        rows.append([capture.name, *(f"{figure:.2f}" for figure in (bare, full, full / bare, largest / 1e6))])
    print_table(["capture", "CPU s, no reports", "with reports", "ratio", "largest report, MB"], rows)
    require(all(float(row[3]) <= 1.3 and float(row[4]) <= 1.5 for row in rows), "1.3 times the CPU, and 1.5 MB")


def plant_page(work: Path) -> None:
    batch, started = invented_plant(), time.process_time()
    page = batch_page(batch)
    rows = [[f"writing its {len(page) / 1e6:.1f} MB", f"{time.process_time() - started:.2f}"]]
    table = "[data-name=heliostats]"
    with browser(work) as chromium:
        steps = {
            "opening": lambda: chromium.open(page),
            "pointing at a dot": lambda: chromium.point('[data-row="heliostats 5000"]'),
            "sorting by a number": lambda: chromium.click(f"{table} th:nth-child(8)"),
            "sorting by name": lambda: chromium.click(f"{table} th"),
            "filtering": lambda: chromium.type(f"{table} td:nth-child(8) input", ">50"),
        }
        chromium.call("Performance.enable", timeDomain="threadTicks")
        before = 0.0
        for name, step in steps.items():
            step()
            metrics = {each["name"]: each["value"] for each in chromium.call("Performance.getMetrics")["metrics"]}
            rows.append([name, f"{metrics['TaskDuration'] - before:.2f}"])
            before = metrics["TaskDuration"]
    print_table(["a page of 10,000 heliostats", "CPU s"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the reference data: a folder with rendered/ and nights/")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    print(machine(), end="\n\n")
    others = (arguments.data / name for name in ("rendered/f0_night", "nights/pentagon", "nights/row"))
    with tempfile.TemporaryDirectory() as work:
        report_costs([SAMPLE / "capture", *others], arguments.rounds, Path(work) / "out")
        plant_page(Path(work))


if __name__ == "__main__":
    main()
