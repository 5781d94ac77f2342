"""What is traced: a sun, mirrors and a receiver."""

from dataclasses import dataclass, field

from heliofringe.arrays import Array
from heliofringe.geometry.target import Target
from heliofringe.tracing.sunshape import SunShape, pillbox


@dataclass(frozen=True, eq=False)
class Sun:
    direction: Array  # (3,) unit, towards the sun
    shape: SunShape = field(default_factory=pillbox)
    irradiance_w_m2: float = 1000.0  # direct normal


@dataclass(frozen=True)
class Optics:
    """A mirror's front face. Errors are Gaussian, with these standard deviations along each axis."""

    reflectivity: float = 1.0
    slope_error: float = 0.0  # of the normal
    specularity: float = 0.0  # of the reflected ray


@dataclass(frozen=True, eq=False)
class Paraboloid:
    """z = (c_x x² + c_y y²) / 2; flat by default."""

    curvature_x: float = 0.0
    curvature_y: float = 0.0


@dataclass(frozen=True, eq=False)
class GridSurface:
    """Heights and slopes at the centres of even cells over the aperture, row 0 at the top."""

    z_m: Array  # (rows, columns)
    slopes: Array  # (rows, columns, 2)


Surface = Paraboloid | GridSurface


@dataclass(frozen=True, eq=False)
class Element:
    """A rectangular mirror that faces along its frame's z. Its back absorbs. Elements may share a surface."""

    origin: Array  # (3,) site frame
    frame: Array  # (3, 3) its axes in the site frame
    size_m: Array  # (2,)
    surface: Surface
    optics: Optics


@dataclass(frozen=True, eq=False)
class Scene:
    """Sunlight falls on the elements only: the receiver casts no shadow and takes no direct light."""

    sun: Sun
    elements: tuple[Element, ...]
    receiver: Target
    obstruction: bool = True  # elements shade and block one another
    warnings: tuple[str, ...] = ()  # what a reader of its results should know
