"""No command costs the user a file: not on a full disk, not in an occupied folder, and none of its inputs."""

import json
import logging
import pickle
import shutil
import signal
from contextlib import contextmanager
from dataclasses import replace

import pytest
from support import ROOT

from heliofringe import FluxSettings, InputError, jobs, read_measurement
from heliofringe.formats.results.measurement_h5 import write_measurement

SUN = {"sun_direction": [0.2, -0.5, 0.8], "settings": FluxSettings(rays=20_000, cell_m=0.2), "report": False}
OLD = ROOT / "tests" / "formats" / "version1"


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def renamed(measurement, name):
    return replace(measurement, heliostat=replace(measurement.heliostat, id=name))


@pytest.fixture
def night(sample_file, tmp_path):
    """The results of `measure`."""
    folder = shutil.copytree(sample_file.parent, tmp_path / "night")
    (folder / "report.html").write_text("the measurement's")
    return folder


@contextmanager
def files_of_at_most(size):
    """The system refuses the writes, as on a full disk."""
    resource = pytest.importorskip("resource")
    before, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


def test_hdf5_survives_a_disk_that_fills_at_any_point(tmp_path):
    measurement, path = read_measurement(OLD / "measurement.h5"), tmp_path / "measurement.h5"
    write_measurement(path, measurement)
    before = contents(tmp_path)
    for size in [*range(0, path.stat().st_size, 9001), path.stat().st_size - 1]:
        with (
            pytest.raises(OSError, match=r"measurement\.h5: cannot be written: File too large"),
            files_of_at_most(size),
        ):
            write_measurement(path, measurement)
        assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("kind", "name"), [("paint", "facets.csv"), ("ply", "new.ply"), ("csv", "new.csv"), ("tonatiuh", "")]
)
def test_an_export_to_a_full_disk_gives_one_message_and_keeps_what_was_there(kind, name, cli, night):
    before = contents(night)
    with files_of_at_most(2000):
        status, message = cli("export", night / "measurement.h5", "--format", kind, "--spfs", 8, "-o", night / name)
    assert status == 1 and message.count("\n") == 1 and ".part" not in message
    assert message.startswith(f"error: {night / name}") and contents(night) == before and not list(night.glob(".*"))


def test_another_commands_results_are_kept_and_its_own_replaced(cli, night):
    before, name = contents(night), read_measurement(night / "measurement.h5").heliostat.id
    arguments = [
        "flux",
        night / "measurement.h5",
        "-o",
        night,
        "--sun-direction",
        0,
        0,
        1,
        "--rays",
        99_999,
        "--no-report",
    ]
    status, message = cli(*arguments)
    kept = {"summary.json": f"summary.measure-{name}.json", "report.html": f"report.measure-{name}.html"}
    assert status == 0 and all(new in message for new in kept.values())
    assert all(contents(night)[kept.get(old, old)] == data for old, data in before.items())
    summary, names = json.loads((night / "summary.json").read_text()), set(contents(night))
    assert summary["command"] == "flux" and "flux.tif" in summary["files"] and summary["warnings"][-1] in message
    assert cli(*arguments) == (0, "") and set(contents(night)) == names


def test_nothing_is_lost_as_commands_and_heliostats_take_turns(sample_file, tmp_path):
    first, ever = read_measurement(sample_file), set()
    (tmp_path / "flux.tif").write_text("the user's own")
    for turn, name in enumerate(["A", "B.1", None, "A", "B.1", "A"]):
        ever |= set(contents(tmp_path).values())
        if name is None:
            result = jobs.difference(first, first, tmp_path, report=False)
        else:
            result = jobs.flux(renamed(first, name), tmp_path, aim_uv_m=(0.1 * turn, 0), **SUN)
        assert ever <= set(contents(tmp_path).values()) and any("kept in" in each for each in result.warnings)
    labels = {"earlier", "flux-A", "flux-B_1", "flux-A-2", "flux-B_1-2"}
    assert {path.name for path in tmp_path.glob("flux.*.tif")} == {f"flux.{label}.tif" for label in labels}


def test_the_first_releases_results_are_told_apart_too(night):
    summary = json.loads((night / "summary.json").read_text())
    del summary["files"]
    (night / "summary.json").write_text(json.dumps(summary | {"command": "flux"}))
    (night / "flux.tif").write_text("of the same heliostat")
    assert not jobs.flux(night / "measurement.h5", night, **SUN).warnings
    (night / "summary.json").write_text(json.dumps(summary | {"command": "flux", "heliostat": "old"}))
    before = contents(night)
    jobs.flux(night / "measurement.h5", night, **SUN)
    assert contents(night)["flux.flux-old.tif"] == before["flux.tif"]


