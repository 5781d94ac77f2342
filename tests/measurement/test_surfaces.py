import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import griddata
from support import rms

from heliofringe.geometry.frames import slopes_from_normals
from heliofringe.geometry.grids import CORNER_SIGNS, block_mean, cell_centres
from heliofringe.geometry.heliostat import Facet, Heliostat
from heliofringe.geometry.outline import rectangle
from heliofringe.measurement.surfaces.filling import common_traits, fill_facet
from heliofringe.measurement.surfaces.integration import integrate_least_squares, integrate_marching
from heliofringe.measurement.surfaces.quadric import fit_quadric
from heliofringe.measurement.surfaces.resampling import any_in_cell, resample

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


def kin_of(slopes, known, size):
    return common_traits(Heliostat("", (Facet(np.zeros(3), rectangle(size)),) * len(known)), slopes, known)


def fill_slopes(slopes, known, size, kin):
    return fill_facet(slopes, known, rectangle(size), 0.0, kin)


def filled(known):
    seen = np.where(known[..., None], SLOPES, 0)
    return fill_slopes(seen, known, SIZE, kin_of(seen[None], known[None], SIZE))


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


def real_facets(data):
    """The slopes of twelve facets at Jülich (PAINT), and a facet's size."""
    facets, size = [], np.array([1.5, 1.18])
    for name in ("AA39", "AA31", "AC43"):
        with h5py.File(data / "paint" / name / "normals-fitted.h5") as file:
            xy, slopes = file["Points"][:, :2], slopes_from_normals(file["Normals"][()])
        for quadrant in CORNER_SIGNS:
            own = np.all(xy * quadrant > 0, axis=1)
            middle = (xy[own].max(axis=0) + xy[own].min(axis=0)) / 2
            facets.append(griddata(xy[own] - middle, slopes[own], cell_centres(size, 96, 96)))
    return np.array(facets), size


def test_hiding_parts_of_real_facets_stays_within_the_stated_uncertainty(data):
    facets, size = real_facets(data)
    kin, random, ratios = kin_of(facets, np.ones(facets.shape[:3], bool), size), np.random.default_rng(0), []
    for slopes in facets:
        for hidden in (0.05, 0.12, 0.25, 0.45, 0.75, 0.93):
            across = XY @ random.normal(size=2)
            known = across < np.quantile(across, 1 - hidden)
            result = fill_slopes((slopes + random.normal(0, 3e-5, slopes.shape)) * known[..., None], known, size, kin)
            ratios.append(np.linalg.norm((result.slopes - slopes).mean(axis=(0, 1))) / result.mean_std)
    print(f"within three: {np.mean(np.array(ratios) < 3):.3f}; RMS ratio: {rms(ratios):.2f}")
    assert np.mean(np.array(ratios) < 3) >= 0.95
    assert 0.4 < rms(ratios) < 1.3
