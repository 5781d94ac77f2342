"""What a measurement says of its night: warnings, and a record of the wind and the light."""

from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.frames import angle_between, bisector
from heliofringe.listing import facet_numbers
from heliofringe.measurement.capture import Capture
from heliofringe.measurement.finding.heliostat import BY_HAND
from heliofringe.measurement.locating import grid_checks
from heliofringe.measurement.screen import look_checks
from heliofringe.measurement.settling import Sight
from heliofringe.measurement.surfaces.sampling import Samples

_SOME_SPILL, _MOST_SPILL = 0.02, 0.15  # shares of the light
_SOME_SATURATED = 0.02  # of the lit pixels; fewer are glints and hot pixels
_WELL_CORRECTED = 4e-5  # rad that a moved projector may leave in the canting
_NO_SURFACE = 1e-3  # rad; a target with 1 cm of relief, at 40 m, gives a tenth of this
_LEANING = 5e-5  # rad; Sandia's prescriptions are rounded to less
_BEYOND_MAP = 0.01  # of the projected image's size, and the share of the mirror that looks there


def sight_warnings(capture: Capture, sight: Sight) -> list[str]:
    """The checks behind them also refuse what is beyond a warning."""
    assert sight.samples is not None
    warnings = grid_checks.check_determined(capture, sight.location)
    warnings += look_checks.check_scale(capture, sight.location, sight.samples)
    for pose, view in enumerate(sight.views):
        warnings += [*view.decoded.warnings, *view.warnings]
        lit = view.decoded.lit & view.decoded.fitted
        if (share := np.count_nonzero(view.decoded.saturated & lit) / (np.count_nonzero(lit) + 1)) > _SOME_SATURATED:
            warnings.append(f"Pose {pose + 1}: {share:.0%} of the lit pixels are saturated and were left out.")
        # Once the projector has moved, the target's edge is known only as well as the correction.
        if (
            not sight.check.moved
            and (spill := look_checks.check_spill(capture, pose, view, sight.screen, _MOST_SPILL)) > _SOME_SPILL
        ):
            warnings.append(
                f"Pose {pose + 1}: {spill:.0%} of the lit mirror looks past the target's edge, and was left out. "
                "That light is as bright as the target; check [target] size_m and [screen]."
            )
    return warnings


def result_warnings(capture: Capture, sight: Sight, samples: Samples, budget: dict[str, Array]) -> list[str]:
    warnings, seen, centre = [], samples.seen, capture.heliostat.centre_facet
    if (unreal := np.nanmedian(budget["relief"])) > _NO_SURFACE:
        raise InputError(
            f"the slopes are those of no real surface, by {1e3 * unreal:.1f} mrad: the facets are listed mirrored or "
            "turned, the camera is rolled too far to tell which facet is which, or [screen] is wrong; check them, "
            f"{BY_HAND}",
            place="[heliostat]",
        )
    screen_mrad = 1e3 * np.nanmedian(budget["screen"])
    if sight.check.moved:
        outcome = (
            "The map was corrected"
            if screen_mrad < 1e3 * _WELL_CORRECTED
            else "The map could be corrected only in part"
        )
        warnings.append(
            "The projector has moved since the screen was mapped, or [screen] is wrong: at the target's corners its "
            f"image lies up to {_drift_m(sight):.2f} m from where the map has it. {outcome} from the capture itself, "
            f"which leaves {screen_mrad:.3f} mrad of uncertainty. Map the screen again."
        )
    beyond = np.count_nonzero(samples.beyond_map > _BEYOND_MAP * sight.screen.image_size_m.max()) / samples.valid.sum()
    if beyond > _BEYOND_MAP:
        warnings.append(
            f"{beyond:.0%} of the mirror looks outside the calibrated part of the screen map, by up to "
            f"{samples.beyond_map.max():.2f} m. The map is extrapolated there, and the uncertainty is widened; "
            "calibrate the whole screen."
        )
    if not capture.shows_roll:
        warnings.append(
            "A lone round mirror does not show how far it is turned about its axis, so the camera was taken to be "
            "upright. Give [[poses]] corners_px if it was not."
        )
    if centre is not None and (lean := np.linalg.norm(capture.heliostat.design_normals[centre, :2])) > _LEANING:
        warnings.append(
            f"By design the centre facet leans {1e3 * lean:.2f} mrad from the heliostat's z axis. Canting is measured "
            "against that facet, so every canting error includes this lean; state the design with that facet along z."
        )
    if not seen.all():
        warnings.append(f"Facets not seen: {facet_numbers(~seen)}.")
    if centre is not None and not seen[centre]:
        warnings.append("The centre facet was not seen, so canting is relative to the mean of the others.")
    return warnings


def night_record(capture: Capture, sight: Sight) -> dict[str, Any]:
    """Lists are by pose."""
    offsets = sight.location.placement.facet_offsets
    return {
        "sway_mrad": (1e3 * sway_angles(capture, sight)).tolist(),
        "shake_px": [view.decoded.movement.shake_px for view in sight.views],
        "gamma": float(np.median([view.decoded.gamma for view in sight.views])),
        "projector_moved_m": _drift_m(sight),
        "facet_offset_rms_m": float(np.sqrt(np.mean(np.sum((offsets - offsets.mean(axis=0)) ** 2, axis=1)))),
        "other_heliostats": len(sight.location.others_px),
    }


def sway_angles(capture: Capture, sight: Sight) -> Array:
    """(pose,) the RMS turn of the mirror's normal about each of two axes."""
    placement, step_m = sight.location.placement, 0.01
    looks = capture.target.to_site(step_m * np.array([[0, 0], [1, 0], [0, 1]]))
    normals = bisector(placement.centre, placement.camera.position, looks)
    per_image = angle_between(normals[1:], normals[0]) / step_m * sight.screen.image_size_m
    return np.array([np.sqrt(np.mean((view.decoded.movement.sway * per_image) ** 2)) for view in sight.views])


def _drift_m(sight: Sight) -> float:
    return float(np.linalg.norm(sight.check.shifts_m.reshape(4, 2), axis=1).max())
