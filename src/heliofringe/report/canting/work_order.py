"""The crew's printable work order. Everything in it is as seen from behind the mirror, and works in black and white."""

from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import numpy as np
import shapely

from heliofringe.arrays import Array
from heliofringe.formats.results.canting_files import Clockwise, order_rows
from heliofringe.formats.results.study_files import Row
from heliofringe.geometry.heliostat import Facet
from heliofringe.report.canting.canting_verdicts import aiming_note, order_verdict
from heliofringe.report.page import number, record_fields, render_template
from heliofringe.studies.rear_view import rear_view, top_bearing_deg
from heliofringe.studies.relative_canting import reference_facet
from heliofringe.studies.screws import STEPS_PER_TURN
from heliofringe.studies.work_order import WorkOrder

_MOST_LABELLED_SCREWS = 6
_WINDS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
_LABEL_RADIUS, _LARGEST_LABEL = 10.0, 1.3  # of the circle round a facet's label at scale 1; and the largest scale
_OFF_CENTRE = 0.05  # of a side: nearer to the middle than this, a place is called neither left nor right


@dataclass(frozen=True)
class _Drawing:
    """The box of a drawing whose longer side is 100 units, with y downwards."""

    x: float
    y: float
    width: float
    height: float
    units_per_m: float

    @classmethod
    def round(cls, points_m: Array) -> "_Drawing":
        """`points_m` (n, 2) are to the crew's right and up."""
        scale = float(100 / np.ptp(points_m, axis=0).max())
        drawn = points_m * [scale, -scale]
        (x, y), (width, height) = np.round([drawn.min(axis=0), np.ptp(drawn, axis=0)], 2).tolist()
        return cls(x, y, width, height, scale)

    @property
    def middle_x(self) -> float:
        return self.x + self.width / 2

    @property
    def middle_y(self) -> float:
        return self.y + self.height / 2

    def place(self, points_m: Array) -> Array:
        return np.round(points_m * [self.units_per_m, -self.units_per_m], 2) + 0.0

    def polygon(self, corners_m: Array) -> str:
        return " ".join(f"{x:g},{y:g}" for x, y in self.place(corners_m))


def work_order_page(order: WorkOrder, clockwise: Clockwise, conditions: str) -> str:
    measurement, view = order.measurement, rear_view(order.measurement)
    heliostat = measurement.heliostat
    outlines = [corners @ view.T for corners in heliostat.front_outlines_m]
    whole = _Drawing.round(np.concatenate(outlines))
    held = reference_facet(heliostat, measurement.seen) if order.request.hold == "normal" else None
    notes = {facet: "not seen" if reason == "not_seen" else "leave" for facet, reason in order.left_out.items()}
    notes |= {each.facet: f"step {step}" for step, each in enumerate(order.adjustments, start=1)}
    steps = (list(rows) for _, rows in groupby(order_rows(order, clockwise), itemgetter("step")))
    return render_template(
        "work_order.html",
        heliostat=heliostat.id,
        record=record_fields(measurement),
        simulated=measurement.simulated,
        verdict=[*order_verdict(order), conditions],
        warnings=order.warnings,
        aiming=aiming_note(order),
        turning=any(each.eighths is not None for each in order.adjustments),
        pitch_mm=order.pitch_m and f"{1e3 * order.pitch_m:g}",
        clockwise=clockwise,
        top_points=_compass(top_bearing_deg(measurement)),
        held=None if held is None else held + 1,
        whole=whole,
        tiles=[
            {"number": facet + 1, "note": notes[facet], "has_step": facet not in order.left_out} | _tile(corners, whole)
            for facet, corners in enumerate(outlines)
        ],
        cards=[_card(rows, heliostat.facets[rows[0]["facet"] - 1], view) for rows in steps],
        number=number,
    )


def turns_text(eighths: int) -> str:
    """Such as "1 + 3/8", whatever the sense."""
    whole, rest = divmod(abs(eighths), STEPS_PER_TURN)
    return " + ".join(text for count, text in ((whole, str(whole)), (rest, f"{rest}/{STEPS_PER_TURN}")) if count)


def _compass(bearing_deg: float | None) -> str:
    if bearing_deg is None:
        return ""
    return f"{_WINDS[round(bearing_deg / 45) % 8]} (bearing {round(bearing_deg) % 360}°)"


def _tile(corners_m: Array, whole: _Drawing) -> Row:
    """A facet in the overview. Its label sits at its centroid, unless a bay or a narrow end leaves too little room."""
    shape = shapely.Polygon(corners_m * [whole.units_per_m, -whole.units_per_m])
    widest = shapely.maximum_inscribed_circle(shape)
    room = shape.exterior.distance(shape.centroid) * shape.contains(shape.centroid)
    (x, y), room = (shape.centroid.coords[0], room) if room > 0.9 * widest.length else (widest.coords[0], widest.length)
    scale = min(room / _LABEL_RADIUS, _LARGEST_LABEL)
    return {"points": whole.polygon(corners_m), "x": round(x, 2), "y": round(y, 2), "scale": round(scale, 3)}


def _card(rows: list[Row], facet: Facet, view: Array) -> Row:
    glass = facet.outline.corners_m @ view.T
    places = np.array([[row["screw_right_m"], row["screw_up_m"]] for row in rows])
    middle, size = view @ facet.outline.centroid_m, np.ptp(glass, axis=0)
    # Screws may sit on brackets beyond the glass, and their dots need room.
    sketch = _Drawing.round(np.concatenate([glass, middle + 1.15 * (places - middle)]))
    return {
        "head": rows[0],
        "where": _facet_place(rows[0], size),
        "pitch_mm": facet.screws and f"{1e3 * facet.screws.pitch_m:g}",
        "sketch": sketch,
        "points": sketch.polygon(glass),
        "labelled": len(rows) <= _MOST_LABELLED_SCREWS,
        "screws": [
            _movement(row) | {"name": row["screw"], "where": _side((place - middle) / size), "x": x, "y": y}
            for row, place, (x, y) in zip(rows, places, sketch.place(places).tolist(), strict=True)
        ],
    }


def _facet_place(row: Row, size_m: Array) -> str:
    if row["row_from_top"] is not None:
        return f"Row {row['row_from_top']} from the top, column {row['column_from_left_behind']} from your left."
    offsets = [
        f"{abs(offset):.1f} m {names[int(offset > 0)]}"
        for offset, side, names in (
            (row["facet_up_m"], size_m[1], ("down", "up")),
            (row["facet_right_m"], size_m[0], ("to your left", "to your right")),
        )
        if abs(offset) > _OFF_CENTRE * side
    ]
    return f"From the heliostat's centre, {' and '.join(offsets)}." if offsets else "At the heliostat's centre."


def _side(shares: Array) -> str:
    """In words, for an offset to the right and up in shares of the facet's sides."""
    names = zip(shares[::-1], (("lower", "upper"), ("left", "right")), strict=True)
    return " ".join(pair[int(share > 0)] for share, pair in names if abs(share) > _OFF_CENTRE) or "middle"


def _movement(row: Row) -> Row:
    eighths, forward_mm = row["clockwise_eighths"], row["forward_mm"]
    still = round(forward_mm, 2) == 0 if eighths is None else eighths == 0
    return {
        "action": "leave" if still else "PUSH" if forward_mm > 0 else "PULL",
        "sense": "" if not eighths else "clockwise" if eighths > 0 else "anticlockwise",
        "turns": turns_text(eighths or 0),
        "millimetres": f"{forward_mm:+z.2f}",
    }
