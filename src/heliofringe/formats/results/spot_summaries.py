"""What summary.json says of spot photos, for `locate` and `compare`."""

from typing import Any

import numpy as np

from heliofringe.spots.comparison import SCORES, Comparison, all_warnings, by_sun
from heliofringe.spots.spot import Spot, spot_warnings

_FITTED_SCORES = ("r2", "r2_core", "r2_core_ideal")


def spot_summary(spot: Spot) -> dict[str, Any]:
    keys = (
        "image",
        "centroid_uv_m",
        "centroid_m",
        "centroid_uncertainty_m",
        "absence",
        "clipped_share",
        "is_cut",
        "is_faint",
        "other_spots",
    )
    photo = spot.photo
    return {key: getattr(spot, key) for key in keys} | {
        "target_corners_px": photo.corners_px,
        "drift_px": photo.drift_px,
        "taken": photo.taken and photo.taken.isoformat(),
        "taken_from": photo.taken_from,
        "gamma": photo.gamma,
    }


def location_summary(spots: list[Spot]) -> dict[str, Any]:
    return {"spots": list(map(spot_summary, spots)), "warnings": spot_warnings(spots)}


def comparison_summary(comparisons: list[Comparison]) -> dict[str, Any]:
    main, estimated = by_sun(comparisons)
    keys = ("image", *SCORES, "pointing_error_uv_m", "pointing_error_mrad", "power_w", "sun_estimated")

    def entry(each: Comparison) -> dict[str, Any]:
        fitted = each.fitted and {key: getattr(each.fitted, key) for key in ("held_out", *_FITTED_SCORES)}
        own = {key: getattr(each, key) for key in keys} | ({"pointing_error_uv_m": None} if each.spot.absence else {})
        return own | spot_summary(each.spot) | ({"fitted": fitted} if fitted else {})

    summary: dict[str, Any] = {"median": _medians(main)}
    if estimated:
        summary["median_estimated_sun"] = _medians(estimated)
    if main and (fit := main[0].fitted):
        groups = {
            "fitted_to": [each for each in main if each.fitted and not each.fitted.held_out],
            "held_out": [each for each in main if each.fitted and each.fitted.held_out],
            "held_out_estimated_sun": estimated,
        }
        summary["fit"] = {"parameters": fit.parameters} | {name: _gain(each) for name, each in groups.items() if each}
    return summary | {"spots": list(map(entry, comparisons)), "warnings": all_warnings(comparisons)}


def _median(scores: list[float]) -> float:
    """A fit may lose a photo's spot, and all photos may lack one."""
    known = [score for score in scores if np.isfinite(score)]
    return float(np.median(known)) if known else np.nan


def _medians(comparisons: list[Comparison]) -> dict[str, Any]:
    return {key: _median([getattr(each, key) for each in comparisons]) for key in SCORES} | {
        "photos": len(comparisons),
        "better_than_design": sum(each.r2_core > each.r2_core_ideal for each in comparisons),
    }


def _gain(comparisons: list[Comparison]) -> dict[str, Any]:
    return {
        "photos": len(comparisons),
        "r2_core_unfitted": _median([each.r2_core for each in comparisons]),
        **{key: _median([getattr(each.fitted, key) for each in comparisons]) for key in _FITTED_SCORES},
    }
