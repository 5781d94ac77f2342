"""A capture: the recordings of one heliostat, and all that is known of the rig."""

from dataclasses import dataclass, field

import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.calibration.screen_photos import ScreenPhotos
from heliofringe.dots.grid import KnownDot
from heliofringe.fringes.patterns import Fringes, Recording
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.sun import Site
from heliofringe.geometry.target import Target


@dataclass(frozen=True, eq=False)
class CameraSetup:
    position_m: Array
    full_scale: float | None  # the count at which pixels clip
    focal_px: Array | None = None
    principal_px: Array | None = None
    distortion: Array = field(default_factory=lambda: np.zeros(5))
    frame: Array | None = None  # known only on a calibrated bench
    rectified: bool = False  # the images were warped to show the heliostat square-on
    # (n, 9) errors of one standard deviation in focal_px, principal_px and five distortion terms, each independent
    lens_errors: Array = field(default_factory=lambda: np.zeros((0, 9)))


@dataclass(frozen=True, eq=False)
class BenchDistance:
    """On a bench the mirror is not surveyed: one of its points is a known distance from the target's centre."""

    distance_m: float
    point_m: Array  # (2,) heliostat frame


@dataclass(frozen=True)
class Survey:
    """Standard uncertainty of each coordinate of the surveyed points."""

    camera_m: float = 0.0
    heliostat_m: float = 0.0
    target_m: float = 0.0
    screen_m: float = 0.0


@dataclass(frozen=True, eq=False)
class Pose:
    recording: Recording
    corners_px: Array | None = None  # (4, 2) the heliostat's outer corners, where given by hand
    known_dots: tuple[KnownDot, ...] = ()  # where the capture's fringes are a `DotGrid`


@dataclass(frozen=True, eq=False)
class Capture:
    site: Site | None
    target: Target
    heliostat: Heliostat
    centre: Array | BenchDistance
    camera: CameraSetup
    fringes: Fringes
    screen: ScreenMap | ScreenPhotos
    poses: tuple[Pose, ...]
    survey: Survey = field(default_factory=Survey)

    @property
    def shows_roll(self) -> bool:
        """A lone round mirror looks the same however it, or the camera, is turned about its axis."""
        first, *others = self.heliostat.outlines
        return bool(others) or first.area_m2 < 0.99 * np.pi * first.reach_m**2 or self.corners_given

    @property
    def corners_given(self) -> bool:
        return any(pose.corners_px is not None for pose in self.poses)
