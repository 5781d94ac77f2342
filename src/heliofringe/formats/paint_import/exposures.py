"""PAINT's calibration exposures, as entries of a spots.toml."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.formats.files import read_bytes, resolve, safe_name
from heliofringe.formats.images import decode_image
from heliofringe.formats.json_values import JsonValue
from heliofringe.formats.paint_import.properties import Properties
from heliofringe.formats.paint_import.tower import Tower, position
from heliofringe.formats.spots_toml import FORMAT
from heliofringe.formats.toml_text import dump_toml
from heliofringe.geometry.frames import direction_from_deg, unit
from heliofringe.geometry.grids import corners
from heliofringe.geometry.homography import apply_homography, fit_homography
from heliofringe.listing import first_few

SUFFIX = "-calibration-properties.json"
_PHOTO, _FLUX = "-cropped.png", "-flux.png"
_CREDIT = "# From the PAINT database (DLR and KIT, paint-database.org), under CDLA-Permissive-2.0.\n"


@dataclass
class Exposures:
    recorded: list[dict[str, Any]] = field(default_factory=list)
    estimated: list[dict[str, Any]] = field(default_factory=list)
    images: dict[str, bytes] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def files(self) -> dict[str, bytes]:
        """By name; the lists come after their images."""
        lists = {"spots-estimated-sun.toml": self.estimated, "spots.toml": self.recorded}
        texts = {
            name: _CREDIT + dump_toml({"format": FORMAT, "spots": spots}) for name, spots in lists.items() if spots
        }
        return self.images | {name: text.encode() for name, text in texts.items()}


def read_exposures(paths: list[Path], properties: Properties, tower: Tower) -> Exposures:
    exposures = Exposures()
    skipped: dict[str, list[str]] = {}
    for path in sorted(paths, key=lambda path: (len(path.name), path.name)):
        document, stem = JsonValue.read(path), path.name[: -len(SUFFIX)]
        images = (resolve(path.parent, stem + ending) for ending in (_PHOTO, _FLUX))
        image, target = next(filter(Path.is_file, images), None), document["target_name"].text()
        recorded = "sun_elevation" in document and "sun_azimuth" in document
        sun = _recorded_sun(document) if recorded else _estimated_sun(document, properties, tower)
        if image is None:
            skipped.setdefault("a cropped or flux image", []).append(stem)
        elif target not in tower.targets:
            skipped.setdefault("a flat target in the tower's file", []).append(stem)
        elif sun is None or sun[2] <= 0:
            skipped.setdefault("a sun above the horizon", []).append(stem)
        else:
            name, data = f"spots/{safe_name(stem)}{image.name[len(stem) :].lower()}", read_bytes(image)
            if name in exposures.images:
                continue
            exposures.images[name] = data
            spot = {"image": name, "sun_direction": _rounded(sun, 7), **({} if recorded else {"sun_estimated": True})}
            spot |= _view(tower, target, decode_image(data, image).shape)
            (exposures.recorded if recorded else exposures.estimated).append(spot)
    for lack, stems in skipped.items():
        exposures.warnings.append(f"Exposures without {lack} were left out: {first_few(stems)}.")
    if count := sum(name.endswith(_FLUX) for name in exposures.images):
        exposures.warnings.append(
            f"For lack of a photo, {count} of the exposures use PAINT's flux image, which is a neural network's output."
        )
    if not exposures.recorded:
        exposures.warnings.append("No exposure has an image and a recorded sun, so there is no spots.toml.")
    return exposures


def _recorded_sun(document: JsonValue) -> Array:
    """PAINT's azimuth runs from south towards east."""
    return direction_from_deg(
        180 - document["sun_azimuth"].number(-360, 360), document["sun_elevation"].number(-90, 90)
    )


def _estimated_sun(document: JsonValue, properties: Properties, tower: Tower) -> Array | None:
    """The direction to the spot, mirrored about the normal that the motors' counts give."""
    if "motor_position" not in document or "focal_spot" not in document:
        return None
    motors, spots = document["motor_position"], document["focal_spot"]
    method = next((name for name in ("UTIS", "HeliOS") if name in spots), None)
    if method is None:
        return None
    spelling = "Axis{}MotorPosition" if "Axis1MotorPosition" in motors else "axis_{}_motor_position"
    normal = properties.normal_at([motors[spelling.format(axis)].number() for axis in (1, 2)])
    beam = unit(position(spots[method], tower.site) - properties.heliostat.mount.origin(properties.centre_m, normal))
    return 2 * (beam @ normal) * normal - beam


def _view(tower: Tower, name: str, shape: tuple[int, ...]) -> dict[str, Any]:
    """A cropped image spans the four surveyed corners."""
    target, (rows, columns) = tower.targets[name], shape
    outline = np.array([[0, 0], [columns, 0], [columns, rows], [0, rows]]) - 0.5
    corners_px = apply_homography(fit_homography(tower.corners_uv_m[name], outline), corners(target.size_m))
    return {
        "target_corners_px": _rounded(corners_px, 2),
        **{f"target.{key}": _rounded(getattr(target, key), 4) for key in ("centre_m", "normal", "size_m")},
    }


def _rounded(values: Array, digits: int) -> Any:
    return (values.round(digits) + 0.0).tolist()
