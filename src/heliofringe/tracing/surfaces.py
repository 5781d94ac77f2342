"""Shapes of optical surfaces, each in its element's frame. The front faces +z; a tube's is its inside."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.polynomial import Polynomial
from scipy.ndimage import distance_transform_edt

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.grids import cell_centres
from heliofringe.tracing.apertures import Aperture, Sector

_FUNCTION_CELLS = 512
_PROFILE_NODES = 4097


@dataclass(frozen=True)
class Quadric:
    """`a x² + b y² + c z² = 2 d z`: the sheet through the origin, or all of it if `closed`. Flat by default."""

    a: float = 0.0
    b: float = 0.0
    c: float = 0.0
    d: float = 1.0
    closed: bool = False
    arc: float = 2 * np.pi  # of a closed one: the part of the tube about the origin that is there

    def at(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The height of the sheet through the origin, and its slope's size."""
        q = self.a * x * x + self.b * y * y
        root = np.sqrt(np.maximum(self.d**2 - self.c * q, 1e-30))
        return q / (self.d + root), np.hypot(self.a * x, self.b * y) / root


def conic(curvature: float, kappa: float, *, trough: bool = False) -> Quadric:
    """`kappa` is the conic constant plus one: 1 for a sphere, 0 for a paraboloid."""
    return Quadric(curvature, 0.0 if trough else curvature, kappa * curvature)


def cone(half_angle: float) -> Quadric:
    return Quadric(1.0, 1.0, -(float(np.tan(half_angle)) ** 2), 0.0)


def cylinder(radius: float, arc: float = 2 * np.pi) -> Quadric:
    """Its axis runs along y through (0, 0, radius)."""
    return Quadric(1 / radius, 0.0, 1 / radius, closed=True, arc=arc)


@dataclass(frozen=True)
class Torus:
    """About the z axis, resting on z = 0."""

    ring_radius: float
    tube_radius: float


@dataclass(frozen=True)
class CpcWall:
    """The wall of a compound parabolic concentrator, from its exit at z = 0 up to `height`."""

    acceptance: float  # half-angle
    exit_half_width: float
    height: float
    round: bool  # else a trough along y


@dataclass(frozen=True)
class SurfaceFile:
    """The file that a surface was read from, kept so that a project is written back without loss."""

    suffix: str
    text: str = field(repr=False)


@dataclass(frozen=True, eq=False)
class Profile:
    """Heights and slopes at even steps from `start` to `end` of the radius, of x, or of |x|."""

    along: Literal["r", "x", "|x|"]
    start: float
    end: float
    z_m: Array
    slopes: Array
    source: SurfaceFile | None = None

    def at(self, places: Array) -> tuple[Array, Array]:
        """Heights and slopes."""
        own = np.linspace(self.start, self.end, len(self.z_m))
        return np.interp(places, own, self.z_m), np.interp(places, own, self.slopes)


@dataclass(frozen=True, eq=False)
class GridSurface:
    """Heights and slopes at the centres of even cells over the aperture's bounds, row 0 at the top."""

    z_m: Array  # (rows, columns)
    slopes: Array  # (rows, columns, 2)
    source: SurfaceFile | None = None


Surface = Quadric | Torus | CpcWall | Profile | GridSurface
FLAT = Quadric()


def grid_points(aperture: Aperture, cells: int) -> Array:
    """(cells, cells, 2) the places at which a GridSurface on this aperture has its values."""
    low, high = aperture.bounds
    return cell_centres(high - low, cells, cells) + (low + high) / 2


def profile_places(aperture: Aperture, along: str) -> Array:
    """The even steps at which a Profile on this aperture has its values."""
    low, high = aperture.bounds
    if along == "x":
        return np.linspace(low[0], high[0], _PROFILE_NODES)
    if isinstance(aperture, Sector):
        return np.linspace(aperture.inner_radius, aperture.outer_radius, _PROFILE_NODES)
    reach = np.abs([low, high]).max(axis=0)
    return np.linspace(0, reach[0] if along == "|x|" else np.linalg.norm(reach), _PROFILE_NODES)


def asphere(curvatures: tuple[float, float], kappa: float, terms: Sequence[float], aperture: Aperture) -> Surface:
    """A conic with `terms` of r², r⁴ and so on added: the general surface of Spencer and Murty, JOSA 52 (1962) 672.

    Without a curvature along y it is a trough, and r is |x|.
    """
    (along_x, along_y), added = curvatures, Polynomial([0.0, *terms])
    is_trough = along_y == 0 and along_x != 0
    if not any(terms) and (kappa == 0 or along_y in (0, along_x)):
        return Quadric(along_x, along_y, kappa * along_x)
    if is_trough or along_x == along_y:
        places = profile_places(aperture, "|x|" if is_trough else "r")
        if kappa * (along_x * places[-1]) ** 2 >= 1:
            raise InputError("the aperture is wider than the conic")
        z, slopes = Quadric(along_x, along_x, kappa * along_x).at(places, 0 * places)
        z, slopes = z + added(places**2), np.sign(along_x) * slopes + 2 * places * added.deriv()(places**2)
        return Profile("|x|" if is_trough else "r", places[0], places[-1], z, slopes)

    def height(x: Array, y: Array) -> Array:
        root = np.sqrt(1 - kappa * ((along_x * x) ** 2 + (along_y * y) ** 2))
        return (along_x * x * x + along_y * y * y) / (1 + root) + added(x * x + y * y)

    return from_function(height, aperture)


def from_function(height: Callable[[Array, Array], Array], aperture: Aperture) -> GridSurface:
    """Tabulate z(x, y). It is called with arrays or, if it refuses them, with one point at a time."""
    x, y = np.moveaxis(grid_points(aperture, _FUNCTION_CELLS), -1, 0)
    step = 1e-5 * float(np.ptp(aperture.bounds, axis=0).max())

    def at_point(x: float, y: float) -> float:
        try:
            return float(height(x, y))  # type: ignore[arg-type]
        except (ValueError, ZeroDivisionError):
            return np.nan

    def evaluate(x: Array, y: Array) -> Array:
        try:
            return np.broadcast_to(np.asarray(height(x, y), float), x.shape)
        except (TypeError, ValueError):
            return np.vectorize(at_point)(x, y)

    with np.errstate(all="ignore"):
        rises = [evaluate(x + dx, y + dy) - evaluate(x - dx, y - dy) for dx, dy in step * np.eye(2)]
        values = np.dstack([evaluate(x, y), *(rise / (2 * step) for rise in rises)])
    undefined = ~np.isfinite(values).all(axis=2)
    # The bounds' corners lie outside a round aperture, and there the function may well have no value.
    outside = 1 - aperture.area / np.ptp(aperture.bounds, axis=0).prod()
    if undefined.mean() > outside + 0.005:
        raise InputError(f"the function has no finite value at x = {x[undefined][0]:.4g}, y = {y[undefined][0]:.4g}")
    if undefined.any():
        values = values[tuple(distance_transform_edt(undefined, return_distances=False, return_indices=True))]
    return GridSurface(values[..., 0], values[..., 1:])
