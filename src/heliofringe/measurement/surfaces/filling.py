"""Fill in the cells of a facet that hold no measurement."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import distance_transform_edt

from heliofringe.arrays import Array
from heliofringe.geometry.grids import block_mean, cell_centres
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.outline import Outline, by_outline
from heliofringe.measurement.surfaces.kriging import krige
from heliofringe.measurement.surfaces.quadric import fit_quadric, quadric_slopes
from heliofringe.measurement.surfaces.resampling import resample

_SPHERE = np.array([1.0, 0.0, 1.0])
_NEAR = 1 / 36  # of a facet's side: rims and specks within it follow from the cells beside them
_ISLAND = 0.03  # of a facet; the lobe of a dimple is smaller
_GRID = 16  # on which the trend is predicted
_FEWEST_OBSERVED, _MOST_OBSERVED = 40, 130  # a small hole needs few
# The kriging's own estimate is too hopeful. With this factor, it covers what hiding parts of real facets does.
_CALIBRATION = 1.8


@dataclass(frozen=True, eq=False)
class Filled:
    slopes: Array  # (n, n, 2)
    mean_std: float  # standard uncertainty that filling leaves in the direction of the facet's mean normal


@dataclass(frozen=True, eq=False)
class Kin:
    """What a heliostat's facets have in common: the best guide to one of which little was seen."""

    curvature: Array  # (3,) z_xx, z_xy, z_yy beyond the design's
    bowing: float  # variance of the curvatures
    roughness: float  # slope variance beyond a quadric


def common_traits(heliostat: Heliostat, slopes: Array, known: Array) -> Kin:
    """From `slopes` (facet, n, n, 2), trusting each facet by how much of it is `known`."""
    cells, seen = known.shape[1], np.flatnonzero(known.any(axis=(1, 2)))
    xy = by_outline(heliostat.outlines, lambda outline: outline.cell_centres(cells))
    glass = by_outline(heliostat.outlines, lambda outline: outline.shares(cells).sum())
    fits, roughness = zip(*(_own_quadric(slopes[facet], known[facet], xy[facet]) for facet in seen), strict=True)
    # The design counts as one more facet, so that a lone facet's own bow sets the spread.
    curvatures = np.vstack([np.array(fits)[:, 2:] - np.outer(heliostat.design_curvatures[seen], _SPHERE), np.zeros(3)])
    weights = (known[seen].sum(axis=(1, 2)) / glass[seen]) ** 4
    mean = np.average(curvatures, axis=0, weights=[*weights, weights.max()])
    spread = np.average((curvatures - mean) ** 2, axis=0, weights=[*weights, weights.max()])
    return Kin(mean, float(spread[::2].mean()), float(np.average(roughness, weights=weights)))


