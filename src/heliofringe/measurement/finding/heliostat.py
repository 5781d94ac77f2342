"""Find the described heliostat among all that shows fringes."""

from dataclasses import dataclass

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.fringes.footage import Footage
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.measurement.finding.line_map import LineMap, line_map
from heliofringe.measurement.finding.outline_search import Match, best_match, likely_rolls, scale_step, shown_along
from heliofringe.measurement.locating.placement import Placement

BY_HAND = "or give the heliostat's outer corners as [[poses]] corners_px"
_CELLS_ACROSS, _CELLS_ACROSS_FACET = 400, 30  # of the line map, at least
# Sizes to try, against the guess: a calibrated lens gives it, or else the extent of all the light.
_KNOWN_SIZE, _LIKELY_SIZE, _ANY_SIZE = (0.92, 1.09), (0.94, 1.16), (0.18, 2.7)
_NEIGHBOURS_SIZE = (0.8, 1.25)
_MOST_HELIOSTATS = 6
_STRAY_LIGHT = 0.03  # share of the lit area that is not worth a further search
_PLAIN = 0.35  # share of an outline that shows when there is no doubt of a match
_FAINT = 0.06  # and when it is chance
_EQUAL = 0.7  # of the best match's share
_SIZE_TELLS = 0.01  # the search gives the size to half of this


@dataclass(frozen=True, eq=False)
class Finding:
    lines: LineMap
    match: Match
    others: tuple[Match, ...]  # heliostats that are not the described one

    def warped(self, pixels: Array) -> Array:
        """Where the images have what the guess put at these `pixels` (..., 2)."""
        return _pixels(self.lines, self.match.warped(_places(self.lines, pixels)))

    @property
    def outlines_px(self) -> Array:
        """(pose, facet, corner, 2)"""
        return _pixels(self.lines, self.match.outlines)

    @property
    def lit_sides(self) -> Array:
        """(2, 2) whether its light reaches its left and top, and its right and bottom."""
        outlines, cells = self.outlines_px[0], np.argwhere(self.lines.lit & self.lines.covered(self.outlines_px[0], 0))
        if not len(cells):
            return np.zeros((2, 2), bool)
        light, corners = self.lines.to_pixels(cells[:, ::-1]), outlines.reshape(-1, 2)
        short = np.array([light.min(axis=0) - corners.min(axis=0), corners.max(axis=0) - light.max(axis=0)])
        return short < 0.5 * np.median(np.ptp(outlines, axis=1), axis=0)

    @property
    def others_px(self) -> list[Array]:
        """Their outlines, each (facet, corner, 2)."""
        return [_pixels(self.lines, other.outlines[0]) for other in self.others]


def find_heliostat(guess: Placement, footages: list[Footage], *, size_known: bool) -> Finding:
    """`guess` gives the shape in which it appears, and if `size_known` its size; its place and roll do not matter."""
    outlines = np.array([guess.outlines(pose) for pose in range(len(footages))])
    lines = line_map(footages, _cell_px(guess, outlines))
    matches = _all_matches(lines, _places(lines, outlines), size_known)
    whole = [match for match in matches if not _is_cut(lines, match)]
    chosen = _described_one(lines, matches, whole, size_known)
    _check_ends(lines, chosen)
    return Finding(lines, chosen, tuple(match for match in matches if match is not chosen))


def find_near(guess: Placement, footages: list[Footage], reach_px: float, scales: Array) -> Finding | None:
    """For a `guess` that has the roll, one of the `scales`, and the place within `reach_px`. None if all is dark."""
    outlines = np.array([guess.outlines(pose) for pose in range(len(footages))])
    cell_px, corners = _cell_px(guess, outlines), outlines.reshape(-1, 2)
    margin = reach_px + 8 * cell_px + (scales.max() - 1) * np.ptp(corners, axis=0)
    lines = line_map(footages, cell_px, np.array([corners.min(axis=0) - margin, corners.max(axis=0) + margin]))
    if not lines.lit.any():
        return None
    match = best_match(lines, _places(lines, outlines), scales, np.ones(1), reach_px / cell_px)
    return Finding(lines, match, ()) if match.share > _FAINT else None


def _cell_px(guess: Placement, outlines: Array) -> int:
    across = np.ptp(outlines[0], axis=(0, 1)).max() / _CELLS_ACROSS
    return max(int(min(across, guess.facet_size_px.min() / _CELLS_ACROSS_FACET)), 1)


