"""What the report says about a measurement."""

import numpy as np

from heliofringe.formats.summaries import measurement_summary
from heliofringe.measurement.diagnostics import Diagnostics
from heliofringe.measurement.result import Measurement
from heliofringe.report import capture_figures, mirror_figures
from heliofringe.report.page import Findings, Section, Table, number, render_page, to_png
from heliofringe.report.verdicts import measurement_verdict, night_text
from heliofringe.workers import Workers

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


def measurement_page(measurement: Measurement, diagnostics: Diagnostics, workers: Workers) -> str:
    findings = measurement_findings(measurement, diagnostics, workers)
    return render_page(f"Heliostat {measurement.heliostat.id}", findings, about=[measurement])


def measurement_findings(measurement: Measurement, diagnostics: Diagnostics, workers: Workers) -> Findings:
    samples, location = diagnostics.samples, diagnostics.location
    assert samples is not None and location is not None
    drawings = [
        lambda: mirror_figures.canting_figure(measurement),
        lambda: mirror_figures.slope_figure(measurement),
        lambda: mirror_figures.height_figure(measurement),
        lambda: mirror_figures.coverage_figure(measurement),
        lambda: capture_figures.looks_figure(samples, measurement.target),
        lambda: capture_figures.phase_figure(diagnostics),
    ]
    # Matplotlib is not safe in threads.
    pictures = workers.at_most(1).map(lambda draw: to_png(draw()), drawings, "Drawing the report", len(drawings))
    canting, slopes, heights, coverage, looks, phases = pictures
    summary = measurement_summary(measurement)
    surveyed = np.nanmax(measurement.uncertainty_budget["survey"]) > 0
    screen = diagnostics.screen_residual_m
    return Findings(
        measurement_verdict(measurement),
        [
            (f"{summary['canting_error_rms_mrad']:.2f} mrad", "canting error, RMS"),
            (f"{summary['slope_error_mrad']:.2f} mrad", "slope error"),
            (
                f"{summary['canting_uncertainty_median_mrad']:.2g} mrad",
                "median uncertainty" + ("" if surveyed else ", survey not included"),
            ),
            (f"{summary['coverage']:.1%}", "coverage"),
        ],
        list(measurement.warnings),
        [
            Section(
                "Canting",
                "Seen from the front. Each arrow shows where a facet's normal leans from its design normal.",
                canting,
            ),
            Section("Slopes", "Each facet's own shape, without its canting and less the design shape.", slopes),
            Section(
                "Heights",
                "Integrated from the slopes. Each facet has zero mean: steps between facets are not measured.",
                heights,
            ),
            Section(
                "Coverage and uncertainty",
                "Cells that did not see the target are filled in from the rest of their facet."
                + ("" if surveyed else " No [survey] table was given, so the surveyed positions count as exact."),
                coverage,
                _budget_table(measurement),
            ),
            Section("The night", night_text(measurement.night)),
            Section("Facets", table=facet_table(measurement)),
            Section(
                "Where each facet looks",
                "The target points that each facet showed the camera. Azimuth is clockwise from north. Sway is the "
                "mirror's turn from frame to frame and shake the image's shift, as an RMS for each axis.",
                looks,
                _pose_table(measurement),
            ),
            Section(
                "Phase diagnostics",
                f"The blue outlines are the located facets, {location.placement.facet_size_px.min():.0f} "
                "px across. Their edges "
                f"scatter by {location.scatter_px:.2f} px about the fitted grid, and "
                f"the image's blur is {location.blur_px:.1f} px."
                + ("" if screen is None else f" The screen map leaves {1e3 * screen:.2f} mm unexplained."),
                phases,
            ),
        ],
    )


def _budget_table(measurement: Measurement) -> Table:
    rows = [
        [_SOURCES.get(source, source), number(1e3 * np.nanmedian(angles), 4), number(1e3 * np.nanmax(angles), 4)]
        for source, angles in measurement.uncertainty_budget.items()
    ]
    return Table(["source of uncertainty", "median facet (mrad)", "worst facet (mrad)"], rows)


def _pose_table(measurement: Measurement) -> Table:
    poses = measurement_summary(measurement)["poses"]
    digits = {"azimuth_deg": 4, "elevation_deg": 4, "sway_mrad": 3, "shake_px": 2}
    rows = [
        [str(count), *(number(pose[key], each) for key, each in digits.items())] for count, pose in enumerate(poses, 1)
    ]
    return Table(["pose", "azimuth (°)", "elevation (°)", "sway (mrad)", "shake (px)"], rows)


def facet_table(measurement: Measurement) -> Table:
    lean = 1e3 * (measurement.canting_normals - measurement.heliostat.design_normals)
    spread, focal = 1e3 * measurement.slope_std, measurement.focal_lengths_m
    columns = {
        "canting error (mrad)": (1e3 * measurement.canting_error, 3),
        "uncertainty (mrad)": (1e3 * measurement.canting_uncertainty, 3),
        "lean right (mrad)": (lean[:, 0], 3),
        "lean up (mrad)": (lean[:, 1], 3),
        "slope std x (mrad)": (spread[:, 0], 2),
        "slope std y (mrad)": (spread[:, 1], 2),
        "focal x (m)": (focal[:, 0], 0),
        "focal y (m)": (focal[:, 1], 0),
        "coverage (%)": (100 * measurement.coverage, 1),
    }
    rows = [
        [str(facet + 1), *(number(values[facet], digits) for values, digits in columns.values())]
        for facet in range(len(lean))
    ]
    return Table(["facet", *columns], rows)
