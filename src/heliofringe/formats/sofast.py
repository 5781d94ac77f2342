"""Turn the files of Sandia's SOFAST (OpenCSP) into a capture folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.transform import Rotation

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.capture_schema import FORMAT
from heliofringe.formats.capture_toml import FILE_NAME
from heliofringe.formats.hdf5 import open_hdf5, read_array, read_value
from heliofringe.formats.images import encode_tiff
from heliofringe.formats.json_values import JsonValue
from heliofringe.formats.toml_text import dump_toml

# SOFAST's screen frame has y down and z towards the mirror. The screen becomes a target that faces north.
_SCREEN_TO_SITE = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [0.0, -1.0, 0.0]])
_SCREEN_TO_TARGET = np.array([-1.0, -1.0, 1.0])
_PATTERN = "pose1/{axis}{level}_{step}.tif"
_STEPS = 4


@dataclass(frozen=True)
class SofastFiles:
    recording: Path
    camera: Path
    display: Path
    orientation: Path
    facet: Path
    ensemble: Path | None = None
    response: Path | None = None


def convert_sofast(files: SofastFiles) -> dict[str, bytes]:
    """The capture folder's files by name, its description last."""
    with open_hdf5(files.recording) as file:
        group = "MeasurementSofastFringe"
        images = read_array(file, f"{group}/fringe_images", (None, None, None))
        periods = {axis: read_array(file, f"{group}/fringe_periods_{axis}", (None,)).tolist() for axis in "yx"}
        distance = float(read_array(file, f"{group}/dist_optic_screen", ()))
        point = read_array(file, f"{group}/v_measure_point_facet", (3,))
        name = " ".join(str(read_value(file, f"{group}/name")).split()) or files.recording.stem
        sequences = [(axis, level) for axis in "yx" for level in range(len(periods[axis]))]
        if images.shape[2] != _STEPS * len(sequences):
            cause = f"holds {images.shape[2]} frames, but the periods call for {_STEPS * len(sequences)}"
            raise InputError(cause, place=f"{group}/fringe_images")
    layout, middle = _layout(files.facet, files.ensemble)
    screen, screen_size = _screen(files.display)
    document = {
        "format": FORMAT,
        "target": {"centre_m": [0.0, 0.0, 0.0], "normal": [0.0, 1.0, 0.0], "size_m": screen_size},
        "heliostat": {"id": name, "distance_m": distance, "distance_point_m": (point[:2] - middle).tolist(), **layout},
        "camera": {**_camera(files, images.shape[:2]), "bit_depth": _bit_depth(images)},
        "fringes": {"steps": _STEPS, "periods_x": periods["x"], "periods_y": periods["y"], **_response(files.response)},
        "screen": screen,
        "poses": [{"images": _PATTERN}],
    }
    folder = {}
    for index, (axis, level) in enumerate(sequences):
        for step in range(_STEPS):
            # SOFAST steps its phase the other way.
            frame = np.ascontiguousarray(images[:, :, _STEPS * index + -step % _STEPS])
            folder[_PATTERN.format(axis=axis, level=level, step=step)] = encode_tiff(frame, compress=False)
    return {**folder, FILE_NAME: dump_toml(document).encode()}


def _bit_depth(images: Array) -> int:
    return 8 if images.dtype == np.uint8 else next((bits for bits in (8, 10, 12, 14, 16) if images.max() < 2**bits), 32)


def _camera(files: SofastFiles, frame_shape: tuple[int, ...]) -> dict[str, Any]:
    with open_hdf5(files.camera) as file:
        # Only these four entries count: reduced cameras come with the whole matrix divided.
        (fx, _, cx), (_, fy, cy), _ = read_array(file, "Camera/intrinsic_mat", (3, 3)).tolist()
        distortion = read_array(file, "Camera/distortion_coef", (None,)).tolist()
        width, height = read_array(file, "Camera/image_shape_xy", (2,))
        if sorted((width, height)) != sorted(frame_shape):
            cause = f"is {width} × {height} px, but the recording is {frame_shape[1]} × {frame_shape[0]} px"
            raise InputError(cause, place="Camera/image_shape_xy")
    with open_hdf5(files.orientation) as file:
        to_screen = Rotation.from_rotvec(read_array(file, "SpatialOrientation/r_cam_screen", (3,))).as_matrix()
        screen_origin = read_array(file, "SpatialOrientation/v_cam_screen_cam", (3,))
    frame = _SCREEN_TO_SITE @ to_screen
    return {
        "position_m": (-frame @ screen_origin).tolist(),
        "rotation_rad": Rotation.from_matrix(frame).as_rotvec().tolist(),
        "focal_px": [fx, fy],
        "principal_px": [cx, cy],
        "distortion": distortion,
    }


