"""SOFAST's two kinds of recording: phase-shifted fringes, and one photo of a grid of dots."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.hdf5 import open_hdf5, read_array, read_value

STEPS = 4
_FRINGES, _DOTS = "MeasurementSofastFringe", "MeasurementSofastFixed"


@dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    name: str
    taken: datetime | None  # may lack a UTC offset
    distance_m: float  # from `point_m` to the screen's origin
    point_m: Array  # (3,) in SOFAST's frame of the facet or of the ensemble
    images: Array  # (frame, row, column)


@dataclass(frozen=True, eq=False, kw_only=True)
class FringeRecording(Recording):
    """The y fringes come first, and the phase steps as in our own captures."""

    periods: dict[str, list[float]]  # by axis

    @property
    def sequences(self) -> dict[tuple[str, int], Array]:
        """(step, row, column) by axis and level."""
        keys = [(axis, level) for axis in "yx" for level in range(len(self.periods[axis]))]
        return dict(zip(keys, np.split(self.images, len(keys)), strict=True))


@dataclass(frozen=True, eq=False, kw_only=True)
class DotRecording(Recording):
    origin_px: Array  # (2,) of the dot (0, 0)


def read_recording(path: Path) -> FringeRecording | DotRecording:
    with open_hdf5(path) as file:
        group = _DOTS if _DOTS in file else _FRINGES
        if group not in file:
            raise InputError(f"holds neither {_FRINGES} nor {_DOTS}; is it the right kind of file?")
        name = " ".join(_text(file, f"{group}/name").split())[:200] or path.stem
        distance = float(read_array(file, _named(file, group, "dist_optic_screen", "optic_screen_dist"), ()))
        point = read_array(file, _named(file, group, "v_measure_point_facet", "measure_point"), (3,)).astype(float)
        if not 0 < distance < 1000:
            raise InputError(f"the mirror cannot be {distance:g} m from the screen", place=group)
        taken = _date(_text(file, f"{group}/date"))
        if group == _DOTS:
            return DotRecording(
                name=name,
                taken=taken,
                distance_m=distance,
                point_m=point,
                images=read_array(file, f"{group}/image", (None, None))[None],
                origin_px=read_array(file, f"{group}/origin", (2,)).astype(float),
            )
        images, periods = _fringes(file)
        return FringeRecording(
            name=name, taken=taken, distance_m=distance, point_m=point, images=images, periods=periods
        )


def _fringes(file: h5py.File) -> tuple[Array, dict[str, list[float]]]:
    images = read_array(file, f"{_FRINGES}/fringe_images", (None, None, None))
    periods = {axis: read_array(file, f"{_FRINGES}/fringe_periods_{axis}", (None,)).tolist() for axis in "yx"}
    frames = STEPS * sum(map(len, periods.values()))
    if images.shape[2] != frames:
        cause = f"holds {images.shape[2]} frames, but the periods call for {frames}"
        raise InputError(cause, place=f"{_FRINGES}/fringe_images")
    # SOFAST steps its phase the other way.
    order = [first + -step % STEPS for first in range(0, frames, STEPS) for step in range(STEPS)]
    return np.ascontiguousarray(np.moveaxis(images, 2, 0)[order]), periods


def _named(file: h5py.File, group: str, name: str, name_in_2024: str) -> str:
    return f"{group}/{name_in_2024 if name_in_2024 in file[group] else name}"


def _text(file: h5py.File, name: str) -> str:
    """A label, which a recording can do without."""
    value = np.ravel(read_value(file, name))[:1].tolist() if name in file else []
    return "".join(each.decode("utf-8", "replace") if isinstance(each, bytes) else str(each) for each in value)


def _date(text: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    return None
