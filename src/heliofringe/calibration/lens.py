"""A lens from views of a flat board (Zhang's method), and how well the views determine it."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from heliofringe.arrays import Array
from heliofringe.calibration.boards import BoardView
from heliofringe.errors import InputError
from heliofringe.geometry.camera import Lens
from heliofringe.geometry.frames import angle_between

PARAMETERS = ("fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3")
_HOLDING_FLAGS = {
    "cx": cv2.CALIB_FIX_PRINCIPAL_POINT,
    "k2": cv2.CALIB_FIX_K2,
    "p1": cv2.CALIB_ZERO_TANGENT_DIST,
    "k3": cv2.CALIB_FIX_K3,
}
_LEAST_VIEWS = 3
_MOST_RMS_PX = 5.0
_MAP_NODES = 25
_OFF_CENTRE = 0.02  # of the frame: how far a principal point that was held may really be from the centre
_VARY = "tilt the board by 20° to 45°, towards a different side in each photo"


@dataclass(frozen=True, eq=False)
class LensFit:
    """A calibrated lens.

    Attributes
    ----------
    lens : object
        It has `focal_px` and `principal_px` in pixels, and OpenCV's `distortion` terms.
    rms_px : float
        How far the board's corners lie from the fit, in pixels.
    warnings : sequence of str
        Where the photos constrain the lens poorly.
    """

    lens: Lens
    size_px: Array  # (2,) width and height of the photos
    std: Array  # (9,) standard uncertainty of each of PARAMETERS
    correlations: Array  # (9, 9) between their errors
    held: tuple[str, ...]  # those that were not fitted
    ray_std_px: Array  # (node, node) of the ray that a pixel sees, on an even grid from edge to edge of the frame
    views: dict[str, BoardView]  # by photo; only the corners that were used
    residuals_px: dict[str, Array]  # (n, 2) found minus fitted
    normals: Array  # (view, 3) of the board, in the camera's frame
    corners_left_out: int
    photos_left_out: dict[str, str]  # and why
    file_warnings: tuple[str, ...] = ()

    @property
    def values(self) -> Array:
        return _values(self.lens)

    @property
    def rms_px(self) -> float:
        return rms_length(np.concatenate(list(self.residuals_px.values())))

    @property
    def coverage(self) -> float:
        """The share of the frame that the board covered in at least one photo."""
        covered = np.zeros((200, 200), np.uint8)
        for view in self.views.values():
            cv2.fillConvexPoly(covered, cv2.convexHull((view.pixels / self.size_px * 200).astype(np.int32)), 1)
        return float(covered.mean())

    @property
    def tilt_range(self) -> float:
        """The largest angle between the board in one photo and in another."""
        return float(angle_between(self.normals[:, None], self.normals).max())

    @property
    def warnings(self) -> list[str]:
        focal_share, ray_px = np.max(self.std[:2] / self.lens.focal_px), self.ray_std_px.max()
        checks = [
            (len(self.views) < 8, f"Only {len(self.views)} photos were used; take ten or more."),
            (
                self.tilt_range < np.radians(20),
                f"The board's tilt differs by only {np.degrees(self.tilt_range):.0f}° between photos, which "
                f"constrains the focal length poorly; {_VARY}.",
            ),
            (
                focal_share > 0.003,
                f"The photos constrain the focal length poorly, to {focal_share:.1%}; fill the frame and {_VARY}.",
            ),
            (
                self.coverage < 0.6,
                f"The board covered only {self.coverage:.0%} of the frame, and the distortion elsewhere is a guess; "
                "add photos with the board in the frame's corners.",
            ),
            (
                ray_px > 0.002 * self.size_px.max(),
                f"The photos constrain the rays at the frame's edge poorly, to {ray_px:.1f} px; add photos with the "
                "board tilted, and in the frame's corners.",
            ),
            (
                "cx" in self.held,
                "The photos constrain the principal point poorly, and it was held at the frame's centre. That is "
                f"usual for a long lens; for others, {_VARY}.",
            ),
            (
                self.rms_px > max(0.5, 2e-4 * self.size_px.max()),
                f"The corners fit only to {self.rms_px:.2f} px: the board is bent or blurred, or the focus changed.",
            ),
        ]
        left_out = [f"{name} was left out: {why}." for name, why in self.photos_left_out.items()]
        return [*(text for applies, text in checks if applies), *left_out, *self.file_warnings]


def rms_length(vectors: Array) -> float:
    return float(np.sqrt(np.mean(np.sum(vectors**2, axis=-1))))


def fit_lens(photos: dict[str, BoardView | None], size_px: Array) -> LensFit:
    """OpenCV's model with the terms that the views support. Corners and views that do not fit are left out."""
    left_out = {name: "the board was not found" for name, view in photos.items() if view is None}
    views: dict[str, BoardView] = {}
    for name, view in photos.items():
        if view is not None and (twin := _same_view(view, views)):
            left_out[name] = f"it shows the same view as {twin}"
        elif view is not None:
            views[name] = view
    found = {name: len(view.points) for name, view in views.items()}
    solution = _solve(views, size_px, "k3")
    for _ in range(5):
        kept = _fitting(views, solution.residuals)
        if sum(len(view.points) for view in kept.values()) == sum(map(len, solution.residuals)):
            break
        left_out |= {name: "its corners do not fit the other photos' lens" for name in views if name not in kept}
        views, solution = kept, _solve(kept, size_px, "k3")
    if (rms := rms_length(np.concatenate(solution.residuals))) > _MOST_RMS_PX:
        raise InputError(f"no lens fits these photos (off by {rms:.0f} px); are they of one lens, and one flat board?")
    solution = _best_model(views, size_px, solution)
    return LensFit(
        lens=solution.lens,
        size_px=size_px,
        std=solution.std,
        correlations=np.clip(solution.covariance / np.outer(solution.std, solution.std).clip(1e-300), -1, 1),
        held=solution.held,
        ray_std_px=_ray_std(solution, size_px),
        views=views,
        residuals_px=dict(zip(views, solution.residuals, strict=True)),
        normals=solution.normals,
        corners_left_out=sum(found[name] - len(view.points) for name, view in views.items()),
        photos_left_out=left_out,
    )


