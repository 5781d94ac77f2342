"""What the report says about a measurement."""

from typing import Any

import numpy as np

from heliofringe.formats.results.summaries import measurement_summary
from heliofringe.measurement.diagnostics import Diagnostics
from heliofringe.measurement.result import Measurement
from heliofringe.report.drawing import capture, mirror
from heliofringe.report.drawing.front import FACET_TABLE
from heliofringe.report.drawing.leans import ARROWS_NOTE
from heliofringe.report.measuring.acceptance_sheet import acceptance_findings
from heliofringe.report.measuring.verdicts import measurement_verdict, night_text
from heliofringe.report.page import Findings, Section, Table, number, render_page

_SOURCES = {
    "noise": "pixel noise",
    "location": "locating the facets",
    "layout": "facets out of place",
    "lens": "the lens's calibration",
    "unseen": "the unseen share",
    "phase": "flicker, gamma and uneven steps",
    "wind": "what is left of the wind",
    "screen": "the screen map",
    "relief": "the target's relief",
    "poses": "disagreement between poses",
    "survey": "the survey",
}


def measurement_page(measurement: Measurement, diagnostics: Diagnostics) -> str:
    findings = measurement_findings(measurement, diagnostics)
    return render_page(f"Heliostat {measurement.heliostat.id}", findings, about=[measurement])


def measurement_findings(measurement: Measurement, diagnostics: Diagnostics) -> Findings:
    samples, location, screen = diagnostics.samples, diagnostics.location, diagnostics.screen_residual_m
    assert samples is not None and location is not None
    summary = measurement_summary(measurement)
    surveyed = np.nanmax(measurement.uncertainty_budget["survey"]) > 0
    facet_px = np.min(measurement.heliostat.facet_sizes_m * location.placement.pixels_per_metre)
    uncertainty = (
        f"{summary['canting_uncertainty_median_mrad']:.2g} mrad",
        "median uncertainty" + ("" if surveyed else ", survey not included"),
    )
    sections = [
        Section(
            "Coverage and uncertainty",
            "Cells that did not see the target are filled in from the rest of their facet."
            + ("" if surveyed else " No [survey] table was given, so the surveyed positions count as exact."),
            panels=mirror.coverage_panels(measurement),
            table=_budget_table(measurement),
        ),
        Section("Facets", table=facet_table(measurement)),
        Section(
            "The night",
            f"{night_text(measurement.night)} Sway is the mirror's turn from frame to frame and shake the image's "
            "shift, each as an RMS for one axis. Azimuth is clockwise from north.",
            table=_pose_table(summary["poses"]),
        ),
        Section(
            "Where each facet looks",
            "The target points that each facet showed the camera.",
            panels=capture.looks_panels(samples, measurement.target),
        ),
        Section(
            "Phase diagnostics",
            f"The blue outlines are the located facets, at least {facet_px:.0f} px across. Their edges scatter by "
            f"{location.scatter_px:.2f} px about the fitted outlines, and the image's blur is {location.blur_px:.1f} "
            "px. A misfit pixel does not follow the fringes, and is left out."
            + ("" if screen is None else f" The screen map leaves {1e3 * screen:.2f} mm unexplained."),
            panels=capture.recording_panels(diagnostics),
        ),
    ]
    return surface_findings(measurement, summary) + Findings(key_figures=[uncertainty], sections=sections)


def surface_findings(measurement: Measurement, summary: dict[str, Any]) -> Findings:
    """What can be said of a mirror, wherever it was measured."""
    key_figures = [
        (f"{summary['canting_error_rms_mrad']:.2f} mrad", "canting error, RMS"),
        (f"{summary['slope_error_mrad']:.2f} mrad", "slope error"),
        (f"{summary['coverage']:.1%}", "coverage"),
    ]
    sections = [
        Section(
            "Canting",
            "Seen from the front. Each arrow shows where a facet's normal leans from its design normal. "
            f"{ARROWS_NOTE} Point at a facet for its figures.",
            panels=[mirror.canting_panel(measurement)],
        ),
        Section(
            "Slopes",
            "Each facet's own shape, without its canting and less the design shape.",
            panels=mirror.slope_error_panels(measurement),
        ),
        Section(
            "Heights",
            "Each facet has zero mean: steps between facets are not measured.",
            panels=mirror.height_panels(measurement),
        ),
    ]
    findings = Findings(measurement_verdict(measurement), key_figures, list(measurement.warnings), sections)
    return acceptance_findings(measurement) + findings


def _budget_table(measurement: Measurement) -> Table:
    rows = [
        [_SOURCES.get(source, source), number(1e3 * np.nanmedian(angles), 4), number(1e3 * np.nanmax(angles), 4)]
        for source, angles in measurement.uncertainty_budget.items()
    ]
    return Table(["source of uncertainty", "median facet (mrad)", "worst facet (mrad)"], rows)


def _pose_table(poses: list[dict[str, Any]]) -> Table:
    digits = {"azimuth_deg": 4, "elevation_deg": 4, "sway_mrad": 3, "shake_px": 2}
    rows = [
        [str(count), *(number(pose[key], each) for key, each in digits.items())] for count, pose in enumerate(poses, 1)
    ]
    return Table(["pose", "azimuth (°)", "elevation (°)", "sway (mrad)", "shake (px)"], rows)


def facet_table(measurement: Measurement) -> Table:
    lean = 1e3 * (measurement.canting_normals - measurement.heliostat.design_normals)
    spread, focal = 1e3 * measurement.slope_std, measurement.focal_lengths_m
    focal_digits = 2 if np.nanmedian(np.abs(focal)) < 30 else 0
    columns = {
        "canting error (mrad)": (1e3 * measurement.canting_error, 3),
        "uncertainty (mrad)": (1e3 * measurement.canting_uncertainty, 3),
        "lean right (mrad)": (lean[:, 0], 3),
        "lean up (mrad)": (lean[:, 1], 3),
        "slope std x (mrad)": (spread[:, 0], 2),
        "slope std y (mrad)": (spread[:, 1], 2),
        "focal x (m)": (focal[:, 0], focal_digits),
        "focal y (m)": (focal[:, 1], focal_digits),
        "coverage (%)": (100 * measurement.coverage, 1),
    }
    rows = [
        [str(facet + 1), *(number(values[facet], digits) for values, digits in columns.values())]
        for facet in range(len(lean))
    ]
    return Table(["facet", *columns], rows, FACET_TABLE)
