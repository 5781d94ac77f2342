"""What the frames' slips say of the mirror's movement. Sway is a shift of its look, in image fractions."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from heliofringe.arrays import Array
from heliofringe.fringes.fitting import FrameFit, is_guided
from heliofringe.fringes.model import GAIN_SLOPE, SHIFT, SLIP
from heliofringe.fringes.patterns import Fringes

_SWAYS = np.geomspace(1e-5, 0.3, 400)  # each as likely as the next, beforehand
_GUSTS = (0.6, 1.0, 1.0, 1.7)  # factors by which one sequence's sway may differ from the others'
_FALSE_SLIP = 0.004  # rad, RMS: what real recordings show on a bench, where nothing moves
_WANDER = 0.15  # rad, RMS


@dataclass(frozen=True, eq=False)
class Movement:
    sway: Array  # (2,) RMS along x and y
    swing: Array  # (2,) from the least to the greatest look within each axis's finest level
    shake_px: float  # RMS along each axis of the image
    aim_std_px: float  # of the frames' mean shift, which they cannot show
    # How much further along the other axis the mirror looked during each axis's finest level than during the other's.
    lag: Array  # (2,) by axis
    lag_std: Array


@dataclass(frozen=True, eq=False)
class Slips:
    """Each sequence's departures from its planned steps. Wind sways all levels alike; a wrong frame does not."""

    cycles: Array  # (sequence, step), with zero mean
    variance: Array  # (sequence,) of their errors
    periods: Array  # (sequence,)
    guided: Array  # (sequence,)

    @classmethod
    def of(cls, fit: FrameFit, fringes: Fringes) -> "Slips":
        variance = np.mean(fit.std[..., SLIP] ** 2, axis=1) + _FALSE_SLIP**2
        # A guided level's slips are good to about their own size.
        variance += is_guided(fringes) * np.mean(fit.model.terms[..., SLIP] ** 2, axis=1).clip(0, _WANDER**2)
        return cls(
            fit.model.terms[..., SLIP] / (2 * np.pi),
            variance / (2 * np.pi) ** 2,
            fringes.sequence_periods,
            is_guided(fringes),
        )

    @property
    def squares(self) -> Array:
        """(sequence,) mean squares, counting that each sequence's mean is lost."""
        return self.cycles.var(axis=1, ddof=1)

    def evidence(self, chosen: Array) -> float:
        """The log of how likely the `chosen` sequences are under one common sway."""
        each = logsumexp([self._likelihoods(gust)[chosen] for gust in _GUSTS], axis=0) - np.log(len(_GUSTS))
        return float(logsumexp(each.sum(axis=0)) - np.log(len(_SWAYS)))

    def sway(self, chosen: Array) -> float:
        chosen = chosen & ~self.guided if np.any(chosen & ~self.guided) else chosen
        best = int(self._likelihoods(1.0)[chosen].sum(axis=0).argmax())
        return float(_SWAYS[best]) if best else 0.0

    def _likelihoods(self, gust: float) -> Array:
        expected = (self.periods[:, None] * gust * _SWAYS) ** 2 + self.variance[:, None]
        return -(self.cycles.shape[1] - 1) / 2 * (np.log(expected) + self.squares[:, None] / expected)


def movement(fit: FrameFit, slips: Slips, fringes: Fringes, sound: Array) -> Movement:
    """`sound` flags the sequences that are used."""
    axes = np.array([axis for axis, _ in fringes.sequences])
    own = [np.flatnonzero(sound & (axes == axis)) for axis in range(2)]
    common, finest = slips.sway(sound), [each[-1] for each in own]
    lags = [_lag(fit, slips, finest[1 - axis], finest[axis], 1 - axis, common) for axis in range(2)]
    lag, lag_std = np.transpose(lags)
    shake_px = float(np.sqrt(fit.model.terms[..., SHIFT].reshape(-1, 2).var(axis=0, ddof=1).mean()))
    return Movement(
        sway=np.array([slips.sway(sound & (axes == axis)) for axis in range(2)]),
        swing=np.ptp(slips.cycles[finest], axis=1) / slips.periods[finest],
        shake_px=shake_px,
        aim_std_px=shake_px / np.sqrt(slips.cycles.size),
        lag=lag,
        lag_std=lag_std,
    )


def _lag(fit: FrameFit, slips: Slips, along: int, across: int, axis: int, sway: float) -> tuple[float, float]:
    """The mean look along `axis` during the sequence `across`, whose fringes do not show it, and its uncertainty.

    A projector's light falls off towards its edges, so a shifted look makes the gain slope. The sequence `along` the
    axis shows both, which calibrates the one against the other.
    """
    steps, slopes = fit.model.steps, fit.model.terms[..., GAIN_SLOPE][..., axis]
    before = 2 * sway**2 / steps
    looks, shown = slips.cycles[along] / slips.periods[along], slopes[along] - slopes[along].mean()
    if not shown.any() or not looks.any():
        return 0.0, float(np.sqrt(before))
    falloff = shown @ looks / (looks @ looks)
    known = np.mean(fit.std[along, :, GAIN_SLOPE][:, axis] ** 2)
    scatter = max(np.sum((shown - falloff * looks) ** 2) / (steps - 2), known)
    weight = before * falloff / (before * (falloff**2 + scatter / (looks @ looks)) + 2 * scatter / steps)
    return weight * (slopes[across].mean() - slopes[along].mean()), float(np.sqrt(before * (1 - weight * falloff)))
