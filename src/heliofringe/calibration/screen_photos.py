"""The screen map from photos of the fringes on the target."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import ndimage

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap, tabulate
from heliofringe.errors import InputError, blame
from heliofringe.fringes import temporal
from heliofringe.fringes.decoding import Decoded
from heliofringe.fringes.patterns import Fringes, Recording
from heliofringe.fringes.phase import circular_mean, wrap
from heliofringe.fringes.spatial import connected_patches, unwrap_patch
from heliofringe.fringes.unwrapping import Unwrapped, refined
from heliofringe.geometry.camera import Lens
from heliofringe.geometry.grids import cell_centres, corners
from heliofringe.geometry.homography import apply_homography, fit_homography
from heliofringe.geometry.target import Target

_DEGREE = 7  # follows a lens's first three radial terms
_FITTED_PIXELS = 16_000
_RIM_PX = 4  # blur mixes the target's edge with what lies beyond
_UNFITTED_RIM = 0.025  # of the projected image; the map holds across that rim
PICKED_STD_PX = 0.3  # a corner picked to the nearest pixel
_CORNERS_KEY = "[screen] target_corners_px"
_OUTLINE_ADVICE = "correct them, or set `check_outline = false` if the light really has another outline"
NO_LENS = Lens(np.ones(2), np.zeros(2))  # for photos that count as free of distortion


@dataclass(frozen=True, eq=False)
class ScreenPhotos:
    recording: Recording
    target_corners_px: Array  # (4, 2)
    check_outline: bool = True  # the light must change at the target's outline


@dataclass(frozen=True, eq=False)
class TargetView:
    """How a camera sees the target."""

    corners_px: Array  # (4, 2)
    size_m: Array  # (2,)
    lens: Lens = NO_LENS
    corner_std_px: float = PICKED_STD_PX

    def to_target(self, pixels: Array) -> Array:
        return apply_homography(self.perspective, self.lens.from_pixels(pixels))

    def to_pixels(self, coordinates: Array) -> Array:
        return self.lens.to_pixels(apply_homography(np.linalg.inv(self.perspective), coordinates))

    def edge_px(self) -> Array:
        """(n, 2) round the target, as the lens bends its sides."""
        start = corners(self.size_m)
        sides = np.linspace(start, np.roll(start, -1, axis=0), 16 if self.lens.distortion.any() else 2, axis=1)
        return self.to_pixels(sides.reshape(-1, 2))

    @property
    def perspective(self) -> Array:
        """From rays (x/z, y/z) to (u, v)."""
        return fit_homography(self.lens.from_pixels(self.corners_px), corners(self.size_m))

    @property
    def metres_per_px(self) -> float:
        return float(np.linalg.norm(self.size_m) / np.linalg.norm(np.ptp(self.corners_px, axis=0)))


@dataclass(frozen=True, eq=False)
class ScreenFit:
    screen: ScreenMap
    fractions: Array  # (n, 2) that the fitted pixels show
    points_m: Array  # (n, 2) where they lie on the target
    residuals_m: Array  # (n, 2)
    warnings: tuple[str, ...]


def screen_from_photos(decoded: Decoded, photos: ScreenPhotos, fringes: Fringes, target: Target) -> ScreenMap:
    """The map for one capture, from its own photos."""

    def refuse(finding: str) -> None:
        if photos.check_outline:
            raise InputError(f"{finding}; {_OUTLINE_ADVICE}")

    with blame(place=_CORNERS_KEY):
        return fit_screen(decoded, fringes, TargetView(photos.target_corners_px, target.size_m), refuse).screen


def photographed_fractions(decoded: Decoded, valid: Array) -> Unwrapped:
    """Each pixel's position in the projected image, where `valid`."""
    coarse = []
    for axis in range(2):
        fraction, valid = _coarse_fraction(decoded, axis, valid)
        coarse.append(fraction)
    return refined(decoded, coarse, valid)


def fit_screen(decoded: Decoded, fringes: Fringes, view: TargetView, on_mismatch: Callable[[str], None]) -> ScreenFit:
    """Fit keystone (a homography) and the projector's distortion (a polynomial) to the decoded photos.

    `on_mismatch` is told where the light has another outline than the target.
    """
    unwrapped = photographed_fractions(decoded, _pixels_on_target(decoded, view, on_mismatch))
    maps, (y, x) = unwrapped.fractions, np.nonzero(unwrapped.valid)
    chosen = np.random.default_rng(0).choice(len(y), min(len(y), _FITTED_PIXELS), replace=False)
    y, x = y[chosen], x[chosen]
    fractions = np.column_stack([maps[0][y, x], maps[1][y, x]]).astype(float)
    points = view.to_target(np.column_stack([x, y]) + decoded.origin_px)
    _check_orientation(fractions, points)

    keystone = fit_homography(fractions, points)
    if fringes.is_absolute and (dark := _dark_share(decoded, view, keystone)) > 0.015:
        on_mismatch(f"{dark:.0%} of the area within these corners is dark")
    undistorted = apply_homography(keystone, fractions)
    low, high = undistorted.min(axis=0), undistorted.max(axis=0)

    def powers(coordinates: Array) -> tuple[Array, Array]:
        # Beyond the lit area the polynomial is held, because it would run away.
        scaled = (2 * (coordinates - low) / (high - low) - 1).clip(-1.05, 1.05)
        return legvander(scaled[..., 0], _DEGREE), legvander(scaled[..., 1], _DEGREE)

    across, up = powers(undistorted)
    first, second = np.nonzero(np.add.outer(*[np.arange(_DEGREE + 1)] * 2) <= _DEGREE)
    design, distortion, kept = across[:, first] * up[:, second], points - undistorted, np.ones(len(points), bool)
    for _ in range(3):
        fitted = design[kept]
        gram = fitted.T @ fitted + 1e-3 * np.eye(design.shape[1])
        coefficients = np.linalg.solve(gram, fitted.T @ distortion[kept])
        residuals = distortion - design @ coefficients
        distances = np.linalg.norm(residuals, axis=1)
        kept = distances < 4 * np.median(distances)
    if np.percentile(distances, 90) > 0.015 * view.size_m.max():
        raise InputError(
            f"no smooth map fits the photographed fringes (off by {np.percentile(distances, 90):.2f} m); "
            "check the order of the frames, and that the target is flat",
            place="[screen] images",
        )

    def mapping(nodes: Array) -> Array:
        ideal = apply_homography(keystone, nodes)
        across, up = powers(ideal.reshape(-1, 2))
        table = np.zeros((2, _DEGREE + 1, _DEGREE + 1))
        table[:, first, second] = coefficients.T
        return ideal + np.einsum("anj,nj->na", across @ table, up).reshape(ideal.shape)

    screen = replace(
        tabulate(mapping, fractions[kept].min(axis=0), fractions[kept].max(axis=0)),
        residual_m=_systematic_rms(points[kept], residuals[kept], view.size_m),
        corner_std_m=view.corner_std_px * view.metres_per_px,
        calibrated=np.array([fractions[kept].min(axis=0) - _UNFITTED_RIM, fractions[kept].max(axis=0) + _UNFITTED_RIM]),
    )
    return ScreenFit(screen, fractions[kept], points[kept], residuals[kept], unwrapped.warnings)


