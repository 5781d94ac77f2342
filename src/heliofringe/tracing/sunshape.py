"""Sun shapes: how the sunlight's directions spread about the sun's centre."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError

QUANTILES = 2048
DISC_RADIUS = 4.65e-3
LARGEST_GAUSSIAN = float(np.sqrt(-2 * np.log(2.0**-24)))  # radius, in σ, that the kernels can draw


@dataclass(frozen=True, eq=False)
class SunShape:
    """A round distribution of small angles."""

    name: str
    kind: Literal["pillbox", "gaussian", "table"]
    width: float  # the pillbox's half-angle or the Gaussian's σ
    radiance: Array | None = None  # (2, n) a table's angles and values; linear between them, zero beyond

    @cached_property
    def squared_angles(self) -> Array:
        """(QUANTILES + 1,) within which even steps of a pillbox's or a table's power lie."""
        if self.radiance is None:
            return np.linspace(0, self.width**2, QUANTILES + 1)
        rows = np.arange(self.radiance.shape[1])
        steps = np.linspace(0, rows[-1], rows[-1] * (1 + 20_000 // len(rows)) + 1)
        angles, radiance = (np.interp(steps, rows, values) for values in self.radiance)
        power = np.concatenate([[0.0], np.cumsum(np.diff(angles**2) * (radiance[1:] + radiance[:-1]))])
        lit = slice(int(np.searchsorted(power, 0, "right")) - 1, int(np.searchsorted(power, power[-1])) + 1)
        return np.interp(np.linspace(0, power[-1], QUANTILES + 1), power[lit], angles[lit] ** 2)

    @property
    def largest_angle(self) -> float:
        return LARGEST_GAUSSIAN * self.width if self.kind == "gaussian" else float(np.sqrt(self.squared_angles[-1]))


def pillbox(half_angle: float = DISC_RADIUS) -> SunShape:
    """An evenly bright disc."""
    return SunShape(f"pillbox, {1e3 * half_angle:g} mrad", "pillbox", half_angle)


def gaussian(sigma: float) -> SunShape:
    """`sigma` is the standard deviation along each axis."""
    return SunShape(f"Gaussian, {1e3 * sigma:g} mrad", "gaussian", sigma)


def from_radiance(name: str, angles: Array, radiance: Array) -> SunShape:
    """From radiance at rising `angles`. Inside the first one it is held."""
    if angles[0] < 0 or np.any(np.diff(angles) < 0) or radiance.min() < 0 or not 0 < angles[-1] <= 0.2:
        raise InputError("the angles must rise from 0 to at most 200 mrad, and no radiance can be negative")
    if angles[0] > 0:
        angles, radiance = np.append(0.0, angles), np.append(radiance[0], radiance)
    if not np.any(np.diff(angles) * (radiance[1:] + radiance[:-1])):
        raise InputError("the table holds no light")
    return SunShape(name, "table", 0.0, np.array([angles, radiance]))


def jose(half_angle: float = DISC_RADIUS) -> SunShape:
    """The limb-darkened disc of Jose, Solar Energy 1 (1957) 12-16."""
    turns = np.linspace(0, np.pi / 2, 200)
    return from_radiance(f"Jose, {1e3 * half_angle:g} mrad", half_angle * np.sin(turns), 1 + 1.5641 * np.cos(turns))


def measured() -> SunShape:
    """The profile with aureole that Dehesa Carrasco (master's thesis, UNAM, 2007) gives for DEFRAC."""
    disc, aureole = np.linspace(0, 1, 150), np.geomspace(1, 50 / 4.653, 150)
    radiance = np.concatenate([13.639e6 * (1 - (0.5051 * disc) ** 2 - (0.9499 * disc) ** 8), 72_200 * aureole**-2])
    return from_radiance("measured profile", 4.653e-3 * np.concatenate([disc, aureole]), radiance)


def named(shape: str, width_mrad: float | None, circumsolar_ratio: float) -> SunShape:
    """A shape as users name it, with its usual width unless one is given."""
    if shape in ("buie", "measured"):
        if width_mrad is not None:
            raise InputError(f"the {shape} sun has a fixed width")
        return buie(circumsolar_ratio) if shape == "buie" else measured()
    sized = {"pillbox": (pillbox, 4.65), "gaussian": (gaussian, 2.73), "jose": (jose, 4.65)}
    if shape not in sized:
        raise InputError(f"must be pillbox, gaussian, buie, jose or measured, not {shape!r}")
    make, usual_mrad = sized[shape]
    return make(1e-3 * (usual_mrad if width_mrad is None else width_mrad))


def buie(circumsolar_ratio: float) -> SunShape:
    """Limb-darkened disc and aureole of Buie, Monger and Dey, Solar Energy 74 (2003) 113-122.

    The paper's parameter χ only approximates the aureole's share of the power, so χ is solved for.
    """
    if not 0.001 <= circumsolar_ratio <= 0.6:
        raise InputError(f"must be from 0.001 to 0.6, not {circumsolar_ratio}", place="circumsolar ratio")
    disc_mrad, aureole_mrad = np.linspace(0, 4.65, 250), np.geomspace(4.65, 43.6, 250)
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
