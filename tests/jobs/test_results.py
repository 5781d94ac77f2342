"""What holds for the results of every command."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
from support import edit

from heliofringe import FluxSettings, jobs
from heliofringe.formats.basics import files

SUN = {"sun_direction": [0.2, -0.5, 0.8], "settings": FluxSettings(rays=20_000, cell_m=0.2)}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.startswith(".")}


def test_a_kill_before_the_last_file_leaves_the_earlier_results(capture, tmp_path):
    out = tmp_path / "out"
    jobs.measure(capture, out, spfs=48, report=False)
    (out / "report.html").write_text("of the earlier run")
    earlier = contents(out)
    script = (
        "import os, sys; from heliofringe.jobs import measure; from heliofringe.jobs.shared import common\n"
        "common.write_summary = lambda *_: os._exit(9)\n"
        "measure(*sys.argv[1:], spfs=96, report=False)"
    )
    assert subprocess.run([sys.executable, "-c", script, capture, out]).returncode == 9
    assert contents(out) == earlier
    assert len(list(out.glob(".*.part"))) == 2


def test_a_full_disk_at_any_file_leaves_the_earlier_results(sample_file, tmp_path, monkeypatch):
    jobs.flux(sample_file, tmp_path, report=False, **SUN)
    earlier = contents(tmp_path)
    for room in range(len(earlier)):
        synced = []

        def sync(_, synced=synced, room=room):
            synced.append(None)
            if len(synced) > room:
                raise OSError("no space left")

        monkeypatch.setattr(files.os, "fsync", sync)
        with pytest.raises(OSError, match="no space"):
            jobs.flux(sample_file, tmp_path, aim_uv_m=(1, 0), report=False, **SUN)
        assert contents(tmp_path) == earlier and not list(tmp_path.glob(".*"))


def test_no_summary_vouches_for_files_that_are_half_in_place(sample_file, tmp_path, monkeypatch):
    jobs.flux(sample_file, tmp_path, report=False, **SUN)
    rename, vouched = Path.replace, []

    def watched(path, target):
        vouched.append((tmp_path / "summary.json").exists())
        return rename(path, target)

    monkeypatch.setattr(Path, "replace", watched)
    jobs.flux(sample_file, tmp_path, report=False, **SUN)
    assert vouched == [False] * len(contents(tmp_path)) and (tmp_path / "summary.json").exists()


def test_an_id_stays_text_from_capture_to_export(capture, tmp_path):
    name, out = "=1+1<b>/../../x", tmp_path / "deep" / "out"
    edit(capture / "capture.toml", 'id = "T"', f'id = "{name}"')
    jobs.batch(tmp_path, out / "batch", spfs=48, report=False)
    file = out / "batch" / "capture" / "measurement.h5"
    jobs.flux(file, out / "flux", **SUN)
    jobs.difference(file, file, out / "difference")
    for kind in ("soltrace", "tonatiuh", "tonatiuh++"):
        jobs.export(file, out / kind, format=kind, spfs=2, **SUN)

    assert {path.name for path in tmp_path.iterdir()} == {"capture", "deep"} and list(out.parent.iterdir()) == [out]
    assert json.loads((out / "flux" / "summary.json").read_text())["heliostat"] == name
    with (out / "batch" / "heliostats.csv").open(newline="") as table:
        assert [row["id"] for row in csv.DictReader(table)] == [f"'{name}"]
    pages = [path.read_text(encoding="utf-8") for path in out.rglob("*.html")]
    assert len(pages) == 2 and all("=1+1&lt;b&gt;" in page and "1<b>" not in page for page in pages)
    scenes = [out / "soltrace" / "scene.stinput", out / "tonatiuh++" / "scene.tnhpp"]
    assert not any("<b>" in path.read_text() for path in scenes)
