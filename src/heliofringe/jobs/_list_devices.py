"""The `rig devices` job."""

from dataclasses import dataclass, field
from pathlib import Path

from heliofringe.acquisition.producers import FoundCamera, find_producers, list_cameras
from heliofringe.acquisition.projector import list_monitors
from heliofringe.errors import InputError
from heliofringe.jobs._common import AnyPath


@dataclass
class Devices:
    producers: list[Path] = field(default_factory=list)
    cameras: list[FoundCamera] = field(default_factory=list)
    monitors_px: list[tuple[int, int]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # each says what to install or set
    warnings: list[str] = field(default_factory=list)  # producers that failed, while others found a camera


def list_devices(*, producer: AnyPath | None = None) -> Devices:
    """The cameras behind `producer`, or behind all those on GENICAM_GENTL64_PATH; and the monitors."""
    found = Devices()
    try:
        found.producers = find_producers(None if producer is None else Path(producer))
        found.cameras = list_cameras(found.producers, found.warnings.append)
    except InputError as error:
        found.problems.append(str(error))
    try:
        found.monitors_px = list_monitors()
    except InputError as error:
        found.problems.append(str(error))
    return found
