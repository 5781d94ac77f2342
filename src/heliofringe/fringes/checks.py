"""Tell frames that are not the sequence they claim to be from frames that the wind moved."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.fringes.fitting import FrameFit
from heliofringe.fringes.footage import Footage
from heliofringe.fringes.model import CONTRAST, GAIN
from heliofringe.fringes.phase import circular_mean, wrap
from heliofringe.fringes.sway import Slips

# Shares of the amplitude by which frames may miss their model.
_SOUND = 0.08
_LATE_FRAME = 0.45  # misfit beyond which a frame is wrong as a whole, and no mere disturbance
# Natural logs of the odds against wind.
_CERTAIN, _LIKELY = 10.0, 6.0
# In cycles, RMS. Beyond it, a level's mean pointing may differ from the coarser one's by half a fringe.
MOST_SLIP = 0.21
_MOST_SWAY = 0.05  # of the projected image; the target's edge then sweeps over much of the mirror
_MOST_NOISE_GAIN = 12.0  # from steps that the wind has bunched together
_BREEZE = 0.2  # of a step, RMS; it never moves a frame to the next one


@dataclass(frozen=True, eq=False)
class Verdict:
    sound: Array  # (sequence,) False for a level that must be passed over
    slips: Slips  # with frames that were out of order put in their places
    warnings: tuple[str, ...]

    def without(self, index: int, why: str) -> "Verdict":
        sound = self.sound & (np.arange(len(self.sound)) != index)
        return Verdict(sound, self.slips, (*self.warnings, f"{why}; the other levels were used."))


def judge_frames(footage: Footage, fit: FrameFit, counts: Array) -> Verdict:
    """`counts` (sequence, step, n) are evenly lit pixels."""
    fringes, slips = footage.fringes, Slips.of(fit, footage.fringes)
    for index, sequence in enumerate(fringes.sequences):
        # Wind may bring two steps together, but not those of a coarse level.
        expected = slips.sway(np.arange(len(counts)) != index) * slips.periods[index]
        if slips.periods[index] < 2 or expected < _BREEZE / fringes.steps:
            _check_distinct(counts[index], fit.amplitude[index], footage.window.noise, footage.names(*sequence))
    verdict = Verdict(np.ones(len(counts), bool), slips, ())
    # The worst comes first, because a spoilt sequence also disturbs the others.
    for index in np.argsort(-np.maximum(fit.misfit / _SOUND, np.sqrt(slips.squares) / slips.periods / _MOST_SWAY)):
        verdict = _judge_order(footage, fit, verdict, index)
    sway = verdict.slips.sway(verdict.sound)
    for index in np.flatnonzero(verdict.sound).tolist():
        if sway > min(MOST_SLIP / slips.periods[index], _MOST_SWAY) or fit.noise_gain[index] > _MOST_NOISE_GAIN:
            verdict = _without_windy(footage, verdict, index, sway)
    return verdict


def _judge_order(footage: Footage, fit: FrameFit, verdict: Verdict, index: int) -> Verdict:
    fringes, slips, others = footage.fringes, verdict.slips, verdict.sound & (np.arange(len(verdict.sound)) != index)
    (axis, level), periods = fringes.sequences[index], slips.periods[index]
    # The coarser levels still tell a sway at which this one's slips wrap round.
    coarser = others & (slips.periods < periods / 2)
    shown = (np.sqrt(slips.squares) / slips.periods)[coarser]
    windy = slips.squares[index] > (MOST_SLIP / 2) ** 2 or fit.misfit[index] > _SOUND
    if (
        windy
        and len(shown) > 1
        and shown.min() * periods > 0.75 * MOST_SLIP
        and np.median(shown) * periods > 1.5 * MOST_SLIP
    ):
        return _without_windy(footage, verdict, index, float(np.median(shown)))

    name, expected = footage.name(axis, level), slips.sway(others) * periods
    (swap_odds, ordered), (repeat_odds, repeated) = (
        _relabelled(slips, verdict.sound, index, steps) for steps in _other_orders(slips.cycles[index])
    )
    certain = max(swap_odds, repeat_odds) > _CERTAIN and expected < _BREEZE / fringes.steps
    if certain or _is_spoilt(fit, slips, others, index):
        dispensable = 0 < level < len(fringes.periods[axis]) - 1 and fringes.periods[axis][0] <= 1
        if not dispensable or fit.misfit[index] > _LATE_FRAME or swap_odds > max(_CERTAIN, repeat_odds - 1):
            raise InputError(_fault(fit, index, expected), file=name)
        return verdict.without(index, f"A frame among {name} was taken before its pattern had settled")
    # A gust in one frame looks like a repeat far more often than gusts in two look like a swap.
    swapped = swap_odds > (_LIKELY / 2 if slips.squares[index] > MOST_SLIP**2 else _LIKELY)
    if swapped or repeat_odds > _CERTAIN:
        warning = (
            f"Frames among {name} are repeated or out of order, or the wind moved them by a whole step; "
            "each was used for the step that it shows."
        )
        return Verdict(verdict.sound, ordered if swapped else repeated, (*verdict.warnings, warning))
    return verdict


def _without_windy(footage: Footage, verdict: Verdict, index: int, sway: float) -> Verdict:
    """Refuses, unless a finer level than the coarsest is left."""
    axis, level = footage.fringes.sequences[index]
    if level < 2:
        raise InputError(
            f"the wind was too strong: it moved these fringes by {sway * verdict.slips.periods[index]:.2f} of a period "
            "(RMS) from frame to frame, and their steps cannot be recovered; wait for less wind, or use fewer periods",
            file=footage.name(axis, level),
        )
    return verdict.without(index, f"The wind moved the fringes in {footage.name(axis, level)} too far")


def _other_orders(slips: Array) -> tuple[Array, Array]:
    """The step that each frame shows: if every step is shown once, and if each frame shows the nearest."""
    count = len(slips)
    angles = (slips + np.arange(count) / count) % 1
    return angles.argsort().argsort(), np.rint(angles * count - circular_mean(count * angles)[0]).astype(int) % count


def _relabelled(slips: Slips, sound: Array, index: int, steps: Array) -> tuple[float, Slips]:
    """The log of the odds that a sequence's frames show these `steps` and not the planned ones, and the slips then."""
    count, cycles = len(steps), slips.cycles.copy()
    changed = count - np.bincount((steps - np.arange(count)) % count).max()
    if not changed:
        return 0.0, slips
    left = cycles[index] + (np.arange(count) - steps) / count
    left = wrap(left - circular_mean(left)[0])
    cycles[index] = left - left.mean()
    other = replace(slips, cycles=cycles)
    # Any slips can be made small by relabelling enough frames, so each one beyond a swap of two in four costs.
    return other.evidence(sound) - slips.evidence(sound) - max(changed * np.log(2 * count) - 2 * np.log(8), 0), other