def layout_keys(heliostat: Heliostat) -> str:
    """What to check where the facets are not as described."""
    listed = heliostat.grid is None or heliostat.facet_centres_m[:, 2].any()
    return "facets' centres and outlines" if listed else "rows, columns, facet_size_m and gap_m"


def _all_matches(lines: LineMap, expected: Array, size_known: bool) -> list[Match]:
    """The best one, then the best in the light that it leaves, and so on."""

    def search(where: LineMap, sizes: tuple[float, float], around: float = 1.0) -> Match:
        low, high = np.log(sizes)
        scales = around * np.exp(np.linspace(low, high, 2 + int((high - low) / scale_step(expected))))
        return best_match(where, expected, scales, likely_rolls(where, expected[0], scale_step(expected)))

    def left_by(match: Match, where: LineMap) -> LineMap | None:
        covered = where.covered(_pixels(where, match.outlines[0]), 4)
        return where.without(covered) if np.sum(where.lit & ~covered) > _STRAY_LIGHT * np.sum(lines.lit) else None

    best = search(lines, _KNOWN_SIZE if size_known else _LIKELY_SIZE)
    rest = left_by(best, lines)
    if not size_known and (rest is not None or best.share < _PLAIN):
        best = search(lines, _ANY_SIZE)
        rest = left_by(best, lines)
    matches = [best]
    while rest is not None and len(matches) < _MOST_HELIOSTATS:
        match = search(rest, _NEIGHBOURS_SIZE, 1.0 if size_known else best.scale)
        if match.share < _FAINT:
            break
        matches.append(match)
        rest = left_by(match, rest)
    return matches


def _is_cut(lines: LineMap, match: Match) -> bool:
    """Whether its light runs out of the frame."""
    own = lines.lit & lines.covered(_pixels(lines, match.outlines[0]), 6)
    pixels = lines.to_pixels(cv2.findNonZero(own.view(np.uint8)).reshape(-1, 2)) if own.any() else np.zeros((0, 2))
    at_border = (pixels < lines.cell_px) | (pixels > lines.frame_px - 1 - 1.5 * lines.cell_px)
    return bool(np.count_nonzero(at_border) > 0.1 * np.sqrt(len(pixels)))


def _described_one(lines: LineMap, matches: list[Match], whole: list[Match], size_known: bool) -> Match:
    """It is one that shows well, lies wholly in the frame, and has the size that its range gives it."""
    best_share = max(match.share for match in matches)
    likely = [match for match in matches if match.share > 0.4 * best_share] or matches
    likely = [match for match in likely if match in whole] or likely
    if size_known:
        errors = np.abs(np.log([match.scale for match in likely]))
        likely = [
            each for each, error in zip(likely, errors, strict=True) if error <= max(_SIZE_TELLS, 2.5 * errors.min())
        ]
    first, *rest = sorted(likely, key=lambda match: -match.share)
    if rivals := [match for match in rest if match.share > _EQUAL * first.share]:
        places = [_pixels(lines, match.outlines[0].mean()) for match in (first, *rivals)]
        raise InputError(
            f"{len(places)} heliostats in the frames fit the description equally well, at "
            f"{' and '.join('({:.0f}, {:.0f})'.format(*place) for place in places)} px; give the outer corners of the "
            "right one as [[poses]] corners_px. If they are one heliostat, check rows and columns",
            place="[heliostat]",
        )
    return first


def _check_ends(lines: LineMap, match: Match) -> None:
    """Too few rows or columns fit too. The pattern of facets then goes on beyond them."""
    outlines = match.outlines
    centres = outlines[0].mean(axis=1)
    steps = centres - centres[np.abs(centres - centres.mean()).argmin()]
    reach = np.abs(outlines[0] - centres[:, None]).max()
    for step in (sign * step for step in steps[(steps != 0) & (np.abs(steps) < 2.2 * reach)] for sign in (1, -1)):
        beyond = np.abs(centres[:, None] + step - centres).min(axis=1) > reach / 2
        if beyond.any() and shown_along(lines, outlines[:, beyond] + step).mean() > max(0.8 * match.share, _PLAIN):
            raise InputError(
                f"the facets in the images go on beyond the described ones; check rows and columns, {BY_HAND}",
                place="[heliostat]",
            )


def _places(lines: LineMap, pixels: Array) -> Array:
    return lines.to_cells(pixels) @ np.array([1, 1j])


def _pixels(lines: LineMap, places: Array) -> Array:
    return lines.to_pixels(np.stack([places.real, places.imag], axis=-1))
