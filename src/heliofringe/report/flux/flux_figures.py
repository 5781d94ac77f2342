"""Figures of flux maps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from heliofringe.arrays import Array
from heliofringe.flux.layers import Layer
from heliofringe.flux.maps import FluxMap, profiles
from heliofringe.report.page import new_figure

_BLUE, _ORANGE = "#0072b2", "#d55e00"
_MOST_LABELLED = 60  # elements


def flux_figure(flux: FluxMap) -> Figure:
    """The whole receiver; and beside a single map, the spot in relief."""
    if len(flux.elements) > 1:
        return _sheet_figure(flux)
    figure = new_figure(height=4.8, right=0.96)
    _draw_layer(figure.add_subplot(1, 2, 1), flux.brightest.layers[0], stretched=flux.is_linear)
    layer = flux.brightest.detail or flux.brightest.layers[0]
    kilowatts, (u, v) = layer.flux_w_m2 / 1e3, layer.axes_m
    rows, columns = np.nonzero(kilowatts >= 0.003 * kilowatts.max())
    # Thinned here: matplotlib's own thinning pads uneven patches with stray memory, which can overflow.
    lit = tuple(slice(max(own.min() - 2, 0), own.max() + 3, 1 + np.ptp(own) // 60) for own in (rows, columns))
    solid: Any = figure.add_subplot(1, 2, 2, projection="3d")
    solid.plot_surface(
        *np.meshgrid(u[lit[1]], v[lit[0]]), kilowatts[lit], cmap="inferno", rstride=1, cstride=1, antialiased=False
    )
    solid.set(xlabel="u (m)", ylabel="v (m)", zlabel="flux (kW/m²)")
    solid.set_box_aspect(None, zoom=0.88)
    solid.locator_params(nbins=4)
    return figure


def detail_figure(layer: Layer) -> Figure:
    figure = new_figure(6.5, 4.8)
    _draw_layer(figure.add_subplot(), layer, stretched=bool(layer.window.size_m.max() > 4 * layer.window.size_m.min()))
    return figure


def _draw_layer(axes: Axes, layer: Layer, *, stretched: bool) -> None:
    image = _show(axes, layer, np.zeros(2), None)
    axes.set(xlabel="u (m)", ylabel="v (m)", aspect="auto" if stretched else "equal")
    axes.locator_params(nbins=5)
    axes.figure.colorbar(image, label="flux (kW/m²)", shrink=0.85)


def _show(axes: Axes, layer: Layer, offset_m: Array, top_w_m2: float | None) -> AxesImage:
    middle, half = offset_m + layer.window.middle_m, layer.window.size_m / 2
    (left, bottom), (right, top) = middle - half, middle + half
    kilowatts = np.where(layer.areas_m2 > 0, layer.flux_w_m2 / 1e3, np.nan)
    return axes.imshow(
        kilowatts, extent=(left, right, bottom, top), cmap="inferno", vmin=0, vmax=top_w_m2 and top_w_m2 / 1e3
    )


def _sheet_figure(flux: FluxMap) -> Figure:
    (width, height), top = flux.size_m, flux.peak_w_m2 or 1.0
    figure = new_figure(height=float(np.clip(1.2 + 9 * height / width, 3.5, 7.5)))
    axes = figure.add_subplot()
    if len(flux.elements) > _MOST_LABELLED:
        extent = (-width / 2, width / 2, -height / 2, height / 2)
        image = axes.imshow(flux.flux_w_m2 / 1e3, extent=extent, cmap="inferno", vmin=0, vmax=top / 1e3)
    else:
        for element in sorted(flux.elements, key=lambda each: -each.area_m2):
            image = _show(axes, element.layers[0], element.offset_m, top)
            left, upper = element.offset_m + element.size_m * [-0.5, 0.5]
            axes.text(left, upper, element.label, va="top", fontsize=8, bbox={"fc": "white", "lw": 0, "pad": 1.5})
    axes.set(xlim=(-width / 2, width / 2), ylim=(-height / 2, height / 2), xlabel="u (m)", ylabel="v (m)")
    axes.set_aspect("equal" if 1 / 8 < width / height < 8 else "auto")
    figure.colorbar(image, label="flux (kW/m²)", shrink=0.85)
    return figure


def profile_figure(flux: FluxMap) -> Figure:
    figure = new_figure(height=3.8)
    (left, right), element = figure.subplots(1, 2), flux.brightest
    layer, through = element.detail or element.layers[0], "the peak"
    if element.peak is None or (len(flux.elements) == 1 and element.detail is None):
        lines, through = flux.profiles(), "the centroid"
    else:
        lines = profiles(layer.flux_w_m2, layer.axes_m, layer.cell_m, element.peak.place_m)
    through += f" of {element.label}" * (len(flux.elements) > 1)
    if flux.is_linear:
        for axes, (places, values), name in zip((left, right), lines, "uv", strict=True):
            axes.plot(places, values / 1e3, color=_BLUE)
            axes.set(
                title=f"Along {name}, through {through}",
                xlabel=f"{name} (m)",
                ylabel="flux (kW/m²)",
                ylim=(0, 1.08 * max(flux.peak_w_m2, values.max()) / 1e3 or None),
            )
            axes.grid(alpha=0.3)
        return figure
    for (places, values), name, colour, style in zip(lines, "uv", (_BLUE, _ORANGE), ("-", "--"), strict=True):
        left.plot(places, values / 1e3, style, color=colour, label=f"along {name}")
    left.set(title=f"Through {through}", xlabel="u or v (m)", ylabel="flux (kW/m²)", ylim=(0, None))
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
