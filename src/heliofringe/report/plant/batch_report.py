"""The report of a batch."""

import math

from heliofringe.formats.results.batch_files import WORK_ORDER, batch_summary
from heliofringe.report.drawing.field import MISSING_TABLE, RANKED_TABLE, field_panel, report_link
from heliofringe.report.page import Findings, Link, Section, Table, number, render_page
from heliofringe.report.plant.plant_verdicts import batch_verdict, counted
from heliofringe.studies.acceptance import SHEET
from heliofringe.studies.campaign import Batch, BatchEntry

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
_RANKING = (
    "The power that recanting to the design would add on a round receiver of this diameter at the target, with the "
    "facets' shapes as measured: a mean over 9, 12 and 15 h at the equinox, at 1000 W/m² and reflectivity 1, without "
    "the neighbours' shadows. Each heliostat's name leads to its report. Click a heading to sort. A column of numbers "
    "is filtered by >2, <5 or 2..5, and the map follows."
)


def batch_page(batch: Batch) -> str:
    simulated = any(entry.simulated for entry in batch.entries)
    return render_page("Heliostats by recoverable power", _findings(batch), simulated=simulated)


def _findings(batch: Batch) -> Findings:
    summary, sections = batch_summary(batch), []
    measured = [entry for entry in batch.entries if entry.status == "measured"]
    missing = batch.entries[len(measured) :]
    if measured:
        text = "Point at a dot for its figures, and click it for its report."
        text += " A black ring marks one that fails its limits." * bool(summary["acceptance"]["fail"])
        text += " Crosses were not measured." * any(entry.centre_m for entry in missing)
        sections.append(Section("Field map", text, panels=[field_panel(measured, missing)]))
        sections.append(Section("Ranking", _RANKING, table=_ranking(measured)))
    if missing:
        rows = [[entry.id, entry.capture, entry.status, " ".join(entry.messages)] for entry in missing]
        table = Table(["heliostat", "capture", "status", "cause"], rows, MISSING_TABLE)
        sections.append(Section("Not measured", table=table))
    figures = [
        (f"{summary['measured']:,} of {summary['heliostats']:,}", "heliostats measured"),
        (f"{summary['recoverable_w'] / 1e3:,.2f} kW", "recoverable by recanting"),
    ]
    if any(entry.acceptance for entry in measured):
        figures += [(f"{count:,}", name.replace("_", " ")) for name, count in summary["acceptance"].items() if count]
    return Findings(batch_verdict(batch), figures, list(batch.warnings), sections)


def _ranking(entries: list[BatchEntry]) -> Table:
    """Columns that no heliostat has anything in are left out."""
    header = ["heliostat", "capture", "taken", *(heading for heading, _, _ in _COLUMNS.values())]
    header += ["limits", "work order", "warnings"]
    rows = list(map(_row, entries))
    used = [column for column in range(len(header)) if any(row[column] for row in rows)]
    return Table([header[column] for column in used], [[row[column] for column in used] for row in rows], RANKED_TABLE)


def _row(entry: BatchEntry) -> list[str | Link]:
    values = ((getattr(entry, name), factor, digits) for name, (_, factor, digits) in _COLUMNS.items())
    return [
        report_link(entry),
        entry.capture,
        (entry.taken or "")[:10],
        *(number(math.nan if value is None else factor * value, digits) for value, factor, digits in values),
        Link(entry.acceptance, f"{entry.folder}/{SHEET}") if entry.acceptance else "",
        "" if entry.order_steps is None else Link(counted(entry.order_steps, "step"), f"{entry.folder}/{WORK_ORDER}"),
        str(len(entry.messages) or ""),
    ]
