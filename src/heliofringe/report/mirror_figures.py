"""Figures of a measured heliostat, seen from the front."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from heliofringe.arrays import Array
from heliofringe.geometry.grids import corners
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.measurement.result import Measurement
from heliofringe.report.page import new_figure

_UNSEEN = "#d5d9de"
_MOST_LABELS = 120


def canting_figure(measurement: Measurement) -> Figure:
    leans = (measurement.canting_normals - measurement.heliostat.design_normals)[:, :2]
    return lean_figure(measurement.heliostat, leans, "Lean from the design normal", "canting error")


def lean_figure(heliostat: Heliostat, leans: Array, title: str, quantity: str) -> Figure:
    """Arrows for `leans` (facet, 2) of the normals; NaN for the facets that were not seen."""
    seen = np.isfinite(leans[:, 0])
    figure = _figure_for(heliostat, panels=1, height=6.0)
    axes = figure.subplots()
    error = 1e3 * np.hypot(*leans.T)
    largest = max(float(np.nanmax(error)), 0.01)
    colours = colormaps["cividis_r"].with_extremes(bad=_UNSEEN)
    tiles = PolyCollection(
        _outlines(heliostat), array=np.ma.masked_invalid(error), cmap=colours, clim=(0, largest), alpha=0.75
    )
    axes.add_collection(tiles)
    figure.colorbar(tiles, label=f"{quantity} (mrad)")
    scale = largest / (0.48 * heliostat.facet_size_m.min())
    arrows = axes.quiver(
        *heliostat.facet_centres_m[seen, :2].T,
        *1e3 * leans[seen].T,
        angles="xy",
        scale_units="xy",
        scale=scale,
        width=0.006,
        edgecolor="white",
        linewidth=0.6,
    )
    key = float(f"{largest:.1g}")
    axes.quiverkey(arrows, 0.8, 1.025, key, f"{key:g} mrad", labelpos="E")
    axes.set_title(title, loc="left")
    _label_facets(axes, heliostat, [str(number + 1) for number in range(heliostat.facet_count)])
    _finish(axes, heliostat)
    return figure


def slope_figure(measurement: Measurement) -> Figure:
    return slope_maps_figure(measurement.heliostat, measurement.slope_errors, "Slope error", "slope less design")


def slope_maps_figure(heliostat: Heliostat, slopes: Array, title: str, quantity: str) -> Figure:
    """Of `slopes` (facet, row, column, 2)."""
    figure = _figure_for(heliostat, panels=2)
    errors = 1e3 * slopes
    limit = _limit(errors)
    panels = figure.subplots(1, 2)
    for axis, axes in enumerate(panels):
        image = _draw_maps(axes, heliostat, errors[..., axis], cmap="RdBu_r", vmin=-limit, vmax=limit)
        axes.set_title(f"{title} along {'xy'[axis]}")
    figure.colorbar(image, ax=panels, label=f"{quantity} (mrad)", extend="both")
    return figure


def height_figure(measurement: Measurement) -> Figure:
    heliostat = measurement.heliostat
    figure = new_figure(height=5.0, right=0.96)
    heights = _height_errors_mm(measurement, measurement.surfaces.spfs)
    norm = Normalize(-_limit(heights), _limit(heights))
    flat = figure.add_subplot(1, 2, 1)
    figure.colorbar(
        _draw_maps(flat, heliostat, heights, cmap="viridis", norm=norm),
        label="height less design (mm)",
        extend="both",
        shrink=0.8,
    )
    solid: Any = figure.add_subplot(1, 2, 2, projection="3d")
    spfs = int(np.clip(70 / np.sqrt(heliostat.facet_count), 3, 40))
    xy, coarse = measurement.resampled(spfs).xy_m, _height_errors_mm(measurement, spfs)
    for facet in np.flatnonzero(measurement.seen):
        x, y = np.moveaxis(xy + heliostat.facet_centres_m[facet, :2], -1, 0)
        solid.plot_surface(x, y, coarse[facet], cmap="viridis", norm=norm, antialiased=False)
    solid.set(xlabel="x (m)", ylabel="y (m)", zlabel="height (mm)")
    solid.set_box_aspect((*heliostat.size_m, 0.25 * heliostat.size_m.max()), zoom=0.92)
    solid.locator_params(nbins=4)
    solid.view_init(42, -65)
    return figure


def coverage_figure(measurement: Measurement) -> Figure:
    heliostat = measurement.heliostat
    figure = _figure_for(heliostat, panels=2)
    left, right = figure.subplots(1, 2)
    state = np.where(measurement.seen[:, None, None], measurement.surfaces.measured, np.nan)
    image = _draw_maps(left, heliostat, state, cmap=ListedColormap(["#e69f00", "#cfe3f3"]), vmin=-0.5, vmax=1.5)
    figure.colorbar(image, ticks=[0, 1], shrink=0.4).set_ticklabels(["filled in", "measured"])
    _label_facets(left, heliostat, [f"{share:.0%}" for share in measurement.coverage])
    left.set_title("Coverage")
    uncertainty = np.ma.masked_invalid(1e3 * measurement.canting_uncertainty)
    tiles = PolyCollection(
        _outlines(heliostat), array=uncertainty, cmap=colormaps["cividis_r"].with_extremes(bad=_UNSEEN)
    )
    tiles.set_clim(0, None)
    right.add_collection(tiles)
    figure.colorbar(tiles, label="standard uncertainty (mrad)")
    right.set_title("Uncertainty of canting")
    _finish(right, heliostat)
    return figure


def _height_errors_mm(measurement: Measurement, spfs: int) -> Array:
    surfaces = measurement.resampled(spfs)
    design = measurement.heliostat.design_curvature * np.sum(surfaces.xy_m**2, axis=-1) / 2
    return 1e3 * (surfaces.z_m - design + design.mean())


def _limit(values: Array) -> float:
    return max(float(np.nanpercentile(np.abs(values.ravel()[::7]), 99.5)), 1e-6)


def _figure_for(heliostat: Heliostat, panels: int, height: float = 4.8) -> Figure:
    """No larger than the heliostat's own proportions need."""
    aspect = float(np.clip(heliostat.size_m[0] / heliostat.size_m[1], 0.6, 3.0))
    panel = min((height - 0.9) * aspect, 8.6 / panels)
    return new_figure(panels * (panel + 0.7) + 1.2, panel / aspect + 0.9)