def _response(path: Path | None) -> dict[str, Any]:
    if path is None:
        return {}
    with open_hdf5(path) as file:
        counts = read_array(file, "ImageCalibration/camera_values", (None,)).astype(float)
        levels = read_array(file, "ImageCalibration/display_values", (len(counts),)).astype(float)
        # A dark or clipped end of the curve says nothing about the level.
        rising = np.concatenate([[True], counts[1:] > np.maximum.accumulate(counts)[:-1]])
        if np.count_nonzero(rising) < 2:
            raise InputError("the counts do not rise with the level", place="ImageCalibration/camera_values")
    return {"response_counts": counts[rising].tolist(), "response_levels": levels[rising].tolist()}


def _screen(path: Path) -> tuple[dict[str, Any], list[float]]:
    """The [screen] table, and the size of a target that holds the picture."""
    with open_hdf5(path) as file:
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
        points = RBFInterpolator(fractions, points, neighbors=200)(
            np.stack(np.meshgrid(grid_x, grid_y), -1).reshape(-1, 2)
        )
    table = {"grid_x": grid_x.tolist(), "grid_y": grid_y.tolist(), "grid_points_m": points.round(7).tolist()}
    return table, (2 * np.abs(points[:, :2]).max(axis=0)).round(4).tolist()


def _layout(facet_path: Path, ensemble_path: Path | None) -> tuple[dict[str, Any], Array]:
    """The heliostat's keys, and its middle in SOFAST's own coordinates."""
    outline = _points(facet_path, JsonValue.read(facet_path).data, "v_facet_corners")[:, :2]
    size, middle = np.ptp(outline, axis=0), (outline.max(axis=0) + outline.min(axis=0)) / 2
    if len(outline) != 4 or size.min() <= 0 or np.abs(np.abs(outline - middle) - size / 2).max() > 0.005 * size.min():
        raise InputError("only upright rectangular facets are supported", file=facet_path, place="v_facet_corners")
    if ensemble_path is None:
        return {"rows": 1, "columns": 1, "facet_size_m": size.tolist(), "gap_m": [0.0, 0.0]}, middle
    ensemble = JsonValue.read(ensemble_path).data
    centres = _points(ensemble_path, ensemble, "v_facet_locations") + np.append(middle, 0.0)
    columns, rows = (_lines(centres[:, axis], size[axis]) for axis in range(2))
    scatter = max(np.abs(centres[:, [axis]] - lines).min(axis=1).max() for axis, lines in enumerate((columns, rows)))
    if scatter > 0.03 * size.min() or np.ptp(centres[:, 2]) > 0.1 * size.min():
        raise InputError(
            "the facets do not lie on a flat grid of rows and columns", file=ensemble_path, place="v_facet_locations"
        )
    middle = np.array([columns[0] + columns[-1], rows[0] + rows[-1]]) / 2
    return {
        "rows": len(rows),
        "columns": len(columns),
        "facet_size_m": size.tolist(),
        "column_x_m": (columns - middle[0]).round(9).tolist(),
        "row_y_m": (rows[::-1] - middle[1]).round(9).tolist(),
        **_design_canting(ensemble_path, ensemble, centres[:, :2] - middle),
    }, middle


def _design_canting(path: Path, ensemble: dict[str, Any], centres: Array) -> dict[str, float]:
    """The spherical canting nearest to the ensemble's nominal rotations."""
    try:
        turns = [ensemble["r_facet_ensemble"][str(facet)] for facet in range(len(centres))]
        normals = Rotation.from_rotvec(turns).apply([0.0, 0.0, 1.0])
    except (KeyError, TypeError, ValueError):
        raise InputError("needs a rotation vector for each facet number", file=path, place="r_facet_ensemble") from None
    power = -np.sum(normals[:, :2] / normals[:, 2:] * centres) / max(np.sum(centres**2), 1e-12)
    return {"focal_length_m": float(1 / (2 * power))} if power > 1e-5 else {}


def _lines(positions: Array, size: float) -> Array:
    """Mean positions of the rows or columns that the facets form, rising."""
    ordered = np.sort(positions)
    return np.array([line.mean() for line in np.split(ordered, np.flatnonzero(np.diff(ordered) > size / 2) + 1)])


def _points(path: Path, document: Any, key: str) -> Array:
    try:
        points = np.array([document[key][axis] for axis in "xyz"], float).T
    except (KeyError, TypeError, ValueError):
        points = np.zeros(0)
    if points.ndim != 2 or not points.size or not np.isfinite(points).all():
        raise InputError('needs equally long lists of numbers under "x", "y" and "z"', file=path, place=key)
    return points
