"""The report of a screen calibration."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heliofringe.arrays import Array
from heliofringe.calibration.screen import ScreenCalibration
from heliofringe.geometry.homography import apply_homography, fit_homography
from heliofringe.report.calibration.calibration_verdicts import screen_verdict
from heliofringe.report.page import Findings, Section, Table, new_figure, number, to_png

_CORNERS = ("top left", "top right", "bottom right", "bottom left")
_MARK = "#e6007e"


def screen_findings(calibration: ScreenCalibration, photo: Array) -> Findings:
    fit, view = calibration.fit, calibration.view
    mapped = fit.points_m - fit.residuals_m
    distortion = mapped - apply_homography(fit_homography(fit.fractions, mapped), fit.fractions)
    corners = [[name, number(x, 2), number(y, 2)] for name, (x, y) in zip(_CORNERS, view.corners_px, strict=True)]
    return Findings(
        screen_verdict(calibration),
        [
            (f"{1e3 * fit.screen.corner_std_m:.1f} mm", "corners' uncertainty"),
            (f"{1e3 * fit.screen.residual_m:.2f} mm", "left unexplained"),
            (f"{1e3 * view.metres_per_px:.1f} mm", "one pixel on the target"),
            (f"{calibration.lit_share:.0%}", "of the target lit"),
        ],
        calibration.warnings,
        [
            Section(
                "Corners",
                f"Check that this outline is that of the target of {view.size_m[0]:g} × {view.size_m[1]:g} m, and not "
                "of a larger panel, frame or wall. If it is not, give the corners by hand.",
                to_png(_corner_figure(calibration, photo)),
                Table(["corner", "x (px)", "y (px)"], corners),
            ),
            Section(
                "Map",
                "What the map adds to a plain keystone, and what it leaves unexplained. Stripes on the right come from "
                "flicker or a tone curve; patches, from steps in the target.",
                to_png(_map_figure(calibration, distortion)),
            ),
        ],
    )


def unseen_target_figure(message: str, photo: Array) -> Figure:
    """To see why, and to read rough corners from."""
    figure = new_figure(11, 8.5)
    figure.suptitle(textwrap.fill(message, 125), color="#9c1c1c", fontsize=11, parse_math=False)
    _show(figure.add_subplot(), photo)
    return figure


def _show(axes: Axes, photo: Array) -> None:
    """With the shadows lifted, where the unlit part of the target is."""
    thin = photo[:: 1 + max(photo.shape) // 1500, :: 1 + max(photo.shape) // 1500].astype(float)
    height, width = photo.shape
    axes.imshow(np.sqrt(thin - thin.min()), cmap="gray", extent=(-0.5, width - 0.5, height - 0.5, -0.5))
    axes.set(xlabel="x (px)", ylabel="y (px)")


def _corner_figure(calibration: ScreenCalibration, photo: Array) -> Figure:
    figure, view = new_figure(11, 5), calibration.view
    panels = figure.subplot_mosaic([["whole", *_CORNERS[:2]], ["whole", *_CORNERS[:1:-1]]], width_ratios=[2.6, 1, 1])
    _show(panels["whole"], photo)
    edge = view.edge_px()
    panels["whole"].fill(*edge.T, fill=False, edgecolor=_MARK, linewidth=0.8)
    reach = 10 + max(photo.shape) // 150
    for name, corner in zip(_CORNERS, view.corners_px, strict=True):
        axes, (x, y) = panels[name], corner
        left, top = (np.rint(corner).astype(int) - reach).clip(0)
        patch = photo[top : top + 2 * reach + 1, left : left + 2 * reach + 1]
        if patch.size:
            extent = np.array([left, left + patch.shape[1], top + patch.shape[0], top]) - 0.5
            axes.imshow(patch, cmap="gray", extent=tuple(extent))
        axes.fill(*edge.T, fill=False, edgecolor=_MARK, linewidth=0.8)
        axes.set(xlim=(x - reach, x + reach), ylim=(y + reach, y - reach), aspect="equal", title=name)
        axes.tick_params(labelsize=8)
    return figure


def _map_figure(calibration: ScreenCalibration, distortion: Array) -> Figure:
    figure, fit, (u, v) = new_figure(11, 4.2), calibration.fit, calibration.view.size_m / 2
    panels = figure.subplots(1, 2, sharey=True)
    for axes, shifts, label in zip(panels, (distortion, fit.residuals_m), ("distortion", "residual"), strict=True):
        counts, *sums = (
            np.histogramdd(fit.points_m, 32, [(-u, u), (-v, v)], weights=weights)[0].T for weights in (None, *shifts.T)
        )
        means_mm = 1e3 * np.hypot(*sums) / np.where(counts > 3, counts, np.nan)
        image = axes.imshow(means_mm, origin="lower", extent=(-u, u, -v, v), vmin=0, cmap="viridis")
        figure.colorbar(image, label=f"{label} (mm)")
        axes.set_xlabel("u (m)")
    panels[0].set_ylabel("v (m)")
    return figure
