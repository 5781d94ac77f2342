"""The current estimate of where the camera, the heliostat and its facets stand."""

from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.camera import Camera
from heliofringe.geometry.frames import roll_rotation, shortest_rotation, upright_frame
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.measurement.finding.tracery import tracery_of
from heliofringe.measurement.surfaces.quadric import sag


@dataclass(frozen=True, eq=False)
class Placement:
    heliostat: Heliostat
    camera: Camera
    centre: Array  # (3,) the pivot, in the site frame
    pose_normals: Array  # (pose, 3) site frame
    canting: Array  # (facet, 3) heliostat frame
    curvature: Array  # (facet, 3) z_xx, z_xy, z_yy
    plane_tilt: Array = field(default_factory=lambda: np.zeros(2))  # slopes of the facet centres' plane
    # A mirror on a bench need not stand upright, nor be quite as large as its distance makes it.
    roll: float = 0.0
    scale: float = 1.0
    rectified: bool = False
    offsets: Array | None = None  # (facet, 3) by which the facets lie out of their described places
    image_shifts: Array | None = None  # (pose, 2) px; a camera that shakes has another mean aim in each pose
    shake_std_px: Array | None = None  # (pose,) how large those may be

    @property
    def facet_offsets(self) -> Array:
        return np.zeros((self.heliostat.facet_count, 3)) if self.offsets is None else self.offsets

    def image_shift(self, pose: int) -> Array:
        return np.zeros(2) if self.image_shifts is None else self.image_shifts[pose]

    @cached_property
    def frames(self) -> Array:
        """(pose, 3, 3) the heliostat frame in the site frame."""
        return np.array([self.heliostat.mount.frame(normal) for normal in self.pose_normals]) @ roll_rotation(self.roll)

    @cached_property
    def origins(self) -> Array:
        """(pose, 3) of the heliostat frame."""
        return self.heliostat.mount.origin(self.centre, self.pose_normals)

    @cached_property
    def facet_frames(self) -> Array:
        return shortest_rotation(self.canting)

    @cached_property
    def facet_centres(self) -> Array:
        centres = self.heliostat.facet_centres_m * self.scale
        centres[:, 2] += centres[:, :2] @ self.plane_tilt
        return centres + self.facet_offsets

    @property
    def outer_corners(self) -> Array:
        """(4, 3) the places that `corners_px` stand for. Rectified images are cropped to the box round the glass."""
        return self.heliostat.box_corners_m if self.rectified else self.heliostat.outer_corners_m

    def project(self, pose: int, points: Array) -> Array:
        """Pixels (..., 2) of site points (..., 3) on or near the mirror."""
        if self.rectified:
            xy = self._crossing(pose, points - self.camera.position, np.zeros(2))
            points = self.centre + xy @ self._square_on.T
        return self.camera.project(points) + self.image_shift(pose)

    @cached_property
    def _square_on(self) -> Array:
        """(3, 2) rectified images show the heliostat's plane as if its x and y lay along these."""
        return upright_frame(-self.camera.frame[:, 2])[:, :2]

    def _crossing(self, pose: int, rays: Array, tilt: Array) -> Array:
        """(x, y) where the camera's rays cross a plane of these slopes in the heliostat frame."""
        frame, normal = self.frames[pose], np.append(-tilt, 1.0)
        start, rays = (self.camera.position - self.origins[pose]) @ frame, rays @ frame
        return (start - rays * (start @ normal / (rays @ normal))[..., None])[..., :2]

    def facet_pose(self, pose: int, facet: int) -> tuple[Array, Array]:
        """A facet's origin and frame in the site frame."""
        frame = self.frames[pose]
        return self.origins[pose] + frame @ self.facet_centres[facet], frame @ self.facet_frames[facet]

    def facet_points(self, pose: int, facet: int, xy: Array) -> Array:
        """Site points of the places `xy` (..., 2) on a facet."""
        origin, frame = self.facet_pose(pose, facet)
        xy = xy * self.scale
        return origin + np.concatenate([xy, sag(self.curvature[facet], xy)[..., None]], axis=-1) @ frame.T

    def facet_pixels(self, pose: int, facets: Array, xy: Array) -> Array:
        """Pixels of the edge points `xy` (..., 2), each on its own of `facets` (...).

        The outline is taken to tilt as one body with its plane.
        """
        xy = xy * self.scale
        local = np.concatenate([xy, (sag(self.curvature[facets], xy) + xy @ self.plane_tilt)[..., None]], axis=-1)
        points = self.facet_centres[facets] + np.einsum("...ij,...j", self.facet_frames[facets], local)
        return self.project(pose, self.origins[pose] + points @ self.frames[pose].T)

    def plane_pixels(self, pose: int, xy: Array) -> Array:
        """Pixels of places (..., 2) in the heliostat's plane, or (..., 3) with their height above it."""
        axes = self.frames[pose] @ np.vstack([np.eye(2, 3), [*self.plane_tilt, 1.0]])[:, : xy.shape[-1]]
        return self.project(pose, self.origins[pose] + self.scale * xy @ axes.T)

    def plane_hits(self, pose: int, pixels: Array) -> Array:
        """The inverse of `plane_pixels`."""
        rays = self.camera.rays(pixels - self.image_shift(pose))
        if not self.rectified:
            return self._crossing(pose, rays, self.plane_tilt) / self.scale
        axis, start = self.camera.frame[:, 2], self.camera.position - self.centre
        return (start - rays * (start @ axis / (rays @ axis))[..., None]) @ self._square_on

    @cached_property
    def pixels_per_metre(self) -> Array:
        """Along the heliostat's x and y, at its centre."""
        pixels = self.plane_pixels(0, np.array([[0.0, 0.0], [0.01, 0.0], [0.0, 0.01]]))
        return np.linalg.norm(pixels[1:] - pixels[0], axis=1) / 0.01

    @property
    def facet_sizes_px(self) -> Array:
        """(facet, 2) of the boxes round the outlines."""
        return self.heliostat.facet_sizes_m * self.pixels_per_metre

    @cached_property
    def facet_size_px(self) -> Array:
        """(2,) of a typical facet."""
        return np.median(self.facet_sizes_px, axis=0)

    def outlines(self, pose: int, inset_px: Array | float = 0.0) -> Array:
        """(facet, corner, 2) pixels round every facet, moved inwards by a distance that may be given as (facet, 2)."""
        count = self.heliostat.facet_count
        xy = tracery_of(self.heliostat).points(np.broadcast_to(inset_px / self.pixels_per_metre, (count, 2)))
        return self.facet_pixels(pose, np.arange(count)[:, None], xy)


def fill_outlines(outlines: Array, shape: tuple[int, ...]) -> Array:
    """A mask of the pixels inside any of `outlines` (n, corner, 2)."""
    mask = np.zeros(shape, np.uint8)
    for outline in outlines:
        cv2.fillPoly(mask, [np.rint(outline * 16).astype(np.int32)], 1, shift=4)
    return mask.view(bool)


def facet_labels(outlines: Array, shape: tuple[int, ...]) -> Array:
    """Which of the `outlines` (facet, corner, 2) each pixel lies in; -1 for none."""
    labels = np.full(shape, -1, np.int16)
    for facet, outline in enumerate(outlines):
        cv2.fillPoly(labels, [np.rint(outline).astype(np.int32)], facet)
    return labels
