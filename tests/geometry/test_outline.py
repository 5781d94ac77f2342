import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliofringe.geometry.heliostat import Facet, Grid, Heliostat, even_centres
from heliofringe.geometry.outline import circle, polygon, rectangle
from heliofringe.measurement.finding.tracery import tracery_of
from heliofringe.measurement.locating.stretches import stretches_of

TRIANGLE = [[0, 0], [1.2, 0], [0, 0.9]]


def shoelace(corners):
    (x, y), (next_x, next_y) = corners.T, np.roll(corners, -1, axis=0).T
    return np.sum(x * next_y - y * next_x) / 2


@st.composite
def stars(draw):
    """Simple polygons, many of them concave."""
    radii = np.array(draw(st.lists(st.floats(0.3, 1.5), min_size=3, max_size=12)))
    angles = draw(st.floats(0, 6.3)) + 2 * np.pi * np.arange(len(radii)) / len(radii)
    return radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


@given(stars())
def test_cells_and_triangles_have_the_polygons_area(corners):
    outline, area = polygon(corners), shoelace(corners)
    assert outline.area_m2 == pytest.approx(area)
    assert outline.shares(20).mean() * outline.size_m.prod() == pytest.approx(area, rel=1e-5)
    assert sum(abs(shoelace(each)) for each in outline.triangles_m) == pytest.approx(area)
    assert polygon(corners[::-1]).shape.equals(outline.shape) and shoelace(outline.corners_m) < 0


def test_means_over_a_triangle_and_a_disc_are_the_closed_forms():
    triangle, disc = polygon(TRIANGLE), circle(2.0)
    xy = triangle.cell_centres(96)
    assert triangle.mean(xy) == pytest.approx([0.4, 0.3], abs=1e-4)
    assert triangle.mean((xy - [0.4, 0.3]) ** 2) == pytest.approx(np.array([1.2, 0.9]) ** 2 / 18, rel=1e-3)
    assert disc.mean(disc.cell_centres(96) ** 2) == pytest.approx([0.25, 0.25], rel=1e-3)
    assert disc.area_m2 == np.pi and triangle.depth_m(np.array([0.3, 0.3])) == pytest.approx(0.3)  # the incircle


def test_a_closed_ring_with_points_on_its_sides_is_the_same_rectangle():
    assert polygon([[-1, -0.5], [0, -0.5], [1, -0.5], [1, 0.5], [-1, 0.5], [-1, -0.5]]) == rectangle([2, 1])


def test_an_inset_moves_every_side_of_a_concave_outline_alike():
    outline = polygon([[0, 0], [2, 0], [2, 1], [1, 1], [0.2, 2], [0, 2]])
    points = tracery_of(Heliostat("", (Facet(np.zeros(3), outline),))).points(np.full((1, 2), 0.05))[0]
    assert outline.depth_m(points).min() == pytest.approx(0.05) and np.median(outline.depth_m(points)) < 0.0501


def test_a_grid_has_its_gaps_its_neighbours_and_its_centre_facet():
    grid = Grid(even_centres(3, 1.03), even_centres(2, 0.8)[::-1], np.array([1.0, 0.8]))
    design = Heliostat("", grid.facets())
    stretches = stretches_of(design)
    right, down = (np.isclose(stretches.outward @ way, 1) & (stretches.facets == 0) for way in ([1, 0], [0, -1]))
    assert set(stretches.neighbours[right]) == {1} and stretches.gap_m[right] == pytest.approx(0.03)
    assert set(stretches.neighbours[down]) == {3} and stretches.gap_m[down] == pytest.approx(0, abs=1e-9)
    assert stretches.lines.max() + 1 == 4 + 3
    assert design.centre_facet is None and (design.grid.rows, design.grid.columns) == (2, 3)
