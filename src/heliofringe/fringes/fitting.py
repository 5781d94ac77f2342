"""Fit the model of every frame to a sample of pixels. What the frames do not prove is left out of it.

The steps are unknowns, as in Wang and Han, Optics Letters 29 (2004) 1671.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.bands import find_band
from heliofringe.fringes.equations import Equations, equations
from heliofringe.fringes.first_steps import first_steps
from heliofringe.fringes.model import (
    BANDS,
    CONTRAST,
    GAIN,
    GAIN_SLOPE,
    GLOW,
    OVERTONES,
    SHIFT,
    SLIP,
    SLIP_SLOPE,
    FrameModel,
)
from heliofringe.fringes.patterns import Fringes
from heliofringe.fringes.probes import Probes

_MOST_ROUNDS = 12
_SETTLED = 0.01  # rad, or a twentieth of a pixel; the last step is taken too, and leaves about its square
_MOST_BANDS = 2  # a ripple and its strongest overtone
_SHARED_ERRORS = 4.0  # pixels count as this many times fewer, since what the model omits is no white noise
_SWAY = 0.015  # of the projected image: 1 mrad at 60 m, the most to expect
_SLOPES_MATTER = 0.04  # rad of slip, RMS; a keystone then makes it slope by a thousandth
ROUGH_PX = 0.9  # the most by which a rightly matched rough shift is off
_FEW_PERIODS = 3
_FALLOFF = 2.5  # how a projector's light bends down towards the image's edges
_GLOW_MATTERS = 0.015  # RMS change of contrast; the lamp's uneven part is a tenth of it
# A kind of term is kept if it is three times its uncertainty, and more than this, which would not show in canting.
_PROVEN = 9.0
_NEGLIGIBLE = {"slip": 0.002, "contrast": 0.004, "shift": 0.1, "bands": 0.002}
_TERMS = {"slip": np.s_[SLIP : SLIP + 1], "contrast": np.s_[CONTRAST : CONTRAST + 1], "shift": SHIFT, "bands": BANDS}
_LEAST_BIAS = 3e-4  # rad; the overtones beyond the third


@dataclass(frozen=True, eq=False)
class FrameFit:
    model: FrameModel
    std: Array  # of the model's terms
    misfit: Array  # (sequence,) as a share of the amplitude
    amplitude: Array  # (sequence,) counts in a typical pixel

    @cached_property
    def noise_gain(self) -> Array:
        """(sequence,) how much more uneven steps let errors into the phase than even ones do."""
        contrast = np.exp(self.model.terms[..., CONTRAST].mean(axis=1))
        return np.linalg.norm(self.model.to_sinusoid[:, :2], axis=(1, 2)) * contrast * np.sqrt(self.model.steps) / 2

    @cached_property
    def phase_bias(self) -> Array:
        """(sequence,) standard uncertainty of the ripple that errors of the model leave in the phase, in radians."""
        steps, variances = self.model.steps, np.mean(self.std**2, axis=1)
        # Overtone n - 1 is the first that even steps let through.
        overtone = variances[:, OVERTONES][:, steps - 3] / 2 if steps <= 4 else 0.0
        frames = (variances[:, GAIN] + variances[:, SLIP]) * 2 / steps
        return self.noise_gain * np.sqrt((frames + overtone) / _SHARED_ERRORS + _LEAST_BIAS**2)


def fit_frames(probes: Probes, fringes: Fringes) -> FrameFit:
    terms = np.zeros((*probes.rough_shifts.shape[:2], BANDS.start))
    terms[..., SHIFT] = probes.rough_shifts
    terms[..., SLIP], terms[..., OVERTONES.start] = first_steps(probes.evenly_lit, fringes)
    following, doubt_px = FrameModel(terms, np.zeros((0, 2))), 0.4 if probes.rough_shifts.any() else 0.1
    for _ in range(_MOST_ROUNDS):
        model, chosen = following, _terms_that_matter(following, fringes)
        found = equations(model, probes, chosen, doubt_px)
        terms, std = _solved(model, found, chosen, _prior(model, fringes, set()), probes.rough_shifts)
        change, following = (np.abs(terms - model.terms) - std / 2).clip(0).mean(axis=1), FrameModel(terms, model.bands)
        doubt_px = max(0.05, float(change[:, SHIFT].mean()))
        # A shift of five pixels does what a radian does, and slopes and glows act through places below a half.
        change[:, SHIFT] /= 5
        change[:, GAIN_SLOPE.start : BANDS.start] /= 5
        moving = change.max() > _SETTLED or change[:, BANDS].max(initial=0) > _NEGLIGIBLE["bands"]
        if moving or len(_terms_that_matter(following, fringes)) > len(chosen):
            continue
        band = find_band(found.gain_errors.reshape(-1, len(probes.even)), probes.pixels.xy)
        if band is None or len(model.bands) == _MOST_BANDS:
            break
        following = FrameModel(np.pad(terms, [(0, 0), (0, 0), (0, 2)]), np.vstack([model.bands, band]))
    absent = {kind for kind, part in _TERMS.items() if not _proven(terms[..., part], std[..., part], kind)}
    terms, std = _solved(
        model, found, chosen, _prior(model, fringes, absent), probes.rough_shifts * ("shift" not in absent)
    )
    return FrameFit(FrameModel(terms, model.bands), std, found.misfit, found.amplitude)


def is_guided(fringes: Fringes) -> Array:
    """(sequence,) coarse levels with too little of a fringe in view to tell a frame's terms apart on their own."""
    return (fringes.sequence_periods < _FEW_PERIODS) & ~np.isin(np.arange(len(fringes.sequences)), fringes.finest)