@dataclass(frozen=True, eq=False)
class _Solution:
    lens: Lens
    covariance: Array  # (9, 9)
    residuals: list[Array]
    normals: Array
    held: tuple[str, ...]

    @property
    def std(self) -> Array:
        return np.sqrt(np.diag(self.covariance))


def _same_view(view: BoardView, others: dict[str, BoardView]) -> str | None:
    """A repeated view adds no knowledge, yet would shrink the uncertainty."""
    alike = (name for name, other in others.items() if np.array_equal(other.points, view.points))
    return next((name for name in alike if rms_length(others[name].pixels - view.pixels) < 1), None)


def _fitting(views: dict[str, BoardView], residuals: list[Array]) -> dict[str, BoardView]:
    distances = dict(zip(views, (np.linalg.norm(residual, axis=1) for residual in residuals), strict=True))
    medians = {name: float(np.median(distance)) for name, distance in distances.items()}
    typical, worst = max(np.median(list(medians.values())), 0.1), max(medians, key=medians.__getitem__)
    if medians[worst] > 4 * typical:  # one at a time, since it drags the others with it
        return {name: view for name, view in views.items() if name != worst}
    kept = {name: view.only(distances[name] < 6 * max(typical, medians[name])) for name, view in views.items()}
    return {name: view for name, view in kept.items() if view.fixes_a_pose}


def _best_model(views: dict[str, BoardView], size_px: Array, usual: _Solution) -> _Solution:
    held: tuple[str, ...] = ()
    if np.any(usual.std[2:4] > 0.03 * size_px) or np.any(np.abs(usual.lens.principal_px / size_px - 0.5) > 0.5):
        held = ("cx", "cy", "p1", "p2")  # tangential terms would only mimic the principal point
        usual = _solve(views, size_px, "k3", *held)
    richer, nodes = _solve(views, size_px, *held), frame_nodes(size_px)
    plain_px, richer_px = (rms_length(np.concatenate(each.residuals)) for each in (usual, richer))
    # k3 runs wild beyond the board's reach, so it must earn its place.
    if richer_px < 0.95 * plain_px and inverts(richer.lens, nodes):
        return richer
    if inverts(usual.lens, nodes):
        return usual
    plainer = _solve(views, size_px, "k2", "k3", *held)
    if inverts(plainer.lens, nodes):
        return plainer
    raise InputError(
        f"the fitted distortion folds over within the frame; show the board in the frame's corners, and {_VARY}. "
        "Fisheye lenses are not supported"
    )


