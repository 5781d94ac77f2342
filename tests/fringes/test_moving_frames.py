"""Frames written out from the documented formula, with known steps, gains and shifts."""

import numpy as np
import pytest
from support import MemoryRecording, rms

from heliofringe import InputError
from heliofringe.fringes.decoding import decode
from heliofringe.fringes.footage import read_footage
from heliofringe.fringes.patterns import Fringes
from heliofringe.fringes.unwrapping import absolute_fractions

SHAPE, PITCH = (200, 260), 56
GRID = np.indices(SHAPE)[::-1].astype(float)
ONE_MRAD = 0.0135  # of a 9 m image, at 60 m


def mirror(x, y):
    """The places in the projected image, and the brightness, of 4 × 3 facets with thin gaps."""
    (column, across), (row, down) = np.divmod(x - 18, PITCH), np.divmod(y - 16, PITCH)
    inside = (column >= 0) & (column < 4) & (row >= 0) & (row < 3)
    rim = np.minimum(np.minimum(across, PITCH - across), np.minimum(down, PITCH - down))
    places = [
        0.15 + 0.7 * x / 260 + 0.02 * np.sin(2.3 * row + column) + 0.004 * np.sin(y / 9),
        0.15 + 0.7 * y / 200 + 0.02 * np.cos(row + 1.9 * column) + 0.004 * np.sin(x / 11),
    ]
    return np.array(places), inside * (1 - np.exp(-((rim / 1.6) ** 2)))


def recorded(sway=0.0, shake_px=0.0, steps=4, periods=(0.9, 8.0), gamma=2.2, seed=0, gust=None, light=None):
    """The recording, the fringes, and each frame's look (sequence, step) and shift."""
    random, frames = np.random.default_rng(seed), {}
    looks = random.normal(0, sway, (2, len(periods), steps))
    shifts = random.normal(0, shake_px, (*looks.shape, 2))
    shifts -= shifts.mean(axis=(0, 1, 2))
    for key, size in (gust or {}).items():
        looks[key] += size
    for key in np.ndindex(looks.shape):
        places, gain = mirror(*(GRID - shifts[key][:, None, None]))
        pattern = 0.5 + 0.5 * np.cos(2 * np.pi * (periods[key[1]] * (places[key[0]] + looks[key]) + key[2] / steps))
        shown = random.normal(1, 0.01) * (0.02 + pattern**gamma)
        shown = shown if light is None else light(shown, places, random)
        frames[key] = np.rint(random.normal(60 + 2800 * gain * shown, 6)).astype(np.uint16)
    return MemoryRecording(frames), Fringes(steps, (periods, periods)), looks, shifts


def decoded_and_error(recording, fringes, looks, shifts):
    """The error is in radians of the finest level, against its own mean pointing."""
    decoded = decode(read_footage(recording, fringes), 4095)
    unwrapped, (left, top) = absolute_fractions(decoded), decoded.origin_px.astype(int)
    places, gain = mirror(*GRID[:, top:, left:][:, : decoded.lit.shape[0], : decoded.lit.shape[1]])
    inner = gain > 0.99
    assert unwrapped.valid[inner].mean() > 0.97
    errors = np.array(unwrapped.fractions) - places - looks[:, -1].mean(axis=1)[:, None, None]
    return decoded, 2 * np.pi * fringes.periods[0][-1] * rms(errors[:, inner & unwrapped.valid])


@pytest.mark.parametrize("seed", range(10))
def test_steps_shifts_and_gamma_are_found(seed):
    steps = (4, 4, 5, 8, 12)[seed % 5]
    sway_mrad, shake_px, gamma = np.random.default_rng(seed).uniform([0.1, 0, 1], [1, 2, 2.4])
    *_, looks, shifts = made = recorded(sway_mrad * ONE_MRAD, shake_px, steps, gamma=gamma, seed=seed)
    decoded, error = decoded_and_error(*made)
    assert error < 0.008  # 0.01 mrad in a pixel; noise alone gives 0.003
    assert decoded.gamma == pytest.approx(gamma, abs=0.06)
    assert decoded.movement.shake_px == pytest.approx(shifts.std(), abs=0.1, rel=0.06)
    assert rms(decoded.movement.sway) == pytest.approx(np.sqrt(looks[:, 1].var(axis=1, ddof=1).mean()), rel=0.05)


