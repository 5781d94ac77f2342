"""Finding and numbering, on grids whose every dot is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heliofringe.dots.finding import find_dots
from heliofringe.dots.grid import KnownDot
from heliofringe.dots.numbering import number_dots
from heliofringe.dots.places import indices_at
from heliofringe.errors import InputError

INDICES = np.argwhere(np.ones((17, 17))) - 8


def warped(indices, roll=0.0, aspect=1.0, ripple=0.0):
    x, y = (indices + ripple * np.sin(0.5 * indices[:, ::-1] + 0.6 * indices)).T
    points = 12 * (x + 1j * aspect * y) * np.exp(1j * roll)
    return np.column_stack([points.real, points.imag]) + 300


@settings(max_examples=15)
@given(st.floats(-0.4, 0.4), st.floats(0.6, 1.7), st.floats(0, 0.3), st.integers(0, 999))
def test_no_dot_gets_a_wrong_number_among_stains_and_specks(roll, aspect, ripple, seed):
    random = np.random.default_rng(seed)
    kept = INDICES[(random.random(len(INDICES)) > 0.04) | ~INDICES.any(axis=1)]
    specks = warped(random.integers(-8, 8, (5, 2)) + 0.5, roll, aspect, ripple)
    centres = warped(kept, roll, aspect, ripple) + random.normal(0, 0.1, kept.shape)
    numbered = number_dots(np.vstack([centres, specks]), [KnownDot((301, 299), (40, -3))], 12 * min(aspect, 1))
    assert len(numbered.indices) > 0.9 * len(kept)
    assert numbered.centres_px == pytest.approx(warped(numbered.indices - [40, -3], roll, aspect, ripple), abs=0.5)


def test_the_count_stops_at_a_missing_row_until_a_dot_beyond_it_is_known():
    centres, first = warped(INDICES[INDICES[:, 1] != 3]), KnownDot((300, 300), (0, 0))
    assert number_dots(centres, [first], 12).indices[:, 1].max() == 2
    assert len(number_dots(centres, [first, KnownDot((300, 360), (0, 5))], 12).indices) == len(centres)


def test_a_pixel_between_two_dots_is_doubted():
    between = KnownDot((305.8, 300), (0, 0))
    assert number_dots(warped(INDICES), [between], 12).doubtful == (between,)


def test_places_reach_half_a_step_beyond_the_dots_and_into_no_hole():
    kept = INDICES[np.abs(INDICES - 3).max(axis=1) > 1]
    wanted = np.array([[0.3, -2.6], [8.4, 0.2], [-8.3, -8.3], [8.7, 0], [3, 3], [2.2, 3.9]])
    found = indices_at(warped(wanted, 0.2, ripple=0.1), warped(kept, 0.2, ripple=0.1), kept)
    assert found[:3] == pytest.approx(wanted[:3], abs=0.02)
    assert np.isnan(found[3:]).all()


@pytest.mark.parametrize(("pitch", "radius"), [(6.5, 0.22), (13.3, 0.1), (13.3, 0.35), (41.0, 0.2)])
def test_dots_of_any_size_are_found_in_uneven_light(pitch, radius):
    y, x = np.indices((int(14 * pitch),) * 2) / pitch
    off_dot = np.hypot(x - np.rint(x), y - np.rint(y))
    light = (np.maximum(abs(x - 7), abs(y - 7)) < 5.5) * (80 + 8 * x) * (1 - 0.6 / (1 + (off_dot / radius) ** 6))
    photo = light + 10 + np.random.default_rng(0).normal(0, 1, x.shape)
    found = find_dots(photo, (7 * pitch, 7 * pitch))
    inner = found.centres_px[np.abs(found.centres_px / pitch - 7).max(axis=1) < 4.5] / pitch
    assert len(inner) == 81
    assert np.sqrt(np.mean((inner - np.rint(inner)) ** 2)) < 0.01


@pytest.mark.parametrize("noise", [0, 2])
def test_a_photo_without_dots_is_refused(noise):
    with pytest.raises(InputError, match=r"no grid of dark dots .* round \(50, 60\) px"):
        find_dots(np.random.default_rng(0).normal(120, noise, (200, 200)), (50, 60))
