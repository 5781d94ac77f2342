"""Tell one heliostat's spot from whatever else shines on the target."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.daylight import Reflected, smoothed
from heliofringe.flux.photos import EDGE_LEVEL, spot_window
from heliofringe.geometry.grids import cell_axes
from heliofringe.geometry.target import Target
from heliofringe.listing import first_few

CORE_LEVEL = 0.1  # of the peak
_FAINTEST_OWN = 0.1  # of the brightest light on the target; anything fainter is not taken for the spot


@dataclass(frozen=True, eq=False)
class Spot:
    """One heliostat's light in one photo, on the target's cells."""

    image: str
    target: Target
    light: Array  # (rows, columns) not clipped at zero; zero on other spots, and too low where the camera clipped
    scored: Array  # the cells that show this spot truly
    clipped: Array
    is_cut: bool  # by the target's edge
    other_spots: int
    is_lossy: bool = False  # the image is a JPEG

    @cached_property
    def window(self) -> tuple[slice, slice]:
        return spot_window(self.light)

    @property
    def axes_m(self) -> tuple[Array, Array]:
        """u of the window's columns and v of its rows."""
        u, v = cell_axes(self.target.size_m, *self.light.shape)
        return u[self.window[1]], v[self.window[0]]

    @property
    def centroid_uv_m(self) -> Array:
        light, (u, v) = self.light[self.window], self.axes_m
        return np.array([light.sum(axis=0) @ u, light.sum(axis=1) @ v]) / light.sum()

    @property
    def centroid_m(self) -> Array:
        return self.target.to_site(self.centroid_uv_m)

    @property
    def clipped_share(self) -> float:
        """Of the core's area."""
        return float(self.clipped[self.light > CORE_LEVEL * self.light.max()].mean())

    @property
    def remarks(self) -> list[str]:
        remarks = {
            "clipped highlights were masked": self.clipped_share > 0,
            "the spot is cut by the target's edge": self.is_cut,
            "another spot on the target was left out": self.other_spots > 0,
            "JPEG's compression and tone curve bias the result": self.is_lossy,
        }
        return [remark for remark, applies in remarks.items() if applies]


