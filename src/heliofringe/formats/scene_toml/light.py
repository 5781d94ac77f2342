"""The tables that describe the sun and optical properties."""

from datetime import datetime
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.times import parse_time
from heliofringe.formats.basics.toml_tables import (
    Direction,
    NotNegative,
    Number,
    Positive,
    Rising,
    Table,
    Vector,
    together,
)
from heliofringe.formats.capture.schema import SiteTable
from heliofringe.geometry import sun as sky
from heliofringe.geometry.frames import azimuth_elevation_deg, direction_from_deg, unit
from heliofringe.tracing import sunshape
from heliofringe.tracing.optics import AngleTable, Face, Optics
from heliofringe.tracing.scene import Sun

Share = Annotated[Number, Field(ge=0, le=1)]
Spread = Annotated[NotNegative, Field(le=300)]


class SunTable(Table):
    shape: Literal["pillbox", "gaussian", "buie", "jose", "measured", "table"] = "pillbox"
    width_mrad: Annotated[NotNegative, Field(le=30)] | None = None
    circumsolar_ratio: Number = 0.05
    angles_mrad: Rising | None = None
    radiance: list[NotNegative] | None = None
    irradiance_w_m2: Annotated[NotNegative, Field(le=1e7)] | Literal["clear-sky"] | None = None
    position_m: Vector | None = None
    power_w: Positive | None = None
    direction: Direction | None = None
    azimuth_deg: Number | None = None
    elevation_deg: Annotated[Number, Field(gt=0, le=90)] | None = None
    time: Annotated[datetime, BeforeValidator(parse_time)] | None = None
    day: Annotated[Number, Field(ge=0, le=367)] | None = None
    solar_hour: Annotated[Number, Field(ge=0, le=24)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if together(self, "angles_mrad", "radiance") != (self.shape == "table") or len(self.angles_mrad or []) != len(
            self.radiance or []
        ):
            raise ValueError('shape = "table" goes with `angles_mrad` and `radiance`, equally long')
        if "circumsolar_ratio" in self.model_fields_set and self.shape != "buie":
            raise ValueError('`circumsolar_ratio` needs shape = "buie"')
        together(self, "azimuth_deg", "elevation_deg")
        if sum(way is not None for way in (self.direction, self.azimuth_deg, self.time, self.day, self.position_m)) > 1:
            raise ValueError(
                "give one of: `direction`; `azimuth_deg` with `elevation_deg`; `time`; `day`; `position_m`"
            )
        if self.power_w is not None and (self.position_m is None or self.irradiance_w_m2 is not None):
            raise ValueError("`power_w` is that of a point source: it needs `position_m`, and no `irradiance_w_m2`")
        if self.solar_hour is not None and self.day is None:
            raise ValueError("`solar_hour` also needs `day`")
        return self

    def build(self, site: SiteTable | None, direction: Array | None, usual_irradiance: float | str) -> Sun:
        """A given `direction` replaces the table's own."""
        direction = self._direction(site) if direction is None else direction
        if self.shape == "table":
            shape = sunshape.from_radiance("table", 1e-3 * np.array(self.angles_mrad), np.array(self.radiance))
        else:
            is_sharp = self.position_m is not None and not self.model_fields_set & {"shape", "width_mrad"}
            shape = sunshape.named(self.shape, 0.0 if is_sharp else self.width_mrad, self.circumsolar_ratio)
        irradiance = usual_irradiance if self.irradiance_w_m2 is None else self.irradiance_w_m2
        if isinstance(irradiance, str):
            irradiance = sky.clear_sky_irradiance(azimuth_elevation_deg(direction)[1], site.altitude_m if site else 0.0)
        return Sun(direction, shape, irradiance)

    def _direction(self, site: SiteTable | None) -> Array:
        if self.azimuth_deg is not None and self.elevation_deg is not None:
            return direction_from_deg(self.azimuth_deg, self.elevation_deg)
        if self.time is None and self.day is None:
            direction = unit(self.direction or [0.0, 0.0, 1.0])
        elif site is None:
            raise InputError("a time or a day also needs a [site]")
        elif self.time is not None:
            direction = sky.sun_direction(sky.Site(**site.model_dump()), self.time)
        else:
            hour = 12.0 if self.solar_hour is None else self.solar_hour
            direction = sky.solar_time_direction(site.latitude_deg, self.day or 0.0, hour)
        if direction[2] <= 0:
            raise InputError("the sun is below the horizon; directions are east, north, up, towards the sun")
        return direction


class FaceTable(Table):
    reflectivity: Share | list[Share] = 1.0
    transmissivity: Share | list[Share] = 1.0
    angles_deg: Rising | None = None
    slope_error_mrad: Spread = 0.0
    specularity_mrad: Spread = 0.0
    tracking_error_mrad: Spread = 0.0
    distribution: Literal["gaussian", "pillbox", "diffuse"] = "gaussian"
    refractive_index: Annotated[Positive, Field(le=100)] = 1.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        lengths = {len(share) for share in (self.reflectivity, self.transmissivity) if isinstance(share, list)}
        if lengths != ({len(self.angles_deg)} if self.angles_deg else set()):
            raise ValueError("a list of reflectivities or transmissivities goes with `angles_deg`, equally long")
        return self

    def face(self) -> Face:
        angles = tuple(np.radians(self.angles_deg or []).tolist())
        reflectivity, transmissivity = (
            AngleTable(angles, tuple(share)) if isinstance(share, list) else share
            for share in (self.reflectivity, self.transmissivity)
        )
        # Over time a tracking error blurs the beam just as a lack of specularity does.
        spread = 1e-3 * float(np.hypot(self.specularity_mrad, self.tracking_error_mrad))
        return Face(
            reflectivity=reflectivity,
            slope_error=1e-3 * self.slope_error_mrad,
            specularity=spread,
            distribution=self.distribution,
            transmissivity=transmissivity,
            refractive_index=self.refractive_index,
        )


class OpticsTable(FaceTable):
    """The front face's keys, and the back's in a table of their own."""

    back: FaceTable | None = None
    refracts: StrictBool = False

    @model_validator(mode="after")
    def _refraction_is_whole(self) -> Self:
        if self.refracts and self.back is None:
            raise ValueError("a surface that refracts needs `back`, with the refractive index behind it")
        keys = self.model_fields_set | (self.back.model_fields_set if self.back else set())
        if idle := keys & ({"reflectivity"} if self.refracts else {"transmissivity", "refractive_index"}):
            raise ValueError(f"`{min(idle)}` has no effect with refracts = {str(self.refracts).lower()}")
        return self

    def build(self) -> Optics:
        return Optics(self.face(), self.back.face() if self.back else Face(), self.refracts)
