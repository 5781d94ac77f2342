"""Find the facet grid to a pixel or two, from the straight edges among the ragged ones."""

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter1d

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.measurement.placement import Placement
from heliofringe.measurement.view import View

_CELLS = 560  # across the rectified image, at most
_LARGEST_ROLL = np.radians(35)
_EDGE_REACH = 2.0  # cells to either side of an edge that are compared
_SCALE_STEP = 0.002


def search_grid(placement: Placement, views: list[View], scale_known: bool) -> tuple[Array, Array, float]:
    """The affine map (matrix, offset) from the heliostat's true (x, y) to where `placement` now draws it,
    and its precision in pixels.
    """
    lit = np.concatenate([placement.plane_hits(pose, view.lit_pixels(8000)) for pose, view in enumerate(views)])
    low, high = np.percentile(lit, [0.2, 99.8], axis=0)
    cell = max(float(np.max(high - low)) / _CELLS, 0.7 / placement.pixels_per_metre.max())
    pad = 8 * cell + 0.02 * (high - low)
    axes = [np.arange(start, stop, cell) for start, stop in zip(low - pad, high + pad, strict=True)]
    plane = np.stack(np.meshgrid(*axes), axis=-1)
    gradients = sum(_edge_gradients(placement, pose, view, plane, cell) for pose, view in enumerate(views))
    gradients = np.asarray(gradients).reshape(2, -1) / len(views)
    points = plane.reshape(-1, 2)
    across = _line_normals(points, gradients, cell)

    heliostat = placement.heliostat
    extents = np.percentile(lit @ across.T, [1, 99], axis=0).T
    lengths = extents[:, 1] - extents[:, 0]
    fitting = float(np.max(lengths / heliostat.size_m))
    if scale_known and fitting > 1.08:
        raise InputError(
            f"the lit mirror measures {lengths[0]:.2f} × {lengths[1]:.2f} m in the images, but is described as "
            f"{heliostat.size_m[0]:.2f} × {heliostat.size_m[1]:.2f} m; check rows, columns, facet_size_m, "
            "centre_m and [camera] focal_px",
            place="[heliostat]",
        )
    smallest, largest = (0.92, 1.09) if scale_known else (0.96 * fitting, 2.6 * fitting)
    scales = np.exp(np.arange(np.log(smallest), np.log(largest), _SCALE_STEP))
    combs = []
    for axis, centres in enumerate([heliostat.column_x_m, heliostat.row_y_m[::-1]]):
        places, profile = _profile(points @ across[axis], across[axis] @ gradients, cell)
        profile *= cell / lengths[1 - axis]
        combs.append(_comb(places, profile, centres, heliostat.facet_size_m[axis], extents[axis], scales, cell))
    # Until the pose is known, foreshortening may differ a little between the two axes.
    logs = np.log(scales)
    stretch = np.abs(logs[:, None] - logs)
    preference = 0.5 * np.abs(logs) if scale_known else 0.05 * (logs - logs[0])
    total = combs[0][0][:, None] + combs[1][0] - preference - np.where(stretch < 0.05, 3 * stretch, np.inf)
    best = np.unravel_index(np.argmax(total), total.shape)
    to_plane = np.linalg.inv(across)
    offset = np.array([combs[axis][1][best[axis]] for axis in range(2)])
    return (to_plane * scales[list(best)], to_plane @ offset, 1.5 * cell * float(placement.pixels_per_metre.max()))


def _edge_gradients(placement: Placement, pose: int, view: View, plane: Array, cell: float) -> Array:
    """(2, rows, columns) brightness change per cell along x and y, without lamps and false edges."""
    decoded = view.decoded
    pixels = placement.plane_pixels(pose, plane)
    cell_px = cell * placement.pixels_per_metre.max()
    image = decoded.brightness if cell_px < 1.3 else cv2.GaussianBlur(decoded.brightness, (0, 0), 0.4 * cell_px)
    brightness, lit = view.sample(image, pixels, np.nan), view.sample(decoded.lit, pixels)
    brightness = (brightness / np.nanmedian(brightness[lit > 0])).clip(0, 1.5)
    counted = cv2.dilate(lit, np.ones((7, 7), np.uint8)) > 0
    if view.near_target_edge is not None:
        counted &= view.sample(view.near_target_edge, pixels) == 0
    along_y, along_x = np.gradient(brightness)
    return np.nan_to_num([along_x, along_y]) * counted


def _line_normals(points: Array, gradients: Array, cell: float) -> Array:
    """Rows: the unit normals of the near-upright and of the near-level lines."""
    strongest = []
    for strength in np.abs(gradients):
        chosen = np.argpartition(strength, -min(5000, len(strength)))[-5000:]
        strongest.append((points[chosen] / cell, strength[chosen]))

    def normal(axis: int, angle: float) -> Array:
        return np.array([np.cos(angle + axis * np.pi / 2), np.sin(angle + axis * np.pi / 2)])

    def sharpness(axis: int, angle: float) -> float:
        places, strength = strongest[axis]
        along = places @ normal(axis, angle)
        steps = np.diff(gaussian_filter1d(np.bincount((2 * (along - along.min()) + 12).astype(int), strength, 24), 2.5))
        return float(steps @ steps)

    rolls = np.arange(-_LARGEST_ROLL, _LARGEST_ROLL, np.radians(0.5))
    roll = max(rolls, key=lambda angle: sharpness(0, angle) + sharpness(1, angle))
    nearby = roll + np.radians(np.arange(-1.5, 1.55, 0.1))
    return np.array([normal(axis, nearby[np.argmax([sharpness(axis, a) for a in nearby])]) for axis in range(2)])


def _profile(places: Array, gradient: Array, cell: float) -> tuple[Array, Array]:
    """Brightness summed along the lines, at every quarter cell across them."""
    start = places.min()
    position = (places - start) / cell * 4
    sums = gaussian_filter1d(np.bincount(np.rint(position).astype(int), gradient), 2.0, mode="constant")
    return start + (np.arange(len(sums)) + 0.5) * cell / 4, np.cumsum(sums)


def _comb(
    places: Array, profile: Array, centres: Array, size: float, lit: Array, scales: Array, cell: float
) -> tuple[Array, Array]:
    """For each scale, the best score of the facets' edges against the profile, and the offset that gives it."""
    half_gaps = (np.diff(centres) - size) / 2
    room = np.concatenate([[np.inf], half_gaps, half_gaps, [np.inf]])
    edges = np.concatenate([centres - size / 2, centres + size / 2])
    inward = np.repeat([1.0, -1.0], len(centres))
    slack = 0.025 * (lit[1] - lit[0]) + 2 * cell
    scores, offsets = np.full(len(scales), -1e3), np.zeros(len(scales))
    for index, scale in enumerate(scales):
        # Only placements that hold all the light are tried.
        tried = np.arange(lit[1] - slack - scale * edges[-1], lit[0] + slack - scale * edges[0], cell / 2)
        if not len(tried):
            continue
        inside = scale * edges + inward * _EDGE_REACH * cell
        outside = scale * edges - inward * np.minimum(scale * room, _EDGE_REACH * cell)
        probes = (np.concatenate([inside, outside]) - places[0]) * 4 / cell + 0.5
        values = profile.take((probes[:, None] + tried * 4 / cell).astype(int), mode="clip")
        score = values[: len(edges)].sum(axis=0) - values[len(edges) :].sum(axis=0)
        scores[index], offsets[index] = score.max(), tried[score.argmax()]
    return scores, offsets
