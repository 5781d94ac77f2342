"""The spot that a measured heliostat, or its design, throws while it tracks the sun."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.flux.maps import FluxMap, grid_shape, trace_flux
from heliofringe.geometry.target import Target
from heliofringe.measurement.result import Measurement
from heliofringe.tracing import sunshape
from heliofringe.tracing.heliostats import design_facets, measured_facets, tracking, unseen_warnings
from heliofringe.tracing.optics import Face, Optics
from heliofringe.tracing.scene import Scene, Stage, Sun, target_stage
from heliofringe.workers import SERIAL, Workers


@dataclass(frozen=True, kw_only=True)
class FluxSettings:
    """How a measured heliostat is traced. Every attribute is an optional argument.

    Attributes
    ----------
    rays : int
        At least this many strike the mirror.
    seed : int
        The same seed gives the same bits on any number of threads.
    sun : str
        The sun's shape: "pillbox", "gaussian", "buie", "jose" or "measured".
    sun_width_mrad : float or None
        The pillbox's half-angle (4.65) or the Gaussian's σ (2.73), in milliradians.
    circumsolar_ratio : float
        The share of a Buie sun's light that comes from beyond its disc.
    irradiance_w_m2 : float
        Direct normal irradiance in W/m².
    reflectivity : float
        From 0 to 1.
    specularity_mrad : float
        The σ of the reflected ray along each axis, in milliradians.
    cell_m : float
        The side of the map's cells in metres.
    spfs : int or None
        Samples per facet side; None traces the surfaces as stored.
    sampling : str
        With `spfs`: "mean" over each cell, or "point" at its centre.
    facet_shadows : bool
        Whether facets shade and block one another.
    """

    rays: int = 10_000_000
    seed: int = 0
    sun: Literal["pillbox", "gaussian", "buie", "jose", "measured"] = "pillbox"
    sun_width_mrad: float | None = None  # the pillbox's half-angle (4.65) or the Gaussian's σ (2.73)
    circumsolar_ratio: float = 0.05  # of the Buie sun
    irradiance_w_m2: float = 1000.0
    reflectivity: float = 1.0
    specularity_mrad: float = 0.0  # σ of the reflected ray along each axis
    cell_m: float = 0.05
    spfs: int | None = None  # None traces the surfaces as stored
    sampling: Literal["mean", "point"] = "mean"
    # Off by default, since the steps between facets that cast these shadows are assumed, not measured.
    facet_shadows: bool = False

    def __post_init__(self) -> None:
        limits = {"sun_width_mrad": 100, "irradiance_w_m2": 2000, "reflectivity": 1, "specularity_mrad": 100}
        for name, most in limits.items():
            value = getattr(self, name)
            if value is not None and not 0 <= value <= most:
                raise InputError(f"must be from 0 to {most}, not {value}", place=name)
        if self.sun != "buie" and self.circumsolar_ratio != FluxSettings.circumsolar_ratio:
            raise InputError(f"needs the buie sun, and the sun is {self.sun}", place="circumsolar_ratio")
        if self.sampling not in ("mean", "point"):
            raise InputError(f'must be "mean" or "point", not {self.sampling!r}', place="sampling")
        sun_shape(self)


def heliostat_scene(
    measurement: Measurement,
    target: Target,
    sun_direction: Array,
    aim_uv_m: Array,
    settings: FluxSettings,
    *,
    design: bool = False,
) -> Scene:
    centre = measurement.centre_m
    if (centre - target.centre_m) @ target.normal <= 0:
        raise InputError("the heliostat stands behind this target", place="target")
    optics = Optics(Face(settings.reflectivity, specularity=1e-3 * settings.specularity_mrad))
    if design:
        facets = design_facets(measurement.heliostat, optics)
    else:
        facets = measured_facets(measurement, optics, settings.spfs, settings.sampling)
    warnings = () if design else unseen_warnings(measurement)
    turned = tracking(facets, centre, sun_direction, target.to_site(aim_uv_m), measurement.heliostat.mount)
    mirrors = Stage(turned, multi_hit=settings.facet_shadows)
    sun = Sun(sun_direction, sun_shape(settings), settings.irradiance_w_m2)
    return Scene(sun, (mirrors, target_stage(target)), shading=settings.facet_shadows, warnings=warnings)


def sun_shape(settings: FluxSettings) -> sunshape.SunShape:
    with blame(place="sun"):
        return sunshape.named(settings.sun, settings.sun_width_mrad, settings.circumsolar_ratio)


@dataclass(frozen=True, eq=False)
class Beam:
    """A heliostat under one sun, traced onto a target's cells and a margin round them, to take a spot on its edge."""

    measurement: Measurement
    target: Target
    sun_direction: Array
    settings: FluxSettings
    workers: Workers = SERIAL

    def trace(self, aim_uv_m: Array, *, design: bool = False) -> FluxMap:
        rows, columns = (self._shape + 2 * self._margin).tolist()
        wider = replace(self.target, size_m=self._cell_m * [columns, rows])
        scene = heliostat_scene(self.measurement, wider, self.sun_direction, aim_uv_m, self.settings, design=design)
        return trace_flux(scene, (rows, columns), self.settings.rays, self.settings.seed, self.workers)

    def power_on_target(self, flux: FluxMap) -> float:
        (top, left), (rows, columns) = self._margin, self._shape
        return float(flux.flux_w_m2[top : top + rows, left : left + columns].sum() * self._cell_m.prod())

    def offset_m(self, shift: Array) -> Array:
        """(u, v) of a shift by cells, down and to the right."""
        return shift[::-1] * [1, -1] * self._cell_m

    @property
    def _shape(self) -> Array:
        return np.array(grid_shape(self.target.size_m, self.settings.cell_m))

    @property
    def _margin(self) -> Array:
        return self._shape // 4

    @property
    def _cell_m(self) -> Array:
        return self.target.size_m / self._shape[::-1]
