"""Refuse a capture in which the mirror looks at the target in a way that its description cannot explain."""

from itertools import product

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.measurement.capture import Capture
from heliofringe.measurement.fringe_order import design_looks
from heliofringe.measurement.location import Location
from heliofringe.measurement.normals import Solution
from heliofringe.measurement.sampling import Samples, off_target_share


def check_looks(capture: Capture, location: Location, samples: Samples) -> None:
    """Lit pixels must look at the target, and sweep across it the way a mirror like this one does."""
    for pose in range(len(capture.poses)):
        place = f"[[poses]] {pose + 1}"
        _check_sweep(capture, location, samples, pose, place)
        share = off_target_share(samples, pose, capture.target)
        if share > 0.01:
            raise InputError(
                f"{share:.0%} of the lit mirror would be looking past the target's edge; check [target] size_m, "
                "[screen], the periods in [fringes] and the order of the frames",
                place=place,
            )


def _sweeps(samples: Samples, pose: int) -> tuple[Array, Array, Array]:
    """The well-seen facets; for each (2, 2) how its look moves with x and y; and its look at its centre."""
    facets = np.flatnonzero(samples.valid[pose].mean(axis=1) > 0.15)
    fits = np.zeros((len(facets), 3, 2))
    for fit, looks, valid in zip(fits, samples.looks[pose, facets], samples.valid[pose, facets], strict=True):
        fit[:] = np.linalg.lstsq(np.column_stack([samples.xy, valid])[valid], looks[:2, valid].T)[0]
    return facets, fits[:, :2], fits[:, 2]


def _design_sweep(capture: Capture, location: Location, pose: int, *, across_facets: bool = False) -> Array:
    xy = np.array([[0, 0], [0.01, 0], [0, 0.01]])
    looks = design_looks(capture, location.placement, pose, xy * across_facets, xy)
    return (looks[1:] - looks[0]) / 0.01


def check_scale(capture: Capture, location: Location, samples: Samples) -> list[str]:
    """A wrong length stretches the looks within facets and between them alike. A real defocus seldom does."""
    pose = int(samples.valid.sum(axis=(1, 2)).argmax())
    facets, sweeps, looks = _sweeps(samples, pose)
    centres = capture.heliostat.facet_centres_m[facets, :2]
    if len(facets) < 6:
        return []
    between = np.linalg.lstsq(centres - centres.mean(axis=0), looks)[0]
    measured = np.array([np.diag(np.median(sweeps, axis=0)), np.diag(between)])
    design = np.array([np.diag(_design_sweep(capture, location, pose, across_facets=flag)) for flag in (False, True)])
    telling = (np.abs(design).min(axis=0) > 0.75) & (np.ptp(centres, axis=0) > 0)
    within, across = np.log(np.maximum(measured[:, telling] / design[:, telling], 1e-3))
    alike = (np.abs(within - across) < 0.2) & (within * across > 0)
    stretch = np.minimum(np.abs(within), np.abs(across))[alike].max(initial=0.0)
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
    if misfits[0] > 1.5 and misfits[0] > 2 * misfits[best]:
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
        return [f"{finding.capitalize()}: wind, sag or a loose facet. The uncertainty includes it."]
    return []
