"""Figures of predicted against photographed spots."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from heliofringe.arrays import Array
from heliofringe.report.page import new_figure
from heliofringe.spots.comparison import CONTOUR_LEVELS, Comparison

_MASKED = "#7f8c99"
_BLUE, _ORANGE, _GREEN, _CYAN = "#0072b2", "#d55e00", "#009e73", "#5ce1ff"
_LOWEST = -0.5


def scores_figure(comparisons: list[Comparison]) -> Figure:
    figure = new_figure(height=3.6)
    axes, numbers = figure.add_subplot(), np.arange(1, len(comparisons) + 1)
    ours, design = np.maximum([[each.r2_core, each.r2_core_ideal] for each in comparisons], _LOWEST).T
    axes.vlines(numbers, design, ours, color="0.8", linewidth=1)
    axes.plot(numbers, ours, "o", color=_BLUE, markersize=5, label="measured surface")
    axes.plot(numbers, design, "s", color=_ORANGE, markersize=4, label="design")
    fitted = [each.fitted.r2_core if each.fitted and each.fitted.held_out else np.nan for each in comparisons]
    if any(each.fitted for each in comparisons):
        axes.plot(numbers, np.maximum(fitted, _LOWEST), "^", color=_GREEN, markersize=5, label="fitted to other photos")
    floored = f" (at least {_LOWEST})" if np.nanmin([ours, design]) <= _LOWEST else ""
    axes.set(xlabel="photo", ylabel=f"r² of the core{floored}", ylim=(None, 1.03))
    axes.locator_params(axis="x", integer=True)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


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
    axes.set(xlabel="u (m)", aspect="equal", facecolor=_MASKED)
    return axes.pcolormesh(
        *comparison.axes_m, np.where(comparison.scored, values, np.nan), shading="nearest", **colours
    )
