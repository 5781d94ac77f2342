"""Follow a target from one photo to another by its edges and marks.

Edges are compared by their direction alone, since the sky may be brighter than the target in one photo and darker in
the next. The spot, which moves, is left out.
"""

from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.spots.fields import within

_SIDE_PX = 360  # of the target, in the copies that are compared
_REACH = 0.3  # of the target's size: the furthest drift that is looked for
_SURROUNDINGS = 0.12  # of its size; what lies further out may be at another distance, or be clouds
_TURNS_DEG, _ZOOMS = (0, -2.5, 2.5), (1, 0.96, 1.04)  # to start from; each serves to half-way to the next
_MOST_POINTS = 4000
_BORDER_PX = 3  # of a copy, where blurring reflects its edges
_BLURS_PX = (3.0, 1.5, 0.8)
# Jülich's frames from different days correlate by 0.83 to 0.93, and with another view of the tower by up to 0.46.
_LEAST_MATCH, _SURE_MATCH = 0.55, 0.85
_STILL_PX = 0.25  # of the copies; a lesser drift is within the method's error
_ERROR_PX = 0.4  # of the copies, against marks matched one by one in Jülich's frames
# Times the target's size: shifts are free, a turn or zoom of 3 % is likely, and a camera cannot shear its image much.
_LIKELY_CHANGE = np.array([1, 1, 0.03, 0.03, 0.003, 0.003])


@dataclass(frozen=True, eq=False)
class Followed:
    corners_px: Array
    uncertainty_px: float
    match: float


