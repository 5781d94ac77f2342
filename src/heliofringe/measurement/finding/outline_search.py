"""Match a heliostat's facet outlines, of whatever shape, to the lines in the images.

Places in an image are complex numbers here, x + iy, in a line map's cells.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from heliofringe.arrays import Array
from heliofringe.measurement.finding.line_map import LineMap
from heliofringe.measurement.locating.placement import fill_outlines

_LARGEST_ROLL_DEG = 35  # beyond it, a grid could be taken for one turned by a quarter
_UPRIGHT = 0.17  # share of a fit that a radian of roll costs
_PEAKED = 2.0  # the commonest direction of straight-sided facets is ten times the mean
_ACROSS_HELIOSTAT, _ACROSS_FACET = 70, 9  # coarse cells, at least
_LINE_WIDTH = 2.5  # cells of the line map that an edge fills
_EMPTY_LINE = 0.04  # what an outline's length costs, so that of two sizes that match the same lines the smaller wins
_OUT_OF_FRAME = 0.3  # penalty for sides beyond the frame, so that a whole heliostat beats a cut one
_ALONG = np.linspace(0.1, 0.9, 5)  # where a stretch is read
_WARP_PRIOR = 0.03  # how far scale, roll and foreshortening may be from the coarse match


@dataclass(frozen=True, eq=False)
class Match:
    """Outlines, as expected in each pose, warped onto the images."""

    expected: Array  # (pose, facet, corner)
    warp: Array  # (3,) takes z to warp @ (1, z, z̄)
    shown: Array  # (facet, corner) how clearly the stretch from each corner to the next shows, up to one

    def warped(self, places: Array) -> Array:
        return self.warp[0] + self.warp[1] * places + self.warp[2] * np.conj(places)

    @property
    def outlines(self) -> Array:
        return self.warped(self.expected)

    @property
    def share(self) -> float:
        """Of the outlines' length that the images show."""
        return float(np.average(self.shown, weights=np.abs(_sides(self.expected[0])) * _own_share(self.outlines[0])))

    @property
    def scale(self) -> float:
        return float(np.abs(self.warp[1]))


def scale_step(expected: Array) -> float:
    """The logarithm of the ratio between two sizes that must both be tried."""
    return 3 * _coarse_cell(expected[0]) / _extent(expected[0].ravel()).max()


def best_match(lines: LineMap, expected: Array, scales: Array, rolls: Array, reach: float = np.inf) -> Match:
    """For outlines `expected` (pose, facet, corner) of about one of the `scales` and `rolls`, within `reach` cells."""
    middle = expected[0].mean()
    outlines = expected[0] - middle
    trials = [
        (*_best_place(lines, outlines * scale * roll, middle, reach), scale, roll) for roll in rolls for scale in scales
    ]
    # A regular outline fits at several rolls; a camera is most likely upright.
    _, place, scale, roll = max(trials, key=lambda trial: trial[0] - _UPRIGHT * abs(trial[0] * np.angle(trial[3])))
    match = Match(expected, np.array([place - middle * scale * roll, scale * roll, 0]), np.zeros(outlines.shape))
    cell = max(scale * _coarse_cell(outlines), 1.0)
    for sideways in (2.2 * cell, max(cell, 2.0), 2.0):
        match = _refined(lines, match, sideways)
    return Match(expected, match.warp, shown_along(lines, match.outlines))


def shown_along(lines: LineMap, outlines: Array) -> Array:
    """(facet, corner) how clearly each stretch of `outlines` (pose, facet, corner) shows, in the best pose."""
    return _profiles(lines, outlines, np.array([-1.0, 0.0, 1.0])).max(axis=-1).reshape(outlines.shape[1:]).clip(0)


