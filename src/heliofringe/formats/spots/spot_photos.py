"""Open the photos of a spots.toml: which way up each is, where the target lies in it, and what its counts mean."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.flux.maps import grid_shape
from heliofringe.formats.basics.files import read_bytes
from heliofringe.formats.basics.times import parse_time
from heliofringe.formats.images import decode_picture, decode_tags, is_lossy
from heliofringe.formats.images.colour import is_mosaic, mosaic_to_grey
from heliofringe.formats.images.previews import preview
from heliofringe.formats.images.tags import Tags
from heliofringe.formats.images.viewing import fitting_view
from heliofringe.formats.spots.spots_toml import SpotPhoto
from heliofringe.geometry.orientation import AS_STORED, Orientation
from heliofringe.geometry.target import Target
from heliofringe.spots.following import Landmarks
from heliofringe.spots.photos import Photo, PhotoCamera, TargetCells, TargetView

_FEWEST_CELLS, _MOST_CELLS = 12, 2048  # along a side of a photographed target
_PICKING_PX = 0.5  # the least that corners read off a photo are uncertain by
_MOST_BLANK = 3  # photos at the start that may lack the target's edges, as in fog or with the lens cap on


@dataclass(frozen=True, eq=False)
class _File:
    counts: Array  # (row, column, colour) as stored
    tags: Tags
    camera: PhotoCamera  # with what the file says, where the description is silent
    remarks: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Reference:
    """The photo on which some corners were read."""

    path: Path
    tagged: Orientation
    view: Orientation
    landmarks: Landmarks | None


@dataclass(frozen=True, eq=False)
class _Place:
    """Of the target in one file."""

    view: Orientation
    corners_px: Array  # in that view
    uncertainty_px: float | None = None  # of following the target here; None where it was not followed
    is_lost: bool = False


class PhotoReader:
    """Photos that share their corners and target are followed from the first of them. Any thread may read."""

    def __init__(self, photos: list[SpotPhoto]) -> None:
        self._alike: dict[Hashable, list[SpotPhoto]] = defaultdict(list)
        for photo in photos:
            self._alike[photo.view_key].append(photo)
        self._places: dict[Hashable, _Place] = {}
        self._reference = lru_cache(8)(self._find_reference)
        self._background = lru_cache(8)(self._read_background)
        self._tags = cache(lambda path: decode_tags(read_bytes(path), path))

    def taken(self, photo: SpotPhoto) -> tuple[datetime | None, Literal["description", "photo"] | None]:
        """The photo's own time has no UTC offset if neither it nor the description gives one."""
        if photo.taken is not None:
            return photo.taken, "description"
        if (time := self._tags(photo.image).taken) is None:
            return None, None
        if time.utcoffset() is None and photo.time_zone is None:
            return time, "photo"
        with blame(photo.image, "its EXIF time"):
            return parse_time(time, photo.time_zone), "photo"

    def cells(self, photo: SpotPhoto, target: Target, cell_m: float, gamma: float | None = None) -> TargetCells:
        """A `gamma` takes the place of what is known of the camera's response."""
        if not cell_m * _MOST_CELLS >= target.size_m.max():
            least = target.size_m.max() / _MOST_CELLS
            raise InputError(f"must be at least {least:.2g} m on this target", place="cell size")
        shape, file = grid_shape(target.size_m, cell_m), _open(photo.image, photo.camera, gamma)
        place, full_scale = self._place(photo.view_key, photo.image, file), file.camera.full_scale(file.counts)
        with blame(photo.image):
            light = (view := _target_view(file, place, shape)).light(file.counts, full_scale)
            if min(shape) < _FEWEST_CELLS or np.isfinite(light).mean() < 0.25:
                raise InputError("the target is too few cells or pixels wide; use smaller cells or a larger photo")
        background, remarks = None, [*file.remarks, *_place_remarks(file.tags.orientation, place)]
        if photo.background is not None:
            like = (file.counts.dtype, full_scale)
            background, size, is_lost = self._background(photo.view_key, photo.background, shape, gamma, like)
            if size != (own := place.view.shape(file.counts.shape)):
                cause = "is {} × {} px, but {} is {} × {} px".format(*size[::-1], photo.name, *own[::-1])
                raise InputError(cause, file=photo.background)
            remarks += ["the target could not be followed into the background photo"] * is_lost
        taken, taken_from = self.taken(photo)
        if taken_from == "photo" and photo.sun_direction is None:
            remarks.append("the time was taken from the photo, so it is as right as the camera's clock")
        sides = np.linalg.norm(place.corners_px - np.roll(place.corners_px, -1, axis=0), axis=1)
        drift = float(np.linalg.norm(place.corners_px - photo.corners_px, axis=1).max())
        record = Photo(
            name=photo.name,
            target=target,
            corners_px=place.corners_px,
            drift_px=None if place.uncertainty_px is None else drift,
            corner_uncertainty_m=np.hypot(_PICKING_PX, place.uncertainty_px or 0)
            * 2
            * target.size_m.sum()
            / sides.sum(),
            taken=taken,
            taken_from=taken_from,
            gamma=None if file.camera.response is not None else file.camera.gamma or 1.0,
            remarks=tuple(remarks),
            # A gamma is only tried, for scores.
            preview=None if gamma else preview(place.view.image(file.counts), place.corners_px, photo.corners_px),
        )
        return TargetCells(record, light, background, view.clipped(file.counts, full_scale))

    def _read_background(
        self, key: Hashable, path: Path, shape: tuple[int, int], gamma: float | None, like: tuple[np.dtype, float]
    ) -> tuple[Array, tuple[int, ...], bool]:
        """It is too dark to show its own range, so it has that of a photo `like` it."""
        file = _open(path, self._alike[key][0].camera, gamma)
        place = self._place(key, path, file)
        full_scale = like[1] if file.counts.dtype == like[0] else file.camera.full_scale(file.counts)
        size = place.view.shape(file.counts.shape)
        try:
            return _target_view(file, place, shape).light(file.counts, full_scale), size, place.is_lost
        except InputError as error:
            raise InputError(error.cause, file=path) from None

    def _place(self, key: Hashable, path: Path, file: _File) -> _Place:
        if (key, path) not in self._places:
            self._places[key, path] = _find_place(path, file, self._reference(key), self._alike[key][0].corners_px)
        return self._places[key, path]

    def _find_reference(self, key: Hashable) -> _Reference:
        photos, first = self._alike[key], self._alike[key][0]
        paths = [first.corners_image] if first.corners_image else list(dict.fromkeys(each.image for each in photos))
        files = {*paths, *(each.image for each in photos), *(each.background for each in photos)} - {None}
        found = []
        for path in paths[:_MOST_BLANK]:
            counts, tagged = (file := _open(path, first.camera, None)).counts, file.tags.orientation
            view = tagged
            if tagged != AS_STORED:
                view = fitting_view(counts.mean(axis=2, dtype=np.float32), first.corners_px, [tagged, AS_STORED])
            if not first.follow_target or len(files) == 1:
                return _Reference(path, tagged, view, None)
            if (landmarks := Landmarks(view.image(counts), first.corners_px)).suffice:
                return _Reference(path, tagged, view, landmarks)
            found.append(_Reference(path, tagged, view, None))
        return found[0]