def _is_spoilt(fit: FrameFit, slips: Slips, others: Array, index: int) -> bool:
    """A frame exposed while the pattern changed is fainter, and lies between two steps."""
    own = np.arange(len(others)) == index
    amplitudes = fit.model.terms[index, :, [GAIN, CONTRAST]].sum(axis=0)
    faint = amplitudes.min() < np.median(amplitudes) - _SOUND and np.ptp(slips.cycles[index]) > 0.1 / len(amplitudes)
    wild = np.sqrt(slips.squares[index]) > 2 * _MOST_SWAY * slips.periods[index]
    # A worn target in the wind, or dew, costs every sequence alike.
    allowed = np.clip(2 * np.median(fit.misfit[others]), _SOUND, 2 * _SOUND) * (1 + 5 * np.sqrt(slips.squares[index]))
    if fit.misfit[index] > allowed:
        return True
    return bool(faint or wild) and slips.evidence(others) + slips.evidence(own) - slips.evidence(others | own) > _LIKELY


def _fault(fit: FrameFit, index: int, expected_slip: float) -> str:
    misfit = fit.misfit[index]
    finding = (
        f"the frames do not follow a sinusoid (off by {misfit:.0%} of its amplitude)"
        if misfit > _SOUND
        else "the frames do not show the planned steps, and no wind in the other sequences explains it"
    )
    if expected_slip > MOST_SLIP / 3:
        return f"{finding}: the wind was too strong for these fringes, or frames are out of order or repeated"
    # A gale leaves no sequence from which to tell the sway.
    gale = ", or the wind was far too strong" if np.count_nonzero(fit.misfit > _SOUND) > 1 else ""
    return f"{finding}: they are out of order, repeated or taken too early, or `steps` is wrong{gale}"


def _check_distinct(counts: Array, amplitude: float, noise: float, names: list[str]) -> None:
    """`counts` (step, pixel) are lit pixels. A stale frame differs from its twin by noise alone."""
    limit = min(0.06 * amplitude, 4 * noise)
    for first, second in combinations(range(len(counts)), 2):
        if np.mean(np.abs(counts[first] - counts[second]) <= limit) >= 0.9:
            raise InputError(f"shows the same pattern as {names[first]}: a repeated frame", file=names[second])


def level_offset(
    disagreement: Array, names: tuple[str, str], steps: int, slip: float, *, washed_out: bool
) -> float | None:
    """The cycles by which a level leads the coarser one, because the mirror's mean pointing changed between them.

    `disagreement` holds that for lit pixels, and `slip` is the level's RMS slip. Fringes too fine for the camera are
    `washed_out` and decode to noise; that is no error in the frames, and gives None.
    """
    offset, agreement = circular_mean(disagreement)
    if washed_out and agreement < 0.7:
        return None
    by_wind = 0.08 + 5 * slip * np.sqrt(2 / steps)
    # A lasting gust may also do it. Frames that start at another step lead by whole steps.
    by_gust = abs(offset) < 0.2 and abs(wrap(np.array(offset * steps))) > 0.04 * steps
    if agreement < 0.7 or (abs(offset) > min(by_wind, 0.42) and not by_gust):
        wind = "the wind was too strong, " if slip > MOST_SLIP / 3 else ""
        raise InputError(
            f"the phases contradict those of {names[1]}: {wind}frames are out of order in one of the two, "
            "the mirror moved, or the periods in [fringes] are not the projected ones",
            file=names[0],
        )
    return offset
