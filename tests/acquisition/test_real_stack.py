"""The pattern window under Xvfb, a screenshot, the virtual heliostat, our producer, harvesters, TIFF, `measure`."""

import sys
import tomllib
from contextlib import closing
from datetime import datetime

import cv2
import numpy as np
import pytest
from acquisition.fake_camera import FakeCamera
from acquisition.small_tower import TWO_POSES, planned, worst_canting_error_mrad, write_files
from PIL import Image

from heliofringe import jobs
from heliofringe.acquisition import live
from heliofringe.acquisition.devices import library
from heliofringe.acquisition.projector import PatternWindow
from heliofringe.acquisition.rehearsal import Rehearsal, virtual_mirror
from heliofringe.errors import InputError
from heliofringe.formats.calibration.response_toml import read_response
from heliofringe.formats.images import read_image
from heliofringe.formats.spots.spots_toml import read_spots
from heliofringe.geometry.frames import direction_from_deg
from heliofringe.simulation.render import sight_of_target

CORNERS_PX = np.array([[20.3, 17.6], [178.8, 19.9], [186.1, 160.4], [13.7, 157.2]])
QUICK = {"refresh_hz": 200, "longest_delay_s": 0.1}


class Tower:
    """The virtual tower, lit by whatever the screen shows, behind the producer."""

    def __init__(self, folder, producer, screenshot, heliostats=(TWO_POSES,), formats=("Mono12p",), **changes):
        device = {"producer": str(producer), "timeout_s": 0.3}
        self.files = write_files(folder, heliostats, **{"device": device, "projector": QUICK, **changes})
        self.rig, self.plan = planned(*self.files)
        self.devices, self.screenshot = Rehearsal(self.rig, print), screenshot
        self.devices.tower.delay_s, self.devices.tower.full_exposure_s = 0.0, 0.005
        self.camera = FakeCamera(producer, self.scene, self.devices.tower.sensor.shape, formats)

    def scene(self, exposure_s):
        self.devices.show(self.screenshot()[..., 1])
        return self.devices.tower.expose(exposure_s)

    def face_the_target(self):
        self.devices.tower.look(sight_of_target(CORNERS_PX, self.devices.tower.sensor, self.rig.target))


def test_end_to_end_through_a_bayer_camera_with_faults_on_the_wire(tmp_path, producer, screenshot, cli):
    orders = tmp_path / "orders.txt"
    note = "import sys; print(*sys.argv[1:], file=open('orders.txt', 'a'))"
    command = [sys.executable, "-S", "-c", note]
    mover = {"command": [*command, "{azimuth_deg}", "{elevation_deg}"], "settle_s": 0}
    tower, obeyed = Tower(tmp_path, producer, screenshot, formats=("BayerRG12p",), mover=mover), []

    def scene(exposure_s):
        if (order := orders.read_text().splitlines()[-1]) not in obeyed:
            obeyed.append(order)
            tower.devices.turn(tower.plan, direction_from_deg(*map(float, order.split())))
        return np.rint(tower.scene(exposure_s)[..., None] * [0.55, 1.0, 0.45]).astype(np.uint16)

    tower.camera.scene, tower.camera.padding = scene, 3
    for fault in ("incomplete", "missing", "late", "repeated", "unplugged"):
        tower.camera.faults.extend([None] * 17 + [fault])
    assert cli("capture", *tower.files, "--threads", 1, "-o", tmp_path / "night") == (0, "")
    assert (len(obeyed), len(tower.camera.faults), len(tower.camera.opened)) == (2, 0, 2)
    assert worst_canting_error_mrad(tmp_path / "night" / "H1", virtual_mirror(tower.plan).canting_normals) < 0.05


def test_the_window_shows_every_pixel_as_given(screenshot):
    noise = np.random.default_rng(0).integers(256, size=(480, 640), dtype=np.uint8)
    with closing(PatternWindow(None)) as window:
        assert window.size_px == (640, 480)
        window.show(noise)
        assert np.array_equal(screenshot(), np.dstack([noise] * 3))
        pygame = library("pygame")
        pygame.event.post(pygame.event.Event(pygame.KEYDOWN, key=pygame.K_ESCAPE))
        with pytest.raises(KeyboardInterrupt):
            window.show(noise)


