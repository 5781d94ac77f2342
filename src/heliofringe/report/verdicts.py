"""Each result in a sentence or two, for the top of the report and for the terminal."""

from typing import Any

import numpy as np

from heliofringe.flux.comparison import Comparison
from heliofringe.flux.maps import FluxMap
from heliofringe.flux.spots import Spot
from heliofringe.formats.summaries import comparison_summary, measurement_summary
from heliofringe.measurement.result import Measurement
from heliofringe.studies.acceptance import Acceptance, acceptance

_SOME_SWAY_MRAD = _SOME_DRIFT_M = 0.005  # less would print as zero


def measurement_verdict(measurement: Measurement) -> list[str]:
    summary = measurement_summary(measurement)
    off = np.count_nonzero(measurement.canting_error > 3 * measurement.canting_uncertainty)
    sentences = [
        f"{summary['facets_seen']} of {summary['facets']} facets were measured, "
        f"covering {summary['coverage']:.1%} of the mirror."
    ]
    worst = summary["worst_facet"]
    if summary["facets_seen"] > 1 and np.isnan(summary["canting_uncertainty_max_mrad"]):
        sentences.append(
            f"The canting error is {summary['canting_error_rms_mrad']:.2f} mrad RMS; its uncertainty is not known. "
            f"Facet {worst} is the worst, at {summary['canting_error_max_mrad']:.3f} mrad."
        )
    elif summary["facets_seen"] > 1:
        sentences.append(
            f"The canting error is {summary['canting_error_rms_mrad']:.2f} mrad RMS, and exceeds three times its "
            f"uncertainty on {off} of them. Facet {worst} is the worst, at {summary['canting_error_max_mrad']:.3f} "
            f"± {1e3 * measurement.canting_uncertainty[worst - 1]:.3f} mrad."
        )
    sentences.append(
        f"The facets' own shapes depart from the design by {summary['slope_error_mrad']:.2f} mrad of slope."
    )
    if summary.get("sway_mrad", 0) >= _SOME_SWAY_MRAD or summary.get("shake_px", 0) > 0:
        sentences.append(
            f"A sway of {summary['sway_mrad']:.2f} mrad and a shake of {summary['shake_px']:.1f} px were undone."
        )
    judged = acceptance(measurement)
    return [" ".join(sentences), *([acceptance_verdict(judged)] if judged else [])]


def acceptance_verdict(judged: Acceptance) -> str:
    lists = [
        f" {word}: {', '.join(check.key for check in checks)}."
        for result, word in (("fail", "Failed"), ("undecided", "Undecided"))
        if (checks := judged.having(result))
    ]
    return f"Acceptance: {judged.result}. {limits_met(judged)}{''.join(lists)}"


def limits_met(judged: Acceptance) -> str:
    return f"Limits met: {len(judged.having('pass'))} of {len(judged.checks)}."


def night_text(night: dict[str, Any]) -> str:
    sway, shake = max(night["sway_mrad"]), max(night["shake_px"])
    sentences = [
        f"The mirror swayed by up to {sway:.2f} mrad RMS." if sway >= _SOME_SWAY_MRAD else "The mirror stood still.",
        f"The image shook by up to {shake:.1f} px RMS." if shake else "The camera stood still.",
        f"The fringes show a gamma of {night['gamma']:.1f}.",
    ]
    if count := night["other_heliostats"]:
        sentences.append(f"The light of {count} other heliostat{'s' * (count > 1)} was left out.")
    if (moved := night.get("projector_moved_m", 0)) >= _SOME_DRIFT_M:
        sentences.append(f"The projected image lay up to {moved:.2f} m from where the screen map has it.")
    if offset := night["facet_offset_rms_m"]:
        sentences.append(f"The facets lie about {1e3 * offset:.0f} mm RMS from their described places.")
    return " ".join(sentences)


def flux_verdict(flux: FluxMap) -> list[str]:
    if flux.power_w <= 0:
        return ["No light reaches the receiver."]
    diameter = np.nan if flux.is_linear else flux.width_for(0.95)
    size = (
        f"A circle of {diameter:.3g} m catches 95 % of the reflected light."
        if np.isfinite(diameter)
        else f"It catches {flux.power_w / flux.sent_w:.1%} of the reflected light."
    )
    noise = f"± {float(f'{flux.power_stderr_w:.2g}'):,g}" if flux.power_stderr_w >= 0.005 else "below 0.01"
    return [
        f"The receiver gets {flux.power_w:,.1f} W (ray noise {noise} W), "
        f"with a peak of {flux.peak_w_m2 / 1e3:,.2f} kW/m². {size}"
    ]


def comparison_verdict(comparisons: list[Comparison]) -> list[str]:
    summary = comparison_summary(comparisons)
    median = summary["median"]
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
    elif comparisons[0].sun_estimated:
        sentences.append("The sun's direction is estimated for all of them.")
    if fit := summary.get("fit"):
        values = " and ".join(f"{name} = {value:g}" for name, value in fit["parameters"].items())
        rest = fit.get("held_out") or fit["held_out_estimated_sun"]
        sentences.append(
            f"Nothing is fitted in these figures. A fit to {fit['fitted_to']['photos']} of the photos gives {values}. "
            f"On the other {rest['photos']} it takes the median from {rest['r2_core_unfitted']:.4f} to "
            f"{rest['r2_core']:.4f}, and the design then has {rest['r2_core_ideal']:.4f}."
        )
    return sentences


def location_verdict(spots: list[Spot]) -> list[str]:
    centres = np.array([spot.centroid_uv_m for spot in spots])
    (u, v), scatter = centres.mean(axis=0), np.linalg.norm(centres.std(axis=0))
    place = f"at u = {u:.3f} m, v = {v:.3f} m from the target's centre"
    if len(spots) == 1:
        return [f"The spot's centre lies {place}."]
    return [f"The centres of the {len(spots)} spots lie on average {place}, and scatter by {scatter:.3f} m RMS."]
