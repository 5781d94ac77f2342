"""The report of a lens calibration."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from heliofringe.calibration.lens import PARAMETERS, LensFit, frame_nodes, rms_length
from heliofringe.report.calibration.calibration_verdicts import lens_verdict
from heliofringe.report.page import Findings, Section, Table, new_figure, number, to_png

_CELLS = 16


def lens_findings(fit: LensFit) -> Findings:
    parameters = [
        [name + (" (px)" if digits == 2 else ""), number(value, digits), number(std or np.nan, digits), fitted]
        for name, value, std, digits in zip(PARAMETERS, fit.values, fit.std, [2] * 4 + [5] * 5, strict=True)
        for fitted in ["held" if name in fit.held else "fitted"]
    ]
    photos = [
        [name, str(len(errors)), number(rms_length(errors), 3), number(np.hypot(*errors.T).max(), 2), number(tilt, 0)]
        for (name, errors), tilt in zip(
            fit.residuals_px.items(), np.degrees(np.arccos(np.abs(fit.normals[:, 2]).clip(0, 1))), strict=True
        )
    ]
    return Findings(
        lens_verdict(fit),
        [
            (f"{fit.rms_px:.3f} px", "RMS residual"),
            (f"{np.max(fit.std[:2] / fit.lens.focal_px):.2%}", "focal length's uncertainty"),
            (f"{fit.coverage:.0%}", "of the frame covered"),
            (f"{np.degrees(fit.tilt_range):.0f}°", "range of tilts"),
        ],
        fit.warnings,
        [
            Section(
                "Parameters",
                "OpenCV's model, for photos of {} × {} px. ".format(*fit.size_px)
                + "The uncertainty is the larger of what the corners' noise gives and what leaving out photos does.",
                table=Table(["parameter", "value", "standard uncertainty", ""], parameters),
            ),
            Section(
                "Coverage",
                "The corners of each photo, and the standard uncertainty of the ray that a pixel sees.",
                to_png(_coverage_figure(fit)),
            ),
            Section(
                "Residuals",
                "Found minus fitted. They should form a round cloud, and their means should show no pattern across "
                f"the frame. Corners left out as outliers: {fit.corners_left_out}.",
                to_png(_residual_figure(fit)),
                Table(["photo", "corners", "RMS (px)", "largest (px)", "tilt (°)"], photos),
            ),
        ],
    )


def _coverage_figure(fit: LensFit) -> Figure:
    figure = new_figure(11, 4.2)
    corners, rays = figure.subplots(1, 2, sharey=True)
    for index, view in enumerate(fit.views.values()):
        corners.plot(*view.pixels.T, ".", markersize=2.5, color=colormaps["tab10"](index % 10))
    filled = rays.contourf(*np.moveaxis(frame_nodes(fit.size_px), -1, 0), fit.ray_std_px, 10, cmap="viridis")
    figure.colorbar(filled, label="ray uncertainty (px)")
    for axes in (corners, rays):
        axes.set(xlim=(0, fit.size_px[0]), ylim=(fit.size_px[1], 0), aspect="equal", xlabel="x (px)")
    corners.set_ylabel("y (px)")
    return figure


def _residual_figure(fit: LensFit) -> Figure:
    figure = new_figure(11, 4.2)
    cloud, field = figure.subplots(1, 2)
    for index, errors in enumerate(fit.residuals_px.values()):
        cloud.plot(*errors.T, ".", markersize=2, color=colormaps["tab10"](index % 10))
    pixels = np.concatenate([view.pixels for view in fit.views.values()])
    errors = np.concatenate(list(fit.residuals_px.values()))
    reach = 1.05 * np.abs(errors).max() + 1e-6
    cloud.set(xlim=(-reach, reach), ylim=(reach, -reach), aspect="equal", xlabel="x (px)", ylabel="y (px)")
    cells = (pixels / fit.size_px * _CELLS).astype(int) @ [1, _CELLS]
    means = np.array([np.hstack([pixels, errors])[cells == cell].mean(axis=0) for cell in np.unique(cells)])
    arrows = field.quiver(
        *means.T, angles="xy", scale_units="xy", scale=fit.rms_px * _CELLS / fit.size_px.max() + 1e-12
    )
    field.quiverkey(arrows, 0.75, 1.03, fit.rms_px, f"{fit.rms_px:.2f} px", labelpos="E")
    field.set(xlim=(0, fit.size_px[0]), ylim=(fit.size_px[1], 0), aspect="equal", xlabel="x (px)", ylabel="y (px)")
    field.set_title("Local means", loc="left", fontsize=10)
    return figure
