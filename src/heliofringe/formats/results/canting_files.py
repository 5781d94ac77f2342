"""The tables and summaries of a work order, and of the difference between two measurements."""

from collections.abc import Iterator
from dataclasses import asdict
from string import ascii_uppercase
from typing import Any, Literal, get_args

import numpy as np

from heliofringe.arrays import Array
from heliofringe.formats.results.study_files import Row
from heliofringe.formats.results.summaries import identity
from heliofringe.geometry.heliostat import Screws
from heliofringe.studies.difference import Difference
from heliofringe.studies.rear_view import lines_of, rear_view
from heliofringe.studies.relative_canting import rms_angle
from heliofringe.studies.work_order import Adjustment, Omission, WorkOrder

Clockwise = Literal["pushes", "pulls"]  # what a screw does to the mirror when it is turned clockwise from behind
ORDER_COLUMNS = (
    "step",
    "facet",
    "row_from_top",
    "column_from_left_behind",
    "screw",
    "screw_right_m",
    "screw_up_m",
    "forward_mm",
    "clockwise_turns",
    "facet_tilt_mrad",
    "facet_gain_w",
    "clockwise_eighths",
    "facet_right_m",
    "facet_up_m",
    "note",
    "heliostat",
    "east_m",
    "north_m",
    "up_m",
    "capture",
    "taken",
)
_WHY_AT_A_LOSS = (
    "This step loses power: the facet's error happens to suit this receiver and sun. "
    "It is here only to reach the goal. Skip it if only power counts."
)


