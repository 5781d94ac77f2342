"""One self-contained HTML page: a verdict, then sections of figures and tables."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from urllib.parse import quote

import jinja2
import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from heliofringe._version import __version__


@dataclass(frozen=True)
class Link:
    """A table cell that leads to another file of the results."""

    text: str
    path: str  # relative to the page, with forward slashes; not yet quoted

    @property
    def href(self) -> str:
        """Quoted, so that no folder's name can read as a scheme, a query or a fragment."""
        return quote(self.path.lstrip("/"), errors="surrogateescape")


@dataclass(frozen=True)
class Pin:
    """A round part of a figure that leads to another file. All in per cent of the figure, from its top left."""

    x: float
    y: float
    width: float
    link: Link


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: Sequence[Sequence[str | Link]]


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    png: bytes | None = None
    table: Table | None = None
    pins: Sequence[Pin] = ()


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


def render_page(title: str, findings: Findings, *, simulated: bool = False) -> str:
    return render_template("page.html", title=title, findings=findings, simulated=simulated)


def render_template(name: str, **values: object) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    template = environment.from_string(files(__package__).joinpath(name).read_text(encoding="utf-8"))
    return template.render(**values, version=__version__)


def new_figure(width: float = 11.0, height: float = 4.6, *, right: float = 1.0) -> Figure:
    """The layout leaves no room for a 3D plot's z label, unless it ends before the `right` edge."""
    return Figure(figsize=(width, height), dpi=110, layout=ConstrainedLayoutEngine(rect=(0, 0, right, 1)))


def to_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def number(value: float, digits: int) -> str:
    """For a table; a dash where there is no value."""
    return f"{round(float(value), digits) + 0.0:,.{digits}f}" if np.isfinite(value) else "–"