def _solve(views: dict[str, BoardView], size_px: Array, *held: str) -> _Solution:
    if len(views) < _LEAST_VIEWS:
        raise InputError(
            f"{_LEAST_VIEWS} different views of the board are the least, and only {len(views)} can be used"
        )
    points = [np.pad(view.points, [(0, 0), (0, 1)]) for view in views.values()]
    pixels = [view.pixels for view in views.values()]
    try:
        _, matrix, distortion, turns, shifts = cv2.calibrateCamera(
            [each.astype(np.float32) for each in points],
            [each.astype(np.float32) for each in pixels],
            size_px.tolist(),
            None,
            None,
            flags=sum(_HOLDING_FLAGS.get(name, 0) for name in held),
            criteria=(cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 100, 1e-12),
        )
        lens = Lens(np.diag(matrix)[:2].copy(), matrix[:2, 2].copy(), distortion.ravel()[:5])
        fitted, jacobians = zip(*map(_project, [lens] * len(views), points, turns, shifts), strict=True)
        residuals = [seen - model for seen, model in zip(pixels, fitted, strict=True)]
        covariance = _covariance(jacobians, residuals, np.isin(PARAMETERS, held, invert=True), size_px)
    except (cv2.error, np.linalg.LinAlgError):
        covariance = np.full((9, 9), np.nan)
    if not (np.all(np.diag(covariance) >= 0) and np.all(lens.focal_px > 0)):
        raise InputError(f"these photos do not determine a lens; {_VARY}")
    normals = Rotation.from_rotvec(np.reshape(turns, (-1, 3))).apply([0, 0, 1])
    return _Solution(lens, covariance, residuals, normals, held)


def _values(lens: Lens) -> Array:
    return np.concatenate([lens.focal_px, lens.principal_px, lens.distortion])


def _project(lens: Lens, points: Array, turn: Array, shift: Array) -> tuple[Array, Array]:
    """Pixels (n, 2), and their derivatives (2 n, 15) by the turn, the shift and PARAMETERS."""
    matrix = np.vstack([np.column_stack([np.diag(lens.focal_px), lens.principal_px]), [0, 0, 1]])
    pixels, jacobian = cv2.projectPoints(points, turn, shift, matrix, lens.distortion)
    return pixels.reshape(-1, 2), jacobian


def _without(columns: Array, nuisance: Array) -> Array:
    """What is left of `columns` once the `nuisance` columns have explained all that they can."""
    basis = np.linalg.qr(nuisance).Q
    return columns - basis @ (basis.T @ columns)


def _covariance(jacobians: tuple[Array, ...], residuals: list[Array], free: Array, size_px: Array) -> Array:
    """That of independent corner noise, widened wherever leaving out a view moves the lens by more.

    A bent board errs alike at all corners of a view, which only the second shows.
    """
    every_slope = [_without(jacobian[:, 6:], jacobian[:, :6]) for jacobian in jacobians]
    slopes = [slope[:, free] for slope in every_slope]
    information = np.array([slope.T @ slope for slope in slopes])
    pulls = np.array([slope.T @ residual.ravel() for slope, residual in zip(slopes, residuals, strict=True)])
    total, count, misfit = information.sum(axis=0), len(slopes), np.concatenate(residuals)
    variance = np.sum(misfit**2) / (misfit.size - 6 * count - free.sum())
    # In these coordinates the noise's covariance is `variance` times the identity.
    whiten = np.linalg.inv(np.linalg.cholesky(total))
    moves = np.linalg.solve(whiten @ (total - information) @ whiten.T, whiten @ pulls[..., None])[..., 0]
    moves -= moves.mean(axis=0)
    spreads, axes = np.linalg.eigh((count - 1) / count * moves.T @ moves)
    root = whiten.T @ axes * np.sqrt(np.maximum(spreads, variance))
    covariance = np.zeros((9, 9))
    covariance[np.ix_(free, free)] = root @ root.T
    if not free[2]:
        shifts = np.eye(9)[:, 2:4] * _OFF_CENTRE * size_px
        shifts[free] = -np.linalg.solve(total, np.vstack(slopes).T @ np.vstack(every_slope) @ shifts)
        covariance += shifts @ shifts.T
    return covariance


def frame_nodes(size_px: Array) -> Array:
    """(node, node, 2) pixels on an even grid from edge to edge."""
    return np.stack(np.meshgrid(*np.linspace(0, size_px - 1, _MAP_NODES).T), axis=-1)


def inverts(lens: Lens, pixels: Array) -> bool:
    """Whether the lens gives these pixels a ray; its polynomial may fold over before them."""
    with np.errstate(all="ignore"):
        return bool(np.abs(lens.to_pixels(lens.from_pixels(pixels)) - pixels).max() < 1e-3)


def _ray_std(solution: _Solution, size_px: Array) -> Array:
    """A turn of the whole camera does not count, since its orientation is always fitted."""
    rays = np.pad(solution.lens.from_pixels(frame_nodes(size_px).reshape(-1, 2)), [(0, 0), (0, 1)], constant_values=1)
    jacobian = _project(solution.lens, rays, np.zeros(3), np.zeros(3))[1]
    slopes = _without(jacobian[:, 6:], jacobian[:, :3])
    variances = np.einsum("ni,ij,nj->n", slopes, solution.covariance, slopes)
    return np.sqrt(variances.reshape(_MAP_NODES, _MAP_NODES, 2).sum(axis=2))
