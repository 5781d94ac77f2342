"""The reports on a work order, and on the difference between two measurements."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from heliofringe.formats.results.canting_files import difference_rows, difference_summary
from heliofringe.report.canting.canting_verdicts import PERIODS, aiming_note, difference_verdict, order_verdict
from heliofringe.report.drawing.leans import ARROWS_NOTE, lean_panel
from heliofringe.report.drawing.mirror import slope_panels
from heliofringe.report.page import Findings, Link, Section, Table, new_figure, number, to_png
from heliofringe.studies import correction
from heliofringe.studies.difference import COVERAGE_FACTOR, Difference
from heliofringe.studies.work_order import Omission, WorkOrder

_OMISSIONS: dict[Omission, str] = {
    "not_seen": "not seen",
    "near_goal": "near its goal",
    "too_small": "too small to turn",
    "loses_power": "would lose power",
}


def order_findings(order: WorkOrder, conditions: str) -> Findings:
    figures = [(str(len(order.adjustments)), "facets to adjust"), (f"{order.gain.gain_w:+z,.0f} W", "predicted gain")]
    if np.isfinite(order.energy_gain_kwh):
        figures.append((f"{order.energy_gain_kwh:+z,.0f} kWh", "in a clear-sky year"))
    figures.append((f"{1e3 * order.error_now:.2f} → {1e3 * order.error_after:.2f} mrad", "RMS from the goal"))
    gains = [
        [
            PERIODS[period],
            *(number(power, 0) for power in (gain.now_w, gain.after_w, gain.gain_w, gain.reaimed_w - gain.now_w)),
            *(number(100 * share, 1) for share in (gain.intercept_now, gain.intercept_after)),
        ]
        for period, gain in order.gains.items()
    ]
    header = ["", "now (W)", "after (W)", "gain (W)", "by re-aiming alone (W)", "intercept now (%)", "after (%)"]
    files: list[list[str | Link]] = [[Link("work_order.html", "work_order.html"), "to print, as seen from behind"]]
    return Findings(
        order_verdict(order),
        figures,
        list(order.warnings),
        [
            Section("For the crew", aiming_note(order), table=Table(["file", ""], files)),
            Section(
                "Predicted gain",
                f"{conditions} Now and after, tracking points the heliostat's normal; tracking that is calibrated on "
                "the spot has already won what re-aiming alone gives. Facets keep their measured shapes, and the "
                "screws are turned in whole eighths.",
                to_png(_gain_figure(order)) if order.adjustments else None,
                Table(header, gains),
            ),
            Section(
                "Tilts to the goal",
                "Seen from the FRONT, unlike the work order. A facet is left alone if it lies within "
                f"{correction.COVERAGE_FACTOR:g} standard uncertainties of its goal, "
                f"or within {order.request.least_mrad:g} mrad, or if its correction is too small to make in "
                f"eighths of a turn. {ARROWS_NOTE}",
                panels=[lean_panel(order.measurement.heliostat, order.wanted, "Where each normal must go", "tilt")],
            ),
            Section("Facets", "Tilts in mrad.", table=_order_table(order)),
        ],
    )


def difference_findings(difference: Difference, names: tuple[str, str]) -> Findings:
    summary, heliostat = difference_summary(difference), difference.first.heliostat
    columns = {
        "change_x_mrad": "change x",
        "change_y_mrad": "change y",
        "change_mrad": "change",
        "change_uncertainty_mrad": "its uncertainty",
        "canting_error_first_mrad": "first canting error",
        "canting_error_second_mrad": "second canting error",
        "bending_mrad": "bending",
        "ripple_mrad": "ripple",
    }
    moved = {1: "yes", 0: "no", None: "–"}
    rows = [
        [str(row["facet"]), moved[row["moved"]], *(number(row[key], 3) for key in columns)]
        for row in difference_rows(difference)
    ]
    has_shapes = bool(np.isfinite(summary["bending_rms_mrad"]))
    return Findings(
        difference_verdict(difference),
        [
            (f"{summary['change_rms_mrad']:.3f} mrad", "change of canting, RMS"),
            (f"{number(summary['change_uncertainty_rms_mrad'], 3)} mrad", "its uncertainty, RMS"),
            (str(len(summary["facets_moved"])) if summary["facets_judged"] else "–", "facets moved"),
        ],
        list(difference.warnings),
        [
            Section(
                "Change of canting",
                f"From {names[0]} to {names[1]}, seen from the front. {ARROWS_NOTE}",
                panels=[lean_panel(heliostat, difference.leans, "Where each normal went", "change")],
            ),
            Section(
                "Against the uncertainty",
                "The two measurements' uncertainties are added in quadrature. Errors that they share, such as those of "
                "one survey, cancel in the difference, so the test errs towards finding no change.",
                to_png(_significance_figure(difference)),
            ),
            Section(
                "Change of shape",
                "Only where both measured the glass. Bending is the change of curvature and twist, as an RMS slope; "
                "ripple is the rest, and includes both measurements' noise. Measurements state no uncertainty for "
                "shape; two of an untouched heliostat show what a rig can resolve.",
                panels=slope_panels(heliostat, difference.slopes, "Change of slope", "second less first")
                if has_shapes
                else (),
            ),
            Section("Facets", "Angles in mrad.", table=Table(["facet", "moved", *columns.values()], rows, "facets")),
        ],
    )


def _order_table(order: WorkOrder) -> Table:
    steps = {each.facet: (str(step), number(each.gain_w, 1)) for step, each in enumerate(order.adjustments, start=1)}
    rows = [
        [
            str(facet + 1),
            *(number(1e3 * np.hypot(*lean), 2) for lean in (wanted, wanted - made)),
            *steps.get(facet, ("–", "–")),
            _OMISSIONS[order.left_out[facet]] if facet in order.left_out else "",
        ]
        for facet, (wanted, made) in enumerate(zip(order.wanted, order.moves, strict=True))
    ]
    return Table(["facet", "from the goal", "after the work", "step", "gain (W)", "left out"], rows, "facets")


def _gain_figure(order: WorkOrder) -> Figure:
    figure = new_figure(height=3.6)
    each, running = figure.subplots(1, 2)
    gains = [adjustment.gain_w for adjustment in order.adjustments]
    each.bar(np.arange(1, len(gains) + 1), gains)
    each.set(xlabel="step", ylabel="gain of the step (W)")
    running.plot(np.cumsum([0.0, *gains]), marker=".")
    running.set(xlabel="steps done", ylabel="gain so far (W)")
    running.grid(alpha=0.3)
    for axes in (each, running):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def _significance_figure(difference: Difference) -> Figure:
    figure = new_figure(height=3.6)
    axes, facets = figure.subplots(), np.arange(1, len(difference.angles) + 1)
    limits = 1e3 * COVERAGE_FACTOR * difference.uncertainty
    axes.bar(facets, np.nan_to_num(limits), color="0.82", label=f"{COVERAGE_FACTOR:g} × uncertainty")
    for chosen, marker, name in (
        (difference.moved, "D", "moved"),
        (difference.judged & ~difference.moved, "o", "within it"),
        (difference.common & ~difference.judged, "x", "not judged"),
    ):
        axes.plot(facets[chosen], 1e3 * difference.angles[chosen], marker, label=name if chosen.any() else None)
    axes.set(xlabel="facet", ylabel="change of canting (mrad)", xlim=(0.4, len(facets) + 0.6), ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(25, integer=True, min_n_ticks=1))
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure
