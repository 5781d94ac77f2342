"""The heliostat among others: neighbours that show fringes, a dark row in front, and lamps on the ground."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.camera import Camera
from heliofringe.geometry.frames import bisector, unit, upright_frame
from heliofringe.geometry.grids import corners
from heliofringe.geometry.heliostat import on_axis_normals
from heliofringe.geometry.homography import apply_homography, fit_homography
from heliofringe.geometry.target import Target
from heliofringe.simulation.blemishes import clearness, facet_offsets
from heliofringe.simulation.mirror import VirtualHeliostat, random_heliostat, span_m
from heliofringe.simulation.rig import Sensor
from heliofringe.simulation.sight import SPLIT, Sight, sight_in_mirror
from heliofringe.simulation.troubles import Troubles, stream

TWIN_PITCH = 1.2  # mirror widths between the centres, which leaves both room to turn
_ROW_PITCH = 1.6  # mirror widths from one row to the next
_MOST_IN_FRAME = 0.6  # of a neighbour's width
_AIM_STD_M = 0.4  # of a neighbour's look
_ROW_SLANT = (0.03, 0.09)  # of the top edges in front, which face another way than ours
_ROW_STEP = 0.04  # of the mirror's height: uneven ground under the row in front
_LAMP_CLEARANCE_PX = 10  # from the mirror and the frame's edge, so that a shaken lamp stays whole
_LAMP_TRIES = 200  # for each lamp; the mirror may leave only a twentieth of the frame free


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The troubles gather round `mirror`. Those of them that are heliostats stay put between its poses."""

    mirror: VirtualHeliostat
    camera: Camera
    sensor: Sensor
    target: Target
    troubles: Troubles
    seed: int
    split: int = SPLIT

    def sight(self, normal: Array, others: Sequence[tuple[VirtualHeliostat, Array]] = ()) -> Sight:
        """With `mirror` facing along `normal`, and any others of its group along theirs."""
        group = [
            (each, facing, self.seed + index) for index, (each, facing) in enumerate([(self.mirror, normal), *others])
        ]
        ranges = [np.linalg.norm(mirror.centre_m - self.camera.position) for mirror, _, _ in group]
        standing, sight = (
            [*group, *self._neighbours],
            Sight.dark(tuple(self.split * side for side in self.sensor.shape)),
        )
        for number in [*np.argsort(ranges, kind="stable").tolist(), *range(len(group), len(standing))]:
            self._add(sight, number, *standing[number])
        if not self.troubles.row_in_front:
            return sight
        clear = self._above_the_row()
        return replace(sight, gain=sight.gain * clear, reflectance=sight.reflectance * clear)

    @cached_property
    def lamps_px(self) -> Array:
        """(lamp, 2), beside the mirror wherever the frame has room."""
        count, last = self.troubles.lamps, np.array(self.sensor.shape[::-1]) - 1
        tries = stream(self.seed, "lamps").uniform(
            _LAMP_CLEARANCE_PX, last - _LAMP_CLEARANCE_PX, (_LAMP_TRIES * count, 2)
        )
        low, high = self._outline_px.min(axis=0), self._outline_px.max(axis=0)
        outside_px = np.maximum(low - tries, tries - high).max(axis=1)
        return tries[np.argsort(-np.minimum(outside_px, _LAMP_CLEARANCE_PX), kind="stable")[:count]]

    def _add(self, sight: Sight, number: int, mirror: VirtualHeliostat, normal: Array, seed: int) -> None:
        sight_in_mirror(
            mirror,
            normal,
            self.camera,
            self.sensor,
            self.target,
            split=self.split,
            offsets_m=facet_offsets(mirror.design, self.troubles, seed),
            clearness=clearness(mirror.design, self.troubles, seed),
            swaying=self.troubles.sway_mrad > 0,
            behind=sight,
            number=number,
        )

    @cached_property
    def _outline_px(self) -> Array:
        """The mirror's corners when it shows the target's centre."""
        mirror = self.mirror
        frame = mirror.design.mount.frame(bisector(mirror.centre_m, self.camera.position, self.target.centre_m))
        return self.camera.project(mirror.centre_m + corners(span_m(mirror.design)) @ frame[:, :2].T)

    @cached_property
    def _neighbours(self) -> list[tuple[VirtualHeliostat, Array, int]]:
        """Each with its normal and its seed, nearest first."""
        random, standing = stream(self.seed, "neighbours"), []
        for centre, shown in self._places(random):
            seed = int(random.integers(2**31))
            other = random_heliostat(self.mirror.design, centre, seed, canting_std=1.5e-3)
            standing.append((other, self._aim(centre, shown, random.normal(0, _AIM_STD_M, 2)), seed))
        return standing

    def _places(self, random: np.random.Generator) -> Iterator[tuple[Array, Array]]:
        """Each other heliostat's centre, and the point (x, y, 0) of its mirror that is aimed at the target."""
        centre, position, size = self.mirror.centre_m, self.camera.position, span_m(self.mirror.design)
        if self.troubles.twin:
            yield twin_centre(self.mirror, position), np.zeros(3)
        view, distance = upright_frame(position - centre), float(np.linalg.norm(position - centre))
        rays = self.camera.rays(np.array([[0, 0], self.sensor.shape[::-1]], float)) @ view
        across = distance * rays[:, 0] / -rays[:, 2]
        first = random.choice([-1, 1])
        for index in range(self.troubles.neighbours):
            side, row = first * (-1) ** index, index // 2
            depth = 1 + _ROW_PITCH * size[0] * (row + random.uniform(0.1, 0.4)) / distance
            if row == 0:  # beside it, and cut by the frame's edge
                room = max(float(np.max(side * across)) - size[0] / 2, 0.0)
                gap = max(random.uniform(0.25, 0.5) * room, room - _MOST_IN_FRAME * size[0])
                aside, shown = [side * ((size[0] / 2 + gap) * depth + size[0] / 2), 0], [-side * 0.4 * size[0], 0, 0]
            else:  # in a staggered row behind, which shows above it
                aside = [side * random.uniform(0.55, 0.7) * size[0], row * random.uniform(0.75, 0.95) * size[1]]
                shown = [-side * 0.25 * size[0], -0.3 * size[1], 0]
            yield position + depth * (centre - position) + view[:, :2] @ aside, np.array(shown)

    def _aim(self, centre: Array, shown: Array, look_m: Array) -> Array:
        """The normal with which a point of the design mirror shows the camera `look_m`."""
        design, point = self.mirror.design, self.target.to_site(look_m)
        normal = bisector(centre, self.camera.position, point)
        frame = design.mount.frame(normal)
        wanted = bisector(centre + frame @ shown, self.camera.position, point)
        nearest = np.linalg.norm(design.facet_centres_m - shown, axis=1).argmin()
        stated = design.facets[nearest].normal
        canted = on_axis_normals(shown, design.focal_length_m) if stated is None else stated
        return unit(normal + wanted - frame @ canted)

    def _above_the_row(self) -> Array:
        """The share of each sub-pixel that the top edges of the heliostats in front leave free."""
        random, size = stream(self.seed, "row in front"), span_m(self.mirror.design)
        xy = apply_homography(fit_homography(self._outline_px, corners(size)), self.sensor.subpixels(self.split))
        slant = random.choice([-1, 1]) * random.uniform(*_ROW_SLANT)
        # The rows are staggered, so that two heliostats share the mirror's width.
        which, along = np.divmod(xy[..., 0] / size[0] + random.uniform(-0.25, 0.25), 1)
        step = np.sign(slant) * _ROW_STEP * size[1] * (-1) ** (which % 2)
        uneven = slant * size[0] * (along - 0.5) - step
        edge = (self.troubles.row_in_front - 0.5) * size[1] + uneven - uneven[np.abs(xy[..., 0]) < size[0] / 2].mean()
        return (0.5 + (xy[..., 1] - edge) / np.hypot(*np.gradient(xy[..., 1]))).clip(0, 1).astype(np.float32)


def twin_centre(mirror: VirtualHeliostat, camera_position: Array) -> Array:
    """To the mirror's right, and as far from the camera."""
    line = mirror.centre_m - camera_position
    beside = line + TWIN_PITCH * span_m(mirror.design)[0] * upright_frame(-line)[:, 0]
    return camera_position + np.linalg.norm(line) * unit(beside)
