"""A projector whose light has a period, in front of a camera that integrates it exactly."""

from dataclasses import replace

import numpy as np
import pytest

from heliofringe.acquisition.devices import CameraSettings
from heliofringe.acquisition.exposure import expose_for_fringes
from heliofringe.acquisition.probing import measure_delay, measure_response
from heliofringe.acquisition.station import Station
from heliofringe.errors import InputError
from heliofringe.formats.rig.rig_toml import DevicesDocument


def dlp(cycles, light):
    """The integral of a light that is on for that share of each period."""
    return np.floor(cycles) * light + np.minimum(cycles % 1, light)


def hum(cycles, light):
    return light * (cycles + 0.3 * np.sin(2 * np.pi * cycles) / (2 * np.pi))


class Bench:
    size_px = (64, 48)

    def __init__(self, hertz, wave=dlp, full_s=0.09, rolling_s=0.0, unrest=0.0, **device):
        self.hertz, self.wave, self.full_s, self.rolling_s, self.unrest = hertz, wave, full_s, rolling_s, unrest
        self.time_s, self.light, self.frames, self.random = 0.0, 0.0, 0, np.random.default_rng(0)
        self.settings = CameraSettings("", "", "Mono12", 12, (0, 0, 64, 48), device.get("exposure_s", 0.01), 0, "")
        self.station = Station(self, self, self, DevicesDocument(format=1, device=device))

    def set_exposure(self, seconds):
        self.settings = replace(self.settings, exposure_s=round(seconds, 5))

    def show(self, image):
        self.light = (image[0, 0] / 255) ** 2.2

    def sleep(self, seconds):
        self.time_s += seconds

    def now(self):
        return np.datetime64(int(1e6 * self.time_s), "us").item()

    def grab(self):
        start = self.time_s + self.random.uniform(0, 0.003) + np.linspace(0, self.rolling_s, 48)[:, None]
        ends = [self.wave(self.hertz * each, self.light) for each in (start, start + self.settings.exposure_s)]
        self.time_s, self.frames = float(start[-1, 0]) + self.settings.exposure_s + 0.03, self.frames + 1
        light = (ends[1] - ends[0]) / self.hertz / self.full_s * (1 + self.unrest * self.random.normal())
        return (30 + 4095 * light + self.random.normal(0, 4, (48, 64))).clip(0, 4095).astype(np.uint16)

    def scatter(self):
        self.station.show(128)
        means = [self.grab()[:4].mean() for _ in range(30)]
        return np.std(means) / np.mean(means)


@pytest.mark.parametrize(
    ("hertz", "options"),
    [
        (50, {}),
        (60, {}),
        (100, {"wave": hum}),
        (75, {"rolling_s": 0.02}),
        (57.3, {"wave": hum}),
        (47.95, {"full_s": 0.7}),
        (85, {"exposure_s": 0.05}),
        (50, {"full_s": 0.0225}),
    ],
)
def test_exposures_last_whole_periods_of_the_measured_light(hertz, options):
    bench, told = Bench(hertz, **options), []
    lit = expose_for_fringes(bench.station, told.append)
    periods = bench.station.period_s * hertz
    assert periods == pytest.approx(round(periods), rel=0.002)
    assert "flickers with a period of" in told[0]
    assert bench.scatter() < 0.003
    bench.station.delay_s = measure_delay(bench.station, lit)
    assert measure_response(bench.station, lit).gamma == pytest.approx(2.2, abs=0.03)


@pytest.mark.parametrize(("unrest", "most_frames"), [(0.0, 25), (0.02, 140)])
def test_light_without_a_period_is_given_none(unrest, most_frames):
    bench = Bench(50, wave=lambda cycles, light: cycles * light, unrest=unrest)
    expose_for_fringes(bench.station)
    assert bench.station.period_s == 0 and bench.frames <= most_frames


@pytest.mark.parametrize("full_s", [0.008, 0.0004])
def test_light_too_bright_for_one_period_is_named_as_flicker(full_s):
    with pytest.raises(InputError, match=r"light flickers by .* whole periods .* close the aperture"):
        expose_for_fringes(Bench(50, wave=hum, full_s=full_s).station)
