"""Which way the camera looks, from the pattern that a group of surveyed heliostats makes in the frames."""

from dataclasses import replace

import cv2
import numpy as np
from scipy import fft
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from heliofringe.arrays import Array
from heliofringe.fringes.footage import Footage
from heliofringe.geometry.camera import Camera, Lens, upright_camera_frame
from heliofringe.geometry.frames import shortest_rotation, unit
from heliofringe.measurement.capture import Capture
from heliofringe.measurement.finding.first_guess import designed_placement
from heliofringe.measurement.finding.line_map import LineMap, line_map
from heliofringe.measurement.finding.outline_search import likely_rolls
from heliofringe.measurement.locating.placement import Placement, fill_outlines

_CELLS_ACROSS_FACET, _CELLS_ACROSS_HELIOSTAT = 12, 10  # the fewest on which the search still sees them
_ANY_SIZE = (0.3, 3.0)  # against the extent of all the light: heliostats may be dark, and strangers lit
_OUT_OF_FRAME = 0.3  # what a heliostat there costs, where one that is lit earns 1
_RIVAL = 0.9  # a place that explains as much, to within one heliostat's light, must be looked at closely
_MOST_RIVALS = 6
_FOCAL_STD = 0.005  # of a calibrated lens


def facing_target(capture: Capture, camera: Camera) -> Placement:
    """The heliostat as surveyed, showing the camera the target's centre in every pose."""
    return designed_placement(capture, camera, np.asarray(capture.centre), np.zeros((len(capture.poses), 3)))


def likely_cameras(captures: list[Capture], footages: list[Footage]) -> list[Camera]:
    """Those with which the heliostats' silhouettes cover the light best, good to a part of a heliostat's width."""
    camera = aimed_at_light(captures, footages)
    placements = [facing_target(capture, camera) for capture in captures]
    facet_px = np.median([placement.facet_size_px.min() for placement in placements])
    calibrated = captures[0].camera.focal_px is not None
    lines = line_map(footages, max(int(facet_px / _CELLS_ACROSS_FACET / (1 if calibrated else 2)), 1))
    outlines = [lines.to_cells(placement.outlines(0)) @ np.array([1, 1j]) for placement in placements]
    middle = np.mean([each.mean() for each in outlines])
    outlines = [each - middle for each in outlines]
    width = float(np.median([min(np.ptp(each.real), np.ptp(each.imag)) for each in outlines]))
    step = 0.15 * width / max(np.abs(each).max() for each in outlines)
    scales = np.ones(1) if calibrated else np.exp(np.arange(np.log(_ANY_SIZE[0]), np.log(_ANY_SIZE[1]), step))
    corners = max(outlines, key=len).shape[1]
    # Near the tower, each heliostat stands at its own angle in the frame, so all of them tell the camera's roll.
    rolls = likely_rolls(lines, np.concatenate([each for each in outlines if each.shape[1] == corners]), step)
    trials = [
        (score, place, scale * roll)
        for roll in rolls
        for scale in scales
        for score, place in _good_places(lines, [each * scale * roll for each in outlines], scale * width)
    ]
    centres, cameras = np.array([each.mean() for each in outlines]), list[Camera]()
    best, tried = max(trial[0] for trial in trials), list[Array]()
    points = np.array(
        [placement.origins[0] + placement.frames[0] @ placement.facet_centres.mean(axis=0) for placement in placements]
    )
    for score, place, turn in sorted(trials, key=lambda trial: -trial[0]):
        places = place + turn * centres
        if score < best - _RIVAL or len(cameras) == _MOST_RIVALS:
            break
        if all(np.abs(places - earlier).max() > 0.5 * width * abs(turn) for earlier in tried):
            tried.append(places)
            pixels = lines.to_pixels(np.column_stack([places.real, places.imag]))
            start = replace(camera, lens=replace(camera.lens, focal_px=camera.lens.focal_px * abs(turn)))
            cameras.append(fit_camera(start, points, pixels, np.inf, calibrated=calibrated))
    return cameras


