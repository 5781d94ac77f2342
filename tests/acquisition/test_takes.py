"""Exposure, delay, response and the checks of a pose, on the virtual tower, whose truth is known."""

import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
import tifffile
from acquisition.small_tower import virtual_station
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from heliofringe.acquisition.exposure import expose_for_fringes
from heliofringe.acquisition.patterns import fringe_image
from heliofringe.acquisition.probing import measure_delay, measure_response, remaining_nonlinearity
from heliofringe.acquisition.takes import record_take
from heliofringe.calibration.response import LINEAR, Response, fit_response
from heliofringe.errors import InputError
from heliofringe.fringes.patterns import Fringes
from heliofringe.simulation.troubles import Troubles

GREYS = np.arange(256)
TRUE_RESPONSE = Response(GREYS, (GREYS / 255) ** 2.2)


@pytest.mark.parametrize("full_exposure_s", [2e-4, 0.02, 1.5])
def test_the_exposure_fills_the_range_without_clipping_despite_a_lamp_in_view(tmp_path, full_exposure_s):
    devices, station, _ = virtual_station(tmp_path)
    devices.tower.full_exposure_s, grab = full_exposure_s, devices.grab

    def with_lamp():
        counts = grab()
        counts[:12, :12] = 4095
        return counts

    devices.grab = with_lamp
    lit = expose_for_fringes(station)
    assert 0.5 < station.glimpse(255)[lit].max() / 4095 < 0.95
    refreshes = 60 * devices.settings.exposure_s
    assert refreshes < 1 or refreshes == pytest.approx(round(refreshes))


def test_no_light_is_named(tmp_path):
    devices, station, _ = virtual_station(tmp_path)
    devices.tower.lamp = lambda time_s: 0.0
    with pytest.raises(InputError, match="sees none of the projector's light"):
        expose_for_fringes(station)


@pytest.mark.parametrize(("delay_s", "exposure_s"), [(0.0, 0.02), (0.07, 0.02), (0.1, 1.9), (0.9, 0.2)])
def test_the_measured_wait_covers_the_projectors_delay(tmp_path, delay_s, exposure_s):
    devices, station, _ = virtual_station(tmp_path, device={"exposure_s": exposure_s})
    devices.tower.delay_s = delay_s
    assert delay_s <= measure_delay(station, expose_for_fringes(station)) <= 1.8 * delay_s + 0.03
    assert devices.settings.exposure_s == exposure_s


def test_a_flickering_lamp_gives_no_delay_at_all(tmp_path):
    devices, station, _ = virtual_station(tmp_path, device={"exposure_s": 0.02})
    lit = expose_for_fringes(station)
    devices.tower.lamp = lambda time_s: devices.tower.random.uniform(0.2, 1)
    with pytest.raises(InputError, match="does not follow the pattern"):
        measure_delay(station, lit)


def test_the_response_is_measured_and_compensated(tmp_path):
    _, station, _ = virtual_station(tmp_path)
    lit = expose_for_fringes(station)
    response = measure_response(station, lit)
    assert response.gamma == pytest.approx(2.2, abs=0.03)
    before, after = (remaining_nonlinearity(station, lit, each) for each in (LINEAR, response))
    print(f"nonlinearity {before:.2%}, compensated {after:.2%}")
    assert after < 0.005 < 0.1 < before


@given(st.floats(0.7, 3), st.integers(0, 40), st.integers(200, 255))
def test_compensated_fringes_are_sinusoids_even_where_the_projector_clips(gamma, black, white):
    def light(levels):
        return np.clip((levels - float(black)) / (white - black), 0, 1) ** gamma

    tried = np.linspace(0, 255, 33).round().astype(int)
    response = fit_response(tried, 80 + 3000 * light(tried))
    shown = light(fringe_image(Fringes(4, ((8.0,), (8.0,))), (0, 0, 0), (1920, 1), response)[0])
    spectrum = np.abs(np.fft.rfft(shown))
    assert spectrum[16::8].max() < 0.01 * spectrum[8]


@pytest.mark.parametrize("brightness", [[0, 5, 9, 4, 12, 15, 20], [3] * 7, [0, 0, 0, 9, 9, 9, 9]])
def test_a_response_that_cannot_be_inverted_is_refused(brightness):
    with pytest.raises(InputError, match="contrast"):
        fit_response(np.arange(7) * 42, np.array(brightness, float))


