from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import MemoryRecording, rms

from heliofringe import InputError
from heliofringe.fringes import temporal
from heliofringe.fringes.decoding import decode as decode_footage
from heliofringe.fringes.footage import read_footage
from heliofringe.fringes.patterns import Fringes
from heliofringe.fringes.phase import decode_phase, wrap
from heliofringe.fringes.spatial import connected_patches, unwrap_patch
from heliofringe.fringes.unwrapping import absolute_fractions

PLACES = np.meshgrid(np.linspace(0.03, 0.97, 160), np.linspace(0.03, 0.97, 140))
INNER = np.s_[10:-10, 10:-10]


def recorded(periods=(0.9, 8.0), steps=4, gamma=1.0, flicker=0.0, noise=1.0, response=lambda pattern: pattern):
    """The documented pattern, written out again here, with a dark border."""
    random, frames = np.random.default_rng(0), {}
    for axis, level, step in np.ndindex(2, len(periods), steps):
        pattern = 0.5 + 0.5 * np.cos(2 * np.pi * (periods[level] * PLACES[axis] + step / steps))
        light = np.pad(3000 * random.normal(1, flicker) * response(pattern**gamma), 10)
        frames[axis, level, step] = np.rint(random.normal(60 + light, noise)).astype(np.uint16)
    return MemoryRecording(frames), Fringes(steps, (periods, periods))


def decode(recording, fringes):
    return decode_footage(read_footage(recording, fringes), 4095)


def position_error(recording, fringes):
    unwrapped = absolute_fractions(decode(recording, fringes))
    fractions, valid = unwrapped.fractions, unwrapped.valid
    assert valid[INNER].mean() > 0.99
    return rms([(fraction[INNER] - place)[valid[INNER]] for fraction, place in zip(fractions, PLACES, strict=True)])


@given(st.integers(3, 12), st.floats(-0.5, 0.5), st.floats(10, 1000))
def test_any_number_of_steps_gives_the_phase_back(steps, cycles, amplitude):
    phase = decode_phase(1200 + amplitude * np.cos(2 * np.pi * (cycles + np.arange(steps)[:, None] / steps)))
    assert wrap(phase.cycles - cycles) == pytest.approx(0, abs=1e-4)
    assert (phase.modulation[0], phase.mean[0]) == pytest.approx((amplitude, 1200), rel=1e-3)


def test_four_steps_are_the_published_formula():
    i1, i2, i3, i4 = frames = np.random.default_rng(0).uniform(0, 255, (4, 100))
    assert 2 * np.pi * decode_phase(frames).cycles == pytest.approx(np.arctan2(i4 - i2, i1 - i3), abs=1e-4)


@pytest.mark.parametrize("periods", [(0.9, 8.0), (1.0, 5.0, 20.0), (7.0, 8.0), (1.5, 7.0)])
def test_temporal_unwrapping_finds_every_pixel(periods):
    assert position_error(*recorded(periods)) < 2e-5


@pytest.mark.parametrize("periods", [(1.45,), (2.0, 8.0), (1.5, 6.0)])
def test_periods_that_repeat_are_not_taken_for_absolute(periods):
    assert not temporal.is_absolute(periods)


@pytest.mark.parametrize(("steps", "uncorrected_rad"), [(3, 0.2), (4, 0.0078)])
def test_most_of_a_gammas_ripple_is_removed(steps, uncorrected_rad):
    assert 2 * np.pi * 8 * position_error(*recorded(steps=steps, gamma=2.2)) < 0.35 * uncorrected_rad


def test_flicker_is_removed():
    recording, fringes = recorded((0.9,), flicker=0.005)
    uncorrected = rms(wrap(decode_phase(recording.read(0, 0)).cycles[INNER] - 0.9 * PLACES[0])) / 0.9
    assert position_error(recording, fringes) < 0.35 * uncorrected


def test_a_response_table_is_applied():
    def kinked(levels):  # the frames' own model follows a gamma, but not this
        return np.interp(levels, [0, 0.3, 0.5, 1], [0, 0.05, 0.7, 1])

    recording, fringes = recorded((0.9,), steps=3, noise=0.0, response=kinked)
    levels = np.linspace(0, 1, 200)
    calibrated = Fringes(3, fringes.periods, np.array([60 + 3000 * kinked(levels), levels]))
    assert position_error(recording, calibrated) < 0.25 * position_error(recording, fringes)


def test_the_mask_drops_dark_saturated_and_unsteady_pixels():
    recording, fringes = recorded()
    recording.frames[0, 1, 2][40, 40] = 4095
    recording.frames[1, 0, 1][60, 60] ^= 2048
    decoded = decode(recording, fringes)
    assert not decoded.lit[3, 3] and decoded.saturated[40, 40] and not decoded.consistent[60, 60]
    assert np.count_nonzero(~decoded.usable[INNER]) == 2


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("order", list(permutations(range(4)))[1:])
def test_every_wrong_order_of_four_frames_is_refused(order, level):
    recording, fringes = recorded(gamma=2.2)
    frames = recording.read(0, level)
    recording.frames.update({(0, level, step): frames[source] for step, source in enumerate(order)})
    with pytest.raises(InputError, match="out of order"):
        absolute_fractions(decode(recording, fringes))


def test_a_stale_frame_is_refused_even_with_three_steps():
    recording, fringes = recorded((0.9,), steps=3)
    recording.frames[1, 0, 2] = recording.frames[1, 0, 1] + np.random.default_rng(1).integers(
        0, 3, (160, 180), np.uint16
    )
    with pytest.raises(InputError, match="y0_2: shows the same pattern as y0_1"):
        decode(recording, fringes)


def test_a_late_frame_in_a_middle_level_costs_only_that_level():
    recording, fringes = recorded((0.9, 4.0, 16.0))
    recording.frames[0, 1, 2] = (0.8 * recording.frames[0, 1, 1] + 0.2 * recording.frames[0, 1, 2]).astype(np.uint16)
    assert position_error(recording, fringes) < 2e-5
    assert "x1_0 to x1_3" in decode(recording, fringes).warnings[0]


def test_noise_alone_is_not_taken_for_fringes():
    recording, fringes = recorded()
    random = np.random.default_rng(0)
    noise = {key: random.poisson(30, frame.shape).astype(np.uint16) for key, frame in recording.frames.items()}
    with pytest.raises(InputError, match="no fringes"):
        decode(MemoryRecording(noise), fringes)


def test_spatial_unwrapping_goes_round_holes():
    true = 3.3 * PLACES[0] + 2 * PLACES[1] ** 2
    mask = np.ones(true.shape, bool)
    mask[30:, 70:90] = False
    (patch,) = connected_patches(mask, 10)
    difference = unwrap_patch(wrap(true), patch) - true[patch]
    assert difference == pytest.approx(round(difference[0]), abs=1e-6)
