"""Calibration files: parts of capture.toml's tables, made once and named by many captures."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import resolve
from heliofringe.formats.basics.toml_tables import TomlSource

FORMAT = 1
TABLES = ("camera", "screen", "survey")
_PASSED_OVER = ("format", "quality", "simulated")


def calibration_paths(document: TomlSource, path: Path) -> list[Path]:
    names = document.data.get("calibrations", [])
    if not isinstance(names, list) or not all(isinstance(name, str) and name for name in names):
        raise InputError("should be a list of file names", file=path, place="calibrations")
    return [resolve(path.parent, name) for name in names]


def calibrated_size(merged: TomlSource) -> Array | None:
    """Width and height of the lens's photos, if the file that `with_calibrations` took the lens from says."""
    file = merged.origins.get(("camera", "focal_px"))
    quality = None if file is None else TomlSource.read(file).data.get("quality")
    size = quality.get("image_size_px") if isinstance(quality, dict) else None
    return np.array(size) if isinstance(size, list) and [type(side) for side in size] == [int, int] else None


def with_calibrations(document: TomlSource, path: Path) -> TomlSource:
    """The document with the keys of the files that it names, in place of its `calibrations`."""
    data: dict[str, Any] = {key: value for key, value in document.data.items() if key != "calibrations"}
    origins: dict[tuple[str, str], Path] = {}
    for file in calibration_paths(document, path):
        calibration = TomlSource.read(file)
        calibration.check_format(FORMAT, required=True)
        for name, table in calibration.data.items():
            if name in _PASSED_OVER:
                continue
            if name not in TABLES or not isinstance(table, dict):
                cause = f"a calibration file holds only {', '.join(f'[{each}]' for each in TABLES)} and [quality]"
                raise InputError(cause, file=file, place=name)
            own = data.get(name, {})
            if not isinstance(own, dict):
                raise InputError("should be a table", file=path, place=name)
            for key in table:
                if key in own and own[key] != table[key]:
                    other = origins.get((name, key), path)
                    raise InputError(f"is also given in {file}; keep one", file=other, place=f"[{name}] {key}")
                origins[name, key] = file
            data[name] = {**own, **table}
        _take_grid(data, calibration)
    return replace(document, data=data, origins=origins)


def _take_grid(data: dict[str, Any], calibration: TomlSource) -> None:
    """A camera that was surveyed in a map grid keeps its place on the globe, whatever the document's grid."""
    quality, camera = calibration.data.get("quality"), calibration.data.get("camera", {})
    if not isinstance(quality, dict) or "epsg" not in quality or "position_m" not in camera:
        return
    own = {"site": {"epsg": quality["epsg"]}, "camera": {"position_m": camera["position_m"]}}
    if (site := replace(calibration, data=own).site_frame.origin) is not None:
        others = {key: value for key, value in data["camera"].items() if key != "position_m"}
        data["camera"] = {**others, "position_wgs84": [site.latitude_deg, site.longitude_deg, site.altitude_m]}
