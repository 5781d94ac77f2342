"""Canting is relative to the heliostat's normal, and so is every change of it."""

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.heliostat import Heliostat


def reference_facet(heliostat: Heliostat, seen: Array) -> int | None:
    """The facet that defines the heliostat's normal; None where the mean of the seen ones does."""
    centre = heliostat.centre_facet
    return centre if centre is not None and seen[centre] else None


def keeping_the_normal(heliostat: Heliostat, leans: Array) -> Array:
    """Changes (facet, 2) of the normals' x and y, NaN where unseen, less their turn of the heliostat's normal."""
    reference = reference_facet(heliostat, np.isfinite(leans[:, 0]))
    return leans - (np.nanmean(leans, axis=0) if reference is None else leans[reference])


def keeping_the_majority(leans: Array) -> Array:
    """The same changes, less their median: what most facets share is a turn of the whole heliostat."""
    return leans - np.nanmedian(leans, axis=0)


def rms_angle(leans: Array) -> float:
    """Over the facets that have a value."""
    return float(np.sqrt(np.nanmean(np.sum(leans**2, axis=1))))
