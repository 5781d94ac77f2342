"""A scene in three dimensions, and its receiver coloured by the flux."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from heliofringe.arrays import Array
from heliofringe.flux.elements import ElementFlux
from heliofringe.flux.maps import FluxMap
from heliofringe.report.page import Findings, Section, new_figure, to_png
from heliofringe.tracing.meshes import quads
from heliofringe.tracing.scene import Copies, Scene, flags
from heliofringe.tracing.surfaces import FLAT

_MOST_DRAWN = 6000  # elements of one colour, or patches of the receiver
_MIRROR, _VIRTUAL, _SHADE, _RECEIVER = "#3f8fd0", "#2e9e6b", "#8a919b", "#c62828"


def scene_findings(scene: Scene, flux: FluxMap, paths: dict[str, Array]) -> Findings:
    count = sum(len(stage.elements) for stage in scene.stages)
    text = (
        f"{count:,} elements{', of which some are drawn' * (count > _MOST_DRAWN)}. Mirrors and lenses are blue, "
        "receivers red, virtual stages green, and what only casts a shadow grey. Orange rays reach the receiver; "
        "violet ones do not."
    )
    sections = [Section("The scene", text, to_png(_scene_figure(scene, paths)))]
    if len(flux.elements) > 1 or flux.brightest.chart.element.surface != FLAT:
        text = "The incident flux, from the side that the light comes from and from the opposite side."
        sections.append(Section("The receiver in space", text, to_png(_receiver_figure(scene, flux, paths))))
    return Findings(sections=sections)


def _order(scene: Scene) -> list[int]:
    """Of the scene's axes, so that its up is drawn up."""
    return [0, 1, 2] if scene.up[2] else [2, 0, 1]


def _scene_figure(scene: Scene, paths: dict[str, Array]) -> Figure:
    figure, order, corners = new_figure(10, 7.5, right=0.96), _order(scene), []
    axes: Any = figure.add_subplot(projection="3d", computed_zorder=False)
    for colour, elements in _by_colour(scene).items():
        faces, is_receiver = (
            _faces(elements[:: 1 + (len(elements) - 1) // _MOST_DRAWN])[..., order],
            colour == _RECEIVER,
        )
        style = {"alpha": 0.5, "zorder": 3} if is_receiver else {"alpha": 0.3, "zorder": 1}
        patches = Poly3DCollection(faces, facecolors=colour, edgecolors=colour, linewidths=0.3, **style)
        axes.add_collection3d(patches, autolim=False)
        corners.append(faces.reshape(-1, 3))
    size = float(np.ptp(np.concatenate(corners), axis=0).max())
    for ray in np.unique(paths["ray"]):
        rows = paths["ray"] == ray
        hits, directions = (_columns(paths, keys)[rows][:40] for keys in (("x_m", "y_m", "z_m"), ("dx", "dy", "dz")))
        hits[-1] += 0.2 * size * directions[-1] * (paths["element"][rows][len(hits) - 1] == 0)
        corners.append(line := np.vstack([hits[0] - 0.2 * size * directions[0], hits])[:, order])
        colour = "#ef8f00" if paths["received_share"][rows].any() else "#8e5bb5"
        axes.add_collection3d(Line3DCollection([line], colors=colour, lw=0.6, alpha=0.8, zorder=2), autolim=False)
    _frame(axes, np.concatenate(corners), order)
    axes.view_init(20, -55)
    return figure


def _columns(paths: dict[str, Array], keys: tuple[str, ...]) -> Array:
    return np.column_stack([paths[key] for key in keys])


def _by_colour(scene: Scene) -> dict[str, Copies]:
    everything = Copies.of(*(stage.elements for stage in scene.stages), scene.shades)
    colours = [*(_VIRTUAL if stage.virtual else _MIRROR for stage in scene.stages), _SHADE]
    own = np.repeat(colours, [*(len(stage.elements) for stage in scene.stages), len(scene.shades)])
    own[flags(everything, "receives") & (own != _SHADE)] = _RECEIVER
    return {colour: everything[np.flatnonzero(own == colour)] for colour in np.unique(own).tolist()}


def _faces(elements: Copies) -> Array:
    detail = int(np.clip(24 / np.sqrt(len(elements)), 1, 12))
    meshes = {shape: quads(*shape, detail) for shape in {(each.surface, each.aperture) for each in elements.originals}}
    return np.concatenate([each.origin + meshes[each.surface, each.aperture] @ each.frame.T for each in elements])


def _frame(axes: Any, points: Array, order: list[int]) -> None:
    spans = np.maximum(np.ptp(points, axis=0), 0.25 * np.ptp(points, axis=0).max())
    for name, index, centre, span in zip(
        "xyz", order, (points.max(axis=0) + points.min(axis=0)) / 2, spans, strict=True
    ):
        axes.set(**{f"{name}lim": (centre - span / 2, centre + span / 2), f"{name}label": f"{'xyz'[index]} (m)"})
    axes.set_box_aspect(spans, zoom=0.88 if spans[2] > 0.6 * spans.max() else 1.0)
    axes.locator_params(nbins=3)
    axes.zaxis.labelpad = 12


def _receiver_figure(scene: Scene, flux: FluxMap, paths: dict[str, Array]) -> Figure:
    figure, order = new_figure(height=5.2), _order(scene)
    across = max(int(np.sqrt(_MOST_DRAWN / len(flux.elements))), 1)
    faces, values = map(np.concatenate, zip(*(_patches(each, min(across, 40)) for each in flux.elements), strict=True))
    colours = ScalarMappable(Normalize(0, max(values.max(initial=0), 1e-9) / 1e3), "inferno")
    x, y, z = -_columns(paths, ("dx", "dy", "dz"))[paths["received_share"] > 0].sum(axis=0)[order]
    azimuth, elevation = np.degrees(np.arctan2(y, x)) + 25, np.degrees(np.arctan2(z, np.hypot(x, y))).clip(-50, 50)
    for place, view in enumerate([(elevation, azimuth), (-elevation, azimuth + 180)], start=1):
        axes: Any = figure.add_subplot(1, 2, place, projection="3d")
        shades = colours.to_rgba(values / 1e3)
        axes.add_collection3d(Poly3DCollection(faces[..., order], fc=shades, ec=shades, lw=0.3), autolim=False)
        _frame(axes, faces.reshape(-1, 3)[:, order], order)
        axes.view_init(*view)
    figure.colorbar(colours, ax=figure.axes, label="flux (kW/m²)", shrink=0.7, pad=0.06)
    return figure


def _patches(element: ElementFlux, across: int) -> tuple[Array, Array]:
    """(patch, 4, 3) in the scene frame, each a block of the map's cells; and their mean flux."""
    layer, own = element.layers[0], element.chart.element
    rows, columns = (np.unique(np.linspace(0, count, across + 1).round().astype(int)) for count in layer.window.shape)
    power, area = (
        np.add.reduceat(np.add.reduceat(cells, rows[:-1], axis=0), columns[:-1], axis=1)
        for cells in (layer.power_w, layer.areas_m2)
    )
    uv = np.dstack(np.meshgrid(columns, -rows)) * layer.cell_m + layer.window.size_m * [-0.5, 0.5]
    nodes = own.origin + element.chart.on_surface(uv)[0] @ own.frame.T
    faces = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)
    shown = (area > 0.3 * np.outer(np.diff(rows), np.diff(columns)) * layer.cell_m.prod()) & np.isfinite(faces).all(
        axis=(2, 3)
    )
    return faces[shown], power[shown] / area[shown]
