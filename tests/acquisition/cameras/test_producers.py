"""Producers that answer oddly, or are broken."""

import ctypes
import shutil

import pytest
from acquisition.fake_camera import FakeCamera, Scene, assert_fresh

from heliofringe import jobs
from heliofringe.acquisition.cameras.camera import GenICamCamera
from heliofringe.cli import main
from heliofringe.errors import InputError
from heliofringe.formats.rig.rig_toml import DeviceTable

LATIN_1 = "Gerät".encode("latin-1")


@pytest.mark.parametrize("quirks", [{"error_text": LATIN_1}, {"for_events": -1014}, {"for_events": -1016}])
def test_odd_answers_do_not_stop_a_recording(producer, connect, quirks):
    fake = FakeCamera(producer, Scene())
    fake.set_quirks(**quirks)
    fake.faults.append("missing")
    assert_fresh(connect(), fake, 2)


def test_a_message_that_is_not_utf_8_is_passed_on(producer, connect):
    fake = FakeCamera(producer, Scene())
    fake.set_quirks(LATIN_1)
    fake.busy = True
    with pytest.raises(InputError, match=r"cannot be opened .*Gerät"):
        connect()


def test_broken_producers_are_named_and_the_good_one_is_used(producer, tmp_path, monkeypatch):
    failing = shutil.copy(producer, tmp_path / "a-failing.cti")
    FakeCamera(failing, Scene()).set_quirks(LATIN_1, for_interfaces=-1001)
    (tmp_path / "b-cut-short.cti").write_bytes(b"GCInitLib")
    (tmp_path / "c-another-library.cti").write_bytes(producer.read_bytes().replace(b"GCInitLib", b"NotGenTL_"))
    fake = FakeCamera(shutil.copy(producer, tmp_path / "d-good.cti"), Scene())
    monkeypatch.setenv("GENICAM_GENTL64_PATH", str(tmp_path))
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    found, told = jobs.list_devices(), []
    assert [camera.serial_number for camera in found.cameras] == ["SN1"]
    expected = ["a-failing.cti: fails to list its cameras", "b-cut-short.cti: cannot be loaded", "no GenTL library"]
    assert [words in warning for words, warning in zip(expected, found.warnings, strict=True)] == [True] * 3
    camera = GenICamCamera(found.producers, DeviceTable(), told.append)
    assert_fresh(camera, fake, 1)
    camera.close()
    assert told == found.warnings
    fake.cameras = 0
    assert "a-failing.cti: fails" in jobs.list_devices().problems[0]


def test_only_the_gentl_loader_judges_a_producer(producer, connect, monkeypatch):
    """On Windows, ctypes does not look for a library's own libraries on the PATH."""
    fake = FakeCamera(producer, Scene())

    def refuse(*arguments):
        raise OSError("Could not find module (or one of its dependencies)")

    monkeypatch.setattr("harvesters.core.CDLL", refuse)
    monkeypatch.setattr(ctypes, "CDLL", refuse)
    assert_fresh(connect(), fake, 1)


def test_the_command_lists_the_cameras_of_a_named_producer(producer, monkeypatch, capsys):
    FakeCamera(producer, Scene())
    monkeypatch.delenv("GENICAM_GENTL64_PATH", raising=False)
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    with pytest.raises(SystemExit):
        main(["rig", "devices", "--producer", str(producer)])
    assert "SN1" in capsys.readouterr().out
