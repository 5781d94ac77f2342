"""Figures of predicted and photographed spots."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from heliofringe.arrays import Array
from heliofringe.flux.comparison import CONTOUR_LEVELS, Comparison
from heliofringe.flux.maps import FluxMap
from heliofringe.report.page import new_figure
from heliofringe.report.spot_figures import MASKED

_BLUE, _ORANGE, _CYAN = "#0072b2", "#d55e00", "#5ce1ff"


def flux_figure(flux: FluxMap) -> Figure:
    figure = new_figure(height=4.8, right=0.96)
    axes = figure.add_subplot(1, 2, 1)
    kilowatts, (u, v) = flux.flux_w_m2 / 1e3, flux.axes_m
    half_width, half_height = flux.size_m / 2
    image = axes.imshow(kilowatts, extent=(-half_width, half_width, -half_height, half_height), cmap="inferno", vmin=0)
    axes.set(xlabel="u (m)", ylabel="v (m)", aspect="auto" if flux.is_linear else "equal")
    axes.locator_params(nbins=5)
    figure.colorbar(image, label="flux (kW/m²)", shrink=0.85)
    rows, columns = np.nonzero(kilowatts >= 0.003 * kilowatts.max())
    lit = np.s_[max(rows.min() - 2, 0) : rows.max() + 3, max(columns.min() - 2, 0) : columns.max() + 3]
    solid: Any = figure.add_subplot(1, 2, 2, projection="3d")
    solid.plot_surface(
        *np.meshgrid(u[lit[1]], v[lit[0]]), kilowatts[lit], cmap="inferno", rcount=60, ccount=60, antialiased=False
    )
    solid.set(xlabel="u (m)", ylabel="v (m)", zlabel="flux (kW/m²)")
    solid.set_box_aspect(None, zoom=0.88)
    solid.locator_params(nbins=5)
    return figure


def profile_figure(flux: FluxMap) -> Figure:
    figure = new_figure(height=3.8)
    left, right = figure.subplots(1, 2)
    if flux.is_linear:
        for axes, (places, values), name in zip((left, right), flux.profiles(), "uv", strict=True):
            axes.plot(places, values / 1e3, color=_BLUE)
            axes.set(
                title=f"Along {name}, through the centroid",
                xlabel=f"{name} (m)",
                ylabel="flux (kW/m²)",
                ylim=(0, 1.08 * flux.peak_w_m2 / 1e3 or None),
            )
            axes.grid(alpha=0.3)
        return figure
    for (places, values), name, colour, style in zip(flux.profiles(), "uv", (_BLUE, _ORANGE), ("-", "--"), strict=True):
        left.plot(places, values / 1e3, style, color=colour, label=f"along {name}")
    left.set(title="Through the centroid", xlabel="u or v (m)", ylabel="flux (kW/m²)", ylim=(0, None))
    left.legend()
    left.grid(alpha=0.3)
    left.locator_params(nbins=6)
    _draw_intercepts(right, flux)
    return figure


def _draw_intercepts(axes: Axes, flux: FluxMap) -> None:
    widths, circle = flux.intercept_curve("circle")
    axes.plot(widths, 100 * circle, color=_BLUE, label="circle")
    axes.plot(widths, 100 * flux.intercept_curve("square")[1], "--", color=_ORANGE, label="square")
    enough = widths[np.searchsorted(circle, 0.999 * circle[-1])]
    axes.set(
        title="Centred on the receiver",
        xlabel="diameter or side (m)",
        ylabel="intercept (%)",
        ylim=(0, 102),
        xlim=(0, 1.1 * enough or None),
    )
    if flux.sent_w > 0:
        per_percent = flux.sent_w / 1e5
        axes.secondary_yaxis(
            "right", (lambda share: np.multiply(share, per_percent), lambda power: np.divide(power, per_percent))
        ).set_ylabel("enclosed power (kW)")
    axes.legend()
    axes.grid(alpha=0.3)


def comparison_figure(comparison: Comparison) -> Figure:
    figure = new_figure(12, 4.1)
    first, second, third = figure.subplots(1, 3, sharey=True)
    peak = comparison.measured.max()
    for axes, model, title in (
        (first, comparison.predicted, f"Measured surface: core r² {comparison.r2_core:.4f}"),
        (second, comparison.ideal, f"Design: core r² {comparison.r2_core_ideal:.4f}"),
    ):
        image = _draw_spot(axes, comparison, 100 * comparison.measured / peak, cmap="inferno", vmin=0, vmax=100)
        for values, colour, style in ((comparison.measured, "white", "solid"), (model, _CYAN, "dashed")):
            axes.contour(
                *comparison.axes_m,
                values,
                CONTOUR_LEVELS * (peak if comparison.spot.clipped_share else values.max() or 1),
                colors=colour,
                linestyles=style,
                linewidths=0.8,
            )
        axes.set_title(title)
    figure.colorbar(image, ax=second, label="photo (% of its peak)", shrink=0.8)
    lines = [Line2D([], [], color="white"), Line2D([], [], color=_CYAN, linestyle="dashed")]
    first.legend(lines, ["photo", "predicted"], facecolor="0.15", labelcolor="white", fontsize=8, loc="lower left")
    difference = 100 * (comparison.predicted - comparison.measured) / peak
    limit = max(float(np.abs(difference[comparison.scored]).max()), 5.0)
    image = _draw_spot(third, comparison, difference, cmap="RdBu_r", vmin=-limit, vmax=limit)
    figure.colorbar(image, label="predicted less photo (% of peak)", shrink=0.8)
    third.set_title("What is left")
    first.set_ylabel("v (m)")
    return figure


def _draw_spot(axes: Axes, comparison: Comparison, values: Array, **colours: Any) -> Any:
    axes.set(xlabel="u (m)", aspect="equal", facecolor=MASKED)
    return axes.pcolormesh(
        *comparison.axes_m, np.where(comparison.scored, values, np.nan), shading="nearest", **colours
    )
