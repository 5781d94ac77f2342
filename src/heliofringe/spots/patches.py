"""Tell one heliostat's spot from whatever else shines on the target."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

from heliofringe.arrays import Array
from heliofringe.geometry.grids import cell_axes, cell_centres
from heliofringe.spots.daylight import NoSpot
from heliofringe.spots.fields import smoothed
from heliofringe.spots.photos import EDGE_LEVEL, Photo, TargetCells, spot_window
from heliofringe.spots.reflected import Reflected, reflected_light
from heliofringe.spots.spot import CORE_LEVEL, Spot, centroid

_FAINTEST_OWN = 0.1  # of the brightest light on the target; anything fainter is not taken for the spot
# Of a spot's RMS radius. A Gaussian fitted to Jülich's spots lies about this far from their centroids.
_NOT_GAUSSIAN = 0.04


@dataclass(frozen=True, eq=False)
class Patches:
    """A photo's light, split at every valley that falls below half the height of the peak beside it."""

    photo: Photo
    reflected: Reflected
    clipped: Array
    smooth: Array
    peaks: Array  # (patch, 2) row and column, brightest first
    labels: Array  # (rows, columns) patches from 1, and 0 where there is no light

    @property
    def heights(self) -> Array:
        return self.smooth[*self.peaks.T]

    def spot(self, near_uv_m: Array | None = None, expected: Array | None = None) -> Spot:
        """The patches that the `expected` flux covers where it fits best; without it, the strongest and its lobes.

        `near_uv_m` picks the patch to start from.
        """
        excess, labels = self.reflected.excess, self.labels
        first = None if near_uv_m is None else self._nearest(near_uv_m)
        own = self._joined(first) if expected is None or len(self.peaks) == 1 else self._covered(expected, first)
        peak, hidden = self.heights[own].max(), excess.hidden
        foreign = np.append(False, ~own)[labels]
        bright = np.append(False, own)[labels] & (self.smooth > CORE_LEVEL * peak)
        if np.count_nonzero(bright & ~hidden & ~self.clipped) < 9:
            raise NoSpot("too few cells show the spot; use smaller cells, or a shorter exposure if it is clipped")
        beyond = ndimage.binary_propagation(np.zeros_like(hidden), mask=hidden, border_value=1)
        light, whole = (np.where(foreign | beyond, 0, each) for each in (excess.light, self.reflected.shape))
        shape, window = np.zeros_like(whole), spot_window(whole)
        shape[window] = whole[window]
        if not (shape.sum() > np.abs(shape).sum() / 2 and light.max() > 0):
            raise NoSpot("no spot stands out from the background")
        spot = Spot(
            photo=self.photo,
            light=light,
            shape=shape,
            scored=~(hidden | foreign | self.clipped),
            clipped=self.clipped & ~foreign,
            is_cut=bool((ndimage.binary_dilation(beyond) & bright).any()),
            is_faint=self.reflected.is_faint,
            other_spots=int(np.count_nonzero(self.heights[~own] > CORE_LEVEL * peak)),
        )
        return replace(spot, centroid_uncertainty_m=self._uncertainty_m(spot, beyond))

    def _uncertainty_m(self, spot: Spot, beyond: Array) -> float:
        """From the target's unevenness, from its corners, and from the light that the photo does not show."""
        size_m, light, inside = self.photo.target.size_m, spot.shape, spot.shape != 0
        offsets = np.moveaxis(cell_centres(size_m, *light.shape) - centroid(light, size_m), -1, 0)
        radius, cell_m = np.sqrt(abs(np.sum(light * offsets**2)) / light.sum()), size_m[0] / inside.shape[1]
        if self.reflected.blobs:
            own = max(self.reflected.blobs, key=lambda blob: spot.shape[blob.summit])
            parts = [min(own.centre_uncertainty * cell_m, radius), _NOT_GAUSSIAN * radius * spot.is_faint]
        else:
            parts = list(self.reflected.excess.uncertainty_of_sums(inside * offsets / light.sum()))
        if spot.clipped.any():  # the light above the clipping level is about as much as this share, and lies there
            parts.append(spot.clipped_share * np.linalg.norm(offsets[:, spot.clipped].mean(axis=1)))
        parts.append(_shift_by_edge(light, offsets, ndimage.binary_dilation(beyond) & (light > 0), radius, cell_m))
        return float(np.linalg.norm([*parts, self.photo.corner_uncertainty_m]))

    def _nearest(self, uv_m: Array) -> int:
        u, v = cell_axes(self.photo.target.size_m, *self.labels.shape)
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


def _shift_by_edge(light: Array, offsets: Array, edge: Array, radius_m: float, cell_m: float) -> float:
    """How far the light beyond the `edge` cells would move the centroid. For a Gaussian this is right to a fifth."""
    if not edge.any():
        return 0.0
    reach_m = radius_m * (0.25 + 0.75 * light[edge].max() / light.max())
    lost = light[edge].sum() * reach_m / cell_m
    lever_m = np.linalg.norm(offsets[:, edge] @ light[edge]) / light[edge].sum() + reach_m
    return float(lever_m * lost / (light.sum() + lost))


def locate_spot(cells: TargetCells, near_uv_m: Array | None) -> Spot:
    try:
        return find_patches(cells).spot(near_uv_m)
    except NoSpot as error:
        return Spot.absent(cells.photo, error.cause)


def find_patches(cells: TargetCells) -> Patches:
    """Raises `NoSpot` if there is none."""
    reflected = reflected_light(cells.light, cells.background, cells.photo.target.size_m[0] / cells.light.shape[1])
    smooth = smoothed(reflected.shape)
    visible = np.where(reflected.excess.hidden, 0, smooth)
    top = visible.max()
    peaks: list[tuple[int, int]] = []
    if not top > 0:
        raise NoSpot("no spot stands out from the background")
    floor = min(max(EDGE_LEVEL * top, 0 if reflected.blobs else 4 * reflected.excess.scatter), top / 2)
    for level in np.geomspace(top / 2, floor / 2, 24):
        islands, _ = ndimage.label(smooth > level)
        fresh = np.setdiff1d(islands[visible >= 2 * level], [islands[peak] for peak in peaks])
        peaks += ndimage.maximum_position(visible, islands, fresh) if len(fresh) else []
    peaks.sort(key=lambda peak: -smooth[peak])
    markers = np.zeros(smooth.shape, int)
    markers[*np.transpose(peaks)] = np.arange(1, len(peaks) + 1)
    labels = watershed(-smooth, markers, mask=smooth > floor / 4)
    return Patches(
        photo=cells.photo,
        reflected=reflected,
        clipped=cells.clipped,
        smooth=smooth,
        peaks=np.array(peaks),
        labels=labels,
    )