def _own_quadric(slopes: Array, known: Array, xy: Array) -> tuple[Array, float]:
    """The quadric's coefficients, and the slope variance that it leaves."""
    cells = np.flatnonzero(known)
    cells = cells[:: 1 + 2 * (len(cells) // 6000)]
    places, values = xy.reshape(-1, 2)[cells], slopes.reshape(-1, 2)[cells]
    fit = fit_quadric(places, values)
    return fit, float(np.mean((values - quadric_slopes(fit, places)) ** 2))


def fill_facet(slopes: Array, known: Array, outline: Outline, design_curvature: float, kin: Kin) -> Filled:
    """Complete `slopes` (n, n, 2), n a multiple of 16: the trend by kriging, detail from the nearest cells."""
    cells, size_m = len(known), outline.size_m
    shares = outline.shares(cells)
    glass, weights = shares > 0, shares / shares.sum()
    xy = cell_centres(size_m, cells, cells)
    own, roughness = _own_quadric(slopes, known, xy)
    trend = quadric_slopes(own, xy)
    distance = cv2.distanceTransform((~known).view(np.uint8), cv2.DIST_L2, 5) / cells
    detail = np.where(known[..., None], slopes - trend, 0.0)
    near, unseen = ~known & (distance <= _NEAR), glass & (distance > _NEAR)
    detail[near], bend = _continue_planes(detail, known, near)
    # A plane's error grows with the distance that it is carried.
    variance = (bend * (distance[near] / _NEAR) ** 2 @ weights[near]) ** 2

    if unseen.any():
        places, grid = xy / size_m.max(), cell_centres(size_m / size_m.max(), _GRID, _GRID).reshape(-1, 2)
        observed = _observed_cells(_mainland(known), unseen)
        usual = quadric_slopes(np.append([0.0, 0.0], kin.curvature + design_curvature * _SPHERE), xy) - trend
        values = _nearby_mean((detail - usual) * known[..., None], known, cells / 144)[observed]
        hidden = max(0.0, 1 - float(weights[known].sum()))
        roughness = max(roughness, hidden * kin.roughness, 1e-14)
        model = krige(places[observed], values, kin.bowing * size_m.max() ** 2 / 12, roughness, hidden**3)
        blend = np.where(cv2.dilate(unseen.view(np.uint8), _disc(2 * _NEAR * cells)), distance / _NEAR, 0)
        predicted, doubt = model.predict(
            grid, block_mean(blend.clip(0, 1) * weights, cells // _GRID).ravel() * (cells / _GRID) ** 2
        )
        smooth = usual + np.moveaxis(resample(predicted.T.reshape(2, _GRID, _GRID), cells, "mean"), 0, -1)
        # What the trend misses at the light's border is carried on, and fades with distance.
        missed = np.where(known[..., None], detail - smooth, 0.0)
        carried = ~known & (distance <= 4 * _NEAR)
        missed[carried] = _nearby_mean(missed, known, 1.2 * _NEAR * cells)[carried]
        far = smooth + missed * np.exp(-((distance / (2.5 * _NEAR)) ** 2))[..., None]
        detail += (far - detail) * blend.clip(0, 1)[..., None]
        variance += _CALIBRATION**2 * doubt
    if not glass.all():
        nearest = distance_transform_edt(~(glass | near), return_distances=False, return_indices=True)
        detail = detail[tuple(nearest)]
    return Filled(np.where(known[..., None], slopes, trend + detail), float(np.sqrt(variance)))


def _mainland(known: Array) -> Array:
    """An island in the unseen part is lit because a dimple turns it towards the target. It misleads about the rest."""
    _, labels, stats, _ = cv2.connectedComponentsWithStats(known.view(np.uint8))
    areas = stats[:, cv2.CC_STAT_AREA]
    return known & (areas >= min(_ISLAND * known.size, areas[1:].max() / 3))[labels]


def _observed_cells(known: Array, unseen: Array) -> tuple[Array, Array]:
    """Rows and columns of a scatter of known cells, denser near the unseen part."""
    cells = len(known)
    # An additive recurrence on the plastic number spreads points evenly in any order of arrival.
    rows, columns = ((np.arange(1, 6000) * np.array([[0.7548776662], [0.5698402910]])) % 1 * cells).astype(int)
    away = cv2.distanceTransform((~unseen).view(np.uint8), cv2.DIST_L2, 5)[rows, columns] / cells
    density = 1 + 6 * np.exp(-away / 0.08)
    arrival = np.where(known[rows, columns], np.arange(len(rows)) / density, np.inf)
    wanted = min(_FEWEST_OBSERVED + int(600 * unseen.mean()), _MOST_OBSERVED)
    chosen = np.argsort(arrival)[: min(wanted, np.count_nonzero(known[rows, columns]))]
    return rows[chosen], columns[chosen]


def _disc(radius: float) -> Array:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * int(radius) + 1,) * 2)


def _nearby_mean(values: Array, known: Array, width: float) -> Array:
    def blur(image: Array) -> Array:
        return cv2.GaussianBlur(image.astype(np.float32), (0, 0), width, borderType=cv2.BORDER_CONSTANT)

    return blur(values) / np.maximum(blur(known), 1e-12)[..., None]


def _continue_planes(values: Array, known: Array, wanted: Array) -> tuple[Array, float]:
    """Values (n, 2) at the `wanted` cells, from planes fitted to the known cells round each.

    Also returns the RMS change that the planes' gradients make over the reach of the fit.
    """
    width = 0.6 * _NEAR * len(known)
    offsets = np.arange(-np.ceil(3.5 * width), np.ceil(3.5 * width) + 1) / width
    kernels = [np.exp(-(offsets**2) / 2) * offsets**power for power in range(3)]

    def moment(image: Array, along_x: int, along_y: int) -> Array:
        sums = cv2.sepFilter2D(image, -1, kernels[along_x], kernels[along_y], borderType=cv2.BORDER_CONSTANT)
        return sums.reshape(known.size, *image.shape[2:]).take(cells, 0).astype(float)

    if not wanted.any():
        return np.zeros((0, 2)), 0.0
    weight, values, cells = known.astype(np.float32), values.astype(np.float32), np.flatnonzero(wanted)
    total = moment(weight, 0, 0)
    x, y = moment(weight, 1, 0) / total, moment(weight, 0, 1) / total
    # The small constant keeps a plane through a thin sliver of cells from tipping over.
    xx, yy = moment(weight, 2, 0) / total - x * x + 0.01, moment(weight, 0, 2) / total - y * y + 0.01
    cross = moment(weight, 1, 1) / total - x * y
    mean = moment(values, 0, 0).T / total
    by_x, by_y = moment(values, 1, 0).T / total - mean * x, moment(values, 0, 1).T / total - mean * y
    gradient = np.array([yy * by_x - cross * by_y, xx * by_y - cross * by_x]) / (xx * yy - cross**2)
    return (mean - gradient[0] * x - gradient[1] * y).T, float(np.sqrt(np.mean(np.sum(gradient**2, axis=(0, 1)))))