def likely_rolls(lines: LineMap, outlines: Array, step: float) -> Array:
    """The turns, as unit numbers, that lay the directions of the outlines on those of the lines.

    Round facets have all directions alike, and get a turn every `step` radians.
    """

    def by_degree(doubled: Array) -> Array:
        degrees = np.rint(np.angle(doubled, deg=True) / 2).astype(int) % 180
        return gaussian_filter1d(np.bincount(degrees, np.abs(doubled), 180), 1.0, mode="wrap")

    found, sides = lines.strongest.view(np.complex64).ravel(), _sides(outlines).ravel()
    seen, wanted = by_degree(found[np.abs(found) > 0.3]), by_degree(sides * sides / np.abs(sides))
    rolls = np.arange(-_LARGEST_ROLL_DEG, _LARGEST_ROLL_DEG + 1)
    if wanted.max() < _PEAKED * wanted.mean():
        reach = int(np.radians(_LARGEST_ROLL_DEG) / step) if len(outlines) > 1 else 0
        return np.exp(1j * step * np.arange(-reach, reach + 1))
    fits = np.array([seen @ np.roll(wanted, roll) for roll in rolls]) * (1 - _UPRIGHT * np.radians(np.abs(rolls)))
    peaks = (fits >= maximum_filter1d(fits, 7)) & (fits >= 0.75 * fits.max())
    return np.exp(1j * np.radians(rolls[peaks][np.argsort(-fits[peaks])[:3]]))


def _best_place(lines: LineMap, outlines: Array, near: complex, within: float) -> tuple[float, complex]:
    """The length of line that centred `outlines` (facet, corner) can match, and where their middle then lies.

    That is sought `within` so many cells of `near`.
    """
    cell = max(_coarse_cell(outlines), 1.0)
    image = cv2.resize(lines.strongest, None, fx=1 / cell, fy=1 / cell, interpolation=cv2.INTER_AREA)
    image = image.view(np.complex64)[..., 0] * np.float32(max(cell / _LINE_WIDTH, 1))
    image /= np.maximum(np.abs(image), 1)

    sides, share = _sides(outlines).ravel() / cell, _own_share(outlines).ravel()
    count = int(np.abs(sides).max()) + 2
    points = outlines.reshape(-1, 1) / cell + sides[:, None] * (np.arange(count) + 0.5) / count
    reach = np.ceil([np.abs(points.imag).max(), np.abs(points.real).max()]).astype(int) + 1
    shape = [fft.next_fast_len(side + 2 * half) for side, half in zip(image.shape, reach, strict=True)]
    template = np.zeros(shape, np.complex64)
    cells = np.rint(points.imag).astype(int), np.rint(points.real).astype(int)
    np.add.at(template, cells, (share * sides * sides / np.abs(sides) / count).astype(np.complex64)[:, None])
    scores = np.roll(fft.ifft2(fft.fft2(image, shape) * fft.fft2(template).conj()).real, reach, (0, 1))
    scores = cv2.GaussianBlur(np.ascontiguousarray(scores), (0, 0), 0.7)
    # Where lines leave the choice open, a heliostat is more likely in the frame than partly outside it.
    low, high = (lines.to_cells(np.array([[0, 0], lines.frame_px])) / cell).T[::-1].T
    rows, columns = (
        (np.minimum(places + half, last) - np.maximum(places - half, first)).clip(0) / (2 * half)
        for places, half, first, last in zip(
            (np.arange(n) - r for n, r in zip(shape, reach, strict=True)), reach, low, high, strict=True
        )
    )
    scores -= _OUT_OF_FRAME * (share @ np.abs(sides)) * (1 - np.outer(rows, columns))
    if np.isfinite(within):
        y, x = (cell * (np.arange(n) - r + 0.5) - 0.5 for n, r in zip(shape, reach, strict=True))
        scores[np.hypot(y[:, None] - near.imag, x - near.real) > max(within, cell)] = -np.inf
    row, column = np.unravel_index(scores.argmax(), scores.shape) - reach
    place = cell * complex(column + 0.5, row + 0.5) - 0.5 - 0.5j
    return cell * (scores.max() - _EMPTY_LINE * share @ np.abs(sides)), place