@pytest.fixture
def take(tmp_path):
    """Record a pose, calling `disturb(devices, plan, number)` before each frame.

    Frame 0 is white; 1, 2, 11, 12, 21 and 22 are witnesses; 7 to 10 and 17 to 20 show the finest fringes.
    """

    def record(disturb=lambda devices, plan, number: None, **changes):
        devices, station, plan = virtual_station(tmp_path, **changes)
        station.response, station.delay_s, grab, numbers = TRUE_RESPONSE, 0.2, devices.grab, iter(range(999))
        devices.set_exposure(0.25)
        devices.grab = lambda: (disturb(devices, plan, next(numbers)), grab())[1]
        (tmp_path / "take").mkdir()
        return record_take(station, plan.fringes, tmp_path / "take", [(plan, plan.poses[0])])

    return record


def turned(plan, mrad):
    axis = plan.entry.heliostat.mount.frame(plan.poses[0].normal)[:, 1]
    return Rotation.from_rotvec(1e-3 * mrad * axis).apply(plan.poses[0].normal)


def test_a_good_take_passes_and_its_frames_carry_their_settings_and_times(take, tmp_path):
    verdict = take(device={"average": 2})
    assert verdict.problems == []
    assert verdict.figures["movement_mrad"] < 0.01
    assert verdict.figures["coverage"] == pytest.approx(1, abs=0.05)
    with tifffile.TiffFile(tmp_path / "take" / "y1_2.tif") as tiff:
        record = tiff.shaped_metadata[0]
    began, ended = (datetime.fromisoformat(record[key]) for key in ("began", "ended"))
    assert began.utcoffset() is not None
    assert (ended - began).total_seconds() == pytest.approx(0.5)
    assert [record[key] for key in ("exposure_s", "average", "pixel_format", "periods")] == [0.25, 2, "Mono12", 8]
    assert json.loads((tmp_path / "take" / "take.json").read_text())["problems"] == []


@pytest.mark.parametrize("frames", [range(15, 99), range(8, 9)], ids=["lasting", "one frame"])
def test_wind_is_measured(take, frames):
    def gust(devices, plan, number):
        if number in (frames.start, frames.stop):
            devices.turn(plan, turned(plan, 0.3 * (number in frames)))

    verdict = take(gust, checks={"most_movement_mrad": 0.1})
    print(verdict)
    assert verdict.figures["movement_mrad"] == pytest.approx(0.3, rel=0.15)
    assert "the mirror moved" in verdict.problems[0]


@pytest.mark.parametrize("frames", [range(12, 99), range(4, 5), range(18, 19)], ids=["lasting", "coarse", "fine"])
def test_changing_light_is_noticed(take, frames):
    def dim(devices, plan, number):
        devices.tower.lamp = lambda time_s: 0.88 if number in frames else 1.0

    verdict = take(dim)
    print(verdict)
    assert verdict.figures["light_change"] == pytest.approx(0.12, rel=0.15)
    assert "the light changed" in verdict.problems[0]


def test_wind_that_dims_the_mirror_is_not_taken_for_a_changing_lamp(take):
    def wind(devices, plan, number):
        if number == 0:
            devices.tower.face = replace(devices.tower.face, troubles=Troubles(sway_mrad=1.0))
            devices.turn(plan, turned(plan, 20))

    verdict = take(wind)
    print(verdict)
    assert (verdict.problems, verdict.figures["light_change"] > 0.04) == ([], True)


def test_headlights_are_noticed(take):
    def shine(devices, plan, number):
        devices.tower.sensor = replace(devices.tower.sensor, black=0.06 if number == 14 else 0.01)

    assert any("the light changed" in problem for problem in take(shine).problems)


@pytest.mark.parametrize(("lamp", "told"), [(1.6, "saturated"), (0.05, "too faint"), (0.0, "no fringes show")])
def test_too_much_or_too_little_light_is_noticed(take, lamp, told):
    def light(devices, plan, number):
        devices.tower.lamp = lambda time_s: lamp

    assert told in take(light).problems[0]


def test_a_heliostat_that_points_wrong_is_noticed(take):
    verdict = take(lambda devices, plan, number: number or devices.turn(plan, turned(plan, 28)))
    assert "of the mirror shows fringes, and 100% was planned" in verdict.problems[0]
    assert verdict.aim_again


def test_a_heliostat_beyond_the_frame_is_noticed(take):
    assert "cut off" in take(camera={"focal_px": [4200, 4200]}).problems[0]


def test_a_frame_taken_before_its_pattern_is_noticed(take):
    def lag(devices, plan, number):
        devices.tower.delay_s = 0.6 if number == 3 else 0.12

    assert take(lag).problems
