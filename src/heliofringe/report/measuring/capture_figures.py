"""diagnostic.png: all that was seen before a measurement stopped."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from heliofringe.geometry.target import Target
from heliofringe.measurement.diagnostics import Diagnostics
from heliofringe.report.drawing.capture import frame_pictures, looks_pictures, recording_pictures
from heliofringe.report.drawing.plot import Picture

# Inches. The layout is fixed, because matplotlib's own takes longer than the drawing.
_COLUMNS, _CELL, _LEFT, _SIDE = 4, 3.0, 0.65, 2.2
_ABOVE, _BELOW, _LINE = 0.35, 1.15, 0.22


def failure_figure(message: str, diagnostics: Diagnostics, target: Target) -> Figure:
    groups = [frame_pictures(diagnostics), *recording_pictures(diagnostics)]
    groups += [] if diagnostics.samples is None else [looks_pictures(diagnostics.samples, target)]
    rows = [group[first : first + _COLUMNS] for group in groups for first in range(0, len(group), _COLUMNS)]
    heights = [_SIDE * float(np.clip(row[0].image.height / row[0].image.width, 0.4, 1.3)) for row in rows]
    lines = textwrap.wrap(message, 125)
    top = sum(heights) + len(rows) * (_ABOVE + _BELOW)
    size = np.array([_COLUMNS * _CELL, top + _LINE * (len(lines) + 1)])
    figure = Figure(figsize=tuple(size), dpi=110)
    figure.text(0.01, 1 - 0.1 / size[1], "\n".join(lines), va="top", color="#9c1c1c", fontsize=11, parse_math=False)

    def axes_at(left: float, bottom: float, height: float) -> Axes:
        return figure.add_axes(tuple(np.array([left, bottom, _SIDE, height]) / np.tile(size, 2)))

    for row, height in zip(rows, heights, strict=True):
        bottom = top - _ABOVE - height
        for column, picture in enumerate(row):
            left = _LEFT + column * _CELL
            _draw(axes_at(left, bottom, height), picture)
            if picture.scale is not None and (column == 0 or picture.scale is not row[0].scale):
                _draw_bar(axes_at(left, bottom - 0.62, 0.1), picture)
        top = bottom - _BELOW
    return figure


def _draw(axes: Axes, picture: Picture) -> None:
    axes.imshow(np.asarray(picture.image.convert("RGB")), extent=tuple(picture.bounds.T.ravel()))
    axes.set_title(picture.title[-40:], fontsize=9, parse_math=False)
    axes.set_xlabel(picture.labels[0], fontsize=9)
    axes.set_ylabel(picture.labels[1], fontsize=9)
    axes.tick_params(labelsize=8)
    for name, (x, y) in picture.names.items():
        axes.text(x, y, name, ha="center", va="center", fontsize=7, fontweight="bold")


def _draw_bar(axes: Axes, picture: Picture) -> None:
    scale = picture.scale
    assert scale is not None
    colours = ScalarMappable(Normalize(scale.low, scale.high), ListedColormap(scale.colours / 255))
    bar = axes.figure.colorbar(colours, cax=axes, orientation="horizontal")
    bar.set_label(scale.label, fontsize=9)
    if scale.names:
        bar.set_ticks(range(len(scale.names)), labels=scale.names)
    axes.tick_params(labelsize=8)
