"""The calibration files that `calibrate` writes, and lens files read back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ConfigDict, Field, StrictBool

from heliofringe.arrays import Array
from heliofringe.calibration.lens import LensFit, frame_nodes, inverts
from heliofringe.calibration.resection import Resection
from heliofringe.calibration.screen import ScreenCalibration
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import write_text
from heliofringe.formats.basics.toml_tables import Count, NotNegative, Number, Pair, Table, read_tables
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.calibration.calibration_files import FORMAT
from heliofringe.formats.capture.camera_keys import Distortion
from heliofringe.geometry.camera import Lens

Tables = dict[str, dict[str, Any]]


def write_calibration(path: Path, tables: Tables, *, simulated: bool = False) -> None:
    write_text(path, dump_toml({"format": FORMAT, **({"simulated": True} if simulated else {}), **tables}))


def lens_tables(fit: LensFit) -> Tables:
    return {
        "camera": {
            "focal_px": _rounded(fit.lens.focal_px, 4),
            "principal_px": _rounded(fit.lens.principal_px, 4),
            "distortion": _rounded(fit.lens.distortion, 9),
        },
        "quality": {
            "image_size_px": fit.size_px.tolist(),
            "rms_px": _rounded(fit.rms_px, 4),
            "focal_uncertainty_px": _rounded(fit.std[:2], 4),
            "principal_uncertainty_px": _rounded(fit.std[2:4], 4),
            "distortion_uncertainty": _rounded(fit.std[4:], 9),
            "correlations": _rounded(fit.correlations, 8),
            "worst_ray_uncertainty_px": _rounded(fit.ray_std_px.max(), 3),
            "photos": len(fit.views),
            "corners": sum(len(view.points) for view in fit.views.values()),
            "corners_left_out": fit.corners_left_out,
            "coverage": _rounded(fit.coverage, 3),
            "tilt_range_deg": _rounded(np.degrees(fit.tilt_range), 1),
        },
    }


def screen_tables(calibration: ScreenCalibration) -> Tables:
    (x, y, points), view = calibration.grid, calibration.view
    return {
        "quality": {
            "target_size_m": view.size_m.tolist(),
            "target_corners_px": _rounded(view.corners_px, 3),
            "corners_found": calibration.corners_found,
            "corner_uncertainty_px": _rounded(view.corner_std_px, 3),
            "residual_m": _rounded(calibration.fit.screen.residual_m, 6),
            "lit_share": _rounded(calibration.lit_share, 2),
        },
        "survey": {"screen_uncertainty_m": _rounded(calibration.uncertainty_m, 6)},
        "screen": {"grid_x": x.tolist(), "grid_y": y.tolist(), "grid_points_m": _rounded(points.reshape(-1, 2), 5)},
    }


def position_tables(resection: Resection) -> Tables:
    """The position is given as the survey's points were."""
    camera = {"position_m": _rounded(resection.position_m, 5)}
    if resection.position_wgs84 is not None and resection.epsg is None:
        latitude, longitude, height = resection.position_wgs84
        camera = {"position_wgs84": [_rounded(latitude, 10), _rounded(longitude, 10), _rounded(height, 5)]}
    return {
        "camera": camera,
        "survey": {"camera_uncertainty_m": _rounded(resection.uncertainty_m, 5)},
        "quality": {
            "position_uncertainty_m": _rounded(np.sqrt(np.diag(resection.covariance)), 5),
            "rms_px": _rounded(resection.rms_px, 3),
            "scatter": _rounded(resection.scatter, 2),
            "points": int(resection.used.sum()),
            "blunders": resection.blunders,
            **({} if resection.epsg is None else {"epsg": resection.epsg}),
        },
    }


def _rounded(values: Array | float, digits: int) -> Any:
    return (np.round(values, digits) + 0.0).tolist()


class _LensTable(Table):
    focal_px: Annotated[list[Annotated[Number, Field(ge=50)]], Field(min_length=2, max_length=2)]
    principal_px: Pair
    distortion: Distortion = Field(default=[0.0] * 5)


class _LensQuality(Table):
    model_config = ConfigDict(extra="ignore")
    image_size_px: Annotated[list[Annotated[Count, Field(ge=1)]], Field(min_length=2, max_length=2)] | None = None
    focal_uncertainty_px: Annotated[list[NotNegative], Field(min_length=2, max_length=2)] = Field(default=[0.0, 0.0])


class _LensDocument(Table):
    format: Literal[1]
    simulated: StrictBool = False
    camera: _LensTable
    quality: _LensQuality = _LensQuality()


@dataclass(frozen=True, eq=False)
class LensFile:
    path: Path
    lens: Lens
    size_px: Array | None  # of the photos that it was calibrated on
    focal_std: float  # as a share of the focal length

    def for_frames(self, frame_shape: tuple[int, ...]) -> Lens:
        size = np.array(frame_shape[::-1])
        if self.size_px is not None and np.any(self.size_px != size):
            cause = "is for photos of {} × {} px, and these are {} × {} px".format(*self.size_px, *size)
            raise InputError(cause, file=self.path)
        if not inverts(self.lens, frame_nodes(size)):
            raise InputError("folds over within these photos", file=self.path, place="[camera] distortion")
        return self.lens


def read_lens(path: Path) -> LensFile:
    document = read_tables(path, _LensDocument, FORMAT)
    camera, quality = document.camera, document.quality
    lens = Lens(np.array(camera.focal_px), np.array(camera.principal_px), np.array(camera.distortion))
    size = None if quality.image_size_px is None else np.array(quality.image_size_px)
    return LensFile(path, lens, size, float(np.max(quality.focal_uncertainty_px / lens.focal_px)))
