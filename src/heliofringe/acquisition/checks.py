"""Judge a pose as soon as it is recorded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import cv2
import numpy as np

from heliofringe.acquisition.night.patches import cropped, lit_boxes
from heliofringe.acquisition.planning import HeliostatPlan, PosePlan
from heliofringe.acquisition.station import SATURATED
from heliofringe.acquisition.storage import is_held
from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.rig.night_keys import ChecksTable
from heliofringe.fringes.decoding import Decoded, decode
from heliofringe.fringes.footage import Footage, read_footage
from heliofringe.fringes.patterns import Fringes, Recording
from heliofringe.fringes.phase import decode_phase
from heliofringe.fringes.unwrapping import absolute_fractions

_MOST_AT_BORDER = 0.05  # of a side of the frame, in lit pixels
_MOST_CAMERA_SHIFT_PX = 0.25
_GAPS_IN_WINDOW = 80  # a gap between facets is narrower than a fortieth of the lit part of the frame
# A swaying mirror looks at dimmer parts of the projected image, and past the target's edge. In rehearsals, its light
# changed by 0.2 to 1.9 times the share of the image that its look ranged over.
_LIGHT_PER_SWING = 2.0
_PATCHES_TRIED = 3  # of a group; if these are all bad, the fault is one that all share


@dataclass
class Verdict:
    """What was measured of a take, by name, and what is wrong with it."""

    figures: dict[str, float] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    aim_again: bool = False  # waiting will not help

    def fail(self, problem: str, *, aim_again: bool = False) -> None:
        self.problems.append(problem)
        self.aim_again |= aim_again

    def __str__(self) -> str:
        told = (
            f"{name.removesuffix('_mrad').replace('_', ' ')} "
            + (f"{value:.3f} mrad" if name.endswith("_mrad") else f"{value:.1%}")
            for name, value in self.figures.items()
        )
        return ", ".join(told)


@dataclass(frozen=True, eq=False)
class Take:
    recording: Recording
    fringes: Fringes
    full_scale: int
    witnesses: tuple[list[Array], list[Array]]  # by axis: the finest level's first frame, taken again at other times


Aimed: TypeAlias = tuple[HeliostatPlan, PosePlan]
Judge: TypeAlias = Callable[[Take, ChecksTable, Sequence[Aimed]], Verdict]


def judge(take: Take, limits: ChecksTable, aimed: Sequence[Aimed]) -> Verdict:
    """`aimed` is empty for photos of the target itself.

    A group's take is good if one of its largest mirrors is. That rules out the faults that would cost them all, and
    the faults of one are not worth the others' time.
    """
    try:
        if len(aimed) < 2:
            return _judge_one(take, limits, aimed[0] if aimed else None)
        least_px = np.sqrt(min(pose.mirror_px or 0.0 for _, pose in aimed))
        boxes = lit_boxes(take.recording.read(0, 0), least_px)[:_PATCHES_TRIED]
        verdicts = []
        for box, recording in zip(boxes, cropped(take.recording, take.fringes, boxes), strict=True):
            along_x, along_y = ([frame[box] for frame in frames] for frames in take.witnesses)
            verdicts.append(_judge_one(replace(take, recording=recording, witnesses=(along_x, along_y)), limits, None))
            if not verdicts[-1].problems:
                return verdicts[-1]
        return verdicts[0]
    except InputError as error:
        if is_held(error):
            raise
        return Verdict(problems=[error.cause], aim_again=True)


def _judge_one(take: Take, limits: ChecksTable, aimed: Aimed | None) -> Verdict:
    verdict, footage = Verdict(), read_footage(take.recording, take.fringes)
    try:
        _judge_exposure(verdict, take, footage, limits)
        if verdict.problems:
            return verdict
        # The decoder is `measure`'s own, so wind that passes here is not refused in the morning.
        own = _middle_patch(footage.lit)
        decoded = decode(footage, take.full_scale, own)
        valid = absolute_fractions(decoded).valid & own
    except InputError as error:
        if is_held(error):
            raise
        verdict.fail(error.cause)
        return verdict
    verdict.problems += [warning.rstrip(".") for warning in decoded.warnings if "settled" in warning]
    verdict.figures["light_change"] = decoded.light_change
    swing = _swing(take, footage, decoded)
    if decoded.light_change > limits.most_light_change + _LIGHT_PER_SWING * np.hypot(*swing):
        verdict.fail(f"the light changed by {decoded.light_change:.0%} during the sequence")
    if aimed is not None:
        movement = float(1e3 * np.hypot(*(aimed[0].slope_per_image * swing)))
        verdict.figures["movement_mrad"] = movement
        if movement > (limits.most_movement_mrad or np.inf):
            verdict.fail(f"the mirror moved by {movement:.2f} mrad during the sequence")
        _judge_coverage(verdict, valid, decoded.origin_px, decoded.frame_shape, aimed[1], limits)
    return verdict


def _judge_exposure(verdict: Verdict, take: Take, footage: Footage, limits: ChecksTable) -> None:
    counts = [_sample(footage.frames(*sequence), footage) for sequence in take.fringes.sequences]
    clipped = float(np.mean(np.max(counts, axis=(0, 1)) >= SATURATED * take.full_scale))
    modulation = min(float(np.median(decode_phase(counts[index]).modulation)) for index in take.fringes.finest)
    modulation /= take.full_scale
    verdict.figures.update(modulation=modulation, saturated=clipped)
    if clipped > limits.most_saturated:
        verdict.fail(f"{clipped:.0%} of the lit pixels are saturated; close the aperture or shorten the exposure")
    if modulation < limits.least_modulation:
        verdict.fail(f"the fringes are too faint ({modulation:.1%} of full scale); check focus, aperture and dew")


def _sample(frames: Array, footage: Footage) -> Array:
    """Well-lit pixels of frames (..., row, column) of the window."""
    return frames[..., *np.divmod(footage.window.sample, frames.shape[-1])].astype(float)


def _middle_patch(lit: Array) -> Array:
    """A mask round the lit facets, without neighbours that the frame cuts: they stand apart, and show less."""
    gaps = np.ones((1 + 2 * (max(lit.shape) // _GAPS_IN_WINDOW),) * 2, np.uint8)
    specks = np.ones((3, 3), np.uint8)
    joined = cv2.dilate(cv2.morphologyEx(lit.view(np.uint8), cv2.MORPH_OPEN, specks), gaps)
    _, labels, stats, _ = cv2.connectedComponentsWithStats(joined)
    border = np.unique(np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]]))
    others = border[(border > 0) & (border != 1 + stats[1:, cv2.CC_STAT_AREA].argmax())]
    return ~np.isin(labels, others)


def _swing(take: Take, footage: Footage, decoded: Decoded) -> Array:
    """(2,) how far the look ranged, in shares of the projected image: within the finest level, or by its witnesses."""
    swings, window = [], footage.window
    for axis, periods in enumerate(take.fringes.periods):
        level = decoded.levels[axis][-1]
        angle = 2 * np.pi * _sample(level.cycles, footage)
        size = _sample(decoded.modulation, footage)
        terms = np.column_stack([_sample(decoded.brightness, footage), size * np.cos(angle), size * np.sin(angle)])
        witnesses = _sample(np.array(take.witnesses[axis])[:, window.rows, window.columns], footage) - window.dark
        _, along, across = np.linalg.lstsq(terms, witnesses.T, rcond=1e-3)[0]
        swings.append(np.ptp([0, *np.arctan2(-across, along)]) / (2 * np.pi * periods[-1]))
    return np.maximum(swings, decoded.movement.swing)


def _judge_coverage(
    verdict: Verdict, valid: Array, origin_px: Array, shape: tuple[int, int], pose: PosePlan, limits: ChecksTable
) -> None:
    points = np.argwhere(valid)[:, ::-1] + origin_px.astype(int)
    if pose.mirror_px is not None:
        coverage = min(len(points) / pose.mirror_px, 1.0)
    else:  # with no focal length, the lit part's own outline must stand in for the mirror's
        sides = cv2.minAreaRect(points.astype(np.int32))[1] if len(points) else (0, 0)
        coverage = len(points) / float(np.prod(np.add(sides, 1)))
    verdict.figures["coverage"] = coverage
    if coverage < limits.least_coverage * pose.share:
        verdict.fail(f"{coverage:.0%} of the mirror shows fringes, and {pose.share:.0%} was planned", aim_again=True)
    size = np.array(shape[::-1])
    at_border = np.maximum(np.sum(points == 0, axis=0), np.sum(points == size - 1, axis=0))
    if np.any(at_border > _MOST_AT_BORDER * size[::-1]):
        verdict.fail("the heliostat is cut off by the edge of the frame", aim_again=True)


def same_view(earlier: Array, now: Array) -> bool:
    """Whether two frames of one pose show the facets' edges in the same places."""
    if earlier.shape != now.shape:
        return False
    shift, strength = cv2.phaseCorrelate(
        *(cv2.GaussianBlur(each.astype(np.float32), (0, 0), 1) for each in (earlier, now))
    )
    return bool(np.hypot(*shift) < _MOST_CAMERA_SHIFT_PX and strength > 0.02)
