"""Figures of flux maps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heliofringe.flux.maps import FluxMap
from heliofringe.report.page import new_figure

_BLUE, _ORANGE = "#0072b2", "#d55e00"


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
