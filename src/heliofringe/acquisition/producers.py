"""Find GenTL producers, and the cameras behind them."""

import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from heliofringe.acquisition.devices import library
from heliofringe.errors import InputError

SEARCH_PATH = "GENICAM_GENTL64_PATH"


@dataclass(frozen=True)
class FoundCamera:
    serial_number: str
    model: str  # with its vendor


def genicam_errors() -> tuple[type[Exception], type[Exception]]:
    """The two have no base in common."""
    return library("genicam.genapi").GenericException, library("genicam.gentl").GenericException


def explained(error: Exception) -> str:
    """Some of GenICam's errors have no message."""
    return str(error).strip() or type(error).__name__


def find_producers(named: Path | None) -> list[Path]:
    """The named file, or else every producer on the search path, which harvesters does not read."""
    if named is not None:
        if not named.is_file():
            raise InputError("no such GenTL producer; name the .cti file of the camera's software", file=named)
        return [named.absolute()]
    search_path = os.environ.get(SEARCH_PATH, "")
    folders = [Path(folder.strip('"')).absolute() for folder in search_path.split(os.pathsep) if folder]
    found = [file for folder in dict.fromkeys(folders) for file in sorted(folder.glob("*.[cC][tT][iI]"))]
    if not found:
        state = f"({search_path}) holds no .cti file" if search_path else "is not set"
        raise InputError(
            f"no GenTL producer: {SEARCH_PATH} {state}. Install the camera vendor's software, then set that variable "
            "to the folder of its .cti file, or name the file as [device] producer in the rig profile"
        )
    return found


def list_cameras(producers: list[Path]) -> list[FoundCamera]:
    with _system(producers) as system:
        return _cameras(system, producers)


@contextmanager
def connection(producers: list[Path], serial_number: str | None) -> Iterator[tuple[Any, FoundCamera]]:
    """Harvesters' image acquirer for the camera with this serial number, or for the only one."""
    with _system(producers) as system:
        cameras = _cameras(system, producers)
        index = _chosen(cameras, serial_number)
        interrupt = signal.getsignal(signal.SIGINT)
        try:
            acquirer = system.create(index)
        except genicam_errors() as error:
            raise InputError(
                f"camera {cameras[index].serial_number} cannot be opened ({explained(error)}); "
                "close the vendor's viewer and any other program that uses it"
            ) from None
        finally:
            # Harvesters' own handler would destroy the acquirer and swallow the Ctrl-C.
            if threading.current_thread() is threading.main_thread() and interrupt is not None:
                signal.signal(signal.SIGINT, interrupt)
        yield acquirer, cameras[index]


@contextmanager
def _system(producers: list[Path]) -> Iterator[Any]:
    """A new Harvester each time: updating an old one destroys its acquirers, and it resets only once."""
    core = library("harvesters.core")
    silent = logging.Logger("harvesters", logging.CRITICAL)  # it would print tracebacks beside our one message
    system = core.Harvester(logger=silent)
    try:
        failures = []
        for producer in producers:
            try:
                system.add_file(str(producer), check_existence=True, check_validity=True)
            except OSError as error:
                cause = f"cannot be loaded ({error}); it must be a 64-bit producer, left in its vendor's folder"
                failures.append(InputError(cause, file=producer))
        if len(failures) == len(producers):
            raise failures[0]
        system.update()
        yield system
    finally:
        _close(system)


def _close(system: Any) -> None:
    """A camera that has gone fails to close. The producer must close all the same, or it cannot be opened again."""
    for acquirer in system.image_acquirers:
        for step in (acquirer.stop, acquirer.destroy):
            with suppress(*genicam_errors()):
                step()
        acquirer._finalizer.detach()
    system.image_acquirers.clear()
    with suppress(*genicam_errors()):
        system.reset()


def _described(device: Any) -> FoundCamera:
    known = device.property_dict
    model = " ".join(filter(None, (known.get("vendor"), known.get("model"))))
    return FoundCamera(str(known.get("serial_number") or known.get("id_")), model)


def _cameras(system: Any, producers: list[Path]) -> list[FoundCamera]:
    if not system.device_info_list:
        raise InputError(
            f"no camera was found through {', '.join(producer.name for producer in producers)}; "
            "check its power and cable, and that the vendor's viewer sees it"
        )
    return [_described(device) for device in system.device_info_list]


def _chosen(cameras: list[FoundCamera], serial_number: str | None) -> int:
    serials = [camera.serial_number for camera in cameras]
    if serial_number in serials:
        return serials.index(serial_number)
    if serial_number is None and len(set(serials)) == 1:  # two producers may both reach one camera
        return 0
    cause = "there are several cameras" if serial_number is None else f"there is no camera {serial_number}"
    listed = ", ".join(f"{camera.serial_number} ({camera.model})" for camera in cameras)
    raise InputError(f"{cause}; choose among {listed}", place="[device] serial_number")
