"""Figures that show many spot photos at once."""

import cv2
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from heliofringe.flux.comparison import Comparison
from heliofringe.flux.spots import Spot
from heliofringe.report.page import new_figure

MOST_TILES = 120
MASKED = "#7f8c99"
_BLUE, _ORANGE, _GREEN = "#0072b2", "#d55e00", "#009e73"
_LOWEST = -0.5


def scores_figure(comparisons: list[Comparison]) -> Figure:
    figure = new_figure(height=3.6)
    axes, numbers = figure.add_subplot(), np.arange(1, len(comparisons) + 1)
    ours, design = np.maximum([[each.r2_core, each.r2_core_ideal] for each in comparisons], _LOWEST).T
    axes.vlines(numbers, design, ours, color="0.8", linewidth=1)
    axes.plot(numbers, ours, "o", color=_BLUE, markersize=5, label="measured surface")
    axes.plot(numbers, design, "s", color=_ORANGE, markersize=4, label="design")
    fitted = [each.fitted.r2_core if each.fitted and each.fitted.held_out else np.nan for each in comparisons]
    if comparisons[0].fitted:
        axes.plot(numbers, np.maximum(fitted, _LOWEST), "^", color=_GREEN, markersize=5, label="fitted to other photos")
    floored = f" (at least {_LOWEST})" if min(ours.min(), design.min()) <= _LOWEST else ""
    axes.set(xlabel="photo", ylabel=f"r² of the core{floored}", ylim=(None, 1.03))
    axes.locator_params(axis="x", integer=True)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def contact_sheet(spots: list[Spot]) -> Figure:
    """Each whole target, with the spot's centroid."""
    spots = spots[:MOST_TILES]
    across = int(np.clip(np.ceil(np.sqrt(1.6 * len(spots))), 4, 12))
    down, side = -(-len(spots) // across), 1200 // across
    figure = new_figure(height=11.0 * down / across)
    axes, sheet = figure.add_subplot(), np.ones((down * side, across * side, 3))
    colours = colormaps["inferno"].with_extremes(bad=MASKED)
    for index, spot in enumerate(spots):
        top, left = (side * each for each in divmod(index, across))
        scale = (side - 4) / spot.target.size_m.max()
        width, height = np.maximum(spot.target.size_m * scale, 1).astype(int).tolist()
        tile = colours(np.where(spot.scored, spot.light / spot.light.max(), np.nan))[..., :3]
        sheet[top : top + height, left : left + width] = cv2.resize(tile, (width, height), interpolation=cv2.INTER_AREA)
        x, y = spot.centroid_uv_m * [scale, -scale] + [left + width / 2, top + height / 2]
        axes.plot(x, y, "+", color=_BLUE, markersize=7)
        axes.text(left + 0.12 * side, top + 0.06 * side, str(index + 1), color="white", fontsize=9, va="top")
    axes.imshow(sheet.clip(0, 1))
    axes.set_axis_off()
    return figure
