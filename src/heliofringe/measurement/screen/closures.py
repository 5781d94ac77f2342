"""Sums of measured slopes that are zero for any real mirror, and that a wrong screen map upsets.

Two poses must show the same slopes where they overlap, and the slopes of a surface cannot circulate.
"""

from dataclasses import dataclass
from itertools import combinations

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import unit
from heliofringe.geometry.grids import cell_centres
from heliofringe.geometry.target import Target
from heliofringe.measurement.locating.placement import Placement
from heliofringe.measurement.surfaces.normals import facet_slopes
from heliofringe.measurement.surfaces.sampling import Samples

_LEAST_SHARE = 0.3  # of a facet's quarter that a sum needs


@dataclass(frozen=True, eq=False)
class Closures:
    """One row for each sum, scaled to a slope."""

    values: Array
    by_map: Array  # (n, 8) their change as each corner of the screen map moves along u and v, per metre
    by_pose: Array  # (n, 2 pose) and as each pose's slopes change alike; a circulation has none


def overlaps_and_circulations(placement: Placement, samples: Samples, target: Target) -> tuple[Closures, Closures]:
    fields, poses = _fields(placement, samples, target), len(samples.valid)
    spfs = round(np.sqrt(samples.xy.shape[1]))
    places = cell_centres(np.ones(2), spfs, spfs).reshape(-1, 2).T
    quarters = np.array([(0.5 + x * places[0]) * (0.5 + y * places[1]) for x in (-1, 1) for y in (-1, 1)], np.float32)
    rows = [np.zeros((0, 9 + 2 * poses))]
    for first, second in combinations(range(poses), 2):
        weights = (samples.valid[first] & samples.valid[second])[:, None] * quarters
        totals = weights.sum(axis=2)
        enough = totals > _LEAST_SHARE * quarters.sum(axis=1)
        sums = weights @ (fields[second] - fields[first]).reshape(len(weights), spfs * spfs, -1)
        offsets = np.kron(np.eye(poses)[second] - np.eye(poses)[first], np.eye(2))
        means = (sums[enough] / totals[enough, None]).reshape(-1, 9)
        rows.append(np.hstack([means, np.tile(offsets, (len(means) // 2, 1))]))
    overlaps = np.vstack(rows)
    cell_m = placement.heliostat.facet_sizes_m.T[..., None, None, None] / spfs
    loops = np.vstack([_circulations(*pair, quarters, cell_m) for pair in zip(fields, samples.valid, strict=True)])
    return (
        Closures(overlaps[:, 0], overlaps[:, 1:9], overlaps[:, 9:]),
        Closures(loops[:, 0], loops[:, 1:], np.zeros((len(loops), 0))),
    )


def _fields(placement: Placement, samples: Samples, target: Target) -> Array:
    """(pose, facet, cell, 2, 9) the slopes, and their change with the map's corners. Zero where not valid."""
    fields = np.zeros((*samples.valid.shape, 2, 9), np.float32)
    for pose, facet in np.argwhere(samples.valid.any(axis=2)):
        fields[pose, facet, :, :, 0] = facet_slopes(placement, samples, target, pose, facet).T
    for pose, (frame, origin) in enumerate(zip(placement.frames, placement.origins, strict=True)):
        valid, to_target = samples.valid[pose], target.centre_m - origin
        leaving = unit(to_target)
        turn = (np.eye(3) - np.outer(leaving, leaving)) @ target.frame[:, :2] / np.linalg.norm(to_target)
        by_look = -frame[:, :2].T @ turn / (2 * leaving @ frame[:, 2])
        looks = np.moveaxis(samples.looks[pose, :, :2], 1, 2)
        fields[pose, ..., 1:] = target.corner_influence(looks, by_look)
        fields[pose] *= valid[..., None, None]
    return fields


def _circulations(fields: Array, valid: Array, quarters: Array, cell_m: Array) -> Array:
    """(n, 9) the slopes summed round the contours of a smooth hill on each quarter of each facet's seen part."""
    spfs = round(np.sqrt(valid.shape[1]))
    # The facets stand in one column, with a row of zeros between them.
    seen = np.pad(valid.reshape(-1, spfs, spfs), [(0, 0), (1, 1), (1, 1)]).view(np.uint8)
    depth = cv2.distanceTransform(seen.reshape(-1, spfs + 2), cv2.DIST_L2, 3).reshape(seen.shape)[:, 1:-1, 1:-1]
    hill = np.sin(np.pi / 2 * ((depth - 1.5) / (spfs / 4)).clip(0, 1)) ** 2
    hills = hill[:, None] * quarters.reshape(4, spfs, spfs)
    padded = np.pad(hills, [(0, 0), (0, 0), (1, 1), (1, 1)])
    down, across = padded[..., 2:, 1:-1] - padded[..., :-2, 1:-1], padded[..., 1:-1, 2:] - padded[..., 1:-1, :-2]
    weights = np.stack([down / cell_m[1], across / cell_m[0]], axis=-1).reshape(len(valid), 4, -1).astype(np.float32)
    enough = hills.sum(axis=(2, 3)) > _LEAST_SHARE / 2 * quarters.sum(axis=1)
    sums = weights @ fields.reshape(len(valid), -1, 9)
    return sums[enough] / np.abs(weights).sum(axis=2)[enough, None]
