import csv
import json
import os
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
from support import edit

from heliofringe import FluxSettings, InputError, jobs, read_measurement
from heliofringe.formats.capture.simulated import write_simulated_capture
from heliofringe.formats.results.batch_files import read_receipt
from heliofringe.geometry.heliostat import Grid, Heliostat, even_centres
from heliofringe.jobs.batching import capture, orders, receipts, tries
from heliofringe.jobs.batching.processes import CrashError, RefusedError, call_apart, close_idle, explained
from heliofringe.jobs.studies.recant import write_work_order
from heliofringe.report.plant.batch_report import batch_page
from heliofringe.simulation.groups import group_at
from heliofringe.studies.campaign import BatchEntry
from heliofringe.workers import COMPILING, SERIAL


@pytest.fixture
def here(monkeypatch):
    """Captures and work orders are done in this process, by `call`. `calls` and `orders` name them."""
    state = SimpleNamespace(calls=[], orders=[], call=explained)

    def call(work, task, limit_s):
        state.calls.append(task.capture.name)
        return state.call(work, task)

    def order(work, item, limit_s):
        state.orders.append(item[0].folder)
        return explained(work, item)

    monkeypatch.setattr(tries, "call_apart", call)
    monkeypatch.setattr(orders, "call_apart", order)
    return state


@pytest.fixture
def again(campaign, tmp_path, here):
    """A copy of the finished batch."""
    here.captures = shutil.copytree(campaign.captures, tmp_path / "in")
    here.out = shutil.copytree(campaign.out, tmp_path / "out")
    here.run = lambda **changes: jobs.batch(here.captures, here.out, threads=1, **campaign.options | changes)
    return here