def _pixels_on_target(decoded: Decoded, view: TargetView, on_mismatch: Callable[[str], None]) -> Array:
    outline = np.zeros(decoded.lit.shape, np.uint8)
    cv2.fillPoly(outline, [np.rint(view.edge_px() - decoded.origin_px).astype(np.int32)], 1)
    rim = np.ones((2 * _RIM_PX - 1,) * 2, np.uint8)
    if (share := _unbroken_share(decoded, view)) > 0.12:
        on_mismatch(
            f"along {share:.0%} of the outline, the fringes go on outside these corners with no edge to be seen"
        )
    valid = cv2.erode(outline & decoded.lit, rim).astype(bool) & decoded.usable
    if np.count_nonzero(valid) < 1000:
        raise InputError("fewer than 1000 pixels inside these corners show fringes")
    return valid


def _unbroken_share(decoded: Decoded, view: TargetView) -> float:
    """A wall that catches the spill is dimmer than the target, or shows its fringes out of step with it."""
    start = corners(view.size_m)
    edge = np.linspace(start, np.roll(start, -1, axis=0), 52)[1:-1]
    outward = (start + np.roll(start, -1, axis=0)) / view.size_m * _RIM_PX * view.metres_per_px
    pixels = view.to_pixels(edge + np.array([-3, -1, 1])[:, None, None, None] * outward) - decoded.origin_px

    def read(image: Array) -> Array:
        return ndimage.map_coordinates(image, [pixels[..., 1], pixels[..., 0]], order=0)

    _, inside, outside = read(decoded.modulation)
    unbroken = read(decoded.lit).all(axis=0) & (np.abs(outside - inside) < 0.15 * inside)
    for levels in decoded.levels:
        deep, near, beyond = read(levels[-1].cycles)
        unbroken &= np.abs(wrap(deep - 2 * near + beyond)) < 0.06
    return float(unbroken.mean())


def _coarse_fraction(decoded: Decoded, axis: int, valid: Array) -> tuple[Array, Array]:
    periods, cycles = decoded.periods(axis), decoded.cycles(axis)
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


def _dark_share(decoded: Decoded, view: TargetView, keystone: Array) -> float:
    """Corners set too wide take in a dark border, which the projector should have reached."""
    points = cell_centres(0.985 * view.size_m, 100, 100).reshape(-1, 2)
    reached = np.all(np.abs(apply_homography(np.linalg.inv(keystone), points) - 0.5) < 0.47, axis=1)
    x, y = np.rint(view.to_pixels(points)).T
    reached &= (x >= 0) & (y >= 0) & (x < decoded.frame_shape[1]) & (y < decoded.frame_shape[0])
    lit = ndimage.map_coordinates(decoded.lit, [y - decoded.origin_px[1], x - decoded.origin_px[0]], order=0)
    # Marks on the target are dark too, but lie apart from its edge.
    patches = ndimage.label((~lit).reshape(100, 100))[0]
    border = np.concatenate([patches[0], patches[-1], patches[:, 0], patches[:, -1]])
    return float(np.mean(reached & np.isin(patches, border[border > 0]).ravel()))


def _check_orientation(fractions: Array, points: Array) -> None:
    across = np.corrcoef(fractions[:, 0], points[:, 0])[0, 1]
    down = np.corrcoef(fractions[:, 1], -points[:, 1])[0, 1]
    if not min(across, down) > 0.6:
        raise InputError(
            "in the photos the x fringes do not run left to right, or the y fringes top to bottom: frames are "
            "out of order, or the corners do not start at the top left",
            place="[screen] images",
        )


def _systematic_rms(points: Array, residuals: Array, size_m: Array) -> float:
    """RMS of the residuals' means over patches of the target, in which pixel noise has averaged out."""
    column, row = np.floor((points / size_m + 0.5).clip(0, 0.999) * 8).astype(int).T
    patches = row * 8 + column
    counts = np.bincount(patches)
    sums = np.array([np.bincount(patches, component) for component in residuals.T])
    return float(np.sqrt(np.sum(sums**2 / np.maximum(counts, 1)) / counts.sum()))
