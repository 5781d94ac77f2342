"""Whole nights on the virtual tower, with interruptions."""

import errno
import json
import re
import shutil
import subprocess
import sys
import tomllib
from collections import Counter

import numpy as np
import pytest
from acquisition.small_tower import HELIOSTAT, TWO_POSES, planned, worst_canting_error_mrad, write_files
from support import ROOT

from heliofringe import jobs
from heliofringe.acquisition import rehearsal, storage
from heliofringe.acquisition.devices import DeviceError
from heliofringe.acquisition.rehearsal import Rehearsal
from heliofringe.formats.basics.toml_text import dump_toml


def frames_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.tif")}


def takes_of(capture):
    return [pose["images"].split("/")[0] for pose in tomllib.loads((capture / "capture.toml").read_text())["poses"]]


def when_saving(monkeypatch, ending, action):
    """Call `action` in place of writing the frame whose path ends so."""
    write = storage.write_bytes
    monkeypatch.setattr(
        storage, "write_bytes", lambda path, data: action() if path.match(ending) else write(path, data)
    )


def test_the_plain_rehearsal_gives_the_true_canting_without_the_camera_libraries(tmp_path):
    script = (
        "import sys; from heliofringe.cli import main\n"
        "sys.modules.update(harvesters=None, genicam=None, pygame=None)\n"
        "main(['capture', '--simulate', '--threads', '1', '-o', sys.argv[1]])"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert worst_canting_error_mrad(tmp_path) < 0.05
    assert not (tmp_path / "unfinished.json").exists()
    assert tomllib.loads((tmp_path / "capture.toml").read_text())["simulated"] is True


def test_a_users_own_rig_is_rehearsed_into_captures_that_stand_alone(tmp_path, cli):
    grid = np.linspace(0, 1, 5)
    points = [[8 * x - 4 + 0.4 * (y - 0.5) ** 2, 3.2 - 6.4 * y + 0.3 * (x - 0.5) ** 2] for y in grid for x in grid]
    screen = {"grid_x": grid.tolist(), "grid_y": grid.tolist(), "grid_points_m": np.array(points).tolist()}
    (tmp_path / "screen.toml").write_text(dump_toml({"format": 1, "screen": screen}))
    files = write_files(
        tmp_path,
        [
            {**HELIOSTAT, "id": "../<b>=1+1", "mount": "tilt-roll", "pivot_offset_m": 0.2},
            {**HELIOSTAT, "id": "not now"},
        ],
        ["screen.toml"],
        screen={"image_corners_m": None},
        camera={"turn_deg": 90, "principal_px": [130.0, 170.0], "distortion": [-0.5, 0, 0, 0, 0]},
        device={"region_px": [16, 40, 200, 220], "pixel_format": "Mono8", "average": 2},
        mover={"command": ["no-such-program"]},
    )
    assert cli("capture", *files, "--simulate", "--only", "../<b>=1+1", "-o", tmp_path / "night") == (0, "")
    (capture,) = (tmp_path / "night").iterdir()
    (tmp_path / "screen.toml").unlink()
    assert worst_canting_error_mrad(capture) < 0.05
    assert tomllib.loads((capture / "capture.toml").read_text())["camera"]["principal_px"] == [114, 130]


def test_a_bad_pose_is_retaken_and_a_hopeless_heliostat_does_not_stop_the_night(tmp_path, cli, monkeypatch):
    files, night = write_files(tmp_path, [{**HELIOSTAT, "id": "dark"}, HELIOSTAT]), tmp_path / "night"
    moves, move, grab = Counter(), Rehearsal.move, Rehearsal.grab

    def counted(self, plan, pose):
        moves[plan.id] += 1
        move(self, plan, pose)

    def spoilt(self):
        cloud = (night / "H1/pose1_take1/x1_3.tif").exists() and not (night / "H1/pose1_take1/take.json").exists()
        self.tower.lamp = lambda time_s: 0.0 if "H1" not in moves else 0.8 if cloud else 1.0
        return grab(self)

    monkeypatch.setattr(Rehearsal, "move", counted)
    monkeypatch.setattr(Rehearsal, "grab", spoilt)
    status, errors = cli("capture", *files, "--simulate", "-o", night)
    assert status == 1
    assert "not finished: dark: pose 1: the camera sees none" in errors
    assert moves == {"dark": 3, "H1": 1}
    assert takes_of(night / "H1") == ["pose1_take2"]
    assert "light changed" in (night / "H1/pose1_take1/take.json").read_text()
    assert "sees none" in json.loads((night / "dark/unfinished.json").read_text())["reason"]


@pytest.fixture(scope="module")
def _killed(tmp_path_factory):
    """A night whose process ended without a word in the middle of the second pose."""
    folder = tmp_path_factory.mktemp("killed")
    script = (
        "import os, sys; from heliofringe import jobs; from heliofringe.acquisition import storage\n"
        "write = storage.write_bytes\n"
        "storage.write_bytes = lambda path, data: os._exit(9) if path.match('pose2*/y0_1.tif') else write(path, data)\n"
        "jobs.capture(*sys.argv[1:3], out=sys.argv[3], simulate=True)"
    )
    files = write_files(folder, [TWO_POSES])
    assert subprocess.run([sys.executable, "-c", script, *files, folder / "night"]).returncode == 9
    return folder


@pytest.fixture
def killed(_killed, tmp_path):
    """The command that goes on with that night, and its capture folder."""
    shutil.copytree(_killed, tmp_path, dirs_exist_ok=True)
    command = ["capture", tmp_path / "rig.toml", tmp_path / "plan.toml", "--simulate", "-o", tmp_path / "night"]
    return command, tmp_path / "night" / "H1"


def test_the_night_resumes_after_a_kill_ctrl_c_a_pulled_cable_and_a_full_disk(killed, cli, monkeypatch):
    command, capture = killed
    kept = frames_in(capture)
    assert capture / "pose2_take1" / "y0_0.tif" in kept
    for error in (KeyboardInterrupt(), DeviceError("gone"), OSError(errno.ENOSPC, "No space left on device")):

        def fail(error=error):
            raise error

        with monkeypatch.context() as patch:
            when_saving(patch, "x0_2.tif", fail)
            status, errors = cli(*command)
        assert (status, "Run the same command again" in errors) == (1, True)
        status, errors = cli("measure", capture, "-o", capture.parent / "out")
        assert (status, "interrupted" in errors) == (2, True)
        kept = {**frames_in(capture), **kept}
    assert cli(*command) == (0, "")
    assert takes_of(capture) == ["pose1_take1", "pose2_take5"]
    assert kept.items() <= frames_in(capture).items()
    assert worst_canting_error_mrad(capture) < 0.05

    finished = frames_in(capture)
    assert cli(*command) == (0, "")
    assert frames_in(capture) == finished


def test_poses_from_before_the_camera_moved_are_taken_again(killed, cli, monkeypatch):
    command, capture = killed
    aimed = rehearsal.upright_camera_frame
    monkeypatch.setattr(
        rehearsal, "upright_camera_frame", lambda place, at: aimed(place, np.add(at, [0.02, 0, 0]))
    )  # a pixel
    assert cli(*command) == (0, "")
    assert takes_of(capture) == ["pose1_take2", "pose2_take2"]


def test_a_disk_without_room_is_noticed_before_a_take(killed, cli, monkeypatch):
    command, capture = killed
    kept, usage = frames_in(capture), shutil.disk_usage(capture)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=2**20))
    status, errors = cli(*command)
    assert (status, "1 MiB are free" in errors) == (1, True)
    assert frames_in(capture) == kept


