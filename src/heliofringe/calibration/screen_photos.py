"""The screen map from photos of the fringes on the target."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import ndimage

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap, tabulate
from heliofringe.errors import InputError
from heliofringe.fringes import temporal
from heliofringe.fringes.decoding import Decoded, refine
from heliofringe.fringes.patterns import Fringes, Recording
from heliofringe.fringes.phase import circular_mean
from heliofringe.fringes.spatial import connected_patches, unwrap_patch
from heliofringe.geometry.grids import cell_centres, corners
from heliofringe.geometry.homography import apply_homography, fit_homography
from heliofringe.geometry.target import Target

_DEGREE = 7  # follows a lens's first three radial terms
_FITTED_PIXELS = 40_000
_CORNER_STD_PX = 0.3  # a corner picked to the nearest pixel
_CORNERS_KEY = "[screen] target_corners_px"
_OUTLINE_ADVICE = "correct them, or set `check_outline = false` if the light really has another outline"


@dataclass(frozen=True, eq=False)
class ScreenPhotos:
    recording: Recording
    target_corners_px: Array  # (4, 2)
    check_outline: bool = True  # the target is lit wherever the projector reaches, and nothing else is


def screen_from_photos(decoded: Decoded, photos: ScreenPhotos, fringes: Fringes, target: Target) -> ScreenMap:
    """Fit keystone (a homography) and lens distortion (a polynomial) to the decoded photos."""
    valid = _pixels_on_target(decoded, photos)
    maps = []
    for axis in range(2):
        coarse, valid = _coarse_fraction(decoded, fringes, axis, valid)
        fraction, valid = refine(decoded, fringes, axis, coarse, valid)
        maps.append(fraction)
    y, x = np.nonzero(valid)
    chosen = np.random.default_rng(0).permutation(len(y))[:_FITTED_PIXELS]
    y, x = y[chosen], x[chosen]
    fractions = np.column_stack([maps[0][y, x], maps[1][y, x]]).astype(float)
    to_target = fit_homography(photos.target_corners_px - decoded.origin_px, corners(target.size_m))
    points = apply_homography(to_target, np.column_stack([x, y]).astype(float))
    _check_orientation(fractions, points)

    keystone = fit_homography(fractions, points)
    if photos.check_outline and all(map(temporal.is_absolute, fringes.periods)):
        _check_filled(decoded, to_target, keystone, target)
    undistorted = apply_homography(keystone, fractions)
    low, high = undistorted.min(axis=0), undistorted.max(axis=0)

    def terms(coordinates: Array) -> Array:
        # Beyond the lit area the polynomial is held, because it would run away.
        scaled = (2 * (coordinates - low) / (high - low) - 1).clip(-1.05, 1.05)
        across, up = legvander(scaled[..., 0], _DEGREE), legvander(scaled[..., 1], _DEGREE)
        return np.concatenate([across[..., [i]] * up[..., : _DEGREE + 1 - i] for i in range(_DEGREE + 1)], -1)

    design, distortion, kept = terms(undistorted), points - undistorted, np.ones(len(points), bool)
    for _ in range(3):
        fitted = design[kept]
        gram = fitted.T @ fitted + 1e-3 * np.eye(design.shape[1])
        coefficients = np.linalg.solve(gram, fitted.T @ distortion[kept])
        residuals = distortion - design @ coefficients
        distances = np.linalg.norm(residuals, axis=1)
        kept = distances < 4 * np.median(distances)
    if np.percentile(distances, 90) > 0.015 * target.size_m.max():
        raise InputError(
            f"no smooth map fits the photographed fringes (off by {np.percentile(distances, 90):.2f} m); "
            "check the order of the frames, and that the target is flat",
            place="[screen] images",
        )

    def mapping(nodes: Array) -> Array:
        ideal = apply_homography(keystone, nodes)
        return ideal + terms(ideal) @ coefficients

    metres_per_px = np.linalg.norm(target.size_m) / np.linalg.norm(np.ptp(photos.target_corners_px, axis=0))
    return replace(
        tabulate(mapping, fractions[kept].min(axis=0), fractions[kept].max(axis=0)),
        residual_m=_systematic_rms(points[kept], residuals[kept], target),
        corner_std_m=float(_CORNER_STD_PX * metres_per_px),
    )


def _pixels_on_target(decoded: Decoded, photos: ScreenPhotos) -> Array:
    outline = np.zeros(decoded.lit.shape, np.uint8)
    cv2.fillConvexPoly(outline, np.rint(photos.target_corners_px - decoded.origin_px).astype(np.int32), 1)
    rim = np.ones((7, 7), np.uint8)  # blur mixes the target's edge with the dark beyond
    beside = np.count_nonzero(decoded.lit & (cv2.dilate(outline, rim) == 0)) / np.count_nonzero(decoded.lit)
    if beside > 0.02 and photos.check_outline:
        raise InputError(
            f"{beside:.0%} of the lit pixels lie outside these corners; {_OUTLINE_ADVICE}", place=_CORNERS_KEY
        )
    valid = cv2.erode(outline & decoded.lit, rim).astype(bool) & decoded.usable
    if np.count_nonzero(valid) < 1000:
        raise InputError("fewer than 1000 pixels inside these corners show fringes", place=_CORNERS_KEY)
    return valid


def _coarse_fraction(decoded: Decoded, fringes: Fringes, axis: int, valid: Array) -> tuple[Array, Array]:
    periods, cycles = fringes.periods[axis], decoded.cycles(axis)
    if temporal.is_absolute(periods):
        return temporal.coarse_fraction(cycles, periods), valid
    patch = connected_patches(valid, 1)[0]
    unwrapped = unwrap_patch(cycles[0], patch)
    # Any order that the finer levels accept will do, since the mirror's pixels go through this same map.
    central = round(periods[0] / 2 - float(unwrapped.mean()))

    def cost(order: int) -> float:
        estimate = (unwrapped[::50] + order) / periods[0]
        finer = zip(cycles[1:], periods[1:], strict=True)
        steps = (temporal.disagreement(estimate, phase[patch][::50], count) for phase, count in finer)
        return sum(abs(circular_mean(step)[0]) for step in steps) + 0.01 * abs(order - central)

    coarse = np.zeros_like(cycles[0])
    coarse[patch] = (unwrapped + min(range(central - 2, central + 3), key=cost)) / periods[0]
    return coarse, patch


def _check_filled(decoded: Decoded, to_target: Array, keystone: Array, target: Target) -> None:
    """Corners set too wide take in a dark border, which the projector should have reached."""
    points = cell_centres(0.985 * target.size_m, 100, 100).reshape(-1, 2)
    reached = np.all(np.abs(apply_homography(np.linalg.inv(keystone), points) - 0.5) < 0.47, axis=1)
    x, y = np.rint(apply_homography(np.linalg.inv(to_target), points) + decoded.origin_px).T
    reached &= (x >= 0) & (y >= 0) & (x < decoded.frame_shape[1]) & (y < decoded.frame_shape[0])
    lit = ndimage.map_coordinates(decoded.lit, [y - decoded.origin_px[1], x - decoded.origin_px[0]], order=0)
    if (dark := np.mean(reached & ~lit)) > 0.015:
        raise InputError(f"{dark:.0%} of the area within these corners is dark; {_OUTLINE_ADVICE}", place=_CORNERS_KEY)


def _check_orientation(fractions: Array, points: Array) -> None:
    across = np.corrcoef(fractions[:, 0], points[:, 0])[0, 1]
    down = np.corrcoef(fractions[:, 1], -points[:, 1])[0, 1]
    if not min(across, down) > 0.6:
        raise InputError(
            "in the photos the x fringes do not run left to right, or the y fringes top to bottom: frames are "
            "out of order, or the corners do not start at the top left",
            place="[screen] images",
        )


def _systematic_rms(points: Array, residuals: Array, target: Target) -> float:
    """RMS of the residuals' means over patches of the target, in which pixel noise has averaged out."""
    column, row = np.floor((points / target.size_m + 0.5).clip(0, 0.999) * 8).astype(int).T
    patches = row * 8 + column
    counts = np.bincount(patches)
    sums = np.array([np.bincount(patches, component) for component in residuals.T])
    return float(np.sqrt(np.sum(sums**2 / np.maximum(counts, 1)) / counts.sum()))
