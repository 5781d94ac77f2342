"""The report of a batch."""

import numpy as np
from matplotlib.axes import Axes

from heliofringe.arrays import Array
from heliofringe.formats.batch_files import batch_summary
from heliofringe.report.field_map import draw_values, frame_field, plain
from heliofringe.report.page import Findings, Link, Pin, Section, Table, new_figure, number, to_png
from heliofringe.report.plant_verdicts import batch_verdict
from heliofringe.studies.campaign import Batch, BatchEntry

_MOST_NAMED = 5
# Heading, factor and digits of each column.
_COLUMNS = {
    "rank": ("rank", 1, 0),
    "recoverable_w": ("recoverable (W)", 1, 0),
    "power_now_w": ("now (W)", 1, 0),
    "receiver_width_m": ("receiver (m)", 1, 2),
    "canting_error_rms_mrad": ("canting error, RMS (mrad)", 1, 2),
    "slope_error_mrad": ("slope error (mrad)", 1, 2),
    "coverage": ("coverage (%)", 100, 1),
}


def batch_findings(batch: Batch) -> Findings:
    summary, sections = batch_summary(batch), []
    measured = [entry for entry in batch.entries if entry.status == "measured"]
    if any(entry.rank for entry in measured):
        sections.append(_map_section([entry for entry in batch.entries if entry.centre_m is not None]))
    if faulty := batch.entries[len(measured) :]:
        rows = [[entry.capture, entry.id, entry.status, " ".join(entry.messages)] for entry in faulty]
        sections.append(Section("Not measured", table=Table(["capture", "heliostat", "status", "cause"], rows)))
    if measured:
        header = ["heliostat", "capture", *(heading for heading, _, _ in _COLUMNS.values()), "warnings"]
        text = (
            "The power that recanting to the design would add on a round receiver of this diameter at the target, "
            "with the facets' shapes as measured: a mean over 9, 12 and 15 h at the equinox, at 1000 W/m² and "
            "reflectivity 1, without the neighbours' shadows. Each heliostat's name leads to its report."
        )
        sections.append(Section("Ranking", text, table=Table(header, [_row(entry) for entry in measured])))
    figures = [
        (f"{summary['measured']:,} of {summary['captures']:,}", "captures measured"),
        (f"{summary['recoverable_w'] / 1e3:,.2f} kW", "recoverable by recanting"),
    ]
    return Findings(batch_verdict(batch), figures, list(batch.warnings), sections)


def _link(entry: BatchEntry, text: str) -> Link:
    return Link(text, f"{entry.capture}/report.html")


def _row(entry: BatchEntry) -> list[str | Link]:
    values = ((getattr(entry, name), factor, digits) for name, (_, factor, digits) in _COLUMNS.items())
    cells = [number(np.nan if value is None else factor * value, digits) for value, factor, digits in values]
    return [_link(entry, entry.id or entry.capture), entry.capture, *cells, str(len(entry.messages) or "")]


def _name_the_first(axes: Axes, entries: list[BatchEntry], places: Array, diameter: float) -> None:
    """A name that would run into an earlier one is left out."""
    room = np.ptp(axes.get_xlim()) * np.array([0.15, 0.03])
    for index, (entry, place) in enumerate(zip(entries, places, strict=False)):
        if not np.all(np.abs(places[:index] - place) < room, axis=1).any():
            label, above = f"{entry.rank}. {plain(entry.id)}", (0, diameter / 2 + 4)
            backing = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
            axes.annotate(label, place, above, textcoords="offset points", ha="center", bbox=backing, in_layout=False)


def _map_section(entries: list[BatchEntry]) -> Section:
    figure = new_figure(9, 7.6)
    axes, places = figure.add_subplot(), np.array([entry.centre_m for entry in entries])[:, :2]
    gains = np.array([entry.recoverable_w for entry in entries], float)
    diameter, known = frame_field(axes, places, 490), np.isfinite(gains)
    axes.plot(*places[~known].T, "x", color="0.3", markersize=max(0.6 * diameter, 4))
    # The best are drawn last, and so lie on top.
    colours = {"cmap": "YlOrRd", "vmin": 0, "vmax": max(gains[known].max(), 1.0)}
    draw_values(axes, places[known][::-1], gains[known][::-1], diameter, "recoverable power (W)", **colours)
    _name_the_first(axes, entries[: min(_MOST_NAMED, known.sum())], places, diameter)
    png = to_png(figure)  # drawing settles the layout
    shares = figure.transFigure.inverted().transform(axes.transData.transform(places))
    width = 100 * diameter / 72 / figure.get_figwidth()
    pins = [
        Pin(100 * x, 100 * (1 - y), width, _link(entry, f"{entry.rank}. {entry.id}: {entry.recoverable_w:,.0f} W"))
        for entry, (x, y) in zip(entries, shares.tolist(), strict=True)
        if entry.rank
    ]
    text = "Each dot leads to its heliostat's report." + ("" if known.all() else " Crosses have no result.")
    return Section("Field map", text, png, pins=pins[::-1])
