"""SolTrace's five surface files: .fed, .sht, .mon, .ply and .csi."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polygrid2d
from scipy.interpolate import CubicSpline, RBFInterpolator, RectBivariateSpline
from scipy.spatial import KDTree

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.files import read_text
from heliofringe.formats.basics.number_text import number_lines
from heliofringe.formats.soltrace.lines import Lines
from heliofringe.tracing.apertures import Aperture, Rectangle, Sector
from heliofringe.tracing.surfaces import GridSurface, Profile, SurfaceFile, from_function, grid_points, profile_places

LETTERS = {".fed": "e", ".sht": "v", ".mon": "m", ".ply": "r", ".csi": "i"}
_TITLE = "Written by heliofringe; metres"
_FEWEST_STEPS, _MOST_STEPS = 24, 95  # between the nodes along a side
_SHALLOW = 0.004  # depth over width
_MOST_POINTS = 2_000_000
_SMOOTHED_POINTS = 30  # that the .sht format averages over


def read_surface(path: Path, aperture: Aperture, *, strip: bool) -> GridSurface | Profile:
    """On a `strip`, a profile runs along x and not along the radius."""
    suffix = path.suffix.lower()
    if suffix not in LETTERS:
        raise InputError(f"a surface file must end in one of {', '.join(LETTERS)}", file=path)
    text = read_text(path)
    lines = Lines(text, path)
    with blame(path):
        match suffix:
            case ".fed":
                surface: GridSurface | Profile = _heights(lines, aperture)
            case ".sht":
                surface = _slopes(lines, aperture)
            case ".mon":
                coefficients = _coefficients(lines, lines.take("the order"))
                surface = from_function(lambda x, y: polygrid2d(x[0], y[:, 0], coefficients).T, aperture)
            case ".ply":
                surface = _polynomial(lines, aperture, strip)
            case _:
                surface = _spline(lines, aperture, strip)
    lines.finish()
    return replace(surface, source=SurfaceFile(suffix, text))


def fed_text(points: Array) -> str:
    return f"{_TITLE}\n{len(points)}\n{number_lines('%.8f %.8f %.11f', points)}"


def sht_text(points: Array, slopes: Array) -> str:
    """SolTrace finds each hit on a polynomial, here the quadric nearest to `points`, and takes `slopes` there.

    A shallow mirror gets a plane, on which it needs no iteration and so runs several times faster.
    """
    extent = np.ptp(points, axis=0)
    order = 0 if extent[2] < _SHALLOW * extent[:2].max() else 2
    coefficients = np.linalg.lstsq(_quadric_terms(points), points[:, 2])[0] if order else np.zeros(1)
    rows = np.column_stack([points[:, :2], np.arctan(slopes)])
    body = number_lines("%.12g", coefficients) + number_lines("%.8f %.8f %.9f %.9f 0", rows)
    return f"{_TITLE}\n0 0 0\n0 {order} {len(points)}\n0 0\n{body}"


def _quadric_terms(points: Array) -> Array:
    """In the order of SolTrace's coefficients."""
    x, y = points[:, 0], points[:, 1]
    return np.column_stack([np.ones(len(points)), y, x, y * y, x * y, x * x])


def node_shape(size_m: Array, spfs: int, suffix: str) -> tuple[int, int]:
    """Rows and columns of the nodes that carry `spfs` samples per side into SolTrace.

    It interpolates between the nearest nodes, which must not lie on one line, so they are as far apart along x as
    along y. It averages the slopes of a .sht file over some 30 nodes, so these are twice as close.
    """
    steps = max(spfs, _FEWEST_STEPS) * (2 if suffix == ".sht" else 1)
    columns, rows = np.round(steps * size_m / size_m.min()).astype(int).tolist()
    return rows + 1, columns + 1


