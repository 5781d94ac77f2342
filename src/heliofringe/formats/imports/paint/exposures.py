"""PAINT's calibration exposures, as entries of a spots.toml."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import blame
from heliofringe.flux.maps import grid_shape
from heliofringe.formats.basics.files import read_bytes, resolve, safe_name
from heliofringe.formats.basics.json_values import JsonValue
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.images import decode_channels
from heliofringe.formats.imports.paint.properties import Properties
from heliofringe.formats.imports.paint.tower import Tower, position
from heliofringe.formats.spots.spots_toml import FORMAT
from heliofringe.geometry.frames import direction_from_deg, unit
from heliofringe.geometry.grids import corners
from heliofringe.geometry.homography import apply_homography, fit_homography
from heliofringe.geometry.target import Target
from heliofringe.listing import first_few
from heliofringe.spots.patches import locate_spot
from heliofringe.spots.photos import Photo, PhotoCamera, TargetCells, TargetView

SUFFIX = "-calibration-properties.json"
_PHOTO, _FLUX = "-cropped.png", "-flux.png"
_TARGET_KEYS = "centre_m", "normal", "size_m"
_CELL_M = 0.1  # a centimetre of the spot's place is a hundredth of a degree of the sun's
_MISPLACED_M = 0.3  # later records agree with their photos to 5 cm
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
    exposures, misplaced_m = Exposures(), []
    skipped: dict[str, list[str]] = {}
    for path in sorted(paths, key=lambda path: (len(path.name), path.name)):
        document, stem = JsonValue.read(path), path.name[: -len(SUFFIX)]
        images = (resolve(path.parent, stem + ending) for ending in (_PHOTO, _FLUX))
        image, target = next(filter(Path.is_file, images), None), document["target_name"].text()
        if image is None or target not in tower.targets:
            lack = "a cropped or flux image" if image is None else "a flat target in the tower's file"
            skipped.setdefault(lack, []).append(stem)
            continue
        name, data = f"spots/{safe_name(stem)}{image.name[len(stem) :].lower()}", read_bytes(image)
        counts = decode_channels(data, image)
        corners_px = _corners_px(tower, target, counts.shape)
        if recorded := "sun_elevation" in document and "sun_azimuth" in document:
            sun: Array | None = _recorded_sun(document)
        else:
            # Older records place their spot by an earlier survey, so the photo is the better witness.
            with blame(image):
                seen, stated = _seen_spot(counts, corners_px, tower.targets[target]), _stated_spot(document, tower)
            sun = _estimated_sun(document, properties, stated if seen is None else seen)
            misplaced_m += [] if seen is None or stated is None else [stated - seen]
        if sun is None or sun[2] <= 0:
            skipped.setdefault("a sun above the horizon", []).append(stem)
        elif name not in exposures.images:
            exposures.images[name] = data
            spot = {"image": name, "sun_direction": _rounded(sun, 7), **({} if recorded else {"sun_estimated": True})}
            spot["target_corners_px"] = _rounded(corners_px, 2)
            spot |= {f"target.{key}": _rounded(getattr(tower.targets[target], key), 4) for key in _TARGET_KEYS}
            (exposures.recorded if recorded else exposures.estimated).append(spot)
    exposures.warnings += [
        f"Exposures without {lack} were left out: {first_few(own)}." for lack, own in skipped.items()
    ]
    exposures.warnings += _remarks(exposures, misplaced_m)
    return exposures


def _remarks(exposures: Exposures, misplaced_m: list[Array]) -> Iterator[str]:
    if count := sum(name.endswith(_FLUX) for name in exposures.images):
        yield f"For lack of a photo, {count} of the exposures use PAINT's flux image, a neural network's output."
    if exposures.estimated:
        east, _, up = np.median(misplaced_m or [np.zeros(3)], axis=0)
        place = f"{abs(east):.2f} m {'east' if east > 0 else 'west'} of and "
        place += f"{abs(up):.2f} m {'above' if up > 0 else 'below'}"
        yield (
            f"{len(exposures.estimated)} of the exposures are older records, without a sun. "
            + f"Their `focal_spot` lies {place} the spot in their own photos. "
            * bool(np.hypot(east, up) > _MISPLACED_M)
            + "Their sun is estimated from the motors and the photographed spot. It can be 2° off or more, so it "
            "serves for a spot's shape, and not for pointing."
        )
    if not exposures.recorded:
        yield "No exposure has an image and a recorded sun, so there is no spots.toml."


def _recorded_sun(document: JsonValue) -> Array:
    """PAINT's azimuth runs from south towards east."""
    return direction_from_deg(
        180 - document["sun_azimuth"].number(-360, 360), document["sun_elevation"].number(-90, 90)
    )


def _stated_spot(document: JsonValue, tower: Tower) -> Array | None:
    spots = document["focal_spot"].members() if "focal_spot" in document else {}
    return next((position(spots[method], tower.site) for method in ("UTIS", "HeliOS") if method in spots), None)


def _seen_spot(counts: Array, corners_px: Array, target: Target) -> Array | None:
    camera = PhotoCamera()
    view, full_scale = (
        TargetView(camera, counts.shape, corners_px, grid_shape(target.size_m, _CELL_M)),
        camera.full_scale(counts),
    )
    photo = Photo(name="", target=target, corners_px=corners_px)
    cells = TargetCells(photo, view.light(counts, full_scale), None, view.clipped(counts, full_scale))
    return locate_spot(cells, None).centroid_m


def _estimated_sun(document: JsonValue, properties: Properties, spot_m: Array | None) -> Array | None:
    """The direction to the spot, mirrored about the normal that the motors' counts give."""
    if "motor_position" not in document or spot_m is None:
        return None
    motors = document["motor_position"]
    spelling = "Axis{}MotorPosition" if "Axis1MotorPosition" in motors else "axis_{}_motor_position"
    normal = properties.normal_at([motors[spelling.format(axis)].number() for axis in (1, 2)])
    beam = unit(spot_m - properties.heliostat.mount.origin(properties.centre_m, normal))
    return 2 * (beam @ normal) * normal - beam


def _corners_px(tower: Tower, name: str, shape: tuple[int, ...]) -> Array:
    """A cropped image spans the four surveyed corners."""
    rows, columns = shape[:2]
    outline = np.array([[0, 0], [columns, 0], [columns, rows], [0, rows]]) - 0.5
    return apply_homography(fit_homography(tower.corners_uv_m[name], outline), corners(tower.targets[name].size_m))


def _rounded(values: Array, digits: int) -> Any:
    return (values.round(digits) + 0.0).tolist()
