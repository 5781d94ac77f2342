"""A heliostat's facets as seen from the front, whatever their outlines."""

from collections.abc import Sequence
from functools import lru_cache

import cv2
import numpy as np
import shapely
from markupsafe import escape

from heliofringe.arrays import Array
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.geometry.outline import Outline
from heliofringe.report.drawing.colours import Scale
from heliofringe.report.drawing.plot import Plot

FACET_TABLE = "facets"  # pointing at a facet shows its row of the page's table of this name


def front_plot(heliostat: Heliostat, title: str, scale: Scale, most_px: tuple[float, float]) -> Plot:
    bounds = heliostat.bounds_m + np.array([[-0.012], [0.012]]) * heliostat.size_m.max()
    return Plot(title, bounds, ("x (m)", "y (m)"), scale, most_px=most_px)


def draw_facets(plot: Plot, heliostat: Heliostat, notes: Sequence[str] = (), fills: Sequence[str] = ()) -> None:
    """Each facet's outline, which shows its number and its note when it is pointed at."""
    marks = []
    for index, facet in enumerate(heliostat.facets):
        if diameter := facet.outline.diameter_m:
            (x, y), radius = plot.to_px(facet.centre_m[:2]), diameter / 2 * plot.px_per_unit
            tag, shape = "circle", f'cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}"'
        else:
            corners = plot.to_px(facet.centre_m[:2] + facet.outline.corners_m)
            tag, shape = "path", f'd="M{" ".join(f"{value:.1f}" for value in corners.ravel().tolist())}z"'
        fill, note = f' fill="{fills[index]}"' if fills else "", f": {escape(notes[index])}" if notes else ""
        title = f"<title>Facet {index + 1}{note}</title>"
        marks.append(f'<{tag} {shape}{fill} data-row="{FACET_TABLE} {index}">{title}</{tag}>')
    plot.add(marks, fill="none", stroke="#3b4350", stroke_width=0.8, pointer_events="all")


def room_on_facets(plot: Plot, heliostat: Heliostat) -> tuple[Array, Array]:
    """The centre (facet, 2) and the radius (facet,), in pixels, of the largest circle on each facet."""
    circles = np.array(list(map(_inscribed, heliostat.outlines)))
    return plot.to_px(heliostat.facet_centres_m[:, :2] + circles[:, :2]), circles[:, 2] * plot.px_per_unit


@lru_cache(maxsize=256)
def _inscribed(outline: Outline) -> tuple[float, ...]:
    if outline.fills_box or outline.diameter_m:
        return *outline.middle_m, outline.size_m.min() / 2
    radius = shapely.maximum_inscribed_circle(outline.shape, outline.size_m.min() / 100)
    return *radius.coords[0], radius.length


def mosaic(heliostat: Heliostat, maps: Array, px_per_m: float) -> tuple[Array, Array]:
    """`maps` (facet, row, column) at their places, as one image over `bounds_m`; and where in it there is no glass."""
    size = np.maximum(np.rint(heliostat.size_m * px_per_m), 1).astype(int)
    top_left, gain = np.array([heliostat.bounds_m[0, 0], heliostat.bounds_m[1, 1]]), size / heliostat.size_m * [1, -1]
    values, glass = np.full(size[::-1], np.nan, np.float32), np.zeros(size[::-1], bool)
    for facet, own in zip(heliostat.facets, maps, strict=True):
        corners = (facet.centre_m[:2] + facet.outline.corners_m - top_left) * gain
        low = np.rint(corners.min(axis=0)).astype(int).clip(0, size - 1)
        high = np.rint(corners.max(axis=0)).astype(int).clip(low + 1, size)
        box, (width, height) = np.s_[low[1] : high[1], low[0] : high[0]], (high - low).tolist()
        inside = np.full((height, width), facet.outline.fills_box, np.uint8)
        if not facet.outline.fills_box:
            cv2.fillPoly(inside, [np.rint(16 * (corners - low - 0.5)).astype(np.int32)], 1, shift=4)
        way = cv2.INTER_AREA if 2 * min(width, height) < len(own) else cv2.INTER_LINEAR
        patch = cv2.resize(np.ascontiguousarray(own, np.float32), (width, height), interpolation=way)
        np.copyto(values[box], patch, where=inside.view(bool))
        glass[box] |= inside.view(bool)
    return values, ~glass
