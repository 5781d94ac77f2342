"""The tables of a rig profile that steer a night: [mover] and [checks]."""

import string
from collections.abc import Callable
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from heliofringe.formats.basics.toml_tables import Count, NotNegative, Positive, Table

CAMERA_PLACEHOLDERS = ("camera_azimuth_deg", "camera_elevation_deg")
PLACEHOLDERS = ("id", "pose", "azimuth_deg", "elevation_deg", *CAMERA_PLACEHOLDERS)


def _holding(allowed: tuple[str, ...]) -> Callable[[list[str]], list[str]]:
    def checked(words: list[str]) -> list[str]:
        for place, word in enumerate(words):
            for _, name, form, conversion in string.Formatter().parse(word):
                if name is not None and (name not in allowed or form or conversion):
                    raise ValueError(f"{word!r} may hold only {', '.join(f'{{{each}}}' for each in allowed)}")
                if name is not None and place == 0:
                    raise ValueError("the first word names the program, and cannot hold a placeholder")
        return words

    return checked


_Words = Annotated[list[Annotated[str, Field(pattern=r"^[^\x00]*$")]], Field(min_length=1)]
_Command = Annotated[_Words, AfterValidator(_holding(PLACEHOLDERS))]
_Settling = Annotated[NotNegative, Field(le=600)]


class MoverTable(Table):
    command: _Command | None = None
    release_command: _Command | None = None
    camera_command: Annotated[_Words, AfterValidator(_holding(CAMERA_PLACEHOLDERS))] | None = None
    at_once: Annotated[Count, Field(ge=1, le=256)] = 128
    timeout_s: Annotated[Positive, Field(le=3600)] = 300.0
    settle_s: _Settling = 5.0
    camera_settle_s: _Settling = 2.0

    @property
    def command_aims_camera(self) -> bool:
        """Whether turning a heliostat may turn the camera too."""
        words = [*(self.command or []), *(self.release_command or [])]
        return self.camera_command is None and any(name in word for word in words for name in CAMERA_PLACEHOLDERS)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.release_command is not None and self.command is None:
            raise ValueError("`release_command` also needs `command`")
        return self


class ChecksTable(Table):
    least_modulation: Annotated[NotNegative, Field(le=0.5)] = 0.03
    most_saturated: Annotated[NotNegative, Field(le=1)] = 0.01
    least_coverage: Annotated[NotNegative, Field(le=1)] = 0.6
    most_movement_mrad: Positive | None = None
    most_light_change: Positive = 0.04
    most_projector_drift_m: Positive | None = None
    retakes: Annotated[Count, Field(ge=0, le=20)] = 2
