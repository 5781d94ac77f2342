"""One self-contained HTML page: a verdict, then sections of figures and tables."""

import base64
import hashlib
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING
from urllib.parse import quote

import jinja2
from markupsafe import Markup, escape

from heliofringe._version import __version__
from heliofringe.formats.basics.journal import with_reader_warnings
from heliofringe.measurement.result import Measurement

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN_ROWS = 300  # of a named table, at first; a browser takes seconds to lay out ten thousand


@dataclass(frozen=True)
class Link:
    """A table cell that leads to another file of the results."""

    text: str
    path: str  # relative to the page, with forward slashes; not yet quoted

    @property
    def href(self) -> str:
        """Quoted, so that no folder's name can read as a scheme, a query or a fragment."""
        return quote(self.path.lstrip("/"), errors="surrogateescape")

    def __html__(self) -> Markup:
        return Markup(f'<a href="{self.href}">{escape(self.text)}</a>')


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: Sequence[Sequence[str | Link]]
    name: str = ""  # one word. A table that has one sorts and filters, and a figure's marks can show its rows.


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    png: bytes | None = None  # or a JPEG
    table: Table | None = None
    panels: Sequence[Markup] = ()  # from report.drawing

    @property
    def image_kind(self) -> str:
        return "jpeg" if self.png and self.png.startswith(b"\xff\xd8") else "png"


@dataclass(frozen=True)
class Findings:
    """What one command has to say. Several add up to one page."""

    verdict: list[str] = field(default_factory=list)
    key_figures: list[tuple[str, str]] = field(default_factory=list)  # value, label
    warnings: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            self.verdict + other.verdict,
            self.key_figures + other.key_figures,
            list(dict.fromkeys(self.warnings + other.warnings)),
            self.sections + other.sections,
        )


def render_page(title: str, findings: Findings, *, simulated: bool = False, about: Sequence[Measurement] = ()) -> str:
    """The page begins with the record of each measurement that it is `about`."""
    is_live = any(section.panels or (section.table and section.table.name) for section in findings.sections)
    return render_template(
        "page.html",
        script=Markup(files(__package__).joinpath("templates/page.js").read_text(encoding="utf-8"))
        if is_live
        else None,
        shown_rows=SHOWN_ROWS,
        title=title,
        findings=replace(findings, warnings=with_reader_warnings(findings.warnings)),
        simulated=simulated or any(measurement.simulated for measurement in about),
        records=list(map(record_fields, about)),
    )


def record_fields(measurement: Measurement) -> list[tuple[str, str]]:
    """Labels and texts that say which heliostat this is, and when it was seen. record.html lays them out."""
    record, site = measurement.record, measurement.site
    east, north, up = (number(value, 2) for value in measurement.centre_m)
    fields = [("Heliostat", measurement.heliostat.id), ("Place", f"east {east}, north {north}, up {up} m")]
    if site is not None:
        latitude = f"{abs(site.latitude_deg):.4f}° {'S' if site.latitude_deg < 0 else 'N'}"
        fields.append(("Site", f"{latitude}, {abs(site.longitude_deg):.4f}° {'W' if site.longitude_deg < 0 else 'E'}"))
    return [
        *fields,
        ("Capture", record.capture or "not recorded"),
        ("Taken", date_text(record.taken) + " (by the files' dates)" * (record.taken_from == "file dates")),
        ("Measured", date_text(record.measured)),
    ]


def date_text(moment: datetime | None) -> str:
    return (
        "not recorded"
        if moment is None
        else f"{moment:%Y-%m-%d %H:%M} {moment.isoformat(timespec='seconds')[19:]}".strip()
    )


def render_template(name: str, /, **values: object) -> str:
    page = _templates().get_template(name).render(**values, version=__version__)
    return page.encode(errors="replace").decode()  # a folder's name may be in no encoding


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader(__package__)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["sha256"] = lambda text: hashlib.sha256(text.encode()).digest()
    return environment


def new_figure(width: float = 11.0, height: float = 4.6, *, right: float = 1.0) -> "Figure":
    """The layout leaves no room for a 3D plot's z label, unless it ends before the `right` edge."""
    # Loading matplotlib costs about as much as measuring a capture, and a batch's pages do without it.
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    return Figure(figsize=(width, height), dpi=110, layout=ConstrainedLayoutEngine(rect=(0, 0, right, 1)))


def to_png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def number(value: float, digits: int) -> str:
    """For a table; a dash where there is no value."""
    return f"{round(float(value), digits) + 0.0:,.{digits}f}" if math.isfinite(value) else "–"
