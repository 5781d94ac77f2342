"""Whether a list of facets can be a heliostat. Each check raises ValueError with the cause."""

import numpy as np
import shapely

from heliofringe.arrays import Array
from heliofringe.geometry.heliostat import Heliostat, Screws
from heliofringe.geometry.outline import Outline

_SIDES_M = (0.01, 30.0)
_WIDEST_M = 100.0  # the largest heliostats are 15 m wide
_LEAST_FILL = 0.05  # of the area that the facets span; a length that is ten times off gives 0.01
_OVERLAP = 0.004  # of a facet's side: what rounded drawings leave between facets that touch
_STEEPEST = np.radians(45)


def check_outline(outline: Outline) -> None:
    width, height = outline.size_m
    if not _SIDES_M[0] <= min(width, height) <= max(width, height) <= _SIDES_M[1]:
        raise ValueError(f"{width:.4g} × {height:.4g} is no facet's size in metres")
    if np.any(np.abs(outline.middle_m) > 0.75 * outline.size_m):
        raise ValueError("the outline lies far from the facet's centre; give its corners from `centre_m`")


def check_normal(normal: Array) -> None:
    if normal[2] < np.cos(_STEEPEST) * np.linalg.norm(normal):
        raise ValueError("a design normal is given in the heliostat frame, where it is close to [0, 0, 1]")


def check_screws(screws: Screws, outline: Outline) -> None:
    places = screws.positions_m
    if np.any(np.abs(places - outline.middle_m) > outline.size_m):
        raise ValueError("`screws_m` lie far outside the facet; give them in metres from its centre")
    if np.linalg.matrix_rank(places - places.mean(axis=0), tol=1e-3) < 2:
        raise ValueError("`screws_m` lie on one line, and could not tilt the facet about it")


def check_arrangement(heliostat: Heliostat) -> None:
    (width, height), centres = heliostat.size_m, heliostat.facet_centres_m
    shapes = np.array([shapely.Polygon(corners) for corners in heliostat.front_outlines_m])
    spanned_m2 = shapely.MultiPoint(np.concatenate(heliostat.front_outlines_m)).convex_hull.area
    if max(width, height) > _WIDEST_M or heliostat.areas_m2.sum() < _LEAST_FILL * spanned_m2:
        raise ValueError(
            f"the facets span {width:.4g} × {height:.4g} m with {heliostat.areas_m2.sum():.3g} m² of glass; "
            "are their centres and outlines both in metres?"
        )
    if np.any(np.abs(heliostat.bounds_m.mean(axis=0)) > heliostat.size_m):
        raise ValueError("the facets lie far from the heliostat's z axis; give their centres in the heliostat frame")
    deepest = int(np.argmax(np.abs(centres[:, 2])))
    if abs(centres[deepest, 2]) > max(width, height, 2.0) / 2:
        raise ValueError(f"facet {deepest + 1} stands {centres[deepest, 2]:.4g} m out of the plane; is z in metres?")
    cores = shapely.buffer(shapes, -_OVERLAP / 2 * heliostat.facet_sizes_m.mean(axis=1), join_style="mitre")
    for one, other in sorted(shapely.STRtree(cores).query(cores, "intersects").T.tolist()):
        if one < other:
            shared = shapes[one].intersection(shapes[other]).area / min(shapes[one].area, shapes[other].area)
            raise ValueError(
                f"facets {one + 1} and {other + 1} overlap, by {shared:.1%} of the smaller; "
                "check their centres, and that the outlines are in metres from those"
            )
