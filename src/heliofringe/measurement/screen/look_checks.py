"""Refuse a capture in which the mirror looks at the target in a way that its description cannot explain."""

from itertools import product

import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.screen_map import ScreenMap
from heliofringe.errors import InputError
from heliofringe.measurement.capture import Capture
from heliofringe.measurement.locating.location import Location
from heliofringe.measurement.screen.design_looks import typical_looks
from heliofringe.measurement.surfaces.normals import Solution
from heliofringe.measurement.surfaces.sampling import Samples
from heliofringe.measurement.view import View

_HOPELESS_SPILL = 0.85  # less may be a projector that has moved
_CLEAR = 4.0  # standard errors
_BOW = 3e-3  # rad/m, RMS, by which real facets' curvature departs from the design
_WALL = 0.8  # of the target's brightness, at most


def check_looks(capture: Capture, location: Location, samples: Samples, views: list[View], screen: ScreenMap) -> None:
    """Lit pixels must look at the target, and sweep across it the way a mirror like this one does."""
    for pose, view in enumerate(views):
        _check_sweep(capture, location, samples, pose, f"[[poses]] {pose + 1}")
        check_spill(capture, pose, view, screen, _HOPELESS_SPILL)


def check_spill(capture: Capture, pose: int, view: View, screen: ScreenMap, most: float) -> float:
    """The share of the light that lies beyond the target's edge, and yet is no wall's: it goes on without a step."""
    assert view.fractions is not None and view.beside_target is not None
    thin, target = (
        np.s_[:: 1 + view.beside_target.shape[0] // 200, :: 1 + view.beside_target.shape[1] // 200],
        capture.target,
    )
    own = view.decoded.fitted[thin] & np.isfinite(view.fractions[thin][..., 0])
    if not (view.beside_target[thin] & own).any():
        return 0.0
    margin = target.margin(screen(*np.moveaxis(np.nan_to_num(view.fractions[thin]), -1, 0)))[own] / target.size_m.min()
    brightness, beyond = view.decoded.brightness[thin][own], margin < -0.02
    inner = (margin > 0) & (margin < max(0.08, np.percentile(margin, 100 * np.mean(margin <= 0) * 0.95 + 5)))
    if not beyond.any() or (inner.any() and np.median(brightness[beyond]) < _WALL * np.median(brightness[inner])):
        return 0.0
    if beyond.mean() > most:
        raise InputError(
            f"{beyond.mean():.0%} of the lit mirror would be looking past the target's edge; check [target] size_m, "
            "[screen], the periods in [fringes] and the order of the frames",
            place=f"[[poses]] {pose + 1}",
        )
    return float(beyond.mean())


def _sweeps(samples: Samples, pose: int) -> tuple[Array, Array, Array]:
    """The well-seen facets; for each (2, 2) how its look moves with x and y; and its look at its centre."""
    facets = np.flatnonzero(samples.share(samples.valid[pose]) > 0.15)
    fits = np.zeros((len(facets), 3, 2))
    for fit, facet in zip(fits, facets, strict=True):
        looks, valid = samples.looks[pose, facet], samples.valid[pose, facet]
        fit[:] = np.linalg.lstsq(np.column_stack([samples.xy[facet], valid])[valid], looks[:2, valid].T)[0]
    return facets, fits[:, :2], fits[:, 2]


def _design_sweep(capture: Capture, location: Location, pose: int, *, across_facets: bool = False) -> Array:
    xy = np.array([[0, 0], [0.01, 0], [0, 0.01]])
    looks = typical_looks(capture.target, location.placement, pose, xy * across_facets, xy)
    return (looks[1:] - looks[0]) / 0.01


def check_scale(capture: Capture, location: Location, samples: Samples) -> list[str]:
    """A wrong length stretches the looks within facets and between them alike.

    A mirror's own errors do so only by chance, so the stretch must stand well clear of the scatter among its facets.
    """
    pose = int(samples.valid.sum(axis=(1, 2)).argmax())
    facets, sweeps, looks = _sweeps(samples, pose)
    if len(facets) < 6:
        return []
    centres, own = capture.heliostat.facet_centres_m[facets, :2], sweeps.diagonal(axis1=1, axis2=2)
    centres, looks = centres - centres.mean(axis=0), looks - looks.mean(axis=0)
    between = np.linalg.lstsq(centres, looks)[0]
    measured = np.array([np.median(own, axis=0), between.diagonal()])
    scatter = np.array([1.25 * own.std(axis=0, ddof=1), (looks - centres @ between).std(axis=0, ddof=3)])
    std = scatter / np.sqrt([[len(facets)] * 2, np.sum(centres**2, axis=0) + 1e-12])
    design = np.array([np.diag(_design_sweep(capture, location, pose, across_facets=flag)) for flag in (False, True)])
    telling = np.abs(design).min(axis=0) > 0.75
    ratios, std = measured[:, telling] / design[:, telling], std[:, telling] / np.abs(design[:, telling])
    alike = np.abs(ratios[0] - ratios[1]) < 2.5 * np.hypot(*std) + 0.05 * ratios[0]
    clear = np.all(np.abs(ratios - 1) > _CLEAR * std, axis=0) & (np.prod(ratios - 1, axis=0) > 0)
    stretch = np.abs(np.log(np.maximum(ratios, 1e-3))).min(axis=0)[alike & clear].max(initial=0.0)
    finding = (
        "canting and curvature both depart from the design as they would if "
        f"a length were off by {np.expm1(stretch):.0%}; "
        "check facet_size_m, centre_m, [target] size_m and [screen], or state the mirror's real focal lengths"
    )
    if stretch > 0.25:
        raise InputError(finding, place="[heliostat]")
    return [f"The {finding}."] if stretch > 0.1 else []


def _check_sweep(capture: Capture, location: Location, samples: Samples, pose: int, place: str) -> None:
    """Reversed steps, exchanged axes and a mirrored camera all pass for a strongly curved mirror."""
    _, sweeps, _ = _sweeps(samples, pose)
    if not len(sweeps):
        return
    sweep, design = np.median(sweeps, axis=0), _design_sweep(capture, location, pose)
    signs = [np.diag(pair) for pair in product([1, -1], repeat=2)]
    misfits = [np.linalg.norm(sweep @ flip - design) for flip in signs + [sign[::-1] for sign in signs]]
    best = int(np.argmin(misfits))
    # At long range, a facet's own bow turns its sweep round as well.
    reach = np.linalg.norm(capture.target.centre_m - location.placement.centre)
    if misfits[0] > max(1.5, 2 * misfits[best], _CLEAR * 2 * reach * _BOW / np.sqrt(len(sweeps))):
        finding = (
            "",
            "the y fringes run backwards",
            "the x fringes run backwards",
            "both sets of fringes run backwards",
        )
        raise InputError(
            f"{finding[best] if best < 4 else 'the x and y fringes are exchanged'} on the mirror: frames are out of "
            "order; or [fringes] step_direction or first_axis, [camera] turn_deg or mirrored, or [heliostat] "
            "facet_focal_length_m is wrong",
            place=place,
        )


def check_solution(solution: Solution) -> list[str]:
    """Poses must show the same mirror."""
    disagreement = solution.pose_disagreement
    if not np.isfinite(disagreement).any():
        return []
    worst = int(np.nanargmax(disagreement))
    finding = f"the poses disagree by {1e3 * disagreement[worst]:.2f} mrad on facet {worst + 1}"
    if np.nanmedian(disagreement) > 1e-3 or disagreement[worst] > 5e-3:
        cause = f"{finding}: they show different heliostats, frames are out of order, or [screen] is wrong"
        raise InputError(cause, place="[[poses]]")
    if disagreement[worst] > 2e-4:
        causes = "it is loose or sags, or the target is not flat where it looks"
        return [f"{finding.capitalize()}: {causes}. The uncertainty includes it."]
    return []
