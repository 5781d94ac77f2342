"""The box that holds a surface within its aperture, and its steepest slope."""

import numpy as np

from heliofringe.arrays import Array
from heliofringe.tracing.apertures import Aperture, Sector
from heliofringe.tracing.surfaces import CpcWall, GridSurface, Profile, Quadric, Surface, Torus

UPRIGHT = 1e9  # the steepness of a surface that is no shallow graph of (x, y)
_BOX_CORNERS = np.indices((2, 2, 2)).reshape(3, 8).T.astype(bool)


def box_corners(boxes: Array) -> Array:
    """(..., 8, 3) from lowest and highest (..., 2, 3)."""
    return np.where(_BOX_CORNERS, boxes[..., 1:, :], boxes[..., :1, :])


def extent(surface: Surface, aperture: Aperture) -> tuple[Array, float]:
    """Lowest and highest (x, y, z), and the largest |∇z|."""
    match surface:
        case Quadric(closed=True):
            heights, steepness = (0.0, (1 - np.cos(surface.arc / 2)) / surface.c), UPRIGHT
        case Quadric():
            heights, steepness = _quadric_extent(surface, aperture)
        case Torus():
            heights, steepness = (0.0, 2 * surface.tube_radius), UPRIGHT
        case CpcWall():
            heights, steepness = (0.0, surface.height), UPRIGHT
        case Profile():
            heights, steepness = (surface.z_m.min(), surface.z_m.max()), np.abs(surface.slopes).max()
        case GridSurface():
            along_x, along_y = surface.slopes[..., 0], surface.slopes[..., 1]
            steepness = 1.05 * np.sqrt(np.max(along_x**2 + along_y**2))
            # The surface goes on for half a cell beyond the outer values.
            rim = steepness * np.linalg.norm(np.ptp(aperture.bounds, axis=0) / surface.z_m.shape[::-1]) / 2
            heights = (surface.z_m.min() - rim, surface.z_m.max() + rim)
    return np.column_stack([aperture.bounds, heights]), float(steepness)


def _quadric_extent(surface: Quadric, aperture: Aperture) -> tuple[tuple[float, float], float]:
    """The height rises with `q = a x² + b y²`, so the extremes of q give its own."""
    (low, high), weights = aperture.bounds, np.array([surface.a, surface.b])
    reach = np.array([np.clip(0, low, high), np.maximum(-low, high)])
    if isinstance(aperture, Sector) and surface.a == surface.b:
        reach = np.array([[aperture.inner_radius, 0.0], [aperture.outer_radius, 0.0]])
    q = np.sort(weights * reach**2, axis=0).sum(axis=1)
    roots = np.sqrt(np.maximum(surface.d**2 - surface.c * q, 0))
    heights = (surface.d - roots) / surface.c if abs(surface.c * q).max() > 1e-3 else q / (surface.d + roots + 1e-300)
    if surface.c * surface.a > 0:  # an ellipsoid ends at its equator
        heights = heights.clip(min(surface.d / surface.c, 0), max(surface.d / surface.c, 0))
    if surface.d == 0:
        return (heights.min(), heights.max()), 1 / np.sqrt(-surface.c)
    steepness = np.linalg.norm(weights * reach[1]) / roots.min() if roots.min() > 0 else UPRIGHT
    return (heights.min(), heights.max()), steepness
