from datetime import datetime

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import normals_of, read_columns

from heliofringe import InputError
from heliofringe.geometry import frames
from heliofringe.geometry.camera import Camera, Lens, upright_camera_frame
from heliofringe.geometry.heliostat import Grid, Heliostat, even_centres
from heliofringe.geometry.homography import apply_homography, fit_homography
from heliofringe.geometry.sun import Site, sun_direction

directions = st.builds(frames.direction_from_deg, st.floats(0, 359), st.floats(-80, 90))


def test_someone_facing_a_north_facing_target_has_west_on_the_right():
    assert pytest.approx(np.array([[-1, 0, 0], [0, 0, 1], [0, 1, 0]])) == frames.upright_frame([0, 1, 0]).T


@given(directions)
def test_frames_are_rotations_that_end_on_the_normal(normal):
    upright, shortest = frames.upright_frame(normal), frames.shortest_rotation(normal)
    for frame in (upright, shortest):
        assert frame.T @ frame == pytest.approx(np.eye(3), abs=1e-9)
        assert np.linalg.det(frame) == pytest.approx(1)
        assert frame[:, 2] == pytest.approx(normal)
    assert upright[2, 0] == 0
    axis = np.cross([0, 0, 1], normal)
    assert shortest @ axis == pytest.approx(axis, abs=1e-9)


def test_azimuth_is_clockwise_from_north():
    assert frames.azimuth_elevation_deg(np.array([1.0, 0, 1])) == pytest.approx((90, 45))


@pytest.mark.parametrize("count", [4, 5, 8])
def test_the_lens_is_opencvs(count):
    distortion = np.array([-0.2, 0.1, 0.002, -0.001, 0.03, 0.01, -0.02, 0.005])[:count]
    camera = Camera(np.zeros(3), np.eye(3), Lens(np.array([900.0, 910]), np.array([320.5, 239]), distortion))
    points = np.random.default_rng(0).uniform([-1, -1, 3], [1, 1, 4], (50, 3))
    matrix = np.array([[900, 0, 320.5], [0, 910, 239], [0, 0, 1]])
    expected = cv2.projectPoints(points, np.zeros(3), np.zeros(3), matrix, distortion)[0][:, 0]
    assert camera.project(points) == pytest.approx(expected, abs=1e-8)
    assert camera.rays(expected) == pytest.approx(frames.unit(points), abs=1e-9)


def test_an_upright_camera_has_the_sky_at_the_top():
    frame = upright_camera_frame(np.zeros(3), np.array([0.0, 10, 0]))
    east_and_up = Camera(np.zeros(3), frame, Lens(np.full(2, 100.0), np.zeros(2))).project(np.array([1.0, 10, 2]))
    assert east_and_up == pytest.approx([10, -20])


def test_a_homography_passes_through_its_four_points():
    source = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    destination = np.array([[61.4, 33.2], [497.8, 41.6], [531.3, 436.9], [24.7, 428.1]])
    assert apply_homography(fit_homography(source, destination), source) == pytest.approx(destination)


def test_f0s_published_canting_errors_follow_from_its_normals(data):
    table = read_columns(data / "published" / "f0_facets.csv")
    f0 = Heliostat("F0", Grid(even_centres(5, 1.2), even_centres(5, 1.2)[::-1], np.full(2, 1.2)).facets(), 69.66)
    errors = 1e3 * frames.angle_between(frames.unit(normals_of(table)), f0.design_normals)
    assert errors == pytest.approx(table["canting_error_mrad"], abs=0.02)


def test_the_sun_stands_where_nrels_worked_example_puts_it():
    sun = sun_direction(Site(39.742476, -105.1786, 1830.14), datetime.fromisoformat("2003-10-17T12:30:30-07:00"))
    assert frames.azimuth_elevation_deg(sun) == pytest.approx((194.34024, 90 - 50.11162), abs=1e-3)


def test_a_sun_below_the_horizon_is_refused():
    with pytest.raises(InputError, match="below the horizon"):
        sun_direction(Site(29, -111), datetime.fromisoformat("2026-06-21T12:00+05:00"))
