"""acceptance.html, a page to print and sign; and the same table for the report."""

import math
import textwrap

import numpy as np
from markupsafe import Markup

from heliofringe.listing import first_few
from heliofringe.measurement.result import Measurement
from heliofringe.report.drawing.mirror import canting_panel
from heliofringe.report.measuring.verdicts import limits_met
from heliofringe.report.page import Findings, Link, Section, Table, record_fields, render_template
from heliofringe.studies.acceptance import SHEET, Acceptance, Check, Result, acceptance

_RULE = (
    "The uncertainty is one standard uncertainty, and the interval reaches two of them each way (about 95 %). A limit "
    "passes if the whole interval lies within it, and fails if none of the interval does; otherwise it is undecided."
)
_MOST_WARNINGS, _WARNING_LETTERS = 3, 230  # that the sheet has room for


def acceptance_page(measurement: Measurement, judged: Acceptance) -> str:
    warnings = [textwrap.shorten(text, _WARNING_LETTERS, placeholder=" …") for text in measurement.warnings]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"summary.json has {len(warnings) - _MOST_WARNINGS} more."]
    return render_template(
        "acceptance.html",
        name=measurement.heliostat.id,
        simulated=measurement.simulated,
        record=[(label, text if len(text) <= 80 else f"{text[:79]}…") for label, text in record_fields(measurement)],
        result=judged.result,
        verdict=limits_met(judged),
        table=_table(judged),
        panel=canting_panel(measurement, (720, 330)),
        basis=[_RULE, *_basis(measurement)],
        warnings=warnings,
    )


def acceptance_findings(measurement: Measurement) -> Findings:
    judged = acceptance(measurement)
    if judged is None:
        return Findings()
    text = Markup("{} {} is the page to print and sign.").format(_RULE, Link(SHEET, SHEET))
    section = Section("Acceptance", text, table=_table(judged))
    return Findings(key_figures=[(badge(judged.result), "against its limits")], sections=[section])


def badge(result: Result) -> Markup:
    return Markup('<span class="{0}">{0}</span>').format(result)


def _basis(measurement: Measurement) -> list[str]:
    seen, centre, budget = measurement.seen, measurement.heliostat.centre_facet, measurement.uncertainty_budget
    reference = (
        f"the normal of facet {centre + 1}" if centre is not None and seen[centre] else "the facets' mean normal"
    )
    sentences = [
        "Deviations are from the described design, and are angles of the surface, not of the reflected ray. Slope "
        f"deviations are RMS values over the glass. Canting is relative to {reference}.",
        f"Facets seen: {np.count_nonzero(seen)} of {len(seen)}.",
    ]
    if elevations := sorted({round(math.degrees(math.asin(up))) for up in measurement.pose_normals[:, 2].clip(-1, 1)}):
        span = f"{elevations[0]}°" + f" to {elevations[-1]}°" * (len(elevations) > 1)
        sentences.append(f"The mirror's normal stood at an elevation of {span}; at another, it may sag otherwise.")
    if "survey" in budget and not np.nanmax(budget["survey"]) > 0:
        sentences.append("The description has no [survey] table, so the surveyed positions count as exact.")
    return [*sentences, "The limits are the description's own. This sheet claims conformity with no standard."]


def _table(judged: Acceptance) -> Table:
    return Table(["figure", "value", "uncertainty", "interval", "limit", "result", "note"], [*map(_row, judged.checks)])


def _row(check: Check) -> list[str]:
    figure, unit = check.figure, check.criterion.unit
    factor, unit = (100, "%") if unit == "share" else (1, unit)
    digits = _digits(factor * figure.uncertainty)

    def text(value: float) -> str:
        if not math.isfinite(value):
            return "–" if math.isnan(value) else "∞" if value > 0 else "−∞"
        return f"{factor * value:z,.{digits}f}".replace("-", "−")

    least, most = (f"{factor * end:g}".replace("-", "−") for end in (check.least, check.most))
    limit = (
        f"≤\xa0{most}"
        if check.least == -math.inf
        else f"≥\xa0{least}"
        if check.most == math.inf
        else f"{least}\xa0to\xa0{most}"
    )
    notes = [f"Facet {figure.facet}" + f" along {figure.axis}" * bool(figure.axis) + "."] if figure.facet else []
    if len(check.failing_facets) > 1:
        notes.append(f"Failing: {first_few([str(facet) for facet in check.failing_facets], 6)}.")
    is_counted = figure.uncertainty == 0 and figure.low == figure.high
    return [
        f"{check.criterion.name} ({unit})" if unit else check.criterion.name,
        text(figure.value),
        "none" if is_counted else text(figure.uncertainty),
        "–" if is_counted or math.isnan(figure.low) else f"{text(figure.low)}\xa0to\xa0{text(figure.high)}",
        "–" if math.isnan(check.least) else limit,
        badge(check.result),
        " ".join([*notes, check.reason]).strip(),
    ]


def _digits(uncertainty: float) -> int:
    """Enough for two figures of the uncertainty."""
    return int(np.clip(1 - math.floor(math.log10(uncertainty)), 0, 4)) if 0 < uncertainty < math.inf else 2
