"""What a ray meets on the tower: the target with its wear, relief and lamp, or the wall behind it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.homography import apply_homography, fit_homography
from heliofringe.simulation.sight import share_inside
from heliofringe.simulation.textures import Texture, smooth_noise, tabulated
from heliofringe.simulation.troubles import Troubles, stream

PROJECTOR_M = np.array([5.0, -14.0, 32.0])  # (u, v, w): on the ground before the tower, and a little aside
WALL_DEPTH_M = 1.5
WALL_ALBEDO = 0.35  # concrete, against the target's white paint
_WEAR_CELL_M = 0.01  # resolves a seam
_PANEL_M = np.array([1.2, 2.4])  # of the sheets that clad a target
_SEAM_M, _SEAM_LOSS = 0.01, 0.35  # a Gaussian's width and depth: a joint too thin to be resolved as black
_STAIN_GRAIN_M, _STAIN_LOSS = 0.3, (0.1, 0.2)
_MARKS, _MARK_M, _MARK_LOSS = 8, np.array([0.18, 0.18]), 0.92  # black squares, for surveying
_RELIEF_GRAIN_M = 0.6  # bumps about as wide as a panel
_LAMP_RADIUS_M, _LAMP_BRIGHTNESS = 0.1, 2.0  # against the projector's white; it saturates the camera


@dataclass(frozen=True, eq=False)
class Patch:
    """The rays that meet one surface."""

    rays: Array  # (n,) indices
    lit_through: Array  # (n, 2) where the projector's ray to that point crosses the target's plane
    albedo: Array  # (n,) times the share of the ray's footprint that is on the surface and not in shadow


@dataclass(frozen=True, eq=False)
class TowerFace:
    size_m: Array  # (2,) of the target
    troubles: Troubles
    seed: int

    @property
    def is_plain(self) -> bool:
        troubles = self.troubles
        return not (troubles.lit_tower or troubles.worn_target or troubles.relief_m or troubles.blinking_lamp)

    def patches(self, looks: Array, headings: Array, footprints: Array) -> list[Patch]:
        """For rays given as in `Sight`, each (n, 2)."""
        on_target = share_inside(looks, self.size_m, footprints)
        rays = np.flatnonzero(on_target > 0)
        points, albedo = looks.take(rays, axis=0), on_target[rays]
        through = points
        if self.troubles.relief_m:
            heights = self.heights_m(points)[:, None]
            points = points + headings.take(rays, axis=0) * heights
            through = _towards_projector(points, heights)
        if self.troubles.worn_target:
            albedo = albedo * self._wear.at(points)
        patches = [Patch(rays=rays, lit_through=through, albedo=albedo)]
        if self.troubles.lit_tower:
            rays = np.flatnonzero(on_target < 1)
            points = looks.take(rays, axis=0) - WALL_DEPTH_M * headings.take(rays, axis=0)
            through = _towards_projector(points, -WALL_DEPTH_M)
            unshaded = 1 - share_inside(through, self.size_m, footprints.take(rays, axis=0))
            patches.append(Patch(rays=rays, lit_through=through, albedo=WALL_ALBEDO * (1 - on_target[rays]) * unshaded))
        return patches

    def heights_m(self, points: Array) -> Array:
        """Of the target's relief, at (..., 2)."""
        return self.troubles.relief_m * self._bumps.at(points)

    def lamp_glow(self, looks: Array) -> Array:
        """What rays see of the warning lamp while it is on."""
        squared = (looks[..., 0] - self.lamp_m[0]) ** 2 + (looks[..., 1] - self.lamp_m[1]) ** 2
        return _LAMP_BRIGHTNESS * np.maximum(1 - squared / (2 * _LAMP_RADIUS_M**2), 0) ** 2

    @cached_property
    def lamp_m(self) -> Array:
        """In the target's upper half, where most poses see it."""
        return (stream(self.seed, "warning lamp").uniform([-0.25, 0.05], [0.25, 0.25]) * self.size_m).astype(np.float32)

    @cached_property
    def _bumps(self) -> Texture:
        return smooth_noise(self.size_m, _RELIEF_GRAIN_M, stream(self.seed, "relief"))

    @cached_property
    def _wear(self) -> Texture:
        random = stream(self.seed, "wear")
        dirt, stain_loss = smooth_noise(self.size_m, _STAIN_GRAIN_M, random), random.uniform(*_STAIN_LOSS)
        marks = random.uniform(-0.45, 0.45, (_MARKS, 2)) * self.size_m
        joint = random.uniform(0, _PANEL_M)

        def albedo(xy: Array) -> Array:
            from_seam = (xy - joint) % _PANEL_M - _PANEL_M / 2
            left = 1 - _SEAM_LOSS * np.exp(-0.5 * (np.abs(from_seam).min(axis=-1) / _SEAM_M) ** 2)
            left *= 1 - stain_loss * dirt.at(xy).clip(0, 1)
            for mark in marks:
                left *= 1 - _MARK_LOSS * share_inside(xy - mark, _MARK_M, np.full(2, 2 * _WEAR_CELL_M))
            return left

        return tabulated(albedo, self.size_m, _WEAR_CELL_M)


def drifted(fractions: Callable[[Array], Array], image_corners_m: Array, face: TowerFace) -> Callable[[Array], Array]:
    """A projector's map from (u, v) to places in its image, once that image's corners have drifted."""
    if not (drift := face.troubles.projector_drift):
        return fractions
    angles = stream(face.seed, "projector drift").uniform(0, 2 * np.pi, 4)
    moves = drift * np.ptp(image_corners_m, axis=0) * np.column_stack([np.cos(angles), np.sin(angles)])
    back = fit_homography(image_corners_m + moves, image_corners_m)
    return lambda points: fractions(apply_homography(back, points))


def _towards_projector(points: Array, heights: Array | float) -> Array:
    """Where the line from the projector through (u, v) at a height w crosses the target's plane."""
    foot, distance = PROJECTOR_M[:2].astype(points.dtype), float(PROJECTOR_M[2])
    return foot + (points - foot) * (distance / (distance - heights))