def ranking(out):
    with (out / "heliostats.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_ranking_is_by_recoverable_power_and_serves_as_a_layout(campaign, tmp_path):
    first, second = ranking(campaign.out)
    assert (first["rank"], first["id"], first["capture"], second["rank"]) == ("1", "'=<b>$1", "a", "2")
    assert float(first["recoverable_w"]) > max(float(second["recoverable_w"]), 0)
    alone = jobs.measure(campaign.captures / "a", tmp_path, spfs=48, report=False)
    assert (tmp_path / "facets.csv").read_bytes() == (campaign.out / "a" / "facets.csv").read_bytes()

    lines = (campaign.out / "heliostats.csv").read_text().splitlines()
    (tmp_path / "one.csv").write_text(f"{lines[0]}\n{lines[1]}".replace("a/measurement", "measurement"))
    settings = FluxSettings(rays=100_000, facet_shadows=True)
    field = jobs.study_field(tmp_path / "one.csv", sun_direction=(0, 0, 1), slope_scales=[], settings=settings)
    assert field.flux.power_w == pytest.approx(
        jobs.flux(alone, sun_direction=(0, 0, 1), settings=settings).power_w, 1e-3
    )


def test_the_page_links_to_the_reports_and_keeps_names_as_text(campaign):
    page = batch_page(campaign.result)
    assert '<a href="a/report.html">=&lt;b&gt;$1</a>' in page and "<b>$" not in page
    assert '<a href="a/acceptance.html">fail</a>' in page and "Acceptance: 1 pass, 1 fail." in page


def test_a_rerun_skips_what_was_only_moved_or_touched(again, campaign):
    (again.captures / "a" / "Thumbs.db").write_text("stray")
    os.utime(again.captures / "b" / "capture.toml")
    assert all(entry.reused for entry in again.run().entries) and again.calls == []
    assert ranking(again.out) == ranking(campaign.out)


def swap_a_bit(path):
    status, data = path.stat(), bytearray(path.read_bytes())
    data[-9] ^= 1
    path.write_bytes(data)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize(
    "change",
    [
        lambda state: swap_a_bit(state.captures / "b" / "pose1" / "y1_2.tif"),
        lambda state: edit(state.captures / "b" / "capture.toml", 'id = "T"', 'id = "U"'),
        lambda state: (state.captures / "b" / "pose1" / "x0_0.tif").unlink(),
        lambda state: swap_a_bit(state.out / "b" / "measurement.h5"),
        lambda state: (state.out / "b" / "summary.json").unlink(),
        lambda state: (state.out / "b" / "acceptance.html").unlink(),
        lambda state: (state.out / "b" / "batch.json").write_text('{"format": 1, "inputs": '),
    ],
)
def test_a_rerun_takes_up_what_has_changed(change, again):
    again.run()  # from here on it trusts the files' stamps
    change(again)
    again.call = lambda work, task: [BatchEntry(capture=task.capture.name, status="failed")]
    again.run()
    assert again.calls == ["b"]


@pytest.mark.parametrize("changes", [{"spfs": 96}, {"integration": "marching"}, {"report": True}])
def test_other_settings_are_not_done_yet(changes, campaign):
    options = campaign.options | {"integration": "least-squares"}
    same, other = (
        receipts.Task(capture=campaign.captures / "a", out=campaign.out / "a", **options | each)
        for each in ({}, changes)
    )
    assert receipts.done_before(same) and not receipts.done_before(other)


def test_another_receiver_ranks_again_without_measuring(again, campaign):
    shutil.rmtree(again.captures / "b")
    before = (again.out / "a" / "measurement.h5").stat().st_mtime_ns
    (entry,) = again.run(receiver_width_m=5.0).entries
    assert abs(entry.recoverable_w) < 0.01 * campaign.result.entries[0].recoverable_w
    assert entry.reused and (again.out / "a" / "measurement.h5").stat().st_mtime_ns == before


def test_bad_captures_stop_no_other(again, cli):
    for name in ("crash", "fault", "frame", "toml", "summary.json"):
        shutil.copytree(again.captures / "b", again.captures / name)
    (again.captures / "frame" / "pose1" / "x0_0.tif").unlink()
    (again.captures / "toml" / "capture.toml").write_text("[")
    for name in ("cut", "notes"):
        (again.captures / name).mkdir()
    (again.captures / "cut" / "unfinished.json").write_text("{}")

    def call(work, task):
        if task.capture.name == "crash":
            yield from call_apart(os._exit, 7)
        with pytest.MonkeyPatch.context() as patch:
            if task.capture.name == "fault":
                patch.setattr(capture, "measure_each", lambda *_, **__: 1 / 0)
            yield from explained(work, task)

    again.call = call
    options = ["--spfs", 48, "--no-report", "--receiver-width-m", 1.2, "--threads", 1]
    status, errors = cli("batch", again.captures, "-o", again.out, *options)
    rows = {row["capture"]: row for row in ranking(again.out)}
    assert status == 1 and "Traceback" not in errors and "passed over: notes." in errors
    assert [row["status"] for row in rows.values()] == ["measured"] * 2 + ["failed", "interrupted"] + ["failed"] * 4
    causes = {"crash": "exit status 7", "fault": "ZeroDivisionError", "frame": "x0_0.tif", "toml": "not valid TOML"}
    assert all(cause in rows[name]["message"] and cause in errors for name, cause in causes.items())
    assert again.calls.count("crash") == 2 and rows["frame"]["north_m"] == "55"
    summary = json.loads((again.out / "summary.json").read_text())
    assert [summary[key] for key in ("measured", "failed", "interrupted")] == [2, 5, 1]


def test_a_folder_of_no_captures_is_refused(campaign, tmp_path):
    for folder, message in ((campaign.captures / "a", "a capture itself"), (tmp_path / "none", "cannot be read")):
        with pytest.raises(InputError, match=message):
            jobs.batch(folder, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_child_is_kept_for_the_next_call_until_it_overruns_its_time():
    def run(code, limit_s=None):
        return call_apart(
            eval, code.replace("os.", "__import__('os').").replace("time.", "__import__('time')."), limit_s
        )

    compiling = "__import__('sys').modules['heliofringe.jobs.batching.processes'].spare_compiling({!r}, {}, 1)".format
    try:
        assert list(run("[print('noise' * 10_000)]")) == [None]
        (pid,) = run("[os.getpid()]", float("inf"))
        waits = f"[{compiling(COMPILING, 0)}, time.sleep(1.2), {compiling(COMPILING, 1)}, os.getpid()]"
        assert list(run(waits, 1.0))[-1] == pid
        slow = run("(time.sleep(seconds) or seconds for seconds in (0, 600))", 0.5)
        assert next(slow) == 0
        with pytest.raises(RefusedError, match=r"time limit of 0\.5 s"):
            next(slow)
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)
    finally:
        close_idle()


def test_a_capture_that_overruns_fails_without_a_second_try(again, cli):
    (again.out / "b" / "batch.json").unlink()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tries, "call_apart", lambda _, task, limit_s: call_apart(time.sleep, 600, limit_s))
        options = ["--spfs", 48, "--no-report", "--receiver-width-m", 1.2, "--time-limit-s", 0.05]
        status, errors = cli("batch", again.captures, "-o", again.out, *options)
    assert status == 1 and "failed: b: it was stopped at the time limit of 0.05 s" in errors
    assert [row["status"] for row in ranking(again.out)] == ["measured", "failed"]


