"""Closed-form design formulas for concentrators. Lengths are metres and angles radians."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.sun import clear_sky_irradiance

__all__ = [
    "Cpc",
    "clear_sky_irradiance",
    "concentration_limit",
    "cpc",
    "defrac_secondary",
    "error_budget",
    "receiver_temperature",
    "smallest_tube_diameter",
]

_SUN_RADIUS = 4.65e-3
_SUN_TEMPERATURE_K = 5762.0


def _require(name: str, value: float, lowest: float, highest: float = math.inf, *, ends: bool = False) -> None:
    if not (lowest <= value <= highest if ends else lowest < value < highest):
        span = f"above {lowest:g}" if highest == math.inf else f"between {lowest:g} and {highest:g}"
        raise InputError(f"must be {span}, not {value:g}", place=name)


def smallest_tube_diameter(focal_length: float, rim_angle: float, *, sun_half_angle: float = _SUN_RADIUS) -> float:
    """The thinnest tube that catches all the light of a perfect parabolic trough: `4 Δ f / (1 + cos ψ)`.

    Parameters
    ----------
    focal_length : float
        f, in metres.
    rim_angle : float
        ψ, in radians: from the axis to the mirror's rim, as seen from the focus.
    sun_half_angle : float
        Δ, in radians.

    Returns
    -------
    float
        The diameter in metres.

    Raises
    ------
    InputError
        If a value is out of its range.

    References
    ----------
    Rabl, Active Solar Collectors and Their Applications (1985).
    """
    _require("focal_length", focal_length, 0)
    _require("rim_angle", rim_angle, 0, math.pi)
    return 4 * sun_half_angle * focal_length / (1 + math.cos(rim_angle))


def concentration_limit(half_angle: float = _SUN_RADIUS, *, dimensions: int = 3) -> float:
    """The highest concentration that accepts a half-angle θ: `1 / sin θ` for a trough, and its square for a dish.

    Parameters
    ----------
    half_angle : float
        θ, in radians; by default the sun's.
    dimensions : int
        2 for a trough, or 3 for a dish.

    Returns
    -------
    float
        The ratio of areas.

    Raises
    ------
    InputError
        If a value is out of its range.

    References
    ----------
    Rabl, Solar Energy 18 (1976) 93.
    """
    _require("half_angle", half_angle, 1e-9, math.pi / 2, ends=True)
    if dimensions not in (2, 3):
        raise InputError(f"must be 2 or 3, not {dimensions}", place="dimensions")
    return math.sin(half_angle) ** (1 - dimensions)


def receiver_temperature(
    concentration: float, *, efficiency: float = 0.0, transmittance: float = 1.0, selectivity: float = 1.0
) -> float:
    """The temperature of a receiver that loses heat only by radiation: `5762 K · ((1 - η) τ (α/ε) C / C_max)^¼`.

    Parameters
    ----------
    concentration : float
        C, a ratio of areas.
    efficiency : float
        η, the share of the heat that is drawn off.
    transmittance : float
        τ, the share of the light that the optics pass on.
    selectivity : float
        α/ε, the receiver's absorptance over its emittance.

    Returns
    -------
    float
        In kelvin.

    Raises
    ------
    InputError
        If a value is out of its range.

    References
    ----------
    Rabl, Solar Energy 18 (1976) 93.
    """
    _require("concentration", concentration, 0, concentration_limit(), ends=True)
    _require("efficiency", efficiency, 0, 1, ends=True)
    _require("transmittance", transmittance, 0, 1, ends=True)
    _require("selectivity", selectivity, 0)
    share = (1 - efficiency) * transmittance * selectivity * concentration / concentration_limit()
    return _SUN_TEMPERATURE_K * min(share, 1.0) ** 0.25


def error_budget(*, sun: float = 0.0, slope: float = 0.0, specularity: float = 0.0, tracking: float = 0.0) -> float:
    """The width of the reflected beam, from independent errors: they add in squares, and the slope counts twice.

    Parameters
    ----------
    sun : float
        The sun's σ along one axis. All four are in any one unit of angle.
    slope : float
        The σ of the mirror's normal.
    specularity : float
        The σ of the leaving ray.
    tracking : float
        The σ of the beam's aim.

    Returns
    -------
    float
        The beam's σ, in the same unit.

    Raises
    ------
    InputError
        If a value is out of its range.

    References
    ----------
    Bendt, Rabl, Gaul and Reed, SERI/TR-34-092 (1979).
    """
    for name, value in {"sun": sun, "slope": slope, "specularity": specularity, "tracking": tracking}.items():
        _require(name, value, 0, 1e6, ends=True)
    return math.hypot(sun, 2 * slope, specularity, tracking)


def defrac_secondary(height: float) -> tuple[float, float]:
    """The sphere that returns the DEFRAC dish's focus to its mirrors' plane.

    Parameters
    ----------
    height : float
        Of the sphere above that plane, in metres.

    Returns
    -------
    (float, float)
        Its curvature in 1/m, positive where concave; and its rim's radius in metres.

    Raises
    ------
    InputError
        If the height is not between the mirrors and their focus.

    References
    ----------
    Dehesa Carrasco, master's thesis, UNAM (2007).
    """
    focal_length, dish_radius, spot_radius = 2.0, 0.783, 0.019
    _require("height", height, 0, focal_length)
    rest = focal_length - height
    return (rest - height) / (2 * height * rest), rest * (dish_radius - spot_radius) / focal_length + spot_radius


@dataclass(frozen=True)
class Cpc:
    """A whole compound parabolic concentrator, as `cpc` makes it.

    Attributes
    ----------
    acceptance : float
        The half-angle in radians.
    exit_half_width, entry_half_width, length, focal_length : float
        In metres.
    """

    acceptance: float  # half-angle
    exit_half_width: float
    entry_half_width: float
    length: float
    focal_length: float

    def half_width_at(self, height: float) -> float:
        """The entry's half-width when the concentrator is cut short.

        Parameters
        ----------
        height : float
            Of the cut above the exit, in metres.

        Returns
        -------
        float
            In metres.

        Raises
        ------
        InputError
            If the height is negative, or beyond the length.
        """
        _require("height", height, 0, self.length * (1 + 1e-12), ends=True)
        if height >= self.length:
            return self.entry_half_width
        return brentq(
            lambda r: self._height(r) - height, self.exit_half_width * (1 - 1e-9), self.entry_half_width, xtol=1e-15
        )

    def profile(self, points: int = 201, *, height: float | None = None) -> Array:
        """The curve of the wall.

        Parameters
        ----------
        points : int
            How many.
        height : float, optional
            Where the wall ends, in metres above the exit; by default at the entry.

        Returns
        -------
        array (points, 2)
            Half-width and height in metres, from the exit up.

        Raises
        ------
        InputError
            If the height is negative, or beyond the length.
        """
        widest = self.entry_half_width if height is None else self.half_width_at(height)
        # Even steps of the root put more points where the wall is steep.
        roots = np.linspace(
            math.sqrt(self.entry_half_width - self.exit_half_width), math.sqrt(self.entry_half_width - widest), points
        )
        widths = self.entry_half_width - roots**2
        return np.column_stack([widths, self._height(widths).clip(0)])

    def _height(self, half_width: Array) -> Array:
        both = self.entry_half_width + self.exit_half_width
        share = (half_width + self.exit_half_width) / both
        return self.length * (2 - share) - 2 * self.entry_half_width * both / self.exit_half_width * np.sqrt(
            np.maximum(1 - share, 0)
        )


def cpc(
    *,
    acceptance: float | None = None,
    exit_half_width: float | None = None,
    entry_half_width: float | None = None,
    length: float | None = None,
    focal_length: float | None = None,
) -> Cpc:
    """The compound parabolic concentrator (CPC) with any two of these parameters.

    Parameters
    ----------
    acceptance : float, optional
        θ, in radians: the half-angle within which it takes all light.
    exit_half_width : float, optional
        a′, in metres.
    entry_half_width : float, optional
        `a = a′ / sin θ`, in metres.
    length : float, optional
        `(a + a′) / tan θ`, in metres.
    focal_length : float, optional
        `a′ (1 + sin θ)`, in metres.

    Returns
    -------
    Cpc
        With all five.

    Raises
    ------
    InputError
        If not exactly two are given, or no concentrator has them.

    References
    ----------
    Tapia and del Río, Revista Mexicana de Física E 55 (2009).
    """
    names = ("exit_half_width", "entry_half_width", "length", "focal_length")
    lengths = (exit_half_width, entry_half_width, length, focal_length)
    given = [(index, value) for index, value in enumerate(lengths) if value is not None]
    if len(given) + (acceptance is not None) != 2:
        raise InputError(
            "give exactly two of the acceptance angle, the exit's and the entry's "
            "half-width, the length and the focal length"
        )
    for index, value in given:
        _require(names[index], value, 0)

    def proportions(angle: float) -> tuple[float, float, float, float]:
        sin = math.sin(angle)
        return 1.0, 1 / sin, (1 / sin + 1) / math.tan(angle), 1 + sin

    if acceptance is None:
        (first, one), (second, other) = given

        def mismatch(angle: float) -> float:
            return math.log(proportions(angle)[first] / proportions(angle)[second] * other / one)

        ends = 1e-5, math.pi / 2 - 1e-5
        if mismatch(ends[0]) * mismatch(ends[1]) > 0:
            raise InputError(f"no CPC has {names[first]} {one:g} with {names[second]} {other:g}")
        acceptance = brentq(mismatch, *ends, xtol=1e-15)
    _require("acceptance", acceptance, 0, math.pi / 2)
    scale = given[0][1] / proportions(acceptance)[given[0][0]]
    return Cpc(acceptance, *(scale * part for part in proportions(acceptance)))
