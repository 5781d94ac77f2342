"""The tables and summaries of a work order, and of the difference between two measurements."""

from dataclasses import asdict
from string import ascii_uppercase
from typing import Any, Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.formats.study_files import Row
from heliofringe.studies.correction import WorkOrder
from heliofringe.studies.difference import Difference
from heliofringe.studies.rear_view import rear_view, rows_and_columns
from heliofringe.studies.relative_canting import rms_angle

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
)


def screw_name(index: int) -> str:
    """A to Z, then AA, AB and so on."""
    return ("", *ascii_uppercase)[index // 26] + ascii_uppercase[index % 26]


def order_rows(order: WorkOrder, clockwise: Clockwise) -> list[Row]:
    """One row for each screw. Places and senses are those of someone behind the mirror."""
    cells, places = rows_and_columns(order.measurement), order.screws.positions_m @ rear_view(order.measurement).T
    turns_per_m = (1 if clockwise == "pushes" else -1) / order.screws.pitch_m
    rows = [
        (
            step,
            adjustment.facet + 1,
            *cells[adjustment.facet],
            screw_name(screw),
            *places[screw] + 0.0,
            round(1e3 * travel, 4) + 0.0,
            round(turns_per_m * travel, 4) + 0.0,
            1e3 * np.hypot(*adjustment.lean),
            adjustment.gain_w,
        )
        for step, adjustment in enumerate(order.adjustments, start=1)
        for screw, travel in enumerate(adjustment.travel_m.tolist())
    ]
    return [dict(zip(ORDER_COLUMNS, row, strict=True)) for row in rows]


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
        "screw_pitch_mm": 1e3 * order.screws.pitch_m,
        "facets_to_adjust": [adjustment.facet + 1 for adjustment in order.adjustments],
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
        "heliostats": [measurement.heliostat.id for measurement in pair],
        "simulated": any(measurement.simulated for measurement in pair),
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
