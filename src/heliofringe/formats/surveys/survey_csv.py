"""A survey: points with their site coordinates, and where photos show them."""

from pathlib import Path

import numpy as np

from heliofringe.calibration.lens import inverts
from heliofringe.calibration.sight_lines import Sightings
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import folded
from heliofringe.formats.calibration.calibration_results import LensFile
from heliofringe.formats.surveys.frames import SiteFrame
from heliofringe.formats.surveys.in_tables import GRID_COLUMN, IN_DEGREES, IN_METRES, TablePositions
from heliofringe.formats.tabular.csv_reading import read_csv

_PIXEL = ("x_px", "y_px")
_UNCERTAINTIES = {"uncertainty_m": (0.01, 0.0, 1.0), "uncertainty_px": (0.5, 0.01, 50.0)}  # default, least, most
_MOST_ROWS, _MOST_PHOTOS = 300, 30


def read_survey(path: Path, camera: LensFile, epsg: int | None = None) -> tuple[Sightings, SiteFrame]:
    """Points in a map grid or in degrees are brought into a frame whose origin is among them."""
    optional = ["photo", "distance_m", GRID_COLUMN, *_UNCERTAINTIES]
    table = read_csv(path, ["name", *_PIXEL], optional, one_of=(IN_METRES, IN_DEGREES))
    names, photo_names = table.texts("name"), table.texts("photo")
    labels, photos = np.unique([folded(name) for name in photo_names], return_inverse=True)
    if len(table) > _MOST_ROWS or len(labels) > _MOST_PHOTOS:
        raise InputError(f"the limits are {_MOST_ROWS} rows and {_MOST_PHOTOS} photos", file=path)
    positions = TablePositions.of(table, epsg)
    frame = positions.own_frame()
    points, pixels = positions.in_frame(frame), np.column_stack([table.numbers(name) for name in _PIXEL])
    stds = [table.numbers(name, default) for name, (default, _, _) in _UNCERTAINTIES.items()]
    ranges = table.numbers("distance_m", np.nan)
    middle = np.median(points, axis=0)
    for row, name in enumerate(names):
        if not name:
            raise table.error(row, "name", "is empty; every point needs a name")
        if len(labels) > 1 and not photo_names[row]:
            raise table.error(row, "photo", "is empty, and other rows name their photo")
        if len(labels) > 1 and np.count_nonzero(photos == photos[row]) == 1:
            raise table.error(
                row, "photo", f"{photo_names[row][:40]!r} is in no other row, and a photo needs two points"
            )
        if (name, photos[row]) in zip(names[:row], photos, strict=False):
            raise table.error(row, "name", f"{name[:40]!r} stands twice for one photo; is the column `photo` missing?")
        for (column, (_, least, most)), std in zip(_UNCERTAINTIES.items(), stds, strict=True):
            if not least <= std[row] <= most:
                raise table.error(row, column, f"must be between {least:g} and {most:g}, not {std[row]:g}")
        if ranges[row] < 0.1 or ranges[row] > 3000:
            raise table.error(row, "distance_m", f"{ranges[row]:g} is no distance from the camera in metres")
        if (apart := np.abs(points[row] - middle)).max() > 3000:
            columns = (IN_DEGREES[1], IN_DEGREES[0], IN_DEGREES[2]) if positions.is_geodetic else IN_METRES
            raise table.error(row, columns[apart.argmax()], "is kilometres from the other points; is it in metres?")
        size = 2.5 * camera.lens.principal_px if camera.size_px is None else camera.size_px
        outside = (pixels[row] < -0.5) | (pixels[row] > size)
        if outside.any() or not inverts(camera.lens, pixels[row]):
            raise table.error(row, _PIXEL[outside.argmax()], f"lies outside the frame of {camera.path.name}")
    if len(labels) > 1:
        names = [f"{name} in {photo}" for name, photo in zip(names, photo_names, strict=True)]
    return Sightings(
        names=names,
        photos=photos,
        points_m=points,
        pixels=pixels,
        point_std_m=stds[0],
        pixel_std=stds[1],
        ranges_m=ranges,
    ), frame