def _refined(lines: LineMap, match: Match, reach: float) -> Match:
    """Move every stretch towards the clearest line within `reach`, by one robust affine warp."""
    outlines, offsets = match.outlines, np.linspace(-reach, reach, 2 * int(min(reach / 0.75, 12)) + 1)
    profiles = _profiles(lines, outlines, offsets)
    strength = profiles.max(axis=1).clip(0)
    peaks = (profiles * (1 - 0.3 * (offsets / reach) ** 2) - 0.7 * strength[:, None]).clip(0) + 1e-9
    peaks *= np.abs(offsets - offsets[peaks.argmax(axis=1), None]) < 3
    wanted = peaks @ offsets / peaks.sum(axis=1)

    sides, middle = _sides(outlines[0]).ravel(), outlines[0].mean()
    places, normals = outlines[0].ravel() + sides / 2 - middle, 1j * sides / np.abs(sides)
    moves = np.column_stack([np.ones_like(places), places, places.conj()]) * normals.conj()[:, None]
    design = np.hstack([moves.real, -moves.imag])
    prior, change = np.diag(np.tile([reach, _WARP_PRIOR, _WARP_PRIOR / 2], 2) ** -2.0), np.zeros(6)
    for spread in np.geomspace(reach, max(reach / 6, 0.5), 5):
        weights = strength**2 / (1 + ((wanted - design @ change) / spread) ** 2) ** 2
        change = np.linalg.solve(design.T @ (design * weights[:, None]) + prior, design.T @ (weights * wanted))
    shift, turn, skew = change[:3] + 1j * change[3:]
    first, plain, mirrored = match.warp - np.array([middle, 0, 0])
    warp = (1 + turn) * np.array([first, plain, mirrored]) + skew * np.conj([first, mirrored, plain])
    return Match(match.expected, warp + np.array([middle + shift, 0, 0]), match.shown)


def _profiles(lines: LineMap, outlines: Array, offsets: Array) -> Array:
    """(stretch, offset) how clearly a line runs along each stretch, at these distances to its side."""
    profiles = []
    for image, own in zip(lines.lines, outlines, strict=True):
        sides = _sides(own).reshape(-1, 1, 1)
        direction = sides / np.abs(sides)
        points = (own.reshape(-1, 1, 1) + sides * _ALONG + 1j * direction * offsets[:, None]).astype(np.complex64)
        read = cv2.remap(image, points.view(np.float32).reshape(len(points), -1, 2), None, cv2.INTER_LINEAR)
        profiles.append((read.view(np.complex64).reshape(points.shape) * direction.conj() ** 2).real.mean(axis=2))
    return np.max(profiles, axis=0)


def _own_share(outlines: Array) -> Array:
    """A half for stretches that share their line with the next facet's. Else any line would rather be an inner one."""
    corner = complex(outlines.real.min(), outlines.imag.min()) - 2 * _LINE_WIDTH * (1 + 1j)
    outlines, sides = outlines - corner, _sides(outlines)
    beside = outlines + sides / 2 + 1.5j * _LINE_WIDTH * sides / np.abs(sides) * np.array([-1, 1])[:, None, None]
    shape = int(beside.imag.max()) + 1, int(beside.real.max()) + 1
    inside = fill_outlines(np.stack([outlines.real, outlines.imag], axis=-1), shape)
    return np.where(inside[beside.imag.astype(int), beside.real.astype(int)].all(axis=0), 0.5, 1.0)


def _coarse_cell(outlines: Array) -> float:
    facet = np.median(_extent(outlines).min(axis=0))
    return float(min(_extent(outlines.ravel()).max() / _ACROSS_HELIOSTAT, facet / _ACROSS_FACET))


def _extent(places: Array) -> Array:
    return np.array([np.ptp(places.real, axis=-1), np.ptp(places.imag, axis=-1)])


def _sides(outlines: Array) -> Array:
    return np.roll(outlines, -1, axis=-1) - outlines
