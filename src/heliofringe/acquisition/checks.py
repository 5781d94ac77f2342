"""Judge a pose as soon as it is recorded."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from heliofringe.acquisition.planning import HeliostatPlan, PosePlan
from heliofringe.acquisition.station import SATURATED
from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.rig_toml import ChecksTable
from heliofringe.fringes.decoding import absolute_fractions, decode
from heliofringe.fringes.patterns import Fringes, Recording
from heliofringe.fringes.phase import Phase, decode_phase
from heliofringe.fringes.window import Window, find_window

_MOST_AT_BORDER = 0.05  # of a side of the frame, in lit pixels
_MOST_CAMERA_SHIFT_PX = 0.25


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


def judge(take: Take, limits: ChecksTable, aimed: tuple[HeliostatPlan, PosePlan] | None) -> Verdict:
    """`aimed` is None for photos of the target itself."""
    verdict = Verdict()
    try:
        window = find_window(take.recording.read(0, 0), "")
    except InputError as error:
        verdict.fail(error.cause, aim_again=True)
        return verdict
    try:
        _judge_light(verdict, take, window, limits, None if aimed is None else aimed[0].slope_per_image)
        # The decoder is `measure`'s own, so what passes here is not refused in the morning.
        decoded = decode(take.recording, take.fringes, take.full_scale)
        _, valid = absolute_fractions(decoded, take.fringes)
    except InputError as error:
        if not verdict.problems:
            verdict.fail(error.cause)
        return verdict
    verdict.problems += [warning.rstrip(".") for warning in decoded.warnings if "settled" in warning]
    if aimed is not None:
        _judge_coverage(verdict, valid, decoded.origin_px, decoded.frame_shape, aimed[1], limits)
    return verdict


def _judge_light(verdict: Verdict, take: Take, window: Window, limits: ChecksTable, slopes: Array | None) -> None:
    def sample(frames: Array) -> Array:
        part = frames[..., window.rows, window.columns]
        return part[..., *np.divmod(window.sample, part.shape[-1])].astype(float)

    counts = {sequence: sample(take.recording.read(*sequence)) for sequence in take.fringes.sequences}
    clipped = np.any([frames.max(axis=0) >= SATURATED * take.full_scale for frames in counts.values()], axis=0)
    phases = {sequence: decode_phase(frames) for sequence, frames in counts.items()}
    finest = [(axis, len(periods) - 1) for axis, periods in enumerate(take.fringes.periods)]
    modulation = min(float(np.median(phases[sequence].modulation)) for sequence in finest) / take.full_scale
    verdict.figures.update(modulation=modulation, saturated=float(clipped.mean()))
    if clipped.mean() > limits.most_saturated:
        verdict.fail(
            f"{clipped.mean():.0%} of the lit pixels are saturated; close the aperture or shorten the exposure"
        )
    if modulation < limits.least_modulation:
        verdict.fail(f"the fringes are too faint ({modulation:.1%} of full scale); check focus, aperture and dew")
    if verdict.problems:
        return

    within = {sequence: _change_within(frames, phases[sequence]) for sequence, frames in counts.items()}
    brightness, movements = [float(phase.mean.mean()) for phase in phases.values()], []
    for axis, sequence in enumerate(finest):
        phase = phases[sequence]
        again = [_change(sample(witness) - counts[sequence][0], phase, 0.0) for witness in take.witnesses[axis]]
        brightness += [float(phase.mean.mean()) + brighter for brighter, _ in again]
        shifts = [0.0, within[sequence][1], *(cycles for _, cycles in again)]
        movements.append(np.ptp(shifts) / take.fringes.periods[axis][-1])
    swing = max(np.ptp(brightness), *(abs(brighter) for brighter, _ in within.values()))
    verdict.figures["light_change"] = change = float(swing / (max(brightness) - window.dark))
    if change > limits.most_light_change:
        verdict.fail(f"the light changed by {change:.0%} during the sequence")
    elif slopes is not None:  # in changing light, a shift of the fringes means nothing
        verdict.figures["movement_mrad"] = movement = float(1e3 * np.hypot(*(slopes * movements)))
        if movement > limits.most_movement_mrad:
            verdict.fail(f"the mirror moved by {movement:.2f} mrad during the sequence")


def _change(difference: Array, phase: Phase, step_cycles: float) -> tuple[float, float]:
    """Explain a frame's difference from what was expected: by counts more light, and by cycles of fringe shift."""
    angle = 2 * np.pi * (phase.cycles + step_cycles)
    terms = np.column_stack([phase.mean, phase.modulation * np.cos(angle), phase.modulation * np.sin(angle)])
    brighter, along, across = np.linalg.lstsq(terms.astype(float), difference, rcond=1e-3)[0]
    return float(brighter * phase.mean.mean()), float(np.arctan2(-across, 1 + along) / (2 * np.pi))


def _change_within(frames: Array, phase: Phase) -> tuple[float, float]:
    """What has passed before the next witness still takes a frame off the fringe that the others follow."""
    steps = len(frames)
    if steps == 3:
        return 0.0, 0.0  # any three values lie on a sinusoid
    changes = []
    for step, frame in enumerate(frames):
        fitted = phase.mean + phase.modulation * np.cos(2 * np.pi * (phase.cycles + step / steps))
        # The fit has followed a stray frame by three parts in `steps`.
        changes.append(_change((frame - fitted) * steps / (steps - 3), phase, step / steps))
    # The other frames show only that one's echo.
    brighter, cycles = (max(values, key=abs) for values in zip(*changes, strict=True))
    return brighter, cycles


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
