"""A batch's heliostats seen from above."""

from dataclasses import replace

import numpy as np
from markupsafe import Markup, escape
from scipy.spatial import KDTree

from heliofringe.arrays import Array
from heliofringe.report.drawing.colours import HEAT, Scale
from heliofringe.report.drawing.plot import PAGE_PX, Plot
from heliofringe.report.page import Link
from heliofringe.studies.campaign import BatchEntry

RANKED_TABLE, MISSING_TABLE = "heliostats", "missing"
_MOST_NAMED, _MOST_LETTERS = 5, 24
_STRAY_M = 500.0  # beyond the measured ones
_LEAST_SPAN_M, _RADII_PX = 20.0, (1.5, 14.0)


def field_panel(measured: list[BatchEntry], missing: list[BatchEntry]) -> Markup:
    """The lists are in the order of their tables' rows."""
    missing = _without_strays(missing, measured)
    places = np.array([entry.centre_m[:2] for entry in measured + missing if entry.centre_m])
    low, high = places.min(axis=0), places.max(axis=0)
    side = max(float((high - low).max()), _LEAST_SPAN_M)
    half = np.maximum(high - low, 0.4 * side) / 2 + 0.06 * side
    gains = np.array([entry.recoverable_w for entry in measured], float)
    scale = Scale(HEAT, 0, np.fmax.reduce(gains, initial=1.0), "recoverable power (W)")
    bounds = (low + high) / 2 + np.array([-half, half])
    height = min(360 + 20 * np.sqrt(len(places)), 820)
    plot = Plot("Seen from above", bounds, ("east (m)", "north (m)"), scale, most_px=(PAGE_PX, height))
    radius = _radius_px(plot.to_px(places))

    crosses = [
        f'<path d="M{x - radius:.1f} {y - radius:.1f}l{2 * radius:.1f} {2 * radius:.1f}m0 {-2 * radius:.1f}'
        f'l{-2 * radius:.1f} {2 * radius:.1f}" data-row="{MISSING_TABLE} {row}">{_title(entry)}</path>'
        for row, entry, (x, y) in _placed(plot, missing)
    ]
    plot.add(crosses, stroke="#3b4350", stroke_width=round(max(0.3 * radius, 1.2), 1), pointer_events="bounding-box")
    ring, fills = f' stroke="#000" stroke-width="{max(0.25 * radius, 0.8):.1f}"', scale.css(gains)
    dots = [
        f'<a href="{report_link(entry).href}" tabindex="-1" data-row="{RANKED_TABLE} {row}"'
        f"{ring * (entry.acceptance == 'fail')}>{_title(entry)}"
        f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" fill="{fills[row]}"/></a>'
        for row, entry, (x, y) in _placed(plot, measured)
    ]
    plot.add(dots[::-1], stroke="#8a94a3", stroke_width=round(min(0.1 * radius, 0.8), 2))  # the first lie on top
    _name_the_first(plot, [entry for entry in measured[:_MOST_NAMED] if entry.rank], radius)
    return plot.svg()


def _without_strays(missing: list[BatchEntry], measured: list[BatchEntry]) -> list[BatchEntry]:
    """A capture may have failed for a mistyped place, which would shrink the rest of the map to a dot."""
    places = np.array([entry.centre_m for entry in measured])
    middle, reach = places.mean(axis=0), np.ptp(places, axis=0).max() + _STRAY_M
    return [
        replace(entry, centre_m=None) if entry.centre_m and np.abs(entry.centre_m - middle).max() > reach else entry
        for entry in missing
    ]


def report_link(entry: BatchEntry) -> Link:
    return Link(entry.id or entry.capture, f"{entry.folder}/report.html")


def _placed(plot: Plot, entries: list[BatchEntry]) -> list[tuple[int, BatchEntry, list[float]]]:
    pixels = plot.to_px(np.array([(entry.centre_m or (0, 0))[:2] for entry in entries]).reshape(-1, 2)).tolist()
    return [(row, entry, pixels[row]) for row, entry in enumerate(entries) if entry.centre_m]


def _title(entry: BatchEntry) -> str:
    return f"<title>{escape(entry.id or entry.capture)}</title>"


def _radius_px(pixels: Array) -> float:
    """With which most dots keep clear of each other."""
    distinct = np.unique(pixels, axis=0)
    spacing = np.quantile(KDTree(distinct).query(distinct, 2)[0][:, 1].clip(max=PAGE_PX), 0.2)
    return float(np.clip(0.43 * spacing, *_RADII_PX))


def _name_the_first(plot: Plot, entries: list[BatchEntry], radius: float) -> None:
    """A name that would run into an earlier one is left out."""
    names, places = list[str](), np.zeros((0, 2))
    for _, entry, (x, y) in _placed(plot, entries):
        name = f"{entry.rank}. {entry.id if len(entry.id) <= _MOST_LETTERS else entry.id[: _MOST_LETTERS - 1] + '…'}"
        place = [float(np.clip(x, 4 * len(name), plot.frame_px[0] + 60 - 4 * len(name))), y - radius - 13]
        if not np.all(np.abs(places - place) < [8 * len(name), 15], axis=1).any():
            names, places = [*names, name], np.vstack([places, place])
    plot.texts(names, places, 13, rim_px=7)
