"""One heliostat's spot in one photo, or the reason why the photo has none."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.grids import cell_axes
from heliofringe.geometry.target import Target
from heliofringe.listing import first_few
from heliofringe.spots.photos import Photo, spot_window

CORE_LEVEL = 0.1  # of the peak


@dataclass(frozen=True, eq=False, kw_only=True)
class Spot:
    """One heliostat's spot in one photo. Where there is none, its places are None and its maps are empty.

    Attributes
    ----------
    image : str
        The photo's name.
    centroid_uv_m : array (2,)
        The spot's centre on the target, in metres from the middle.
    centroid_m : array (3,)
        The same in the site frame.
    centroid_uncertainty_m : float
        One standard uncertainty of its distance from the true centre.
    absence : str or None
        Why no spot was found.
    is_faint : bool
        Whether the centre is that of a fitted Gaussian.
    is_cut : bool
        Whether the spot reaches the target's edge.
    clipped_share : float
        Of the spot's core, where the camera saturated.
    other_spots : int
        How many more were left out.
    """

    photo: Photo
    light: Array  # not clipped at zero; zero on other spots, and too low where the camera clipped
    shape: Array  # where that light is the spot's: itself near the spot, or a Gaussian fitted to it
    scored: Array  # the cells that show this spot truly
    clipped: Array
    is_cut: bool = False  # by the target's edge
    is_faint: bool = False
    other_spots: int = 0
    centroid_uncertainty_m: float | None = None  # one standard uncertainty of the distance from the true centroid
    absence: str | None = None  # why there is no spot

    @classmethod
    def absent(cls, photo: Photo, cause: str) -> "Spot":
        light, cells = np.zeros((0, 0)), np.zeros((0, 0), bool)
        return cls(photo=photo, light=light, shape=light, scored=cells, clipped=cells, absence=cause)

    @property
    def image(self) -> str:
        return self.photo.name

    @property
    def target(self) -> Target:
        return self.photo.target

    @cached_property
    def window(self) -> tuple[slice, slice]:
        return np.s_[:, :] if self.absence else spot_window(self.shape if self.is_faint else self.light)

    @property
    def axes_m(self) -> tuple[Array, Array]:
        """u of the window's columns and v of its rows."""
        u, v = cell_axes(self.target.size_m, *self.light.shape)
        return u[self.window[1]], v[self.window[0]]

    @cached_property
    def centroid_uv_m(self) -> Array | None:
        return None if self.absence else centroid(self.shape, self.target.size_m)

    @property
    def centroid_m(self) -> Array | None:
        return None if self.centroid_uv_m is None else self.target.to_site(self.centroid_uv_m)

    @property
    def clipped_share(self) -> float:
        """Of the core's area."""
        return 0.0 if self.absence else float(self.clipped[self.shape > CORE_LEVEL * self.shape.max()].mean())

    @property
    def remarks(self) -> list[str]:
        remarks = {
            self.absence or "": bool(self.absence),
            "the spot is faint, so its centre is that of a fitted Gaussian": self.is_faint,
            "clipped highlights were masked": self.clipped_share > 0,
            "the spot is cut by the target's edge": self.is_cut,
            "another spot on the target was left out": self.other_spots > 0,
        }
        return [*(remark for remark, applies in remarks.items() if applies), *self.photo.remarks]


def centroid(light: Array, size_m: Array) -> Array:
    """(u, v) of a map of the whole target."""
    u, v = cell_axes(size_m, *light.shape)
    return np.array([light.sum(axis=0) @ u, light.sum(axis=1) @ v]) / light.sum()


def spot_warnings(spots: list[Spot]) -> list[str]:
    """One sentence for each kind of remark, however many photos it applies to."""
    images: dict[str, list[str]] = {}
    for spot in spots:
        for remark in spot.remarks:
            images.setdefault(remark, []).append(spot.image)
    return [f"{first_few(names, 3)}: {remark}." for remark, names in images.items()]