def test_a_single_file_does_not_replace_a_result(night):
    before = contents(night)
    (warning,) = jobs.export(night / "measurement.h5", night / "facets.csv", spfs=2).warnings
    (kept,) = night.glob("facets.measure-*.csv")
    assert kept.read_bytes() == before["facets.csv"] and kept.name in warning


def test_a_project_does_not_replace_an_exports(tmp_path):
    jobs.export(OLD / "measurement.h5", tmp_path, format="soltrace", spfs=2, sun_direction=SUN["sun_direction"])
    before = contents(tmp_path)
    jobs.write_stinput(OLD / "scene.toml", tmp_path / "scene.stinput")
    assert (
        contents(tmp_path)["scene.export-H1.stinput"] == before["scene.stinput"] != contents(tmp_path)["scene.stinput"]
    )


def test_another_heliostats_export_is_kept_whole(tmp_path):
    first = read_measurement(OLD / "measurement.h5")
    jobs.export(first, tmp_path, format="tonatiuh", spfs=2)
    before = contents(tmp_path)
    written = jobs.export(renamed(first, "other"), tmp_path, format="tonatiuh++", spfs=2)
    assert contents(tmp_path / "kept.export-H1") == before and "kept.export-H1" in written.warnings[0]
    assert json.loads((tmp_path / "export.json").read_text())["heliostat"] == "other"


@pytest.mark.parametrize("name", ["plan.toml", "rig.toml", "link/plan.toml"])
def test_a_plan_cannot_replace_its_inputs(name, cli, tmp_path):
    for path in OLD.glob("*.toml"):
        shutil.copy(path, tmp_path)
    before = contents(tmp_path)
    (tmp_path / "link").symlink_to(tmp_path)
    status, message = cli("rig", "plan", tmp_path / "rig.toml", tmp_path / "plan.toml", "-o", tmp_path / name)
    (tmp_path / "link").unlink()
    assert status == 2 and "is one of the inputs" in message and contents(tmp_path) == before


@pytest.mark.parametrize("name", ["profiles.csv", "rays.csv"])
def test_a_file_that_an_input_names_is_neither_replaced_nor_removed(name, tmp_path):
    (tmp_path / name).write_text(text := "east,north,up\n0,50,-10")
    collector = {"kind": "field", "layout": str(tmp_path / name), "facet_size_m": [1, 1]}
    scene = {
        "collector": collector,
        "receiver": {"kind": "flat", "centre_m": [0, 0, 0], "normal": [0, 1, 0], "size_m": [4, 4]},
    }
    if name == "rays.csv":  # which an earlier run may have left
        jobs.trace(scene, tmp_path, rays=9999, report=False)
    else:
        with pytest.raises(InputError, match="is one of the inputs"):
            jobs.trace(scene, tmp_path, rays=9999, report=False)
    assert (tmp_path / name).read_text() == text and not list(tmp_path.glob(".*"))


def test_a_result_without_warnings_of_its_own_logs_them(caplog, tmp_path):
    (tmp_path / "scene.toml").write_bytes(b"# \xb0\n" + (OLD / "scene.toml").read_bytes())
    with caplog.at_level(logging.WARNING, "heliofringe"):
        jobs.write_stinput(tmp_path / "scene.toml", tmp_path / "scene.stinput")
    assert ["Windows-1252" in message for message in caplog.messages] == [True]


def test_a_job_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(jobs.measure)) is jobs.measure


@pytest.mark.parametrize(
    ("arguments", "flags"),
    [
        (["flux"], ["--time", "--sun-direction"]),
        (["export", "--format", "soltrace"], ["--time", "--sun-direction"]),
        (["study", "sensitivity"], ["--time", "--sun-direction"]),
        (["flux", "--sun-direction", 0, 0, 1, "--cell-m", 0], ["--cell-m"]),
        (["flux", "--sun-direction", 0, 0, 1, "--receiver-width-m", -1], ["--receiver-width-m"]),
    ],
)
def test_an_error_names_options_as_they_are_typed(arguments, flags, cli, tmp_path):
    status, message = cli(*arguments, OLD / "measurement.h5", "-o", tmp_path)
    assert status == 2 and all(flag in message for flag in flags)