def _open(path: Path, camera: PhotoCamera, gamma: float | None) -> _File:
    data, remarks = read_bytes(path), []
    picture, tags = decode_picture(data, path), decode_tags(data, path)
    counts, is_stated = picture.channels, camera.gamma is not None or camera.response is not None
    if picture.full_scale is not None:
        remarks += ["a raw file is linear, so [camera]'s response was not applied"] * (is_stated and camera.gamma != 1)
        camera = replace(camera, gamma=1.0, response=None, saturation_counts=picture.full_scale)
    elif counts.shape[2] == 1 and is_mosaic(counts[None, ..., 0]):
        camera = replace(camera, saturation_counts=camera.full_scale(counts))
        counts = mosaic_to_grey(counts[..., 0], camera.saturation_counts)[..., None]
    if gamma is not None:
        camera = replace(camera, gamma=gamma, response=None)
    elif not is_stated and tags.gamma not in (None, 1):
        whole = np.iinfo(counts.dtype).max if counts.dtype.kind == "u" and camera.bit_depth is None else None
        camera = replace(camera, gamma=tags.gamma, saturation_counts=camera.saturation_counts or whole)
        curve = "sRGB" if tags.gamma == "srgb" else f"a gamma of {tags.gamma:g}"
        remarks.append(f"the tone curve, {curve}, was taken from the photo; [camera] `gamma` would override it")
    if is_lossy(data):
        is_known = is_stated or tags.gamma is not None
        advice = 'it states no tone curve and counts as linear, so for an ordinary camera set [camera] gamma = "srgb"'
        remarks.append("JPEG's compression and tone curve bias the result" + ("" if is_known else f"; {advice}"))
    return _File(counts, tags, camera, tuple(remarks))


def _find_place(path: Path, file: _File, reference: _Reference, corners_px: Array) -> _Place:
    """A camera that looks steeply up or down may change its tag without moving, so another tag is only tried."""
    tagged, landmarks = file.tags.orientation, reference.landmarks
    views = [reference.view] if tagged == reference.tagged else list(dict.fromkeys([tagged, reference.view]))
    if landmarks is None:
        return _Place(views[0], corners_px)
    if path == reference.path:
        return _Place(reference.view, corners_px, 0.0)
    alike = [view for view in views if view.shape(file.counts.shape) == landmarks.shape]
    tries = [(followed, view) for view in alike if (followed := landmarks.follow(view.image(file.counts)))]
    if not tries:
        return _Place((alike or views)[0], corners_px, is_lost=True)
    followed, view = max(tries, key=lambda each: each[0].match)
    return _Place(view, followed.corners_px, followed.uncertainty_px)


def _target_view(file: _File, place: _Place, shape: tuple[int, int]) -> TargetView:
    """In the stored pixels, which are those that a lens is calibrated on."""
    corners = place.view.stored_pixels(place.corners_px, file.counts.shape)
    return TargetView(file.camera, file.counts.shape, corners, shape)


def _place_remarks(tagged: Orientation, place: _Place) -> list[str]:
    remarks = {
        f"read as viewers show it, {tagged.words} by its EXIF rotation": tagged == place.view != AS_STORED,
        f"the corners fit it only {place.view.words}, so its EXIF rotation was ignored": tagged != place.view,
        "the target could not be followed from the photo that the corners were read on, so they were used as given; "
        "check them in the report": place.is_lost,
    }
    return [remark for remark, applies in remarks.items() if applies]
