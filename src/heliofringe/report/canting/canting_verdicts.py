"""A work order, and the difference between two measurements, each in a few sentences."""

import numpy as np

from heliofringe.formats.results.canting_files import difference_summary
from heliofringe.listing import first_few
from heliofringe.studies.difference import Difference
from heliofringe.studies.work_order import Omission, Period, WorkOrder

PERIODS: dict[Period, str] = {
    "year": "on average over a clear-sky year",
    "time": "with the given sun",
    "design": "at the design's time",
    "on-axis": "with the sun behind the target",
}
_OTHER_ELEVATION_DEG = 5.0
_NOTICEABLE_TURN = 1e-4
_MOST_LISTED = 25


def goal_words(order: WorkOrder) -> str:
    match order.request.goal, order.measurement.heliostat.off_axis:
        case "on-axis", _:
            return f"on-axis canting for a focal length of {order.request.focal_length_m:.2f} m"
        case "design", None:
            return "the design's listed normals"
        case "design", rule if rule is not None:
            return f"the design's off-axis canting for {rule.time.isoformat(timespec='minutes')}"
        case "year", _:
            return "the best intercept over the year"
    return "off-axis canting for the given sun"


def order_verdict(order: WorkOrder) -> list[str]:
    if not order.adjustments:
        nothing = f"Nothing to do for {goal_words(order)}: what is left is {1e3 * order.error_now:.3f} mrad RMS."
        return [nothing, *_omissions(order)]
    gain, gains = order.gain, np.cumsum([adjustment.gain_w for adjustment in order.adjustments])
    sentences = [
        f"For {goal_words(order)}, adjust {len(order.adjustments)} of {len(order.wanted)} facets.",
        f"A round receiver of {order.receiver_width_m:g} m then gets {gain.after_w:,.0f} W in place of "
        f"{gain.now_w:,.0f} W ({gain.gain_w:+z,.0f} W) {PERIODS[next(iter(order.gains))]}: "
        f"the intercept goes from {gain.intercept_now:.1%} to {gain.intercept_after:.1%}.",
    ]
    sentences += [
        f"The power changes by {other.gain_w:+z,.0f} W {PERIODS[period]}."
        for period, other in order.gains.items()
        if other is not gain
    ]
    if gain.gain_w <= 0:
        sentences.append("The work would gain nothing on this receiver; consider another goal.")
    elif (enough := int(np.argmax(gains >= 0.8 * gains[-1])) + 1) < len(gains):
        sentences.insert(2, f"Stopping after step {enough} gives 80 % or more of that gain.")
    return [" ".join(sentences), *_omissions(order)]


def _omissions(order: WorkOrder) -> list[str]:
    """What a reader would miss in the order, or wonder at in it."""
    reasons: dict[Omission, str] = {
        "too_small": "an eighth of a turn is too coarse for the correction",
        "loses_power": "the correction would lose power",
    }
    sentences = [
        f"Left out because {words}: facet{'s' * (len(numbers) > 1)} {first_few(list(map(str, numbers)), _MOST_LISTED)}."
        for reason, words in reasons.items()
        if (numbers := order.omitted(reason))
    ]
    if order.losses:
        first, last = len(order.adjustments) - len(order.losses) + 1, len(order.adjustments)
        steps = f"Step {last} loses" if first == last else f"Steps {first} to {last} lose"
        sentences.append(
            f"{steps} {-sum(step.gain_w for step in order.losses):,.1f} W {PERIODS[next(iter(order.gains))]}. "
            "Such steps are in the order only to reach the goal; --skip-losses leaves them out."
        )
    return [" ".join(sentences)] if sentences else []


def aiming_note(order: WorkOrder) -> str:
    if order.mean_turn < _NOTICEABLE_TURN:
        return ""
    return (
        f"The work turns the mirror's mean normal by {1e3 * order.mean_turn:.2f} mrad, and the beam by up to twice "
        "that. If the tracking was calibrated on the spot, calibrate it again afterwards."
    )


def difference_verdict(difference: Difference) -> list[str]:
    summary = difference_summary(difference)
    moved, judged = summary["facets_moved"], summary["facets_judged"]
    sentences = [
        f"Canting changed by {summary['change_rms_mrad']:.3f} mrad RMS over {summary['facets_compared']} facets, "
        f"and most on facet {summary['most_changed_facet']} ({summary['change_max_mrad']:.3f} mrad)."
    ]
    if not judged:
        sentences.append("Without stated uncertainties, it cannot be said whether that is real.")
    elif not len(moved):
        sentences.append("No facet moved by more than three times its uncertainty.")
    else:
        which = f": {', '.join(map(str, moved))}" if len(moved) <= 12 else ""
        sentences.append(f"{len(moved)} of {judged} moved by more than three times their uncertainty{which}.")
    if difference.only_reference_moved:
        sentences.append("They all moved alike, so it is the centre facet, from which canting counts, that turned.")
    sentences.append(
        "The canting error went from {:.3f} to {:.3f} mrad RMS.".format(*summary["canting_error_rms_mrad"])
    )
    if np.isfinite(summary["bending_rms_mrad"]):
        sentences.append(
            f"The facets' shapes differ by {summary['bending_rms_mrad']:.3f} mrad of bending "
            f"and {summary['ripple_rms_mrad']:.3f} mrad of finer ripple and noise."
        )
    first, second = difference.elevations_deg
    if abs(second - first) > _OTHER_ELEVATION_DEG:
        sentences.append(f"The mirror faced {first:.0f}° up and then {second:.0f}°, so any sag is part of the change.")
    return [" ".join(sentences)]
