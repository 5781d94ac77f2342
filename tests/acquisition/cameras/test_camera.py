"""Harvesters and GenApi are the real ones; the producer is ours, and misbehaves on request."""

import os
import signal
import subprocess
import sys
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from acquisition.fake_camera import FakeCamera, Scene, assert_fresh
from support import require

from heliofringe import jobs
from heliofringe.acquisition.cameras.binding import explained, genicam_errors
from heliofringe.acquisition.cameras.camera import GenICamCamera
from heliofringe.acquisition.cameras.producers import find_producers, list_cameras
from heliofringe.acquisition.devices import DeviceError, WallClock
from heliofringe.acquisition.station import photograph
from heliofringe.errors import InputError
from heliofringe.formats.rig.rig_toml import DeviceTable


def test_a_camera_that_sends_another_format_than_it_accepted_is_found_out(producer, connect):
    fake = FakeCamera(producer, Scene(8))
    fake.sent_format = "Mono8"
    with pytest.raises(InputError, match=r"set to Mono12 .* but sends Mono8"):
        connect().grab()


def test_frames_outlive_their_buffers(producer, connect):
    fake = FakeCamera(producer, Scene(8), formats=("Mono8",))
    camera = connect()
    first, shown = camera.grab(), fake.scene.counts
    assert_fresh(camera, fake, 4)
    assert camera.settings.trigger == "software"
    assert np.array_equal(first, shown)


@pytest.mark.parametrize("trigger", ["absent", "ignored", "stuck", "unwanted", "ignored later"])
def test_without_a_true_trigger_no_frame_is_stale(producer, connect, trigger):
    fake = FakeCamera(producer, Scene(), trigger=trigger != "absent")
    fake.ignores_trigger, fake.deaf = trigger == "ignored", {"TriggerMode"} if trigger == "stuck" else set()
    camera = connect(software_trigger=trigger != "unwanted")
    fake.ignores_trigger |= trigger == "ignored later"
    assert_fresh(camera, fake)
    assert camera.settings.trigger == "restart"


def test_a_frame_that_comes_sooner_than_its_exposure_is_stale(producer, connect):
    fake = FakeCamera(producer, Scene())
    camera = connect(exposure_s=0.7)
    fake.late = 0, fake.scene.counts, 99, None  # held in the camera until the next trigger
    assert_fresh(camera, fake, 1)


@pytest.mark.parametrize("trigger", [True, False])
@pytest.mark.parametrize("fault", ["incomplete", "short", "missing", "late", "repeated"])
def test_a_bad_frame_is_taken_again(producer, connect, fault, trigger):
    fake = FakeCamera(producer, Scene(), trigger=trigger)
    camera = connect()
    camera.grab()
    fake.faults.extend([fault] * 2)
    assert_fresh(camera, fake)
    assert not fake.faults


@pytest.mark.parametrize(("fault", "words"), [("incomplete", "incomplete"), ("missing", "no frame came within")])
def test_endless_bad_frames_end_after_a_bounded_number_of_tries(producer, connect, fault, words):
    fake = FakeCamera(producer, Scene())
    camera = connect(retries=2, timeout_s=0.3)
    fake.faults.extend([fault] * 100)
    with pytest.raises(DeviceError, match=f"3 times in a row: .*{words}"):
        camera.grab()
    assert len(fake.faults) == 97


def test_a_camera_that_comes_back_gets_its_settings_again(producer, connect):
    fake = FakeCamera(producer, Scene())
    camera = connect(gain=3)
    camera.set_exposure(0.004)
    before = camera.settings
    fake.faults.append("unplugged")
    assert_fresh(camera, fake)
    assert (fake.opened, camera.settings) == ([0, 0], before)
    assert (fake.values["ExposureTime"], fake.values["Gain"], fake.values["ExposureAuto"]) == (4000, 3, 0)


def test_a_camera_that_stays_away_is_reported_and_can_be_opened_later(producer, connect):
    fake = FakeCamera(producer, Scene())
    camera = connect(retries=2)
    fake.unplugged_for = 100
    with pytest.raises(DeviceError, match=r"SN1 failed 3 times .* power and cable"):
        camera.grab()
    fake.unplugged_for = 0
    assert_fresh(connect(), fake)


@pytest.mark.parametrize(("exposure", "gain"), [("ExposureTime", "Gain"), ("ExposureTimeAbs", "GainRaw")])
def test_settings_reach_the_camera_under_each_vendors_names(producer, connect, exposure, gain):
    fake = FakeCamera(producer, Scene(), exposure=exposure, gain=gain)
    camera = connect(exposure_s=0.002, gain=12, region_px=[8, 4, 40, 32])
    assert [fake.values[name] for name in (exposure, gain, "ExposureAuto", "GainAuto")] == [2000, 12, 0, 0]
    assert np.array_equal(camera.grab(), fake.scene.counts[4:36, 8:48])
    camera.set_exposure(np.float32(1e-6))  # nodes refuse numpy's types, and values beyond their range
    assert (camera.settings.exposure_s, camera.settings.gain) == (20e-6, 12)