def _outlines(heliostat: Heliostat) -> list[Array]:
    return list(heliostat.facet_centres_m[:, None, :2] + corners(heliostat.facet_size_m))


def _draw_maps(axes: Axes, heliostat: Heliostat, maps: Array, **colours: Any) -> Any:
    """One image of all facets at their true places."""
    cell = max(heliostat.facet_size_m.min() / maps.shape[1], heliostat.size_m.max() / 900)
    indices = []
    for centres, size, whole in zip(
        (heliostat.column_x_m, -heliostat.row_y_m), heliostat.facet_size_m, heliostat.size_m, strict=True
    ):
        count = round(whole / cell)
        places = ((np.arange(count) + 0.5) / count - 0.5) * whole
        nearest = np.abs(places[:, None] - centres).argmin(axis=1)
        within = ((places - centres[nearest]) / size + 0.5) * maps.shape[1]
        indices.append(
            (nearest, within.astype(int).clip(0, maps.shape[1] - 1), (within < 0) | (within > maps.shape[1]))
        )
    (column, across, gap_x), (row, down, gap_y) = indices
    picture = maps[row[:, None] * heliostat.columns + column, down[:, None], across].astype(float)
    picture[gap_y[:, None] | gap_x] = np.nan
    half_width, half_height = heliostat.size_m / 2
    axes.add_collection(PolyCollection(_outlines(heliostat), facecolors=_UNSEEN, zorder=-1))
    axes.add_collection(PolyCollection(_outlines(heliostat), facecolors="none", edgecolors="0.25", linewidths=0.5))
    image = axes.imshow(picture, extent=(-half_width, half_width, -half_height, half_height), **colours)
    _finish(axes, heliostat)
    return image


def _label_facets(axes: Axes, heliostat: Heliostat, labels: list[str]) -> None:
    if heliostat.facet_count <= _MOST_LABELS:
        for outline, label in zip(_outlines(heliostat), labels, strict=True):
            box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
            axes.annotate(label, tuple(outline[3]), (3, 3), textcoords="offset points", fontsize=8, bbox=box)


def _finish(axes: Axes, heliostat: Heliostat) -> None:
    half_width, half_height = 0.51 * heliostat.size_m
    axes.set(
        xlim=(-half_width, half_width), ylim=(-half_height, half_height), xlabel="x (m)", ylabel="y (m)", aspect="equal"
    )
