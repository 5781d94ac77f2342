"""A whole simulated night: a rig, a heliostat or several, and the poses in which they are recorded."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from heliofringe.arrays import Array
from heliofringe.fringes.patterns import Fringes
from heliofringe.geometry.camera import Camera, Lens, upright_camera_frame
from heliofringe.geometry.frames import bisector
from heliofringe.geometry.grids import corners
from heliofringe.geometry.heliostat import Grid, Heliostat, Screws, even_centres
from heliofringe.geometry.sun import Site
from heliofringe.geometry.target import Target
from heliofringe.simulation.footage import Footage, Moment
from heliofringe.simulation.mirror import VirtualHeliostat, random_heliostat, span_m
from heliofringe.simulation.render import Frame, draw_moments, render_footage, sight_of_target
from heliofringe.simulation.rig import Projector, Sensor
from heliofringe.simulation.sight import Sight
from heliofringe.simulation.surroundings import Surroundings
from heliofringe.simulation.tower_face import TowerFace, drifted
from heliofringe.simulation.troubles import NO_TROUBLES, Troubles, stream

SCREEN_SENSOR = Sensor((220, 260), bit_depth=8, noise=0.003)
SCREEN_CORNERS_PX = np.array([[24.3, 15.6], [233.8, 18.9], [247.1, 204.4], [12.7, 200.2]])


@dataclass(frozen=True, eq=False)
class Member:
    """A further heliostat in the frames."""

    mirror: VirtualHeliostat
    normals: Array  # (pose, 3) site frame
    described: bool = True  # else it only stands in the way


@dataclass(frozen=True, eq=False)
class Night:
    site: Site
    target: Target
    mirror: VirtualHeliostat
    camera: Camera
    sensor: Sensor
    projector: Projector
    fringes: Fringes
    looks_m: Array  # (pose, 2) the target point that the heliostat's centre shows the camera
    calibrated: bool = True  # the capture states the lens
    screen_photos: bool = True  # else it states the projected image's corners
    seed: int = 0
    troubles: Troubles = NO_TROUBLES
    others: tuple[Member, ...] = ()

    @property
    def mirrors(self) -> list[VirtualHeliostat]:
        """Those that the capture describes."""
        return [self.mirror, *(other.mirror for other in self.others if other.described)]

    @property
    def pose_normals(self) -> Array:
        return bisector(self.mirror.centre_m, self.camera.position, self.target.to_site(self.looks_m))

    def moments(self, folder: str) -> dict[Frame, Moment]:
        """The true sway, shake and so on in each frame of a folder."""
        return draw_moments(self.fringes, self._troubles_in(folder), stream(self.seed, folder), 1 + len(self.others))

    def render(self) -> dict[str, dict[Frame, Array]]:
        """Frames by folder: pose1, pose2, ... and screen."""
        random, projector = np.random.default_rng(self.seed), self.projector

        def record(folder: str, sight: Sight, sensor: Sensor, lamps_px: Array | None = None) -> dict[Frame, Array]:
            face = TowerFace(self.target.size_m, self._troubles_in(folder), self.seed)
            footage = Footage(sight, face, drifted(projector.fractions, projector.image_corners_m, face), lamps_px)
            return render_footage(footage, self.moments(folder), self.fringes, projector, sensor, random)

        field = Surroundings(
            mirror=self.mirror,
            camera=self.camera,
            sensor=self.sensor,
            target=self.target,
            troubles=self.troubles,
            seed=self.seed,
        )
        folders = {}
        for pose, normal in enumerate(self.pose_normals):
            sight = field.sight(normal, [(other.mirror, other.normals[pose]) for other in self.others])
            folders[f"pose{pose + 1}"] = record(f"pose{pose + 1}", sight, self.sensor, field.lamps_px)
        if self.screen_photos:
            sight = sight_of_target(SCREEN_CORNERS_PX, SCREEN_SENSOR, self.target)
            folders["screen"] = record("screen", sight, SCREEN_SENSOR)
        return folders

    def _troubles_in(self, folder: str) -> Troubles:
        """The screen was photographed earlier, with another camera that stood on the ground."""
        if folder != "screen":
            return self.troubles
        return replace(self.troubles, sway_mrad=0.0, shake_px=0.0, hot_pixels=0, projector_drift=0.0)


def framing_camera(
    position: Array,
    mirror: VirtualHeliostat,
    sensor: Sensor,
    *,
    fill: float = 0.82,
    roll: float = 0.015,
    barrel: float = 0.0,
) -> Camera:
    """A camera, a little off-centre, in which the heliostat takes `fill` of the frame.

    `barrel` is the share by which the lens pulls in the frame's edge.
    """
    frame_px = np.array(sensor.shape[::-1])
    focal_px = fill * np.linalg.norm(mirror.centre_m - position) * np.min(frame_px / span_m(mirror.design))
    field = frame_px.min() / 2 / focal_px
    turn = Rotation.from_rotvec([0.03 * field, -0.04 * field, roll]).as_matrix()
    lens = Lens(np.full(2, focal_px), (frame_px - 1) / 2, np.array([-barrel / field**2, 0, 0, 0, 0]))
    return Camera(position, upright_camera_frame(position, mirror.centre_m) @ turn, lens)


def sample_night() -> Night:
    """The night of the packaged sample: an invented heliostat at an invented tower."""
    columns, rows, size = even_centres(5, 1.02), even_centres(3, 1.22)[::-1], np.array([1.0, 1.2])
    design = Heliostat("DEMO", Grid(columns, rows, size).facets(screws=Screws(corners(0.6 * size), 1.5e-3)), 58.0)
    mirror = random_heliostat(design, np.array([9.0, 55.0, -16.0]), seed=4)
    sensor = Sensor((400, 540), bit_depth=8, noise=0.003)
    return Night(
        site=Site(29.0, -111.0, 200.0),
        target=Target(np.zeros(3), np.array([0.0, 1.0, 0.0]), np.array([6.5, 5.5])),
        mirror=mirror,
        camera=framing_camera(np.array([0.0, 0.5, 7.0]), mirror, sensor, fill=0.88, barrel=0.003),
        sensor=sensor,
        projector=Projector(np.array([[-4.2, 3.3], [4.2, 3.3], [3.6, -3.1], [-3.6, -3.1]]), distortion=0.02, gamma=2.2),
        fringes=Fringes(4, ((0.9, 8.0), (0.9, 8.0))),
        looks_m=np.array([[-0.7, 0.4], [0.8, -0.5]]),
    )
