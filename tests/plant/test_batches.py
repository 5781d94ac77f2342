import csv
import json
import os
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from support import edit

from heliofringe import FluxSettings, InputError, jobs
from heliofringe.formats.batch_files import read_receipt
from heliofringe.jobs import _batch_capture
from heliofringe.jobs._processes import call_apart, close_idle
from heliofringe.report.batch_report import batch_findings
from heliofringe.report.page import render_page
from heliofringe.studies.campaign import BatchEntry


@pytest.fixture
def again(campaign, tmp_path, monkeypatch):
    """A copy of the finished batch. Captures are run in this process, and `calls` names them."""
    captures, out = shutil.copytree(campaign.captures, tmp_path / "in"), shutil.copytree(campaign.out, tmp_path / "out")
    state = SimpleNamespace(captures=captures, out=out, calls=[], call=lambda work, task: work(task))

    def call(work, task):
        state.calls.append(task.capture.name)
        return state.call(work, task)

    monkeypatch.setattr(_batch_capture, "call_apart", call)
    state.run = lambda **changes: jobs.batch(captures, out, threads=1, **campaign.options | changes)
    return state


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
    page = render_page("", batch_findings(campaign.result))
    assert '<a href="a/report.html">=&lt;b&gt;$1</a>' in page and '<a href="a/report.html" title="1. =&lt;b' in page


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
        lambda state: (state.out / "b" / "batch.json").write_text('{"format": 1, "inputs": '),
    ],
)
def test_a_rerun_takes_up_what_has_changed(change, again):
    again.run()  # from here on it trusts the files' stamps
    change(again)
    again.call = lambda work, task: BatchEntry(capture=task.capture.name, status="failed")
    again.run()
    assert again.calls == ["b"]


@pytest.mark.parametrize("changes", [{"spfs": 96}, {"integration": "marching"}, {"report": True}])
def test_other_settings_are_not_done_yet(changes, campaign):
    options = campaign.options | {"integration": "least-squares"}
    same, other = (
        _batch_capture.Task(campaign.captures / "a", campaign.out / "a", **options | each) for each in ({}, changes)
    )
    assert _batch_capture.done_before(same) and not _batch_capture.done_before(other)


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
            return call_apart(os._exit, 7)
        with pytest.MonkeyPatch.context() as patch:
            if task.capture.name == "fault":
                patch.setattr(_batch_capture, "measure", lambda *_, **__: 1 / 0)
            return work(task)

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


def test_a_child_is_kept_for_the_next_call_and_its_output_does_no_harm():
    try:
        assert call_apart(print, "noise" * 10_000) is None
        assert call_apart(eval, "__import__('os').getpid()") == call_apart(eval, "__import__('os').getpid()")
    finally:
        close_idle()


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