def test_a_capture_that_measure_refuses_stays_unfinished_until_it_is_taken_again(tmp_path, monkeypatch):
    files, mirror = write_files(tmp_path), rehearsal.virtual_mirror
    (tmp_path / "other").mkdir()
    _, other = planned(*write_files(tmp_path / "other", [{**HELIOSTAT, "columns": 2, "facet_size_m": [1.5, 0.9]}]))
    monkeypatch.setattr(rehearsal, "virtual_mirror", lambda plan: mirror(other))
    (outcome,) = jobs.capture(*files, out=tmp_path / "night", simulate=True)
    assert (outcome.finished, "`measure` refuses" in outcome.note) == (False, True)
    assert {path.name for path in outcome.folder.glob("*.*")} == {"unchecked.toml", "unfinished.json"}
    monkeypatch.undo()
    assert jobs.capture(*files, out=tmp_path / "night", simulate=True)[0].finished
    assert takes_of(outcome.folder) == ["pose1_take2"]


def test_a_rehearsal_and_a_real_night_never_share_a_folder(killed, cli):
    command, capture = killed
    status, errors = cli(*(word for word in command if word != "--simulate"))
    assert (status, "holds a simulated capture of 'H1'" in errors) == (2, True)
    (capture / "capture.toml").write_text('[heliostat]\nid = "H1"')
    status, errors = cli(*command)
    assert (status, "holds a real capture" in errors) == (2, True)


@pytest.mark.parametrize("arguments", [[], ["rig.toml"], ["rig.toml", "--simulate"]])
def test_half_a_command_says_what_is_missing(cli, tmp_path, arguments):
    status, errors = cli("capture", *arguments, "-o", tmp_path / "night")
    assert (status, "give a rig profile and a night plan" in errors) == (2, True)
    assert not (tmp_path / "night").exists()


def test_no_module_imports_a_camera_library_before_a_device_is_opened():
    imports = re.compile(r"^\s*(import|from) (harvesters|genicam|pygame)|^\S.*\blibrary\(\"", re.MULTILINE)
    assert [path.name for path in (ROOT / "src").rglob("*.py") if imports.search(path.read_text("utf-8"))] == []