class Landmarks:
    """The edges in and round the target, in the photo (row, column, colour) on which its corners were read."""

    def __init__(self, photo: Array, corners_px: Array) -> None:
        self.corners_px, self.shape = corners_px, photo.shape[:2]
        size = float(np.ptp(corners_px, axis=0).max())
        margin = (_REACH + _SURROUNDINGS) * size
        self._start = np.clip(corners_px.min(axis=0) - margin, 0, np.subtract(self.shape[::-1], 1)).astype(int)
        self._stop = np.clip(corners_px.max(axis=0) + margin, self._start + 1, self.shape[::-1]).astype(int)
        self._size = np.ceil((self._stop - self._start) * min(1, _SIDE_PX / size)).astype(int).clip(8)
        self._scale = self._size / (self._stop - self._start)
        self._side = min(size, _SIDE_PX)
        self._outline = (corners_px - self._start + 0.5) * self._scale - 0.5
        grey = self._copy(photo)
        self._inside = cv2.fillConvexPoly(np.zeros(grey.shape, np.uint8), np.rint(self._outline).astype(int), 1) > 0
        self._edges, self._counts = self._edges_of(grey), self._steady(grey)

    @property
    def suffice(self) -> bool:
        """Whether there are edges round at least three of the corners."""
        strong = np.argwhere(self._counts & (np.sum(self._edges**2, axis=2) > 0.25))[:, ::-1]
        nearest = np.linalg.norm(strong[:, None] - self._outline, axis=2).argmin(axis=1)
        return bool(np.count_nonzero(np.bincount(nearest, minlength=4) > 0.15 * self._side) >= 3)

    def follow(self, photo: Array) -> Followed | None:
        """The corners in another photo of the same size; None if it does not show the same edges."""
        edges = self._edges_of(self._copy(photo))
        warp, match, error = self._refined(np.eye(2, 3), edges, _BLURS_PX[-1])
        if match < _SURE_MATCH or np.abs(self._drift(warp)).max() > 1:  # most cameras stand still, and are spared this
            warp = self._rough_warp(edges)
            for blur in _BLURS_PX:
                warp, match, error = self._refined(warp, edges, blur)
        drift = self._drift(warp)
        if not match >= _LEAST_MATCH or np.abs(drift - drift.mean(axis=0)).max() > 0.1 * self._side:
            return None
        if np.linalg.norm(drift, axis=1).max() < _STILL_PX:
            return Followed(self.corners_px, 0.0, match)
        corners = self.corners_px + drift / self._scale
        if np.any((corners < 0) | (corners > self.shape[::-1]), axis=1).sum() >= 3:
            error = np.hypot(error, _LIKELY_CHANGE[2] * self._side / 2)  # two sides do not show a change of scale
        return Followed(corners, float(np.hypot(_ERROR_PX, error) / self._scale.mean()), match)

    def _drift(self, warp: Array) -> Array:
        return self._outline @ warp[:, :2].T + warp[:, 2] - self._outline

    def _copy(self, photo: Array) -> Array:
        (left, top), (right, bottom) = self._start, self._stop
        small = cv2.resize(photo[top:bottom, left:right].astype(np.float32), self._size, interpolation=cv2.INTER_AREA)
        return cv2.GaussianBlur(small if small.ndim == 2 else small.mean(axis=2), (0, 0), 0.8)

    def _edges_of(self, grey: Array) -> Array:
        """(row, column, 2) of twice the gradient's angle, with a length that nears 1 where it is steep."""
        x, y = (slope - cv2.blur(slope, (15, 15)) for slope in _slopes(grey))
        squared = x * x + y * y
        level = float(np.median(grey[self._inside])) if self._inside.any() else 0.0
        # A slope of 1 % a pixel counts half, unless noise is near that.
        soft = max(12 * float(np.median(squared)), (0.01 * level) ** 2, (0.002 * float(np.ptp(grey))) ** 2, 1e-20)
        return np.dstack([x * x - y * y, 2 * x * y]) / (squared + np.float32(soft))[..., None]

    def _steady(self, grey: Array) -> Array:
        """The target and its surroundings, without what is lit. Marks count even in a spot."""
        if not self._inside.any():
            return self._inside
        level, top = np.percentile(grey[self._inside], [25, 99.9])
        interior = ~within(~self._inside, 4)
        lit = interior & (grey > level + max(0.08 * level, 0.02 * (top - level)))
        marks = within(interior & (grey < 0.7 * level - 0.02 * top), 4)
        return within(self._inside, _SURROUNDINGS * self._side) & (marks | ~(interior & within(lit, 6)))

    def _rough_warp(self, edges: Array) -> Array:
        """(2, 3) from these landmarks to the other photo's, by correlation at a third of the size."""
        ours, theirs = (
            cv2.GaussianBlur(each, (0, 0), 2.5)[::3, ::3] for each in (self._edges * self._counts[..., None], edges)
        )
        reach, middle = int(_REACH * self._side / 3) + 1, self._outline.mean(axis=0) / 3
        padded, found = np.pad(theirs, ((reach, reach), (reach, reach), (0, 0))), []
        for turn, zoom in product(_TURNS_DEG, _ZOOMS):
            warp = cv2.getRotationMatrix2D(middle.tolist(), turn, zoom)
            turned = cv2.warpAffine(ours, warp, ours.shape[1::-1])
            _, score, _, place = cv2.minMaxLoc(cv2.matchTemplate(padded, turned, cv2.TM_CCORR))
            warp[:, 2] = 3 * (warp[:, 2] + place - reach)
            found.append((score / max(float(np.linalg.norm(turned)), 1e-20), warp))
        return max(found, key=lambda each: each[0])[1]

    def _refined(self, warp: Array, edges: Array, blur: float) -> tuple[Array, float, float]:
        """Gauss-Newton steps on a robust loss. Also returns the correlation, and the uncertainty within the target."""
        ours, theirs = (cv2.GaussianBlur(each, (0, 0), blur) for each in (self._edges, edges))
        steepness = np.sum(np.dstack(_slopes(ours)) ** 2, axis=2) * self._counts
        telling = np.argwhere(steepness > 0.03 * steepness.max())
        rows, columns = telling[:: 1 + len(telling) // _MOST_POINTS].T
        points, middle, wanted = np.column_stack([columns, rows]), self._outline.mean(axis=0), ours[rows, columns]
        x, y = ((points - middle) / self._side).T[..., None]
        layers, prior = (theirs, *_slopes(theirs)), (_LIKELY_CHANGE * self._side) ** -2.0
        normal, match = np.diag(prior), 0.0
        for _ in range(12 if len(points) else 0):
            places = (points @ warp[:, :2].T + warp[:, 2]).astype(np.float32)
            shown = np.all((places >= _BORDER_PX) & (places < self._size - 1 - _BORDER_PX), axis=1, keepdims=True)
            seen, by_x, by_y = (shown * cv2.remap(layer, places[None], None, cv2.INTER_LINEAR)[0] for layer in layers)
            common, own = float(np.sum(seen * wanted)), float(np.sum(shown * wanted**2))
            if not (common > 0 and shown.mean() > 0.3):
                return warp, 0.0, np.inf
            match, misfit = common / np.sqrt(own * np.sum(seen**2)), (shown * wanted * common / own - seen).ravel()
            moves = [by_x, by_y, by_x * x + by_y * y, by_y * x - by_x * y, by_x * x - by_y * y, by_y * x + by_x * y]
            jacobian, usual = np.reshape(moves, (6, -1)), np.mean(misfit**2) + 1e-9
            # Neighbouring points share their errors, so only about one in twenty counts against the likely change.
            weighted = jacobian / (1 + misfit**2 / (4 * usual)) / (20 * usual)
            normal = weighted @ jacobian.T + np.diag(prior)
            (a, b), (c, d) = (warp[:, :2] - np.eye(2)) * self._side / 2
            step = np.linalg.solve(normal, weighted @ misfit - prior * [0, 0, a + d, c - b, a - d, c + b])
            zoom, turn, stretch, shear = step[2:] / self._side
            linear = np.array([[zoom + stretch, shear - turn], [shear + turn, zoom - stretch]])
            warp = warp + np.column_stack([linear, step[:2] - linear @ middle])
            if np.abs(step).max() < 0.02:
                break
        return warp, float(match), float(np.sqrt(np.diag(np.linalg.inv(normal)) @ [1, 1, 0.1, 0.1, 0.1, 0.1]))


def _slopes(image: Array) -> list[Array]:
    """Along x and along y."""
    return [cv2.Sobel(image, cv2.CV_32F, *order, scale=1 / 8) for order in ((1, 0), (0, 1))]
