"""Figures of what the camera recorded and what the solver made of it."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure, SubFigure

from heliofringe.arrays import Array
from heliofringe.fringes.decoding import Decoded
from heliofringe.geometry.grids import corners
from heliofringe.geometry.target import Target
from heliofringe.measurement.diagnostics import Diagnostics
from heliofringe.measurement.sampling import Samples
from heliofringe.report.page import new_figure

_MASK_COLOURS = {"dark": "#22262b", "used": "#cfe3f3", "inconsistent": "#e69f00", "saturated": "#c2185b"}


def looks_figure(samples: Samples, target: Target) -> Figure:
    poses = len(samples.valid)
    columns = min(poses, 2)
    rows = -(-poses // columns)
    figure = new_figure(
        5.5 * columns, rows * (4.7 * float(np.clip(target.size_m[1] / target.size_m[0], 0.4, 1.2)) + 0.8)
    )
    for pose in range(poses):
        _draw_looks(figure.add_subplot(rows, columns, pose + 1), samples, pose, target)
    return figure


def phase_figure(diagnostics: Diagnostics) -> Figure:
    figure = new_figure(12, _row_height(diagnostics) * _recording_count(diagnostics))
    _draw_recordings(list(figure.subfigures(_recording_count(diagnostics), 1, squeeze=False)[:, 0]), diagnostics)
    return figure


def failure_figure(message: str, diagnostics: Diagnostics, target: Target) -> Figure:
    """All that was seen before the measurement stopped."""
    lines = textwrap.wrap(message, 135)
    heights = [0.2 + 0.22 * len(lines), 2.8] + [_row_height(diagnostics)] * _recording_count(diagnostics)
    heights += [4.0] if diagnostics.samples is not None else []
    figure = new_figure(12, sum(heights))
    heading, raw, *rest = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    heading.text(0.01, 0.5, "\n".join(lines), va="center", color="#9c1c1c", fontsize=11, parse_math=False)
    if diagnostics.frames is not None:
        top = max(float(np.percentile(diagnostics.frames, 99.9)), 1.0)
        panels = raw.subplots(1, len(diagnostics.frames), sharey=True)
        for axes, frame, name in zip(panels, diagnostics.frames, diagnostics.frame_names, strict=True):
            height, width = np.array(frame.shape) * diagnostics.frame_stride
            image = axes.imshow(frame, cmap="gray", vmin=0, vmax=top, extent=(0, width, height, 0))
            axes.set_title(name, fontsize=9, parse_math=False)
            axes.set_xlabel("x (px)")
        panels[0].set_ylabel("y (px)")
        raw.colorbar(image, ax=panels, label="counts", shrink=0.8)
    _draw_recordings(rest[: _recording_count(diagnostics)], diagnostics)
    if diagnostics.samples is not None:
        for pose, axes in enumerate(rest[-1].subplots(1, len(diagnostics.samples.valid), squeeze=False)[0]):
            _draw_looks(axes, diagnostics.samples, pose, target)
    return figure


def _recording_count(diagnostics: Diagnostics) -> int:
    return len(diagnostics.poses) + (diagnostics.screen is not None)


def _row_height(diagnostics: Diagnostics) -> float:
    recordings = [*diagnostics.poses, *filter(None, [diagnostics.screen])]
    aspect = max((decoded.lit.shape[0] / decoded.lit.shape[1] for decoded in recordings), default=1.0)
    return 1.75 + 2.6 * float(np.clip(aspect, 0.5, 1.2))


def _draw_recordings(rows: list[SubFigure], diagnostics: Diagnostics) -> None:
    location = diagnostics.location
    for pose, decoded in enumerate(diagnostics.poses):
        _draw_recording(
            rows[pose], f"Pose {pose + 1}", decoded, None if location is None else location.placement.outlines(pose)
        )
    if diagnostics.screen is not None:
        _draw_recording(rows[-1], "Target", diagnostics.screen, None)


def _draw_recording(row: SubFigure, name: str, decoded: Decoded, outlines: Array | None) -> None:
    panels = row.subplots(1, 4, sharey=True)
    thin = np.s_[:: 1 + max(decoded.lit.shape) // 600, :: 1 + max(decoded.lit.shape) // 600]
    (left, top), (height, width) = decoded.origin_px - 0.5, decoded.lit.shape
    extent, lit = (left, left + width, top + height, top), decoded.lit[thin]
    bar: dict[str, Any] = {"orientation": "horizontal", "shrink": 0.9}

    modulation = decoded.modulation[thin]
    image = panels[0].imshow(modulation, extent=extent, cmap="magma", vmin=0, vmax=np.percentile(modulation, 99.9))
    row.colorbar(image, label="modulation (counts)", **bar)
    if outlines is not None:
        panels[0].add_collection(
            PolyCollection(list(outlines), facecolors="none", edgecolors="#00b7eb", linewidths=0.6), autolim=False
        )
    panels[0].set(title=name, ylabel="y (px)")
    cyclic = colormaps["twilight"].with_extremes(bad="#7f8790")
    for axis in range(2):
        phase = np.where(lit, 2 * np.pi * decoded.levels[axis][-1].cycles[thin], np.nan)
        image = panels[1 + axis].imshow(
            phase, extent=extent, cmap=cyclic, vmin=-np.pi, vmax=np.pi, interpolation_stage="rgba"
        )
        row.colorbar(image, label=f"finest {'xy'[axis]} phase (rad)", **bar)
    state = np.select([decoded.saturated[thin], ~lit, ~decoded.consistent[thin]], [3, 0, 2], 1)
    colours = ListedColormap(list(_MASK_COLOURS.values()))
    image = panels[3].imshow(state, extent=extent, cmap=colours, vmin=-0.5, vmax=3.5, interpolation_stage="rgba")
    row.colorbar(image, ticks=range(4), **bar).set_ticklabels(list(_MASK_COLOURS), fontsize=7)
    for axes in panels:
        axes.set_xlabel("x (px)")


def _draw_looks(axes: Axes, samples: Samples, pose: int, target: Target) -> None:
    axes.add_collection(PolyCollection([corners(target.size_m)], facecolors="#f4f4f0", edgecolors="black"))
    facets = np.flatnonzero(samples.valid[pose].any(axis=1))
    random = np.random.default_rng(0)
    for facet in facets:
        looks = samples.looks[pose, facet, :2][:, samples.valid[pose, facet]]
        shown = looks[:, random.integers(looks.shape[1], size=min(3000, 15000 // len(facets) + 50))]
        axes.plot(*shown, ".", markersize=1.2, alpha=0.5, color=colormaps["tab10"](facet * 3 % 10))
        if len(facets) <= 60:
            axes.text(
                looks[0].mean(),
                looks[1].mean(),
                str(facet + 1),
                ha="center",
                va="center",
                fontsize=8,
                fontweight="bold",
            )
    axes.autoscale_view()
    axes.set(title=f"Pose {pose + 1}", xlabel="u (m)", ylabel="v (m)", aspect="equal")
