"""The `rig devices` job."""

from dataclasses import dataclass, field
from pathlib import Path

from heliofringe.acquisition.cameras.producers import FoundCamera, find_producers, list_cameras
from heliofringe.acquisition.projector import list_monitors
from heliofringe.errors import InputError
from heliofringe.jobs.shared.common import AnyPath
from heliofringe.jobs.shared.running import public_job


@dataclass
class Devices:
    """What is connected to this computer.

    Attributes
    ----------
    producers : list of pathlib.Path
        The GenTL producers that were tried. A producer is a camera vendor's driver, a .cti file.
    cameras : list of FoundCamera
        Those that the producers reach.
    monitors_px : list of (int, int)
        Each monitor's width and height, in pixels. `[projector] monitor` counts them from 1.
    problems : list of str
        Why no camera, or no monitor, was found. Each says what to install or set.
    warnings : list of str
        The producers that failed, while others found a camera.
    """

    producers: list[Path] = field(default_factory=list)
    cameras: list[FoundCamera] = field(default_factory=list)
    monitors_px: list[tuple[int, int]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@public_job
def list_devices(*, producer: AnyPath | None = None) -> Devices:
    """List the GenTL producers, the cameras behind them, and the monitors.

    Parameters
    ----------
    producer : path, optional
        A camera vendor's .cti file. By default, all those in the folders of GENICAM_GENTL64_PATH.

    Returns
    -------
    Devices
        What is missing is told in its `problems`, and nothing is raised for it.
    """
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
