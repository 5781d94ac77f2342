import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import rms

from heliofringe.geometry.grids import block_mean, cell_centres
from heliofringe.measurement.filling import fill_slopes, kin_of
from heliofringe.measurement.integration import integrate_least_squares, integrate_marching
from heliofringe.measurement.quadric import fit_quadric
from heliofringe.measurement.resampling import any_in_cell, resample

SIZE = np.array([1.2, 0.9])
XY = cell_centres(SIZE, 96, 96)
X, Y = XY[..., 0], XY[..., 1]
HEIGHTS = X**2 / 280 + 2e-3 * X * Y + 1e-3 * Y + 1e-4 * np.sin(9 * X) * np.cos(7 * Y)
SLOPES = np.dstack(
    [X / 140 + 2e-3 * Y + 9e-4 * np.cos(9 * X) * np.cos(7 * Y), 2e-3 * X + 1e-3 - 7e-4 * np.sin(9 * X) * np.sin(7 * Y)]
)
ALL = np.ones(X.shape, bool)


def spread(heights, where=ALL):
    return np.std((heights - HEIGHTS)[where])


def test_both_integrators_give_a_closed_form_surface_back():
    assert spread(integrate_least_squares(SLOPES, SIZE / 96, ALL)) < 1e-7
    assert spread(integrate_marching(SLOPES, SIZE / 96)) < 1e-7


def test_least_squares_bears_noise_better_than_marching():
    noisy = SLOPES + np.random.default_rng(0).normal(0, 1e-4, SLOPES.shape)
    assert spread(integrate_least_squares(noisy, SIZE / 96, ALL)) < 0.6 * spread(integrate_marching(noisy, SIZE / 96))


def test_filled_cells_barely_pull_on_measured_ones():
    measured = np.hypot(X - 0.2, Y) > 0.2
    wrong = SLOPES + 1e-3 * ~measured[..., None]
    masked, unmasked = (integrate_least_squares(wrong, SIZE / 96, mask) for mask in (measured, ALL))
    assert spread(masked, measured) < 0.06 * spread(unmasked, measured)


@given(st.integers(1, 200))
def test_cell_means_keep_the_mean_at_any_density(spfs):
    assert resample(HEIGHTS, spfs, "mean").mean() == pytest.approx(HEIGHTS.mean(), abs=1e-12)


def test_cell_means_are_block_means_where_the_grids_line_up():
    assert resample(HEIGHTS, 24, "mean") == pytest.approx(block_mean(HEIGHTS, 4), abs=1e-12)


def test_point_samples_are_values_at_the_centres_and_cell_means_are_not():
    x = cell_centres(SIZE, 5, 5)[..., 0]
    means = X**2 + (SIZE[0] / 96) ** 2 / 12
    assert resample(means, 5, "point") == pytest.approx(x**2, abs=1e-10)
    assert resample(means, 5, "mean") == pytest.approx(x**2 + (SIZE[0] / 5) ** 2 / 12, abs=1e-10)


def test_a_cell_holds_a_measurement_if_any_part_of_it_does():
    mask = np.zeros((6, 6), bool)
    mask[0, 3] = True
    assert any_in_cell(mask, 2).tolist() == [[False, True], [False, False]]


def test_a_quadric_is_found_from_an_off_centre_part():
    xy = XY[:30, :40].reshape(-1, 2)
    slopes = [1e-3, -2e-3] + xy @ np.array([[5e-3, 1e-3], [1e-3, -3e-3]])
    assert fit_quadric(xy, slopes) == pytest.approx([1e-3, -2e-3, 5e-3, 1e-3, -3e-3])


def filled(known):
    seen = np.where(known[..., None], SLOPES, 0)
    return fill_slopes(seen, known, SIZE, kin_of(seen[None], known[None], SIZE, 0.0))


@pytest.mark.parametrize("known", [X < 0.35, Y < 0.25, X + Y > -0.5, np.hypot(X, Y) > 0.2])
def test_filling_follows_the_shape_and_states_what_it_may_hide(known):
    result = filled(known)
    error = np.linalg.norm((result.slopes - SLOPES).mean(axis=(0, 1)))
    assert np.array_equal(result.slopes[known], SLOPES[known])
    assert error < 3 * result.mean_std < 1e-3
    assert rms((result.slopes - SLOPES)[~known]) < 0.5 * rms(SLOPES[~known] - SLOPES[known].mean(axis=0))


def test_the_less_is_seen_the_larger_the_uncertainty():
    stated = [filled(edge > X).mean_std for edge in (0.58, 0.4, 0.0, -0.4)]
    assert stated == sorted(stated)
