"""Arrows for the lean of each facet's normal."""

import numpy as np
from markupsafe import Markup

from heliofringe.arrays import Array
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.report.drawing.colours import LIGHT_HEAT, Scale
from heliofringe.report.drawing.front import draw_facets, front_plot, room_on_facets
from heliofringe.report.drawing.plot import PAGE_PX, Plot, text_mark

ARROWS_NOTE = "An arrow with two heads is cut short to fit its facet, and a head alone shows just the direction."
_FULL_PER_MEDIAN = 1.6  # a lean of this many medians fills its facet, so that one wild facet does not shrink the rest
_LONGEST_PX, _LEAST_LABELLED_PX = 130, 24  # an arrow; the radius of a facet that has room for its value
_NO_LEAN_MRAD = 0.0005  # prints as zero


def lean_panel(
    heliostat: Heliostat, leans: Array, title: str, quantity: str, most_px: tuple[float, float] = (PAGE_PX, 700)
) -> Markup:
    """Of `leans` (facet, 2) in radians; NaN for the facets that were not seen."""
    sizes = 1e3 * np.hypot(*leans.T)
    leaning = sizes[sizes > _NO_LEAN_MRAD]
    largest = float(leaning.max(initial=0.01))
    scale = Scale(LIGHT_HEAT, 0, largest, f"{quantity} (mrad)")
    plot = front_plot(heliostat, title, scale, most_px)
    notes = [f"{quantity} {size:.3f} mrad" if np.isfinite(size) else "not seen" for size in sizes]
    draw_facets(plot, heliostat, notes, scale.css(sizes))

    middles, radii = room_on_facets(plot, heliostat)
    labelled = bool(np.median(radii) >= _LEAST_LABELLED_PX)
    if labelled:
        font = float(np.clip(0.3 * np.median(radii), 10, 14).round())
        labels = [f"{number}: {size:.2f}".replace("nan", "–") for number, size in enumerate(sizes, start=1)]
        plot.texts(labels, middles + np.outer(np.minimum(radii, 0.6 * _LONGEST_PX + font) - 0.8 * font, [0, 1]), font)
        middles, radii = middles - [0, 0.7 * font], np.maximum(radii - 0.7 * font, 0.5 * radii)
    if len(leaning):
        room = np.minimum(1.85 * radii, _LONGEST_PX)
        px_per_mrad = np.median(room) / min(largest, _FULL_PER_MEDIAN * np.median(leaning))
        _draw_arrows(plot, middles, 1e3 * px_per_mrad * leans * [1, -1], room, sizes > _NO_LEAN_MRAD)
        _draw_key(plot, px_per_mrad, float(np.median(room)))
    return plot.svg()


def _draw_arrows(plot: Plot, middles: Array, vectors: Array, room: Array, shown: Array) -> None:
    head = _head_px(float(np.median(room)))
    paths = [_arrow(*each, head) for each in zip(middles[shown], vectors[shown], room[shown], strict=True)]
    plot.add([f'<path class="arrows" d="{"".join(paths)}"/>'], fill="#11151c", pointer_events="none")


def _head_px(room: float) -> float:
    return float(np.clip(0.24 * room, 7, 18))


def _arrow(middle: Array, vector: Array, room: float, head: float) -> str:
    length = float(np.hypot(*vector))
    along, half = complex(*vector) / length, max(min(length, room), head) / 2
    heads = [half, half - 0.75 * head] if length > 1.02 * max(room, head) else [half]
    shapes = [[tip, tip - head + 0.45j * head, tip - head - 0.45j * head] for tip in heads]
    shaft = 0.12j * head
    if half > head / 2:
        shapes.append([half - 0.9 * head + shaft, -half + shaft, -half - shaft, half - 0.9 * head - shaft])
    placed = ([complex(*middle) + along * point for point in shape] for shape in shapes)
    return "".join("M" + " ".join(f"{point.real:.1f} {point.imag:.1f}" for point in shape) + "z" for shape in placed)


def _draw_key(plot: Plot, px_per_mrad: float, room: float) -> None:
    """Beside the x axis's label."""
    most = max(min(room, 0.2 * plot.frame_px[0]), 2 * _head_px(room)) / px_per_mrad
    decade = 10 ** np.floor(np.log10(most))
    size = np.floor(most / decade) * decade
    length, (left, bottom) = size * px_per_mrad, plot.to_px(plot.bounds[0]) - [40, 0]
    arrow = _arrow(np.array([left + length / 2, bottom + 31]), np.array([length, 0]), np.inf, _head_px(room))
    label = text_mark(f"{size:.1g} mrad" if size < 1 else f"{size:.0f} mrad", left + length + 5, bottom + 35)
    plot.add([f'<path d="{arrow}"/>', label], text_anchor="start")