def test_work_orders_are_made_once_for_the_worst_or_the_failing_and_never_replaced(again, cli, tmp_path):
    options = ["--spfs", 48, "--no-report", "--receiver-width-m", 1.2, "--threads", 1]
    assert cli("batch", again.captures, "-o", again.out, *options, "--work-orders", "failed")[0] == 0
    assert [row["work_order"] for row in ranking(again.out)] == ["a/work_order.html", ""]
    summary = json.loads((again.out / "summary.json").read_text())
    assert summary["acceptance"] == {"pass": 1, "undecided": 0, "fail": 1, "without_limits": 0}
    assert (summary["failed_limits"], summary["work_orders"]) == ({"canting_rms_mrad": 1}, 1)
    assert again.run(work_orders=1).entries[0].order_steps > 0 and again.orders == ["a"]

    before, screws = (again.out / "a" / "work_order.csv").read_text(), tmp_path / "screws.toml"
    screws.write_text("format = 1\n[heliostat]\nscrews_m = [[-0.4, 0.4], [0.4, 0.4], [0, -0.4]]\nscrew_pitch_mm = 1.5")
    options += ["--work-orders", 1, "--heliostat", screws, "--clockwise", "pulls"]
    status, errors = cli("batch", again.captures, "-o", again.out, *options)
    assert status == 0 and "work_order.earlier.html" in errors
    assert (again.out / "a" / "work_order.earlier.csv").read_text() == before
    measurement = read_measurement(again.out / "a" / "measurement.h5")
    write_work_order(measurement, tmp_path, SERIAL, heliostat=screws, clockwise="pulls", receiver_width_m=1.2)
    assert (tmp_path / "work_order.csv").read_text() == (again.out / "a" / "work_order.csv").read_text() != before

    edit(screws, "-0.4]]", "-4]]")
    status, errors = cli("batch", again.captures, "-o", again.out, *options)
    assert status == 1 and "could not be made" in errors and "screws.toml" in ranking(again.out)[0]["message"]

    edit(again.captures / "a" / "capture.toml", "=<b>$1", "other")
    warnings = " ".join(again.run().warnings)
    assert "work_order.earlier-2.html" in warnings and not (again.out / "a" / "work_order.html").exists()
    assert "for heliostat =<b>$1 are kept" in warnings and len(list((again.out / "a").glob("measurement*.h5"))) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--work-orders", "0"], "--work-orders: must be a count"),
        (["--work-orders", "worst"], "--work-orders: must be a count"),
        (["--time-limit-s", "nan"], "--time-limit-s: must be more than 0"),
        (["--heliostat", "screws.toml"], "none are asked for"),
        (["--work-orders", "1", "--heliostat", "none.toml"], "no such file"),
    ],
)
def test_bad_options_are_refused_before_anything_is_measured(options, message, campaign, cli, tmp_path):
    status, errors = cli("batch", campaign.captures, "-o", tmp_path / "out", *options)
    assert status == 2 and message in errors and not (tmp_path / "out").exists()


