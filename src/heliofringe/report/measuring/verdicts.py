"""A measurement in a few sentences, for the top of the report and for the terminal."""

from typing import Any

import numpy as np

from heliofringe.formats.results.summaries import measurement_summary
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
