"""The crew's printable work order. Everything in it is as seen from behind the mirror, and works in black and white."""

from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import numpy as np

from heliofringe.arrays import Array
from heliofringe.formats.canting_files import Clockwise, order_rows
from heliofringe.formats.study_files import Row
from heliofringe.report.canting_verdicts import aiming_note, order_verdict
from heliofringe.report.page import number, render_template
from heliofringe.studies.correction import WorkOrder
from heliofringe.studies.rear_view import rear_view, top_bearing_deg
from heliofringe.studies.relative_canting import reference_facet

_MOST_LABELLED_SCREWS = 6
_WINDS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


@dataclass(frozen=True)
class _Box:
    """In a drawing whose longer side is 100 units, from its middle, with y downwards."""

    x: float
    y: float
    width: float
    height: float


@dataclass(frozen=True)
class _Screw:
    name: str
    where: str
    x: float
    y: float
    action: str  # PUSH, PULL or leave
    millimetres: str
    sense: str
    turns: str
    turns_and_degrees: str


def work_order_page(order: WorkOrder, clockwise: Clockwise, conditions: str, *, simulated: bool) -> str:
    measurement, view = order.measurement, rear_view(order.measurement)
    heliostat, steps = measurement.heliostat, {each.facet: step for step, each in enumerate(order.adjustments, start=1)}
    size, whole = np.abs(view @ heliostat.facet_size_m), np.abs(view @ heliostat.size_m)
    # Screws may sit on brackets beyond the glass.
    reach = np.maximum(size, 2.3 * np.abs(order.screws.positions_m @ view.T).max(axis=0))
    held = reference_facet(heliostat, measurement.seen) if order.request.hold == "normal" else None
    notes = np.where(measurement.seen, "leave", "not seen").tolist()
    return render_template(
        "work_order.html",
        heliostat=heliostat.id,
        simulated=simulated,
        verdict=[*order_verdict(order), conditions],
        warnings=order.warnings,
        aiming=aiming_note(order),
        pitch_mm=f"{1e3 * order.screws.pitch_m:g}",
        clockwise=clockwise,
        top_points=_compass(top_bearing_deg(measurement)),
        held=None if held is None else held + 1,
        whole=_box(np.zeros(2), whole, whole.max()),
        facets=[
            (facet + 1, _box(view @ centre[:2], size, whole.max()), steps.get(facet), notes[facet])
            for facet, centre in enumerate(heliostat.facet_centres_m)
        ],
        glass=_box(np.zeros(2), size, reach.max()),
        sketch=_box(np.zeros(2), reach, reach.max()),
        labelled=len(order.screws.positions_m) <= _MOST_LABELLED_SCREWS,
        cards=[
            (rows[0], [_screw(row, size, reach.max()) for row in rows])
            for rows in (list(group) for _, group in groupby(order_rows(order, clockwise), itemgetter("step")))
        ],
        number=number,
    )


def _compass(bearing_deg: float | None) -> str:
    if bearing_deg is None:
        return ""
    return f"{_WINDS[round(bearing_deg / 45) % 8]} (bearing {round(bearing_deg) % 360}°)"


def _box(centre: Array, size: Array, longest_m: float) -> _Box:
    corner = centre * [1, -1] - size / 2
    return _Box(*np.round(100 * np.concatenate([corner, size]) / longest_m, 2).tolist())


def _screw(row: Row, size: Array, longest_m: float) -> _Screw:
    right, up, turns = row["screw_right_m"], row["screw_up_m"], row["clockwise_turns"]
    words = [
        names[int(place > 0)]
        for place, side, names in ((up, size[1], ("lower", "upper")), (right, size[0], ("left", "right")))
        if abs(place) > 0.05 * side
    ]
    still = round(row["forward_mm"], 2) == 0
    whole, degrees = divmod(round(360 * abs(turns)), 360)
    return _Screw(
        row["screw"],
        " ".join(words) or "middle",
        round(100 * right / longest_m, 2),
        round(-100 * up / longest_m, 2),
        "leave" if still else "PUSH" if row["forward_mm"] > 0 else "PULL",
        f"{abs(row['forward_mm']):.2f}",
        "" if still else "clockwise" if turns > 0 else "anticlockwise",
        "" if still else f"{abs(turns):.2f}",
        "" if still else f"{whole} full + {degrees}°" if whole else f"{degrees}°",
    )
