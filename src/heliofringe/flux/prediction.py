"""The spot that a measured heliostat, or its design, throws while it tracks the sun."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.target import Target
from heliofringe.measurement.result import Measurement
from heliofringe.tracing import sunshape
from heliofringe.tracing.heliostats import design_elements, measured_elements, tracking_normal
from heliofringe.tracing.scene import Optics, Scene, Sun


@dataclass(frozen=True, kw_only=True)
class FluxSettings:
    """How a measured heliostat is traced."""

    rays: int = 10_000_000
    seed: int = 0
    sun: Literal["pillbox", "gaussian", "buie"] = "pillbox"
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
        if self.sun not in ("pillbox", "gaussian", "buie"):
            raise InputError(f"must be pillbox, gaussian or buie, not {self.sun!r}", place="sun")
        if self.sun == "buie" and self.sun_width_mrad is not None:
            raise InputError("the Buie sun's width is fixed; set its circumsolar ratio", place="sun_width_mrad")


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
    normal = tracking_normal(centre, sun_direction, target.to_site(np.asarray(aim_uv_m)))
    optics = Optics(settings.reflectivity, specularity=1e-3 * settings.specularity_mrad)
    if design:
        elements = design_elements(measurement.heliostat, centre, normal, optics)
    else:
        elements = measured_elements(measurement, normal, optics, spfs=settings.spfs, sampling=settings.sampling)
    sun = Sun(sun_direction, sun_shape(settings), settings.irradiance_w_m2)
    unseen = ", ".join(str(facet + 1) for facet in np.flatnonzero(~measurement.seen))
    warnings = (
        (f"Facets that were not seen send no light in this prediction: {unseen}.",) if unseen and not design else ()
    )
    return Scene(sun, elements, target, settings.facet_shadows, warnings)


def sun_shape(settings: FluxSettings) -> sunshape.SunShape:
    if settings.sun == "buie":
        return sunshape.buie(settings.circumsolar_ratio)
    shape, usual_mrad = (sunshape.pillbox, 4.65) if settings.sun == "pillbox" else (sunshape.gaussian, 2.73)
    return shape(1e-3 * (usual_mrad if settings.sun_width_mrad is None else settings.sun_width_mrad))