@dataclass(frozen=True, eq=False)
class Patches:
    """A photo's light, split at every valley that falls below half the height of the peak beside it."""

    image: str
    target: Target
    reflected: Reflected
    clipped: Array
    smooth: Array
    peaks: Array  # (patch, 2) row and column, brightest first
    labels: Array  # (rows, columns) patches from 1, and 0 where there is no light
    is_lossy: bool = False

    @property
    def heights(self) -> Array:
        return self.smooth[*self.peaks.T]

    def spot(self, near_uv_m: Array | None = None, expected: Array | None = None) -> Spot:
        """The patches that the `expected` flux covers where it fits best; without it, the strongest and its lobes.

        `near_uv_m` picks the patch to start from.
        """
        light, hidden, labels = self.reflected.light, self.reflected.hidden, self.labels
        first = None if near_uv_m is None else self._nearest(near_uv_m)
        own = self._joined(first) if expected is None or len(self.peaks) == 1 else self._covered(expected, first)
        peak = self.heights[own].max()
        foreign = np.append(False, ~own)[labels]
        bright = np.append(False, own)[labels] & (self.smooth > CORE_LEVEL * peak)
        if np.count_nonzero(bright & ~hidden & ~self.clipped) < 9:
            raise InputError("too few cells show the spot; use smaller cells, or a shorter exposure if it is clipped")
        beyond = ndimage.binary_propagation(np.zeros_like(hidden), mask=hidden, border_value=1)
        light = np.where(foreign | beyond, 0, light)
        shown = light[spot_window(light)]
        if not shown.sum() > np.abs(shown).sum() / 2:
            raise InputError("no spot stands out from the background")
        is_cut = bool((ndimage.binary_dilation(beyond) & bright).any())
        others = int(np.count_nonzero(self.heights[~own] > CORE_LEVEL * peak))
        clipped = self.clipped & ~foreign
        return Spot(
            self.image, self.target, light, ~(hidden | foreign | clipped), clipped, is_cut, others, self.is_lossy
        )

    def _nearest(self, uv_m: Array) -> int:
        u, v = cell_axes(self.target.size_m, *self.labels.shape)
        distance = np.hypot(u - uv_m[0], v[:, None] - uv_m[1])
        heights = np.append(0.0, self.heights)[self.labels]
        tops = (heights >= _FAINTEST_OWN * self.heights[0]) & (self.smooth >= heights / 2)
        return int(self.labels[tops][distance[tops].argmin()]) - 1

    def _joined(self, first: int | None) -> Array:
        """Lobes of one spot are joined within its core."""
        if first is not None:
            return np.arange(len(self.peaks)) == first
        strongest = np.bincount(self.labels.ravel(), self.smooth.ravel())[1:].argmax()
        cores = ndimage.label(self.smooth > CORE_LEVEL * self.heights[strongest])[0][*self.peaks.T]
        return cores == cores[strongest]

    def _covered(self, expected: Array, first: int | None) -> Array:
        expected = smoothed(expected)
        template = (expected[spot_window(expected)] / expected.max()).astype(np.float32)
        footprint, (rows, columns) = template >= EDGE_LEVEL, template.shape
        # Element (i, j) of each map is for the template's last cell on the target's cell (i, j).
        padding = ((rows - 1, rows - 1), (columns - 1, columns - 1))
        padded = np.pad(self.smooth / self.heights[0], padding).astype(np.float32)
        likeness = cv2.matchTemplate(padded, template, cv2.TM_CCOEFF_NORMED)
        overlap = cv2.matchTemplate(padded, template, cv2.TM_CCORR)
        allowed = overlap >= _FAINTEST_OWN * overlap.max()
        if first is not None:
            row, column = self.peaks[first]
            allowed[:] = False
            allowed[row : row + rows, column : column + columns] = footprint[::-1, ::-1]
        row, column = np.unravel_index(np.where(allowed, likeness, -np.inf).argmax(), likeness.shape)
        placed = np.zeros(padded.shape, bool)
        placed[row : row + rows, column : column + columns] = footprint
        own = placed[rows - 1 :, columns - 1 :][*self.peaks.T]
        return own if (self.heights[own] >= _FAINTEST_OWN * self.heights[0]).any() else self._joined(first)


def find_patches(image: str, target: Target, reflected: Reflected, clipped: Array) -> Patches:
    smooth = smoothed(reflected.light)
    visible = np.where(reflected.hidden, 0, smooth)
    top = visible.max()
    peaks: list[tuple[int, int]] = []
    floor = min(max(EDGE_LEVEL * top, 4 * reflected.scatter), top / 2)
    for level in np.geomspace(top / 2, floor / 2, 24):
        islands, _ = ndimage.label(smooth > level)
        fresh = np.setdiff1d(islands[visible >= 2 * level], [islands[peak] for peak in peaks])
        peaks += ndimage.maximum_position(visible, islands, fresh) if len(fresh) else []
    peaks.sort(key=lambda peak: -smooth[peak])
    markers = np.zeros(smooth.shape, int)
    markers[*np.transpose(peaks)] = np.arange(1, len(peaks) + 1)
    labels = watershed(-smooth, markers, mask=smooth > floor / 4)
    return Patches(image, target, reflected, clipped, smooth, np.array(peaks), labels)


def spot_warnings(spots: list[Spot]) -> list[str]:
    """One sentence for each kind of remark, however many photos it applies to."""
    images: dict[str, list[str]] = {}
    for spot in spots:
        for remark in spot.remarks:
            images.setdefault(remark, []).append(spot.image)
    return [f"{first_few(names, 3)}: {remark}." for remark, names in images.items()]
