"""A round receiver on the target's centre, by which a heliostat's canting and shape are valued."""

from dataclasses import dataclass, replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.maps import FluxMap, trace_flux
from heliofringe.flux.prediction import FluxSettings, heliostat_scene
from heliofringe.geometry.frames import unit
from heliofringe.measurement.result import Measurement
from heliofringe.workers import Workers

DESIGN_INTERCEPT = 0.9
_WIDEST_M = 100.0
_CELLS = (96, 96)


@dataclass(frozen=True, eq=False)
class Suns:
    """The sun positions over which a power is averaged."""

    directions: Array  # (sun, 3) site frame
    weights: Array  # (sun,) sum to one

    @classmethod
    def alike(cls, *directions: Array) -> "Suns":
        return cls(np.array(directions), np.full(len(directions), 1 / len(directions)))


def on_axis_sun(measurement: Measurement) -> Array:
    """Straight behind the target, as the heliostat sees it."""
    return unit(measurement.target.centre_m - measurement.centre_m)


def slant_range_m(measurement: Measurement) -> float:
    return float(np.linalg.norm(measurement.target.centre_m - measurement.centre_m))


def check_receiver_width(width_m: float | None) -> None:
    if width_m is not None and not 0 < width_m <= _WIDEST_M:
        raise InputError(f"must be above 0 and at most {_WIDEST_M:g} m, not {width_m}", place="receiver width")


def spot_on_square(
    measurement: Measurement,
    sun: Array,
    side_m: float,
    settings: FluxSettings,
    workers: Workers,
    *,
    design: bool = False,
) -> FluxMap:
    """The flux on a square in the target's plane, which may be larger than the target."""
    square = replace(measurement.target, size_m=np.full(2, side_m))
    scene = heliostat_scene(measurement, square, sun, np.zeros(2), settings, design=design)
    return trace_flux(scene, _CELLS, settings.rays, settings.seed, replace(workers, progress=None))


def design_receiver_width(measurement: Measurement, suns: Suns, settings: FluxSettings, workers: Workers) -> float:
    """The diameter that catches `DESIGN_INTERCEPT` of the design heliostat's light; no measured error enters it."""
    # Shares do not depend on how much light there is, and there may be none.
    settings = replace(settings, rays=20_000, seed=0, reflectivity=1.0, irradiance_w_m2=1000.0)
    side = float(measurement.heliostat.size_m.max()) / 2 + 0.02 * slant_range_m(measurement)
    for _ in range(12):
        spots = [spot_on_square(measurement, sun, side, settings, workers, design=True) for sun in suns.directions]
        curves = [spot.intercept_curve() for spot in spots]
        weights = suns.weights * [spot.sent_w for spot in spots]
        shares = np.average([shares for _, shares in curves], axis=0, weights=weights)
        width = float(np.interp(DESIGN_INTERCEPT, shares, curves[0][0], right=np.inf))
        if width <= side:
            return float(f"{width:.3g}")
        side *= 2
    raise InputError("the heliostat's light only grazes the target", place="target")


def received_power(
    measurement: Measurement, suns: Suns, width_m: float, settings: FluxSettings, workers: Workers
) -> tuple[float, float]:
    """Watts within the circle, and watts that leave the mirrors, each a mean over the suns."""
    spots = [spot_on_square(measurement, sun, width_m, settings, workers) for sun in suns.directions]
    received, sent = suns.weights @ np.array([(spot.intercept(width_m) * spot.sent_w, spot.sent_w) for spot in spots])
    return float(received), float(sent)
