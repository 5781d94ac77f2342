"""Sun shapes: how the sunlight's directions spread about the sun's centre."""

from dataclasses import dataclass

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError

QUANTILES = 2048
DISC_RADIUS = 4.65e-3


@dataclass(frozen=True, eq=False)
class SunShape:
    """A round distribution of small angles."""

    name: str
    squared_angles: Array  # (QUANTILES + 1,) within which even steps of the power lie; linear between

    @property
    def largest_angle(self) -> float:
        return float(np.sqrt(self.squared_angles[-1]))


def pillbox(half_angle: float = DISC_RADIUS) -> SunShape:
    """An evenly bright disc."""
    return SunShape(f"pillbox, {1e3 * half_angle:g} mrad", np.linspace(0, half_angle**2, QUANTILES + 1))


def gaussian(sigma: float) -> SunShape:
    """`sigma` is the standard deviation along each axis."""
    squares = -2 * np.log1p(-np.arange(QUANTILES) / QUANTILES)
    # The last step stands for the whole tail; its end is set so that the variance comes out right.
    end = 2 * (2 * QUANTILES - squares.sum())
    return SunShape(f"Gaussian, {1e3 * sigma:g} mrad", np.append(squares, end) * sigma**2)


def from_radiance(name: str, angles: Array, radiance: Array) -> SunShape:
    """From radiance at finely spaced, rising `angles`."""
    squares = angles**2
    power = np.concatenate([[0.0], np.cumsum(np.diff(squares) * (radiance[1:] + radiance[:-1]))])
    last = int(np.searchsorted(power, power[-1])) + 1
    return SunShape(name, np.interp(np.linspace(0, power[-1], QUANTILES + 1), power[:last], squares[:last]))


def buie(circumsolar_ratio: float) -> SunShape:
    """Limb-darkened disc and aureole of Buie, Monger and Dey, Solar Energy 74 (2003) 113-122.

    The paper's parameter χ only approximates the aureole's share of the power, so χ is solved for.
    """
    if not 0.001 <= circumsolar_ratio <= 0.6:
        raise InputError(f"must be from 0.001 to 0.6, not {circumsolar_ratio}", place="circumsolar ratio")
    disc_mrad, aureole_mrad = np.linspace(0, 4.65, 2000), np.geomspace(4.65, 43.6, 2000)
    disc = np.cos(0.326 * disc_mrad) / np.cos(0.308 * disc_mrad)

    def aureole(chi: Array) -> Array:
        kappa, gamma = 0.9 * np.log(13.5 * chi) * chi**-0.3, 2.2 * np.log(0.52 * chi) * chi**0.43 - 0.1
        return np.exp(kappa) * aureole_mrad**gamma

    chis = np.geomspace(0.005, 0.9, 400)
    outer = np.trapezoid(aureole(chis[:, None]) * aureole_mrad, aureole_mrad)
    ratios = outer / (outer + np.trapezoid(disc * disc_mrad, disc_mrad))
    radiance = np.concatenate([disc, aureole(np.interp(np.array([circumsolar_ratio]), ratios, chis))])
    name = f"Buie, circumsolar ratio {circumsolar_ratio:g}"
    return from_radiance(name, 1e-3 * np.concatenate([disc_mrad, aureole_mrad]), radiance)