@pytest.mark.parametrize(("wanted", "told"), [((2,), "no monitor 2"), ((1, [1920, 1080]), "another size")])
def test_the_wrong_monitor_is_refused(screenshot, wanted, told):
    with pytest.raises(InputError, match=rf"{told}.* 1 \(640 × 480 px\)"):
        PatternWindow(*wanted)


@pytest.mark.parametrize("driver", ["offscreen", "dummy", "x11"])
def test_without_a_display_nothing_is_drawn_into_memory(screenshot, monkeypatch, driver):
    monkeypatch.delenv("DISPLAY")
    monkeypatch.setenv("SDL_VIDEODRIVER", driver)
    with pytest.raises(InputError, match=r"no display .* set DISPLAY"):
        PatternWindow(None)


def test_the_response_is_calibrated_and_the_screen_photographed_with_it(tmp_path, producer, screenshot, cli):
    tower = Tower(tmp_path, producer, screenshot, formats=("Mono12",), projector={**QUICK, "response": "response.toml"})
    tower.face_the_target()
    assert cli("calibrate", "response", tower.files[0], "-o", tmp_path / "response.toml") == (0, "")
    assert read_response(tmp_path / "response.toml").gamma == pytest.approx(2.2, abs=0.03)
    assert tomllib.loads((tmp_path / "response.toml").read_text())["quality"]["nonlinearity_after"] < 0.005

    assert cli("rig", "screen", tower.files[0], "-o", tmp_path / "photos") == (0, "")
    assert cli("calibrate", "screen", tmp_path / "photos", "--no-report", "-o", tmp_path / "screen")[0] == 0
    rig, _ = planned(*write_files(tmp_path, calibrations=["screen/screen.toml"], screen={"image_corners_m": None}))
    fractions = np.random.default_rng(0).uniform(0.2, 0.8, (50, 2))
    assert rig.screen.at(fractions) == pytest.approx(tower.rig.screen.at(fractions), abs=0.004)  # a tenth of a pixel
    status, errors = cli("rig", "screen", tower.files[0], "-o", tmp_path / "photos")
    assert (status, "never overwritten" in errors) == (2, True)


@pytest.mark.parametrize("flag", ["--projector", "--no-projector"])
def test_the_live_view_lights_the_target_unless_told_not_to(tmp_path, producer, screenshot, monkeypatch, cli, flag):
    tower, pygame, shown = Tower(tmp_path, producer, screenshot), library("pygame"), []
    tower.face_the_target()

    def drawn(*arguments, draw=live.live_picture, **options):
        pygame.event.post(pygame.event.Event(pygame.KEYDOWN, key=pygame.K_RETURN))
        return draw(*arguments, **options)

    monkeypatch.setattr(PatternWindow, "show", lambda self, pattern: shown.append(pattern))
    monkeypatch.setattr(live, "live_picture", drawn)
    assert cli("rig", "live", tower.files[0], flag, "-o", tmp_path / "photos") == (0, "")
    assert any(np.max(pattern) > 100 for pattern in shown) == (flag == "--projector")


def test_the_operator_looks_through_the_live_view_and_skips(tmp_path, producer, screenshot, monkeypatch):
    tower, pygame, seen = Tower(tmp_path, producer, screenshot), library("pygame"), []
    tower.face_the_target()
    tower.devices.tower.full_exposure_s = 5e-4
    tower.screenshot = lambda: np.full((480, 640, 3), 255, np.uint8)  # the live view covers this only monitor
    keys = iter([None, None, pygame.K_a, None, pygame.K_s, pygame.K_z, pygame.K_RETURN])

    draw = live.live_picture

    def drawn(*arguments, **options):
        seen.append(np.all(screenshot() == live.SATURATED_COLOUR, axis=2).mean())
        if key := next(keys):
            pygame.event.post(pygame.event.Event(pygame.KEYDOWN, key=key))
        return draw(*arguments, **options)

    monkeypatch.setattr(live, "live_picture", drawn)
    answers, questions = iter(["v", "what?", "S"]), []
    (outcome,) = jobs.capture(
        *tower.files, out=tmp_path / "night", ask=lambda question: (questions.append(question), next(answers))[1]
    )
    assert (outcome.finished, outcome.note) == (False, "skipped by the operator")
    assert (
        "Turn H1 to azimuth {:.3f}°, elevation {:.3f}°".format(*tower.plan.poses[0].azimuth_elevation_deg)
        in questions[0]
    )
    assert seen[2] > 0.3
    assert seen[-1] == 0
    assert 0.6 < read_image(tmp_path / "night" / "photo001.tif").max() / 4095 < 0.95


