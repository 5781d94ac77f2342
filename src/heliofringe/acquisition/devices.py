"""What the sequence needs of a camera, a projector and a clock, whether real or virtual."""

import time
import warnings
from dataclasses import dataclass
from datetime import datetime
from importlib import import_module
from types import ModuleType
from typing import Protocol

from heliofringe.arrays import Array
from heliofringe.errors import InputError


class DeviceError(OSError):
    """A device that worked has stopped working."""


@dataclass(frozen=True)
class CameraSettings:
    """As read back from the camera. What it has no control for is None."""

    model: str
    serial_number: str
    pixel_format: str
    bit_depth: int
    region_px: tuple[int, int, int, int]  # left, top, width, height
    exposure_s: float | None
    gain: float | None
    trigger: str
    colour_peak: float = 1.0  # counts in the strongest colour for one of grey, in the last frame

    @property
    def full_scale(self) -> int:
        return 2**self.bit_depth - 1


class Camera(Protocol):
    settings: CameraSettings

    def set_exposure(self, seconds: float) -> None:
        """As near to `seconds` as the camera goes."""

    def grab(self) -> Array:
        """Grey counts (row, column) of a frame whose exposure began after this call."""


class Display(Protocol):
    size_px: tuple[int, int]  # width, height

    def show(self, image: Array) -> None:
        """Grey levels (row, column) of uint8, one for each pixel."""


class Clock(Protocol):
    def now(self) -> datetime: ...

    def sleep(self, seconds: float) -> None: ...


class WallClock:
    def now(self) -> datetime:
        return datetime.now().astimezone()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


def library(name: str) -> ModuleType:
    """One of the optional camera and display libraries."""
    try:
        with warnings.catch_warnings():  # harvesters would put its own filter ahead of all others
            return import_module(name)
    except ImportError as error:
        cause = f"the camera and display libraries cannot be loaded ({error})"
        raise InputError(f'{cause}; install them with: pip install "heliofringe[camera]"') from None
