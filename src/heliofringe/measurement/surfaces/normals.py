"""The iterative absolute-normal solver (Iriarte-Cornejo et al., Solar Energy 174, 2018).

A point's normal bisects its directions to the camera and to the target point that it shows. Where the
point lies depends on the orientation that is sought, so the heliostat and its facets are turned to
their mean normals until they stand still. Several poses share the facets and differ in orientation.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.frames import angle_between, normals_from_slopes, unit
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.target import Target
from heliofringe.measurement.locating.placement import Placement
from heliofringe.measurement.surfaces.quadric import sag
from heliofringe.measurement.surfaces.sampling import Samples

TOLERANCE = 1e-6  # rad
_MOST_ITERATIONS = 60
_LEAST_OVERLAP = 0.02  # of a facet; less is mostly blurred border, and says nothing of how well poses agree


@dataclass(frozen=True, eq=False)
class Solution:
    placement: Placement
    slopes: Array  # (facet, 2, cell) merged, in the facet frames; zero where not `known`
    known: Array  # (facet, cell)
    pose_disagreement: Array  # (facet,) between the poses' mean normals on their overlap; NaN without one
    iterations: int


def solve_normals(
    placement: Placement, samples: Samples, target: Target, unseen_shift: Array | None = None
) -> Solution:
    """`unseen_shift` (facet, 2) is what filling in adds to each facet's mean slope."""
    seen = samples.seen
    if not seen.any():
        raise InputError("no facet holds enough usable pixels to be measured", place="[[poses]]")
    weights = samples.valid.astype(np.float32)
    count = weights.sum(axis=0)
    share = weights / np.maximum(count, 1)
    cells = np.maximum(np.count_nonzero(count, axis=1), 1)[:, None]
    for iteration in range(1, _MOST_ITERATIONS + 1):
        slopes = np.zeros((*samples.valid.shape[:2], 2, samples.valid.shape[2]), np.float32)
        for pose, facet in np.argwhere(samples.valid.any(axis=2)):
            slopes[pose, facet] = facet_slopes(placement, samples, target, pose, facet)
        offsets, disagreement = _align_poses(slopes, weights)
        slopes -= offsets[:, None, :, None].astype(np.float32)
        merged = np.einsum("pfac,pfc->fac", slopes, share)
        mean_slopes = merged.sum(axis=2, dtype=float) / cells + (0 if unseen_shift is None else unseen_shift)
        turned = _turned(placement, mean_slopes, offsets, seen)
        turn = max(
            angle_between(turned.pose_normals, placement.pose_normals).max(),
            angle_between(turned.canting, placement.canting).max(),
        )
        placement = turned
        if turn < TOLERANCE:
            merged -= (mean_slopes[:, :, None] * (count > 0)[:, None]).astype(np.float32)
            return Solution(placement, merged, count > 0, disagreement, iteration)
    raise InputError(
        "the normals do not settle: the geometry contradicts the images; check the positions of the camera, "
        "the target and the heliostat",
        place="[heliostat] centre_m",
    )


def reference_normal(heliostat: Heliostat, normals: Array, seen: Array) -> Array:
    """The heliostat's normal among its facets' `normals`: the centre facet's, else the best fit to the design."""
    if heliostat.centre_facet is not None and seen[heliostat.centre_facet]:
        return normals[heliostat.centre_facet]
    return unit(np.mean(normals[seen] - heliostat.design_normals[seen], axis=0) * [1, 1, 0] + [0, 0, 1])


def facet_slopes(placement: Placement, samples: Samples, target: Target, pose: int, facet: int) -> Array:
    """(2, cell) slopes in the facet's present frame."""
    origin, frame = placement.facet_pose(pose, facet)
    # Single precision is ample once the origin is on the facet, and twice as fast.
    camera, target_centre = ((np.array([placement.camera.position, target.centre_m]) - origin) @ frame).astype(
        np.float32
    )
    rays = frame.T.astype(np.float32) @ samples.rays[pose, facet]
    height = sag(placement.curvature[facet], samples.xy[facet]).astype(np.float32)
    to_look = (frame.T @ target.frame).astype(np.float32) @ samples.looks[pose, facet]
    to_look += (target_centre - camera)[:, None]
    to_look -= rays * ((height - camera[2]) / rays[2])
    normals = to_look / np.sqrt(np.einsum("ac,ac->c", to_look, to_look)) - rays
    return -normals[:2] / normals[2]


def _align_poses(slopes: Array, weights: Array) -> tuple[Array, Array]:
    """The slope offset of each pose from the first that best reconciles their overlaps, and what remains."""
    poses, facets = weights.shape[:2]
    if poses == 1:
        return np.zeros((1, 2)), np.full(facets, np.nan)
    pairs = list(combinations(range(poses), 2))
    cells, sums = np.zeros((len(pairs), facets)), np.zeros((len(pairs), facets, 2))
    incidence = np.zeros((len(pairs), poses))
    for index, (first, second) in enumerate(pairs):
        both = weights[first] * weights[second]
        cells[index] = both.sum(axis=1)
        sums[index] = ((slopes[second] - slopes[first]) * both[:, None]).sum(axis=2, dtype=float)
        incidence[index, [first, second]] = -1, 1
    links = incidence.T @ (incidence * cells.sum(axis=1)[:, None])
    groups, labels = connected_components(links != 0)
    if groups > 1:
        raise InputError(
            "it shares no lit part of the mirror with the first pose, so the two cannot be merged",
            place=f"[[poses]] {np.flatnonzero(labels != labels[0])[0] + 1}",
        )
    offsets = np.zeros((poses, 2))
    offsets[1:] = np.linalg.solve(links[1:, 1:], (incidence.T @ sums.sum(axis=1))[1:])
    left = sums / np.maximum(cells, 1)[..., None] - (incidence @ offsets)[:, None]
    total = np.where(cells.sum(axis=0) >= _LEAST_OVERLAP * weights.shape[2], cells.sum(axis=0), np.nan)
    return offsets, np.sqrt(np.sum(cells * np.sum(left**2, axis=2), axis=0) / total)


def _turned(placement: Placement, mean_slopes: Array, offsets: Array, seen: Array) -> Placement:
    heliostat = placement.heliostat
    normals = np.einsum("fij,fj->fi", placement.facet_frames, normals_from_slopes(mean_slopes))
    reference = reference_normal(heliostat, normals, seen)
    per_pose = unit(reference - offsets @ np.eye(2, 3))
    turned = replace(placement, pose_normals=np.einsum("pij,pj->pi", placement.frames, per_pose))
    canting = normals @ placement.frames[0].T @ turned.frames[0]
    return replace(turned, canting=np.where(seen[:, None], canting, heliostat.design_normals))
