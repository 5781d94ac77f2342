"""A start for the fit: each frame's phase step, however far it lies from the planned one."""

import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes import temporal
from heliofringe.fringes.patterns import Fringes
from heliofringe.fringes.phase import Phase, circular_mean, decode_phase, wrap

_LARGEST_SECOND_HARMONIC = 0.45  # of the fundamental; a gamma of 3 gives 0.4
_NEAR_PLAN = 0.12  # misfit, as a share of the amplitude, from which the fit finds its way unaided


def first_steps(counts: Array, fringes: Fringes) -> tuple[Array, float]:
    """Slips (sequence, step) and the second harmonic's share, from evenly lit `counts` (sequence, step, n)."""
    planned = [decode_phase(each) for each in counts]
    coarsest = [phase for phase, (_, level) in zip(planned, fringes.sequences, strict=True) if not level]
    mean, amplitude = np.mean([(phase.mean, phase.modulation) for phase in coarsest], axis=0)
    second = float(np.median([_second_harmonic(phase) for phase in coarsest]))
    slips, guide = np.zeros(counts.shape[:2]), None
    for index, (axis, level) in enumerate(fringes.sequences):
        periods, cycles = fringes.periods[axis], planned[index].cycles
        light = (counts[index] - mean) / np.maximum(amplitude, 1e-6)
        as_planned = _misfit(light, cycles, slips[index], second)
        if as_planned > _NEAR_PLAN and (angles := _circle(light)) is not None:
            found = _the_right_way_round(angles, light, None if guide is None or not level else guide * periods[level])
            if _misfit(light, found[1], found[0], second) < 0.8 * as_planned:
                slips[index], cycles = found
        if not level or guide is None:
            guide = temporal.coarse_fraction([wrap(cycles - fringes.offsets[axis])], periods[:1])
        else:
            disagreement = temporal.disagreement(guide, cycles, periods[level])
            guide = guide + wrap(disagreement - circular_mean(disagreement)[0]) / periods[level]
    return slips, second


def _second_harmonic(sample: Phase) -> float:
    expected = sample.modulation * np.cos(4 * np.pi * sample.cycles)
    share = expected @ sample.second_harmonic / (expected @ expected + 1e-9)
    return float(np.clip(share, -_LARGEST_SECOND_HARMONIC, _LARGEST_SECOND_HARMONIC))


def _misfit(light: Array, cycles: Array, slips: Array, second: float) -> float:
    """How far the frames are from a fringe with these slips; fainter fringes are none the worse."""
    steps = len(light)
    angles = 2 * np.pi * (cycles + np.arange(steps)[:, None] / steps) + slips[:, None]
    wave = np.cos(angles) + second * np.cos(2 * angles)
    contrast = np.median(np.sum(light * wave, axis=0) / np.sum(wave * wave, axis=0))
    return float(np.median(np.sqrt(np.mean((light - contrast * wave) ** 2, axis=0))))


def _circle(light: Array) -> Array | None:
    """Each frame's angle, but for a sign and a constant: two principal components, stretched to lie on a circle."""
    light = light[:, np.abs(light).max(axis=0) < 2]
    if light.shape[1] < 50:
        return None
    frames = np.linalg.eigh(light @ light.T).eigenvectors[:, -2:]
    x, y = pixels = frames.T @ light
    xx, xy, yy = np.linalg.lstsq(np.column_stack([x * x, 2 * x * y, y * y]), np.ones_like(x))[0]
    sizes, axes = np.linalg.eigh([[xx, xy], [xy, yy]])
    if sizes[0] <= 0:
        sizes, axes = 1 / np.mean(pixels**2, axis=1), np.eye(2)
    steps = frames @ axes / np.sqrt(sizes)
    return np.arctan2(steps[:, 1], steps[:, 0])


def _the_right_way_round(angles: Array, light: Array, expected: Array | None) -> tuple[Array, Array]:
    """Slips and phases. The coarser levels' `expected` phases and the planned steps tell the sign."""
    cos, sin = np.linalg.pinv(np.column_stack([np.cos(angles), -np.sin(angles)])) @ light
    cycles, planned = np.arctan2(sin, cos) / (2 * np.pi), np.arange(len(angles)) / len(angles)

    def preference(values: Array, reference: Array) -> float:
        return circular_mean(values - reference)[1] - circular_mean(-values - reference)[1]

    guided = 0.0 if expected is None else preference(cycles, expected)
    sign = np.copysign(1, 1.5 * guided + preference(angles / (2 * np.pi), planned))
    slips = sign * angles / (2 * np.pi) - planned
    common = circular_mean(slips)[0]
    common += wrap(slips - common).mean()
    return 2 * np.pi * wrap(slips - common), wrap(sign * cycles + common)