def test_a_calm_recording_is_left_as_it_is():
    decoded, error = decoded_and_error(*recorded())
    assert not decoded.movement.sway.any() and decoded.movement.shake_px == 0 and error < 0.005


@pytest.mark.parametrize("gust", [{(0, 1, 2): 0.012}, {(1, 1): 0.018}], ids=["in one frame", "that lasts a level"])
def test_a_gust_in_a_calm_night(gust):
    decoded, error = decoded_and_error(*recorded(gust=gust))
    assert error < 0.006 and decoded.warnings == ()


def test_a_single_level_in_the_wind():
    assert decoded_and_error(*recorded(ONE_MRAD, 1.0, periods=(0.95,)))[1] < 0.01


def test_a_lamp_that_floods_the_target_unevenly():
    def lamp(shown, places, random):
        return shown + (random.uniform() < 0.5) * 0.1 * (1 + 2 * (places[1] - 0.3) ** 2)

    assert decoded_and_error(*recorded(light=lamp))[1] < 0.006


@pytest.mark.parametrize(("axis", "period_px"), [(1, 23), (1, 170), (0, 60)])
def test_rolling_bands(axis, period_px):
    def bands(shown, places, random):
        return shown * (1 + 0.02 * np.sin(2 * np.pi * (GRID[axis] / period_px + random.uniform())))

    assert decoded_and_error(*recorded(light=bands))[1] < 0.006


@pytest.mark.parametrize("sway_mrad", [3, 6])
@pytest.mark.parametrize("seed", range(4))
def test_too_much_wind_is_refused_as_wind_unless_its_frames_were_lucky(seed, sway_mrad):
    try:
        error = decoded_and_error(*recorded(sway_mrad * ONE_MRAD, seed=seed))[1]
    except InputError as refusal:
        assert "wind was too strong" in refusal.cause
    else:
        assert sway_mrad == 3 and error < 0.03  # bunched steps let more noise through


def test_a_level_that_the_wind_spoils_is_passed_over():
    recording, fringes, looks, shifts = recorded(0.8 * ONE_MRAD, periods=(0.9, 6.0, 40.0))
    decoded, error = decoded_and_error(recording, fringes, looks[:, :2], shifts)
    assert [decoded.periods(axis) for axis in range(2)] == [[0.9, 6.0]] * 2
    assert error * 6 / 40 < 0.02 and all("wind" in warning for warning in decoded.warnings)


@pytest.mark.parametrize("order", [(0, 2, 1, 3), (2, 1, 0, 3), (0, 3, 2, 1), (1, 2, 3, 0)])
def test_frames_out_of_order_in_a_breeze_are_refused_or_named(order):
    recording, fringes, looks, shifts = recorded(0.3 * ONE_MRAD, 0.5)
    frames = recording.read(1, 1)
    recording.frames.update({(1, 1, step): frames[source] for step, source in enumerate(order)})
    with pytest.raises(InputError, match="out of order"):
        decoded_and_error(recording, fringes, looks, shifts)


def test_a_stale_pattern_in_a_breeze_is_refused():
    with pytest.raises(InputError, match="repeated"):
        decoded_and_error(*recorded(0.2 * ONE_MRAD, 0.5, gust={(0, 1, 2): -0.25 / 8}))


def test_a_missing_frame_in_the_wind_is_refused():
    recording, fringes, looks, shifts = recorded(0.8 * ONE_MRAD, 1.0)
    keys = sorted(recording.frames)[5:]
    recording.frames.update(
        {key: recording.frames[later] for key, later in zip(keys, keys[1:] + keys[:1], strict=True)}
    )
    with pytest.raises(InputError, match="out of order"):
        decoded_and_error(recording, fringes, looks, shifts)
