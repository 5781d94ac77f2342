"""Plane-to-plane perspective maps."""

import numpy as np

from heliofringe.arrays import Array


def apply_homography(matrix: Array, points: Array) -> Array:
    mapped = points @ matrix[:, :2].T + matrix[:, 2]
    return mapped[..., :2] / mapped[..., 2:]


def fit_homography(source: Array, destination: Array) -> Array:
    """The 3 × 3 map that takes (n, 2) `source` nearest to `destination`; exact for four points."""
    from_source, from_destination = _conditioner(source), _conditioner(destination)
    before = np.column_stack([apply_homography(from_source, source), np.ones(len(source))])
    after = apply_homography(from_destination, destination)
    zero = np.zeros_like(before)
    equations = np.block([[before, zero, -after[:, :1] * before], [zero, before, -after[:, 1:] * before]])
    solution = np.linalg.eigh(equations.T @ equations).eigenvectors[:, 0].reshape(3, 3)
    return np.linalg.inv(from_destination) @ solution @ from_source


def turning_sense(quadrilateral: Array) -> int:
    """+1 if four corners turn from +x towards +y, -1 if the other way, 0 if they are not convex."""
    sides = np.roll(quadrilateral, -1, axis=0) - quadrilateral
    following = np.roll(sides, -1, axis=0)
    turns = np.sign(sides[:, 0] * following[:, 1] - sides[:, 1] * following[:, 0])
    return int(turns[0]) if np.all(turns == turns[0]) else 0


def _conditioner(points: Array) -> Array:
    (x, y), spread = points.mean(axis=0), points.std(axis=0).mean()
    return np.array([[1, 0, -x], [0, 1, -y], [0, 0, spread]]) / spread
