"""From a facet's tilt to the turns of its screws, and back."""

from itertools import product

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import normals_from_slopes, shortest_rotation, slopes_from_normals
from heliofringe.geometry.grids import CORNER_SIGNS
from heliofringe.geometry.heliostat import Screws
from heliofringe.geometry.outline import Outline

STEPS_PER_TURN = 8  # what a crew can count off on a spanner
_MOST_SEARCHED = 12  # screws; with more, their rounding errors average out
# A twist spreads the light about as much as a tilt of its size, but it also stresses the glass.
_TWIST_WEIGHT = 10.0
_MARKS_APART = 0.25  # of a facet's side; a closer mark would add nothing
_TIE_WEIGHT = 1e-4  # among equally good turns, those nearest to the exact ones win


def travel_m(normal: Array, new_normal: Array, places_m: Array) -> Array:
    """(place,) forwards, to tilt a facet about their origin. All lie in one plane, so the glass is not twisted."""
    return places_m @ slopes_from_normals(new_normal @ shortest_rotation(normal))


def in_eighths(travel: Array, screws: Screws) -> Array:
    """(screw,) whole eighths of a turn, forwards. Each is rounded up or down, whichever tilts best without a twist."""
    exact = np.round(travel / screws.pitch_m * STEPS_PER_TURN, 4)
    if len(exact) > _MOST_SEARCHED:
        return np.rint(exact).astype(int)
    choices = np.array(list(product(*zip(np.floor(exact), np.ceil(exact), strict=True))))
    errors, plane = choices - exact, _plane_terms(screws)
    fits = errors @ np.linalg.pinv(plane).T
    twists = np.mean((errors - fits @ plane.T) ** 2, axis=1)
    lever_squared = screws.positions_m.var(axis=0).sum()
    costs = lever_squared * np.sum(fits[:, 1:] ** 2, axis=1) + _TWIST_WEIGHT * twists
    return choices[np.argmin(costs + _TIE_WEIGHT * np.mean(errors**2, axis=1))].astype(int)


def turned_normal(normal: Array, eighths: Array, screws: Screws) -> Array:
    """The facet's normal once its screws have been turned by these eighths."""
    slopes = np.linalg.lstsq(_plane_terms(screws), eighths * screws.pitch_m / STEPS_PER_TURN)[0][1:]
    return shortest_rotation(normal) @ normals_from_slopes(slopes)


def edge_marks_m(outline: Outline) -> Array:
    """(mark, 2) up to four outer corners of the glass, at which a tilt can be gauged where no screws are described."""
    corners = outline.corners_m
    marks = corners[np.argmax(corners / outline.size_m @ CORNER_SIGNS.T, axis=0)]
    marks = marks[np.linalg.norm((marks - np.roll(marks, 1, axis=0)) / outline.size_m, axis=1) > _MARKS_APART]
    if len(marks) >= 3:
        return marks
    return corners[np.linspace(0, len(corners), 3, endpoint=False).astype(int)]  # glass along a diagonal of its box


def _plane_terms(screws: Screws) -> Array:
    return np.column_stack([np.ones(len(screws.positions_m)), screws.positions_m])