def test_the_live_picture_marks_a_lone_clipped_pixel_and_sharpness_falls_with_blur():
    frame = np.full((2000, 2400), 500, np.uint16)
    frame[500:1500, 600:1800], frame[333, 777] = 3000, 4095
    assert 1 <= np.all(live.live_picture(frame, 4095, 0.1) == live.SATURATED_COLOUR, axis=2).sum() <= 4
    sharp = frame[400:700, 500:800]
    assert live.sharpness(sharp) > 2 * live.sharpness(cv2.GaussianBlur(sharp, (0, 0), 2))
    assert live.sharpness(sharp // 2) == pytest.approx(live.sharpness(sharp), rel=0.01)


def test_spots_are_added_to_spots_toml_with_their_backgrounds(tmp_path, producer):
    y, x = np.mgrid[:120, :160]
    spot, on_target, random = np.exp(-((x - 70) ** 2 + (y - 60) ** 2) / 400), [True], np.random.default_rng(0)

    def daylight(exposure_s):
        return (
            (4e7 * exposure_s * (0.2 + spot * on_target[0]) + random.normal(30, 4, x.shape)).clip(0, 4095).astype("u2")
        )

    def obey(question):
        on_target[0] = "track" in question
        return ""

    FakeCamera(producer, daylight, x.shape)
    rig, _ = write_files(tmp_path, device={"producer": str(producer)}, spots={"target_corners_px": CORNERS_PX.tolist()})
    before = datetime.now().astimezone().replace(microsecond=0)
    path = jobs.record_spot(rig, tmp_path / "spots", ask=obey)
    path.write_text(path.read_text() + "# thin cloud")
    on_target[0] = True
    with pytest.raises(InputError, match="shows no spot"):
        jobs.record_spot(rig, tmp_path / "spots", ask=lambda question: "")
    jobs.record_spot(rig, tmp_path / "spots", ask=obey)
    photos = read_spots(path)
    assert [photo.name for photo in photos] == ["spot1/spot.tif", "spot3/spot.tif"]
    assert "# thin cloud" in path.read_text()
    assert before <= photos[0].taken <= photos[1].taken <= datetime.now().astimezone()
    light = read_image(photos[1].image) - read_image(photos[1].background).astype(float)
    assert light / light[60, 70] == pytest.approx(spot, abs=0.02)
    assert light.max() > 0.5 * 4095


def test_pattern_files_follow_the_stated_formula(tmp_path, cli):
    assert cli("rig", "patterns", "--size-px", 200, 120, "-o", tmp_path) == (0, "")
    fringes = tomllib.loads((tmp_path / "fringes.toml").read_text())["fringes"]
    assert len(list(tmp_path.glob("*.png"))) == 16
    for axis, level, step, fraction in [("x", 1, 3, (np.arange(200) + 0.5) / 200), ("y", 0, 1, np.c_[0.5:120] / 120)]:
        wanted = 127.5 + 127.5 * np.cos(2 * np.pi * (fringes[f"periods_{axis}"][level] * fraction + step / 4))
        image = np.asarray(Image.open(tmp_path / f"{axis}{level}_{step}.png"))
        assert image.shape == (120, 200)
        assert np.abs(image - wanted).max() <= 0.5 + 1e-9
    status, errors = cli("rig", "patterns", "--size-px", 20, 120, "-o", tmp_path / "tiny")
    assert (status, "8 periods need" in errors) == (2, True)
