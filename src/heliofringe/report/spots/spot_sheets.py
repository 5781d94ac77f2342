"""Sheets of spot photos with the corners used, so that a mistake is seen at once."""

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.grids import corners
from heliofringe.geometry.homography import apply_homography, fit_homography
from heliofringe.spots.spot import Spot

_WIDTH_PX = 1440
_GAP_PX = 8
# Blue, green, red.
_WHITE, _BLACK, _MASKED = (255, 255, 255), (0, 0, 0), (153, 140, 127)
_GREEN, _ORANGE, _BLUE = (60, 230, 0), (0, 130, 255), (230, 130, 0)
_FRACTION_BITS = 4  # of the coordinates that OpenCV draws with


def photo_sheet(spots: list[Spot], first_number: int, *, is_compact: bool) -> bytes:
    """A JPEG. Beside each photo is the light found on its target."""
    across = 3 if is_compact else 2 if len(spots) > 2 else 1
    pitch = _WIDTH_PX // across
    side = (pitch - 3 * _GAP_PX) // 2
    pairs = [(_photo(spot, number, side), _light(spot, side)) for number, spot in enumerate(spots, first_number)]
    height = max(len(tile) for pair in pairs for tile in pair) + 2 * _GAP_PX
    sheet = np.full((-(-len(pairs) // across) * height, _WIDTH_PX, 3), 255, np.uint8)
    for index, (photo, light) in enumerate(pairs):
        top, left = index // across * height, index % across * pitch
        for tile, start in ((photo, left), (light, left + photo.shape[1] + _GAP_PX // 2)):
            sheet[top : top + len(tile), start : start + tile.shape[1]] = tile
    return bytes(cv2.imencode(".jpg", sheet, [cv2.IMWRITE_JPEG_QUALITY, 85])[1])


def _photo(spot: Spot, number: int, side: int) -> Array:
    preview = spot.photo.preview
    assert preview is not None
    picture = cv2.imdecode(np.frombuffer(preview.jpeg, np.uint8), cv2.IMREAD_COLOR)
    scale = side / max(picture.shape)
    tile = _resized(picture, np.multiply(picture.shape[1::-1], scale))
    used, given = ((each + 0.5) * scale - 0.5 for each in (preview.corners_px, preview.given_px))
    cv2.polylines(tile, [_fixed(used)], True, _GREEN, 1, cv2.LINE_AA, _FRACTION_BITS)
    for corner, start in zip(used, given, strict=True):
        cv2.circle(tile, _fixed(corner).tolist(), 5 << _FRACTION_BITS, _GREEN, 1, cv2.LINE_AA, _FRACTION_BITS)
        if np.linalg.norm(corner - start) > 1:
            cv2.circle(tile, _fixed(start).tolist(), 2 << _FRACTION_BITS, _ORANGE, -1, cv2.LINE_AA, _FRACTION_BITS)
    for name, corner in zip(("TL", "TR"), used, strict=False):
        inwards = used.mean(axis=0) - corner
        _write(tile, name, corner + 32 * inwards / np.linalg.norm(inwards), _GREEN)
    if spot.centroid_uv_m is not None:
        _cross(tile, apply_homography(fit_homography(corners(spot.target.size_m), used), spot.centroid_uv_m))
    _write(tile, str(number), np.array([tile.shape[1] / 2, 12]), _WHITE)
    return tile


def _light(spot: Spot, side: int) -> Array:
    scale = side / spot.target.size_m.max()
    size = spot.target.size_m * scale
    if spot.centroid_uv_m is None:
        tile = _resized(np.array([[_MASKED]], np.uint8), size)
        _write(tile, "no spot", size / 2, _WHITE)
        return tile
    levels = (255 * spot.light / spot.shape.max()).clip(0, 255).astype(np.uint8)
    colours = np.where(
        spot.scored[..., None], cv2.applyColorMap(levels, cv2.COLORMAP_INFERNO), np.array(_MASKED, np.uint8)
    )
    tile = _resized(colours, size)
    _cross(tile, spot.centroid_uv_m * [scale, -scale] + size / 2 - 0.5)
    return tile


def _resized(picture: Array, size: Array) -> Array:
    width, height = np.rint(size).astype(int).clip(1).tolist()
    return cv2.resize(
        picture, (width, height), interpolation=cv2.INTER_AREA if width < picture.shape[1] else cv2.INTER_LINEAR
    )


def _fixed(points: Array) -> Array:
    return np.rint(points.clip(-1e5, 1e5) * (1 << _FRACTION_BITS)).astype(np.int32)


def _cross(tile: Array, place: Array) -> None:
    arms = [_fixed(place + np.array([-arm, arm])) for arm in 7 * np.eye(2)]
    cv2.polylines(tile, arms, False, _BLUE, 2, cv2.LINE_AA, _FRACTION_BITS)


def _write(tile: Array, text: str, middle: Array, colour: tuple[int, int, int]) -> None:
    """On a black label that stays within the tile."""
    size = np.add(cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 0.45, 1)[0], 6)
    left, top = np.clip(middle - size / 2, 0, np.maximum(tile.shape[1::-1] - size, 0)).astype(int).tolist()
    tile[top : top + size[1], left : left + size[0]] = _BLACK
    cv2.putText(tile, text, (left + 3, top + int(size[1]) - 4), cv2.FONT_HERSHEY_SIMPLEX, 0.45, colour, 1, cv2.LINE_AA)
