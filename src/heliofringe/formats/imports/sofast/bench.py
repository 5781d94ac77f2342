"""SOFAST's calibrations of camera, screen and projector, as tables of capture.toml."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.transform import Rotation

from heliofringe.arrays import Array
from heliofringe.dots.grid import DotGrid, dot_grid
from heliofringe.errors import InputError
from heliofringe.formats.basics.hdf5 import open_hdf5, read_array, read_value
from heliofringe.geometry.camera import Camera, Lens
from heliofringe.geometry.target import Target

# SOFAST's screen frame has y down and z towards the mirror. The screen becomes a target that faces north.
_SCREEN_TO_SITE = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, -1.0, 0.0]])
_SCREEN_TO_TARGET = np.array([-1.0, -1.0, 1.0])
_DOTS = "DotLocationsFixedPattern"


@dataclass(frozen=True, eq=False)
class Screen:
    """Target coordinates on a grid of fractions of the picture."""

    grid_x: Array
    grid_y: Array
    points_m: Array  # (y node, x node, 2 or 3)

    @property
    def target(self) -> Target:
        """One that holds the picture."""
        size = (2 * np.abs(self.points_m[..., :2]).max(axis=(0, 1))).round(4)
        return Target(np.zeros(3), np.array([0.0, 1.0, 0.0]), size)

    @property
    def table(self) -> dict[str, Any]:
        points = self.points_m.reshape(-1, self.points_m.shape[2]).round(7)
        return {"grid_x": self.grid_x.tolist(), "grid_y": self.grid_y.tolist(), "grid_points_m": points.tolist()}


def read_camera(path: Path, orientation: Path, frame_shape: tuple[int, ...]) -> Camera:
    with open_hdf5(path) as file:
        # Only these four entries count: reduced cameras come with the whole matrix divided.
        (fx, _, cx), (_, fy, cy), _ = read_array(file, "Camera/intrinsic_mat", (3, 3)).tolist()
        distortion = read_array(file, "Camera/distortion_coef", (None,)).astype(float)
        width, height = read_array(file, "Camera/image_shape_xy", (2,))
        if sorted((width, height)) != sorted(frame_shape):
            cause = f"is {width} × {height} px, but the recording is {frame_shape[1]} × {frame_shape[0]} px"
            raise InputError(cause, place="Camera/image_shape_xy")
    with open_hdf5(orientation) as file:
        to_screen, position = _camera_pose(file)
    lens = Lens(np.array([fx, fy], float), np.array([cx, cy], float), distortion)
    return Camera(_SCREEN_TO_SITE @ position, _SCREEN_TO_SITE @ to_screen, lens)


def _camera_pose(file: h5py.File) -> tuple[Array, Array]:
    """Its axes and its place in the screen's frame. In early 2024 the display's file held them, reversed."""
    if "SpatialOrientation" not in file and "DisplayShape/rvec_screen_cam" in file:
        turn = Rotation.from_rotvec(-read_array(file, "DisplayShape/rvec_screen_cam", (3,)))
        return turn.as_matrix(), -read_array(file, "DisplayShape/tvec_cam_screen_screen", (3,))
    if "SpatialOrientation" not in file and ("DisplayShape" in file or _DOTS in file):
        raise InputError("does not say where the camera stands; give SOFAST's spatial orientation as --orientation")
    to_screen = Rotation.from_rotvec(read_array(file, "SpatialOrientation/r_cam_screen", (3,))).as_matrix()
    return to_screen, -to_screen @ read_array(file, "SpatialOrientation/v_cam_screen_cam", (3,))


def camera_table(camera: Camera) -> dict[str, Any]:
    return {
        "position_m": camera.position.tolist(),
        "rotation_rad": Rotation.from_matrix(camera.frame).as_rotvec().tolist(),
        "focal_px": camera.lens.focal_px.tolist(),
        "principal_px": camera.lens.principal_px.tolist(),
        "distortion": camera.lens.distortion.tolist(),
    }


def read_response(path: Path) -> dict[str, Any]:
    with open_hdf5(path) as file:
        counts = read_array(file, "ImageCalibration/camera_values", (None,)).astype(float)
        levels = read_array(file, "ImageCalibration/display_values", (len(counts),)).astype(float)
        # A dark or clipped end of the curve says nothing about the level.
        rising = np.concatenate([[True], counts[1:] > np.maximum.accumulate(counts)[:-1]])
        if np.count_nonzero(rising) < 2:
            raise InputError("the counts do not rise with the level", place="ImageCalibration/camera_values")
    return {"response_counts": counts[rising].tolist(), "response_levels": levels[rising].tolist()}


def read_display(path: Path) -> Screen:
    with open_hdf5(path) as file:
        if _DOTS in file and "DisplayShape" not in file:
            raise InputError("holds the places of dots, but the recording is of fringes; give its display shape")
        model = str(read_value(file, "DisplayShape/screen_model"))
        if model == "rectangular2D":
            size = [float(read_array(file, f"DisplayShape/screen_{axis}", ())) for axis in "xy"]
            fractions = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
            points = (fractions - 0.5) * size
        elif model in ("distorted2D", "distorted3D"):
            fractions = read_array(file, "DisplayShape/xy_screen_fraction", (2, None)).T.astype(float)
            axes = "xy" if model == "distorted2D" else "xyz"
            points = read_array(file, f"DisplayShape/{axes}_screen_coords", (len(axes), len(fractions))).T.astype(float)
        else:
            cause = f"{model!r} is not rectangular2D, distorted2D or distorted3D"
            raise InputError(cause, place="DisplayShape/screen_model")
    # SOFAST's second fraction runs against the y fringes.
    fractions = np.column_stack([fractions[:, 0], 1 - fractions[:, 1]]).round(9)
    points = points * _SCREEN_TO_TARGET[: points.shape[1]]
    grid_x, grid_y = np.unique(fractions[:, 0]), np.unique(fractions[:, 1])
    if len(grid_x) * len(grid_y) == len(points):
        points = points[np.lexsort(fractions.T)]
    else:
        grid_x = grid_y = np.linspace(0, 1, 21)
        nodes = np.stack(np.meshgrid(grid_x, grid_y), -1).reshape(-1, 2)
        points = RBFInterpolator(fractions, points, neighbors=200)(nodes)
    return Screen(grid_x, grid_y, points.reshape(len(grid_y), len(grid_x), -1))


def read_dot_places(path: Path) -> tuple[Screen, DotGrid]:
    """Rows and columns that hold no place are cut off. Other missing places are interpolated, and listed."""
    with open_hdf5(path) as file:
        if _DOTS not in file:
            raise InputError(f"holds no {_DOTS}; a photo of dots needs the file of dot locations as --display")
        x, y = (read_array(file, f"{_DOTS}/{axis}_dot_index", (None,)).astype(int) for axis in "xy")
        given = read_array(file, f"{_DOTS}/xyz_dot_loc", (len(y), len(x), 3), gaps=True).astype(float)
        placed = np.isfinite(given).all(axis=2)
        indices = np.stack(np.meshgrid(x, y), axis=-1)[placed]
        if len(indices) < 9 or np.linalg.matrix_rank(indices - indices[0]) < 2:
            raise InputError("holds too few places", place=f"{_DOTS}/xyz_dot_loc")
        first, last = indices.min(axis=0), indices.max(axis=0)
        if len(np.unique(indices, axis=0)) < len(indices) or np.prod(last - first + 1.0) > 4 * given[..., 0].size:
            raise InputError("the indices should count the dots one by one", place=_DOTS)
    columns, rows = last - first + 1
    points = np.full((rows, columns, 3), np.nan)
    points[tuple((indices - first)[:, ::-1].T)] = given[placed] * _SCREEN_TO_TARGET
    holes = np.isnan(points[..., 0])
    missing = np.argwhere(holes)[:, ::-1] + first
    if len(missing):
        points[holes] = RBFInterpolator(indices, given[placed] * _SCREEN_TO_TARGET, neighbors=max(rows, columns) + 9)(
            missing
        )
    grid = dot_grid(tuple(first.tolist()), tuple(last.tolist()), frozenset(map(tuple, missing.tolist())))
    return Screen(np.linspace(0, 1, columns).round(9), np.linspace(0, 1, rows).round(9), points), grid