def node_points(surface: GridSurface, aperture: Aperture) -> Array:
    """(rows, columns, 3) points of the surface for a .fed file. They reach the aperture's bounds."""
    (low, high), (rows, columns) = aperture.bounds, surface.z_m.shape
    own = [
        start + (np.arange(count) + 0.5) / count * (end - start)
        for start, end, count in zip(low, high, (columns, rows), strict=True)
    ]
    size = high - low
    steps = round(min(rows, _MOST_STEPS) * np.sqrt(size.min() / size.max()))
    x, y = np.meshgrid(*map(np.linspace, low, high, node_shape(size, steps, ".fed")[::-1]))
    if min(rows, columns) < 4:
        z = surface.z_m.mean() + np.dstack([x, y]) @ surface.slopes.mean(axis=(0, 1))
    else:
        z = RectBivariateSpline(*own, surface.z_m[::-1].T, bbox=np.transpose([low, high]).ravel()).ev(x, y)
    return np.dstack([x, y, z])


def _points(lines: Lines, count: int, values: int, wanted: str, optional: int = 0) -> Array:
    first_line = lines.number + 1
    points = np.array([lines.numbers(values, wanted, optional=optional) for _ in range(count)])
    _, firsts, groups = np.unique(points[:, :2], axis=0, return_index=True, return_inverse=True)
    if len(clashes := np.flatnonzero(np.any(points != points[firsts[groups]], axis=1))):
        lines.number = first_line + int(clashes[0])
        raise lines.error("this x and y came before, with another value")
    if np.linalg.matrix_rank(points[:, :2] - points[0, :2]) < 2:
        raise lines.error("the points lie on one line")
    return points[firsts]


def _cells(points: Array, per_point: float) -> int:
    return int(np.clip(per_point * np.sqrt(len(points)), 64, 768))


def _check_covered(points: Array, aperture: Aperture) -> None:
    """Holes are bridged, but a surface is not invented far beyond its points."""
    low, high = aperture.bounds
    slack = 0.05 * (high - low) + 1.5 * np.ptp(points[:, :2], axis=0) / np.sqrt(len(points))
    own_low, own_high = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
    if np.any(own_low > low + slack) or np.any(own_high < high - slack):
        spans = [f"x {a[0]:g} to {b[0]:g}, y {a[1]:g} to {b[1]:g}" for a, b in ((own_low, own_high), (low, high))]
        raise InputError(f"the points cover {spans[0]}, but the aperture covers {spans[1]}")


def _heights(lines: Lines, aperture: Aperture) -> GridSurface:
    lines.take("the title")
    points = _points(
        lines, lines.to_count(lines.take("the point count"), "the point count", 7, _MOST_POINTS), 3, "a point"
    )
    _check_covered(points, aperture)
    xs, ys = np.unique(points[:, 0]), np.unique(points[:, 1])
    if len(xs) * len(ys) == len(points) and min(len(xs), len(ys)) >= 4:
        heights = points[:, 2].reshape(len(xs), len(ys))
    else:
        # Scattered points are first brought onto a grid, by local thin-plate splines that hold a paraboloid exactly.
        xs, ys = np.linspace(
            aperture.bounds[0], aperture.bounds[1], int(np.clip(1.2 * np.sqrt(len(points)), 24, 200))
        ).T
        nodes = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1).reshape(-1, 2)
        heights = _scattered(points, nodes).reshape(len(xs), len(ys))
    low, high = np.minimum(aperture.bounds[0], [xs[0], ys[0]]), np.maximum(aperture.bounds[1], [xs[-1], ys[-1]])
    spline = RectBivariateSpline(xs, ys, heights, bbox=np.transpose([low, high]).ravel())
    places = grid_points(aperture, _cells(points, 3))
    z, *slopes = (spline(places[0, :, 0], places[::-1, 0, 1], dx, dy).T[::-1] for dx, dy in ((0, 0), (1, 0), (0, 1)))
    return GridSurface(z, np.dstack(slopes))