def aimed_at_light(captures: list[Capture], footages: list[Footage]) -> Camera:
    """Upright, with the group's middle on the light's. Without a calibration, the group is as large as the light."""
    setup = captures[0].camera
    low, high = np.percentile(np.concatenate([each.lit_pixels() for each in footages]), [0.5, 99.5], axis=0)
    principal_px = (
        (np.array(footages[0].frame_shape[::-1]) - 1) / 2 if setup.principal_px is None else setup.principal_px
    )
    towards = np.mean([unit(np.asarray(capture.centre) - setup.position_m) for capture in captures], axis=0)
    plain = Camera(setup.position_m, upright_camera_frame(np.zeros(3), towards), Lens(np.ones(2), np.zeros(2)))
    seen = np.concatenate([facing_target(capture, plain).outlines(0).reshape(-1, 2) for capture in captures])
    focal_px = np.full(2, np.max((high - low) / np.ptp(seen, axis=0))) if setup.focal_px is None else setup.focal_px
    lens = Lens(focal_px, principal_px, setup.distortion)
    middle = plain.rays((seen.min(axis=0) + seen.max(axis=0)) / 2)
    off_axis = shortest_rotation(Camera(np.zeros(3), np.eye(3), lens).rays((low + high) / 2))
    return Camera(setup.position_m, upright_camera_frame(np.zeros(3), middle) @ off_axis.T, lens)


def fit_camera(camera: Camera, points: Array, pixels: Array, tolerance_px: float, *, calibrated: bool) -> Camera:
    """Turn and zoom it until site `points` (n, 3) lie on `pixels`. Those beyond the tolerance lose their say."""

    def changed(change: Array) -> Camera:
        lens = replace(camera.lens, focal_px=camera.lens.focal_px * np.exp(change[3]))
        return replace(camera, frame=camera.frame @ Rotation.from_rotvec(change[:3]).as_matrix(), lens=lens)

    def residuals(change: Array) -> Array:
        return np.append(
            (changed(change).project(points) - pixels).ravel(), change[3] / (_FOCAL_STD if calibrated else 1)
        )

    change = least_squares(residuals, np.zeros(4), x_scale="jac").x
    for scale in tolerance_px * np.array([9, 3, 1]) if np.isfinite(tolerance_px) else ():
        change = least_squares(residuals, change, x_scale="jac", loss="cauchy", f_scale=scale).x
    return changed(change)


def _good_places(lines: LineMap, outlines: list[Array], width: float) -> list[tuple[float, complex]]:
    """Where the origin of the heliostats' `outlines` may lie, with a score of up to two for each heliostat.

    A heliostat earns the share of it that is lit, and its part of all the light.
    """
    cell = max(width / _CELLS_ACROSS_HELIOSTAT, 1.0)
    lit = cv2.resize(lines.lit.astype(np.float32), None, fx=1 / cell, fy=1 / cell, interpolation=cv2.INTER_AREA)
    reach = (
        np.ceil([max(np.abs(part(each)).max() for each in outlines) / cell for part in (np.imag, np.real)]).astype(int)
        + 1
    )
    own = np.zeros(2 * reach + 1, np.float32)
    for each in outlines:
        xy = np.stack([each.real, each.imag], axis=-1) / cell + reach[::-1]
        (left, top), (right, bottom) = xy.min(axis=(0, 1)).astype(int), xy.max(axis=(0, 1)).astype(int) + 2
        mask = fill_outlines(xy - [left, top], own[top:bottom, left:right].shape)
        own[top:bottom, left:right] += mask / max(np.count_nonzero(mask), 1)
    # The origin is sought all over the frame, which reaches beyond the light.
    low, high = (lines.to_cells(np.array([[0, 0], lines.frame_px]))[:, ::-1] / cell).astype(int)
    low, size = np.minimum(low, 0), np.maximum(high, lit.shape) - np.minimum(low, 0)
    shape = [fft.next_fast_len(side + 2 * half + 1) for side, half in zip(size, reach, strict=True)]
    light, outside = np.zeros(shape, np.float32), np.ones(shape, np.float32)
    (top, left), (bottom, right) = reach - low, reach + size
    light[top : top + lit.shape[0], left : left + lit.shape[1]], outside[reach[0] : bottom, reach[1] : right] = lit, 0

    def covered(image: Array, template: Array) -> Array:
        return fft.irfft2(fft.rfft2(image) * fft.rfft2(template, shape).conj(), shape)[: size[0], : size[1]]

    scores = covered(light - _OUT_OF_FRAME * outside, own) + covered(light, own > 0) * len(outlines) / max(lit.sum(), 1)
    scores = np.ascontiguousarray(scores, np.float32)
    peaks = (scores >= cv2.dilate(scores, np.ones((_CELLS_ACROSS_HELIOSTAT + 1,) * 2))) & (
        scores > scores.max() - _RIVAL
    )
    found = sorted(
        ((float(scores[y, x]), complex(x + low[1], y + low[0])) for y, x in np.argwhere(peaks)),
        key=lambda each: -each[0],
    )
    return [(score, cell * (place + 0.5 + 0.5j) - 0.5 - 0.5j) for score, place in found[: 4 * _MOST_RIVALS]]
