"""What the report says about a scene, a sweep and a series."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from heliofringe.arrays import Array
from heliofringe.formats.flux_summaries import series_summary
from heliofringe.report.page import Findings, Section, Table, new_figure, number, to_png
from heliofringe.tracing.meshes import quads
from heliofringe.tracing.scene import Element, Scene

_MOST_DRAWN = 6000  # elements
_SWEEP_COLUMNS = {
    "power_w": ("power (W)", 1.0, 1),
    "peak_w_m2": ("peak flux (kW/m²)", 1e-3, 2),
    "spot_radius_m": ("95 % spot radius (mm)", 1e3, 2),
    "mean_concentration": ("mean concentration (suns)", 1.0, 1),
}


def scene_findings(scene: Scene, paths: dict[str, Array]) -> Findings:
    count = sum(len(stage.elements) for stage in scene.stages)
    text = (
        f"{count:,} elements{f', of which {_MOST_DRAWN:,} are drawn' if count > _MOST_DRAWN else ''}. "
        "Mirrors and lenses are "
        "blue, receivers red, virtual stages green, and what only casts a shadow grey. Orange rays reach the receiver; "
        "violet ones do not."
    )
    return Findings(sections=[Section("The scene", text, to_png(_scene_figure(scene, paths)))])


def _scene_figure(scene: Scene, paths: dict[str, Array]) -> Figure:
    order = [0, 1, 2] if scene.up[2] else [2, 0, 1]  # the scene's up is drawn up
    groups = {
        "#3f8fd0": [
            each for stage in scene.stages if not stage.virtual for each in stage.elements if not each.receives
        ],
        "#2e9e6b": [each for stage in scene.stages if stage.virtual for each in stage.elements if not each.receives],
        "#8a919b": list(scene.shades),
        "#c62828": scene.receivers,
    }
    figure = new_figure(10, 7.5, right=0.96)
    axes: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    corners = []
    for colour, elements in groups.items():
        if elements:
            faces = _faces(elements[:: 1 + (len(elements) - 1) // _MOST_DRAWN])[..., order]
            alpha = 0.9 if elements[0].receives else 0.3
            axes.add_collection3d(
                Poly3DCollection(
                    faces,
                    facecolors=colour,
                    edgecolors=colour,
                    linewidths=0.3,
                    alpha=alpha,
                    zorder=1 + 2 * elements[0].receives,
                ),
                autolim=False,
            )
            corners.append(faces.reshape(-1, 3))
    points = np.concatenate(corners)
    size = float(np.ptp(points, axis=0).max())
    for ray in np.unique(paths["ray"]):
        rows = paths["ray"] == ray
        hits, directions = (
            np.column_stack([paths[key][rows] for key in keys])[:40]
            for keys in (("x_m", "y_m", "z_m"), ("dx", "dy", "dz"))
        )
        hits[-1] += 0.2 * size * directions[-1] * (paths["element"][rows][len(hits) - 1] == 0)
        line = np.vstack([hits[0] - 0.2 * size * directions[0], hits])[:, order]
        colour = "#ef8f00" if paths["received_share"][rows].any() else "#8e5bb5"
        axes.add_collection3d(
            Line3DCollection([line], colors=colour, linewidths=0.6, alpha=0.8, zorder=2), autolim=False
        )
        points = np.concatenate([points, line])
    middle, spans = (points.max(axis=0) + points.min(axis=0)) / 2, np.maximum(np.ptp(points, axis=0), 0.25 * size)
    for name, index, centre, span in zip("xyz", order, middle, spans, strict=True):
        axes.set(**{f"{name}lim": (centre - span / 2, centre + span / 2), f"{name}label": f"{'xyz'[index]} (m)"})
    axes.set_box_aspect(spans, zoom=0.88 if spans[2] == spans.max() else 1.0)
    axes.locator_params(nbins=3)
    axes.zaxis.labelpad = 12
    axes.view_init(20, -55)
    return figure


def _faces(elements: list[Element]) -> Array:
    detail = int(np.clip(24 / np.sqrt(len(elements)), 1, 12))
    meshes = {shape: quads(*shape, detail) for shape in {(each.surface, each.aperture) for each in elements}}
    return np.concatenate([each.origin + meshes[each.surface, each.aperture] @ each.frame.T for each in elements])


def sweep_findings(key: str, columns: dict[str, Array]) -> Findings:
    figure, values = new_figure(height=6.2), columns["value"]
    for axes, (name, (label, scale, _)) in zip(
        figure.subplots(2, 2, sharex=True).flat, _SWEEP_COLUMNS.items(), strict=True
    ):
        axes.plot(values, scale * columns[name], "o-", color="#0072b2", markersize=4)
        axes.set_xlabel(key, parse_math=False)
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    rows = [
        [
            f"{value:g}",
            *(number(scale * columns[name][row], digits) for name, (_, scale, digits) in _SWEEP_COLUMNS.items()),
        ]
        for row, value in enumerate(values)
    ]
    best = {name: values[columns[name].argmax()] for name in ("power_w", "peak_w_m2")}
    return Findings(
        [
            f"Over the sweep of {key}, the power is highest at {best['power_w']:g} "
            f"and the peak flux at {best['peak_w_m2']:g}."
        ],
        sections=[
            Section(
                "Sweep", png=to_png(figure), table=Table([key, *(label for label, *_ in _SWEEP_COLUMNS.values())], rows)
            )
        ],
    )


def series_findings(period: str, columns: dict[str, Array]) -> Findings:
    figure, summary = new_figure(height=4.0), series_summary(columns)
    left, right = figure.subplots(1, 2)
    if period == "day":
        left.plot(columns["solar_hour"], columns["power_w"] / 1e3, "o-", color="#0072b2", markersize=4)
        right.plot(columns["solar_hour"], columns["irradiance_w_m2"], "o-", color="#d55e00", markersize=4)
        right.set(xlabel="solar time (h)", ylabel="direct irradiance (W/m²)", ylim=(0, None))
        left.set(xlabel="solar time (h)", ylabel="power (kW)", ylim=(0, None))
    else:
        figure.colorbar(
            left.scatter(columns["day"], columns["solar_hour"], c=columns["power_w"] / 1e3, cmap="viridis"),
            label="power (kW)",
        )
        days, rows = np.unique(columns["day"], return_inverse=True)
        stands_for = np.diff(days).min(initial=365)
        right.plot(days, np.bincount(rows, columns["energy_kwh"]) / stands_for, "o-", color="#0072b2", markersize=4)
        left.set(xlabel="day of the year", ylabel="solar time (h)")
        right.set(xlabel="day of the year", ylabel="energy per day (kWh)", ylim=(0, None))
    return Findings(
        [
            f"Over the {period} the receiver gets {summary['energy_kwh']:,.1f} kWh, from "
            f"{summary['direct_kwh_m2']:,.1f} kWh/m² of direct sunlight."
        ],
        [(f"{summary['energy_kwh']:,.1f} kWh", f"energy in the {period}")],
        sections=[
            Section(
                f"The {period}", f"{summary['steps']} steps between sunrise and sunset, without clouds.", to_png(figure)
            )
        ],
    )