def screw_name(index: int) -> str:
    """A to Z, then AA, AB and so on."""
    return ("", *ascii_uppercase)[index // 26] + ascii_uppercase[index % 26]


def order_rows(order: WorkOrder, clockwise: Clockwise) -> list[Row]:
    """One row for each screw, with the `ORDER_COLUMNS`. Places and senses are those of someone behind the mirror."""
    measurement, view = order.measurement, rear_view(order.measurement)
    heliostat, lines, record = measurement.heliostat, lines_of(measurement.heliostat, view), identity(measurement)
    about = {key: record[key] for key in ("heliostat", "capture", "taken")}
    about |= zip(("east_m", "north_m", "up_m"), measurement.centre_m, strict=True)
    rows = []
    for step, adjustment in enumerate(order.adjustments, start=1):
        facet = adjustment.facet
        row, column = (None, None) if lines is None else lines[facet]
        right, up = view @ (heliostat.facet_centres_m[facet, :2] + heliostat.outlines[facet].centroid_m) + 0.0
        shared = about | {
            "step": step,
            "facet": facet + 1,
            "row_from_top": row,
            "column_from_left_behind": column,
            "facet_right_m": right,
            "facet_up_m": up,
            "facet_tilt_mrad": 1e3 * np.hypot(*order.wanted[facet]),
            "facet_gain_w": adjustment.gain_w,
            "note": _WHY_AT_A_LOSS if adjustment.gain_w < 0 else None,
        }
        rows += [shared | own for own in _screw_rows(adjustment, heliostat.facets[facet].screws, view, clockwise)]
    return [{name: row.get(name) for name in ORDER_COLUMNS} for row in rows]


def _screw_rows(adjustment: Adjustment, screws: Screws | None, view: Array, clockwise: Clockwise) -> Iterator[Row]:
    sense = 1 if clockwise == "pushes" else -1
    for index, travel in enumerate(adjustment.travel_m.tolist()):
        right, up = view @ adjustment.places_m[index] + 0.0
        row = {"screw": screw_name(index), "screw_right_m": right, "screw_up_m": up}
        row["forward_mm"] = round(1e3 * travel, 4) + 0.0
        if screws is not None and adjustment.eighths is not None:
            row["clockwise_turns"] = round(sense * travel / screws.pitch_m, 4) + 0.0
            row["clockwise_eighths"] = sense * int(adjustment.eighths[index])
        yield row


def order_facet_rows(order: WorkOrder) -> list[Row]:
    """One row for each facet, in the order or not."""
    steps = {adjustment.facet: step for step, adjustment in enumerate(order.adjustments, start=1)}
    return [
        {
            "facet": facet + 1,
            "step": steps.get(facet),
            **{f"goal_n{axis}": value for axis, value in zip("xyz", order.goal_normals[facet], strict=True)},
            "tilt_x_mrad": 1e3 * x,
            "tilt_y_mrad": 1e3 * y,
            "tilt_mrad": 1e3 * np.hypot(x, y),
            "canting_uncertainty_mrad": 1e3 * order.measurement.canting_uncertainty[facet],
        }
        for facet, (x, y) in enumerate(order.wanted)
    ]


def order_summary(order: WorkOrder) -> dict[str, Any]:
    return {
        **asdict(order.request),
        "receiver_width_m": order.receiver_width_m,
        "screw_pitch_mm": order.pitch_m and 1e3 * order.pitch_m,
        "facets_to_adjust": [adjustment.facet + 1 for adjustment in order.adjustments],
        "facets_left_out": {reason: order.omitted(reason) for reason in get_args(Omission)},
        "facets_adjusted_at_a_loss": [adjustment.facet + 1 for adjustment in order.losses],
        "error_now_rms_mrad": 1e3 * order.error_now,
        "error_after_rms_mrad": 1e3 * order.error_after,
        "mean_turn_mrad": 1e3 * order.mean_turn,
        "gain_w": order.gain.gain_w,
        "gains": {period: {**asdict(gain), "gain_w": gain.gain_w} for period, gain in order.gains.items()},
        "energy_gain_kwh": order.energy_gain_kwh,
        "warnings": order.warnings,
    }


def difference_rows(difference: Difference) -> list[Row]:
    angles = {
        "change_x": difference.leans[:, 0],
        "change_y": difference.leans[:, 1],
        "change": difference.angles,
        "change_uncertainty": difference.uncertainty,
        "canting_error_first": difference.first.canting_error,
        "canting_error_second": difference.second.canting_error,
        "bending": difference.bending,
        "ripple": difference.ripple,
    }
    return [
        {
            "facet": facet + 1,
            **{f"{name}_mrad": 1e3 * values[facet] for name, values in angles.items()},
            "moved": int(moved) if judged else None,
        }
        for facet, (moved, judged) in enumerate(zip(difference.moved, difference.judged, strict=True))
    ]


def difference_summary(difference: Difference) -> dict[str, Any]:
    common, pair = difference.common, (difference.first, difference.second)

    def rms_mrad(angles: Array) -> float:
        known = angles[common & np.isfinite(angles)]
        return 1e3 * rms_angle(known[:, None]) if len(known) else np.nan

    return {
        "heliostat": difference.first.heliostat.id,
        "heliostats": [measurement.heliostat.id for measurement in pair],
        "simulated": any(measurement.simulated for measurement in pair),
        "first": identity(difference.first),
        "second": identity(difference.second),
        "facets_compared": np.count_nonzero(common),
        "facets_judged": np.count_nonzero(difference.judged),
        "facets_moved": np.flatnonzero(difference.moved) + 1,
        "change_rms_mrad": rms_mrad(difference.angles),
        "change_max_mrad": 1e3 * np.nanmax(difference.angles),
        "most_changed_facet": np.nanargmax(difference.angles) + 1,
        "change_uncertainty_rms_mrad": rms_mrad(difference.uncertainty),
        "canting_error_rms_mrad": [rms_mrad(measurement.canting_error) for measurement in pair],
        "bending_rms_mrad": rms_mrad(difference.bending),
        "ripple_rms_mrad": rms_mrad(difference.ripple),
        "elevations_deg": difference.elevations_deg,
        "warnings": difference.warnings,
    }