def _scattered(points: Array, nodes: Array) -> Array:
    trend = np.linalg.lstsq(_quadric_terms(points), points[:, 2])[0]
    rest = points[:, 2] - _quadric_terms(points) @ trend
    for neighbours in (32, 200):
        try:
            spline = RBFInterpolator(points[:, :2], rest, neighbors=neighbours, kernel="cubic")
            return _quadric_terms(nodes) @ trend + spline(nodes)
        except np.linalg.LinAlgError:
            continue  # the nearest points all lay on one scan line
    raise InputError("the points lie on too few lines to give a surface")


def _coefficients(lines: Lines, order: str) -> Array:
    """As numpy lays them out: by the powers of x and of y."""
    degree = lines.to_count(order, "the order", 0, 40)
    coefficients = np.zeros((degree + 1, degree + 1))
    for total in range(degree + 1):
        for power in range(total + 1):
            (coefficients[power, total - power],) = lines.numbers(1, "a coefficient")
    return coefficients


def _slopes(lines: Lines, aperture: Aperture) -> GridSurface:
    lines.take("the title")
    lines.numbers(3, "the line of radius, focal length and distance")
    fields = lines.take("the order and point count").split()
    if len(fields) != 3:
        raise lines.error(f"an unused number, the order and the point count are needed, and the line has {len(fields)}")
    count = lines.to_count(fields[2], "the point count", 3, _MOST_POINTS)
    lines.to_count(fields[1], "the order", 0, 40)
    lines.numbers(2, "the line of RMS figures")
    coefficients = _coefficients(lines, fields[1])
    points = _points(lines, count, 4, "a point", optional=1)
    _check_covered(points, aperture)
    places = grid_points(aperture, _cells(points, 5))
    radius = np.sqrt(_SMOOTHED_POINTS * aperture.area / (np.pi * len(points)))
    tree, angles = KDTree(points[:, :2]), np.empty_like(places)
    for row, line in zip(angles, places, strict=True):
        distances, nearest = tree.query(line, min(len(points), _SMOOTHED_POINTS + 10))
        # Where the circle is empty the nearest point stands in; SolTrace would make the mirror flat there.
        weights = (distances <= np.maximum(radius, distances[:, :1])) / (distances**2 + 1e-24)
        row[:] = np.einsum("pn,pna->pa", weights, points[nearest, 2:]) / weights.sum(axis=1, keepdims=True)
    return GridSurface(polygrid2d(places[0, :, 0], places[:, 0, 1], coefficients).T, np.tan(angles))


def _polynomial(lines: Lines, aperture: Aperture, strip: bool) -> Profile:
    order = lines.to_count(lines.take("the order"), "the order", 0, 40)
    curve = Polynomial([lines.numbers(1, "a coefficient")[0] for _ in range(order + 1)])
    places = profile_places(aperture, "|x|" if strip else "r")
    return Profile("|x|" if strip else "r", places[0], places[-1], curve(places), curve.deriv()(places))


def _spline(lines: Lines, aperture: Aperture, strip: bool) -> Profile:
    if not isinstance(aperture, Rectangle if strip else Sector):
        raise InputError("a .csi profile needs a round or a strip aperture")
    rows: list[list[float]] = []
    for _ in range(lines.to_count(lines.take("the point count"), "the point count", 2, _MOST_POINTS)):
        rows.append(lines.numbers(2, "a point"))
        if len(rows) > 1 and rows[-1][0] <= rows[-2][0]:
            raise lines.error("the radii must rise")
    first, last = lines.numbers(2, "the line of end slopes")
    curve, places = (
        CubicSpline(*np.transpose(rows), bc_type=((1, first), (1, last))),
        profile_places(aperture, "x" if strip else "r"),
    )
    if places[0] < rows[0][0] - 1e-9 or places[-1] > rows[-1][0] + 1e-9:
        raise InputError(
            f"the profile runs from {rows[0][0]:g} to {rows[-1][0]:g}, but the "
            f"aperture from {places[0]:g} to {places[-1]:g}"
        )
    return Profile("x" if strip else "r", places[0], places[-1], curve(places), curve(places, 1))