def _terms_that_matter(model: FrameModel, fringes: Fringes) -> Array:
    """By the finest levels; the others need only tell their fringes apart."""
    wanted, finest = np.ones(model.terms.shape[2], bool), model.terms[fringes.finest]
    wanted[GAIN_SLOPE] = wanted[SLIP_SLOPE] = finest[..., SLIP].std(axis=1).max() > _SLOPES_MATTER
    # A blinking lamp leaves the amplitude as it is; a late frame does not.
    contrast, amplitude = (finest[..., terms].sum(axis=2).std(axis=1) for terms in ([CONTRAST], [CONTRAST, GAIN]))
    wanted[GLOW] = np.any(contrast - 2 * amplitude > _GLOW_MATTERS)
    return np.flatnonzero(wanted)


def _proven(values: Array, std: Array, kind: str) -> bool:
    """Whether any sequence shows this kind of term."""
    if not values.size:
        return False
    if kind == "contrast":
        values = values - values.mean(axis=1, keepdims=True)
    squares, variances = np.mean(values**2, axis=(1, 2)), np.mean(std**2, axis=(1, 2))
    return bool(np.any((squares > _PROVEN * variances) & (squares > _NEGLIGIBLE[kind] ** 2)))


def _solved(model: FrameModel, found: Equations, chosen: Array, prior: Array, shifts: Array) -> tuple[Array, Array]:
    """The most probable terms, and their standard uncertainties. The prior is centred on these `shifts`."""
    expected = np.zeros_like(model.terms)
    expected[..., SHIFT] = shifts
    prior, size = prior[chosen], len(found.pull)
    covariance = np.zeros((size, size))
    for term, block in enumerate(prior):
        covariance[term :: len(chosen), term :: len(chosen)] = block
    information = found.information / _SHARED_ERRORS
    # In this form a prior may hold a term at zero, or tie terms together.
    posterior = np.linalg.solve(np.eye(size) + covariance @ information, covariance)
    solution = posterior @ (found.pull / _SHARED_ERRORS + information @ (model.terms - expected)[..., chosen].ravel())
    terms, std = np.zeros((2, *model.terms.shape))
    free = prior.any(axis=(1, 2))
    terms[..., chosen] = solution.reshape(*terms.shape[:2], -1) * free
    std[..., chosen] = np.sqrt(posterior.diagonal().clip(0)).reshape(*terms.shape[:2], -1) * free
    # The target's edge, which moves with the wind, could drag a shift much further.
    terms[..., SHIFT] = terms[..., SHIFT].clip(-ROUGH_PX, ROUGH_PX)
    return terms + expected, std


def _prior(model: FrameModel, fringes: Fringes, absent: set[str]) -> Array:
    """(term, frame, frame) covariances, wide enough for any night. Means that the pixels would absorb are zero."""
    sequences, steps, count = model.terms.shape
    own, common = np.eye(sequences * steps), np.ones((sequences * steps,) * 2)
    together = np.kron(np.eye(sequences), np.ones((steps, steps)))
    among_all, within_sequence = own - common / len(own), own - together / steps
    periods, finest = fringes.sequence_periods, fringes.finest
    guided = is_guided(fringes)

    def covariance(part: int, wide: float, least: float, scale: Array | float = 1.0) -> Array:
        """A guided level is expected to vary as the finest do."""
        shown = np.sqrt(np.mean((model.terms[..., part].std(axis=1) / scale)[finest] ** 2))
        return np.diag(np.repeat(scale * np.where(guided, np.hypot(least, 1.2 * shown), wide), steps) ** 2)

    slip = within_sequence @ covariance(SLIP, _SWAY, _SWAY / 8, 2 * np.pi * periods).clip(0, 1) * ("slip" not in absent)
    contrast = within_sequence @ covariance(CONTRAST, 0.05, 0.005) * ("contrast" not in absent)
    sway = np.mean(model.terms[finest, :, SLIP].std(axis=1) / (2 * np.pi * periods[finest]))
    prior = np.zeros((count, *own.shape))
    prior[GAIN] = among_all @ (covariance(GAIN, 0.05, 0.01) + 0.05**2 * together) @ among_all
    prior[GAIN_SLOPE] = (
        among_all
        @ np.diag(np.repeat(np.where(periods > _FEW_PERIODS, 0.05, np.hypot(0.003, _FALLOFF * sway)), steps) ** 2)
        @ among_all
    )
    prior[CONTRAST] = 0.3**2 * (together - common / sequences) + contrast
    # Blur takes more from the overtones of dense fringes.
    prior[OVERTONES] = 0.3**2 * common + 0.02**2 * together, 0.02**2 * common + 0.003**2 * together
    prior[SLIP], prior[SLIP_SLOPE] = slip, 0.2**2 * slip
    prior[SHIFT] = (ROUGH_PX / 3) ** 2 * among_all * ("shift" not in absent)
    lamp = within_sequence @ model.terms[..., CONTRAST].ravel(), among_all @ model.terms[..., GAIN].ravel()
    prior[GLOW] = 2.0**2 * sum(np.outer(each, each) for each in lamp)
    prior[BANDS] = 0.02**2 * among_all * ("bands" not in absent)
    return prior
