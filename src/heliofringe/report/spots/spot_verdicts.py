"""Spot photos in a sentence or two, for the top of the report and for the terminal."""

import numpy as np

from heliofringe.formats.results.spot_summaries import comparison_summary
from heliofringe.spots.comparison import Comparison, by_sun
from heliofringe.spots.spot import Spot


def comparison_verdict(comparisons: list[Comparison]) -> list[str]:
    summary = comparison_summary(comparisons)
    median, spots = summary["median"], [each.spot for each in comparisons]
    if not median["photos"]:
        return _on_photos(spots)
    sentences = [
        "In the spot's core the measured surface explains the photos with a "
        f"median r² of {median['r2_core']:.4f}, against {median['r2_core_ideal']:.4f} for the design. "
        f"It does better than the design on {median['better_than_design']} of {median['photos']}."
    ]
    if apart := summary.get("median_estimated_sun"):
        sentences.append(
            f"Apart from those, the photos with an estimated sun give {apart['r2_core']:.4f} against "
            f"{apart['r2_core_ideal']:.4f}, better on {apart['better_than_design']} of {apart['photos']}."
        )
    elif by_sun(comparisons)[0][0].sun_estimated:
        sentences.append("The sun's direction is estimated for all of them.")
    if fit := summary.get("fit"):
        values = " and ".join(f"{name} = {value:g}" for name, value in fit["parameters"].items())
        rest = fit.get("held_out") or fit["held_out_estimated_sun"]
        sentences.append(
            f"Nothing is fitted in these figures. A fit to {fit['fitted_to']['photos']} of the photos gives {values}. "
            f"On the other {rest['photos']} it takes the median from {rest['r2_core_unfitted']:.4f} to "
            f"{rest['r2_core']:.4f}, and the design then has {rest['r2_core_ideal']:.4f}."
        )
    return sentences + _on_photos(spots)


def location_verdict(spots: list[Spot]) -> list[str]:
    if not (found := [spot for spot in spots if not spot.absence]):
        return _on_photos(spots)
    centres = np.array([spot.centroid_uv_m for spot in found])
    (u, v), scatter = centres.mean(axis=0), np.linalg.norm(centres.std(axis=0))
    place = f"at u = {u:.3f} m, v = {v:.3f} m from the target's centre"
    sentence = (
        f"The spot's centre lies {place}, with an uncertainty of {found[0].centroid_uncertainty_m:.3f} m."
        if len(found) == 1
        else f"The centres of the {len(found)} spots lie on average {place}, and scatter by {scatter:.3f} m RMS."
    )
    return [sentence, *_on_photos(spots)]


def _on_photos(spots: list[Spot]) -> list[str]:
    sentences, absent = [], sum(bool(spot.absence) for spot in spots)
    if absent == len(spots):
        sentences.append("No spot was found." if absent == 1 else f"No spot was found in any of the {absent} photos.")
    elif absent:
        sentences.append(f"No spot was found in {absent} of the {len(spots)} photos.")
    if (drift := max(spot.photo.drift_px or 0 for spot in spots)) >= 1:
        sentences.append(f"The target moved by up to {drift:.0f} px from photo to photo, and was followed.")
    return [" ".join(sentences)] if sentences else []
