from dataclasses import replace

import numpy as np
import pytest
from support import MemoryRecording

from heliofringe import InputError
from heliofringe.calibration.screen_map import IMAGE_CORNERS, screen_from_corners, screen_from_grid
from heliofringe.calibration.screen_photos import ScreenPhotos, screen_from_photos
from heliofringe.fringes.decoding import decode
from heliofringe.fringes.footage import read_footage
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.grids import cell_centres
from heliofringe.simulation.night import SCREEN_CORNERS_PX, SCREEN_SENSOR, sample_night
from heliofringe.simulation.render import render_fringes, sight_of_target


def test_a_keystones_centre_is_where_its_diagonals_cross():
    corners = np.array([[-4.0, 3], [4, 3], [2, -3], [-2, -3]])
    screen = screen_from_corners(corners)
    assert screen.at(IMAGE_CORNERS)[:, :2] == pytest.approx(corners, abs=1e-4)
    assert screen.at(np.array([[0.5, 0.5]]))[0] == pytest.approx([0, -1, 0], abs=1e-4)


def test_a_calibrated_grid_may_stand_out_of_the_target():
    x, y = np.array([0, 0.3, 1.0]), np.array([0, 1.0])
    across, down = np.meshgrid(x, y)
    screen = screen_from_grid(x, y, np.dstack([8 * across - 4, 3 - 6 * down, 0.1 * across * down]))
    assert screen.at(np.array([[0.75, 0.25]]))[0] == pytest.approx([2, 1.5, 0.01875], abs=1e-5)


def mapped(night, corners_px=SCREEN_CORNERS_PX):
    sight = sight_of_target(SCREEN_CORNERS_PX, SCREEN_SENSOR, night.target)
    frames = render_fringes(sight, night.fringes, night.projector, SCREEN_SENSOR, np.random.default_rng(0))
    photos = ScreenPhotos(MemoryRecording(frames), corners_px)
    return screen_from_photos(
        decode(read_footage(photos.recording, night.fringes), None), photos, night.fringes, night.target
    )


@pytest.mark.parametrize(("periods", "within_m"), [((0.9, 8.0), 0.002), ((1.45,), 0.01), ((1.5, 6.0), 0.002)])
def test_photos_give_keystone_and_distortion(periods, within_m):
    night = replace(sample_night(), fringes=Fringes(4, (periods, periods)))
    points = cell_centres(0.95 * night.target.size_m, 20, 20).reshape(-1, 2)
    assert mapped(night).at(night.projector.fractions(points))[:, :2] == pytest.approx(points, abs=within_m)


@pytest.mark.parametrize(("shift_px", "complaint"), [(25, "outside these corners"), (-14, "is dark")])
def test_corners_that_miss_the_lit_target_are_refused(shift_px, complaint):
    corners = SCREEN_CORNERS_PX.copy()
    corners[0] += shift_px
    with pytest.raises(InputError, match=complaint):
        mapped(sample_night(), corners)