@pytest.mark.parametrize(
    ("deaf", "words"),
    [
        ("ExposureTime", "exposure_s: .* reads back 0.001"),
        ("Gain", "gain: .* reads back 7"),
        ("PixelFormat", "pixel_format: the camera stays at Mono8"),
        ("OffsetX", r"region_px: the camera makes \[0, 4, 40, 32\]"),
        ("ExposureAuto", "ExposureAuto stays on"),
    ],
)
def test_a_write_without_effect_is_noticed(producer, connect, deaf, words):
    fake = FakeCamera(producer, Scene())
    fake.deaf = {deaf}
    with pytest.raises(InputError, match=words):
        connect(exposure_s=0.02, gain=12, pixel_format="Mono12", region_px=[8, 4, 40, 32])


def test_cameras_are_listed_and_chosen_by_serial_number(producer, connect, monkeypatch, tmp_path):
    fake = FakeCamera(producer, Scene())
    fake.cameras = 2
    monkeypatch.setenv("GENICAM_GENTL64_PATH", os.pathsep.join([str(tmp_path / "gone"), str(producer.parent)]))
    assert [camera.serial_number for camera in list_cameras(find_producers(None))] == ["SN1", "SN2"]
    for serial_number in (None, "SN3"):
        with pytest.raises(InputError, match=r"serial_number: .* SN1 \(Test Camera\), SN2"):
            connect(serial_number=serial_number)
    assert connect(serial_number="SN2").settings.serial_number == "SN2"
    assert fake.opened == [1]


def test_a_busy_camera_says_what_to_close(producer, connect):
    fake = FakeCamera(producer, Scene())
    fake.busy = True
    with pytest.raises(InputError, match="close the vendor's viewer"):
        connect()


def test_what_is_missing_is_named_with_its_cure(producer, tmp_path, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")

    def problems(path=None):
        return " ".join(jobs.list_devices(producer=path).problems)

    assert "GENICAM_GENTL64_PATH is not set. Install the camera vendor's software" in problems()
    assert "no such GenTL producer" in problems(tmp_path / "vendor.cti")
    (tmp_path / "vendor.cti").write_text("no library")
    assert "vendor.cti: cannot be loaded" in problems(tmp_path / "vendor.cti")
    fake = FakeCamera(producer, Scene())
    fake.cameras = 0
    assert "no camera was found through tests.cti" in problems(producer)
    monkeypatch.setitem(sys.modules, "harvesters.core", None)
    assert 'pip install "heliofringe[camera]"' in problems(producer)


def test_ctrl_c_still_interrupts(producer, connect):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    try:
        fake = FakeCamera(producer, Scene())
        camera = connect()
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert_fresh(camera, fake)


def test_both_families_of_errors_are_caught_and_never_blank(producer):
    from genicam import genapi, gentl

    assert all(issubclass(kind, genicam_errors()) for kind in (genapi.AccessException, gentl.TimeoutException))
    assert explained(gentl.TimeoutException()) != ""


def test_loading_harvesters_leaves_the_warning_filters_alone(producer):
    script = (
        "import warnings; from heliofringe.acquisition.devices import library\n"
        "before = list(warnings.filters); library('harvesters.core'); assert warnings.filters == before"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_averaging_lowers_the_noise_and_keeps_clipped_pixels_clipped(producer, connect):
    random = np.random.default_rng(1)

    def noisy(exposure_s):
        counts = random.normal(1000, 20, (48, 64))
        counts[0] += 3090
        return np.rint(counts).clip(0, 4095).astype(np.uint16)

    FakeCamera(producer, noisy)
    frame = photograph(connect(), WallClock(), 16)
    assert frame.counts[1:].std() == pytest.approx(20 / 4, rel=0.05)
    assert np.all(frame.counts[0] == 4095)


def test_the_producer_that_ships_with_genicam():
    require(find_spec("genicam"), "the camera extra is needed")
    viky = Path(find_spec("genicam").origin).with_name("viky.cti")
    assert len(list_cameras([viky])) == 3
    with closing(GenICamCamera([viky], DeviceTable(serial_number="0"))) as camera:
        frames = [camera.grab() for _ in range(2)]
    assert (camera.settings.pixel_format, camera.settings.trigger) == ("Mono8", "restart")
    assert all(frame.shape == camera.settings.region_px[:1:-1] and frame.any() for frame in frames)