def test_each_heliostat_of_a_group_has_its_own_results_and_fails_alone(here, tmp_path, monkeypatch):
    grid = Grid(even_centres(2, 1.02), even_centres(2, 1.02)[::-1], np.ones(2))
    designs = [Heliostat(name, grid.facets(), 60.0) for name in ("first", "crash", "stowed", "A/4")]
    write_simulated_capture(tmp_path / "in" / "row", group_at(designs, 60.0, facet_px=40, stowed=[2]))
    monkeypatch.setattr("heliofringe.report.page.to_png", lambda figure: b"")
    measured, entry_of = [], capture._entry

    def entry(task, subfolder, measurement, workers):
        measured.append(measurement.heliostat.id)
        if measured.count("crash") <= 2 and measured[-1] == "crash":
            raise MemoryError
        return entry_of(task, subfolder, measurement, workers)

    monkeypatch.setattr(capture, "_entry", entry)
    options = {"spfs": 48, "report": False, "receiver_width_m": 1.2, "threads": 1}
    entries = {each.id: each for each in jobs.batch(tmp_path / "in", tmp_path / "out", **options).entries}
    assert [entries[design.id].status for design in designs] == ["measured", "failed", "failed", "measured"]
    assert "memory ran out" in entries["crash"].messages[0] and entries["stowed"].centre_m is not None
    assert measured == ["first", "crash", "crash", "A/4"]
    assert all((tmp_path / "out" / row["measurement"]).is_file() for row in ranking(tmp_path / "out")[:2])
    assert (tmp_path / "out" / "row" / "first" / "measurement.h5").is_file()

    again = jobs.batch(tmp_path / "in", tmp_path / "out", **options).entries
    assert measured[4:] == ["crash"] and {each.id for each in again if each.reused} == {"first", "A/4"}


@pytest.mark.parametrize(("error", "count"), [(CrashError, 3), (RefusedError, 1)])
def test_a_fault_that_a_whole_group_shares_is_not_tried_for_each(error, count, here, tmp_path):
    (tmp_path / "in" / "row").mkdir(parents=True)
    tables = (f'[[heliostats]]\nid = "{number}"\ncentre_m = [{number}, 50, 0]\n' for number in range(9))
    (tmp_path / "in" / "row" / "capture.toml").write_text('leave_out = ["0"]\n' + "".join(tables))

    def call(work, task):
        raise error("why")

    here.call = call
    entries = jobs.batch(tmp_path / "in", tmp_path / "out", threads=1).entries
    assert [(each.status, each.centre_m[0]) for each in entries] == [("failed", number) for number in range(1, 9)]
    assert len(here.calls) == count


def test_a_killed_script_without_a_main_guard_resumes(again, campaign, tmp_path):
    psutil = pytest.importorskip("psutil")
    shutil.rmtree(again.out)
    script = tmp_path / "script.py"
    script.write_text(f"from heliofringe import jobs\njobs.batch('in', 'out', threads=1, **{campaign.options})\n")
    with subprocess.Popen([sys.executable, script], cwd=tmp_path) as process:
        while process.poll() is None and not (again.out / "b").exists():
            time.sleep(0.005)
        (child,) = psutil.Process(process.pid).children()
        process.kill()
    while child.is_running() and child.status() != psutil.STATUS_ZOMBIE:
        time.sleep(0.01)
    assert read_receipt(again.out / "b") is None and not (again.out / "summary.json").exists()

    (again.out / "b" / ".measurement.h5.0000.part").touch()
    again.run()
    assert again.calls == ["b"] and not list(again.out.rglob("*.part"))
    assert ranking(again.out) == ranking(campaign.out)
