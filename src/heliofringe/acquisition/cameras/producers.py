"""Find GenTL producers, and the cameras behind them."""

import logging
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from heliofringe.acquisition.cameras.binding import explained, genicam_errors, make_tolerant
from heliofringe.acquisition.devices import library
from heliofringe.errors import InputError

SEARCH_PATH = "GENICAM_GENTL64_PATH"
Warn = Callable[[str], None]


@dataclass(frozen=True)
class FoundCamera:
    """A camera that a producer reaches.

    Attributes
    ----------
    serial_number : str
        What `[device] serial_number` takes to choose this camera.
    model : str
        The vendor's name and the model's.
    """

    serial_number: str
    model: str


@dataclass(frozen=True, eq=False)
class _Reachable:
    camera: FoundCamera
    system: Any
    index: int


def find_producers(named: Path | None) -> list[Path]:
    """The named file, or else every producer on the search path, which harvesters does not read."""
    if named is not None:
        if not named.is_file():
            raise InputError("no such GenTL producer; name the .cti file of the camera's software", file=named)
        return [named.absolute()]
    search_path = os.environ.get(SEARCH_PATH, "")
    folders = [Path(folder.strip('"')).absolute() for folder in search_path.split(os.pathsep) if folder]
    found = [file for folder in folders for file in sorted(folder.glob("*.[cC][tT][iI]"))]
    if not found:
        state = f"({search_path}) holds no .cti file" if search_path else "is not set"
        raise InputError(
            f"no GenTL producer: {SEARCH_PATH} {state}. Install the camera vendor's software, then set that variable "
            "to the folder of its .cti file, or name the file as [device] producer in the rig profile"
        )
    return list({file.resolve(): file for file in found}.values())


def list_cameras(producers: list[Path], warn: Warn = lambda text: None) -> list[FoundCamera]:
    """`warn` is told of each producer that was passed over."""
    with _search(producers, warn) as found:
        return [each.camera for each in found]


@contextmanager
def connection(producers: list[Path], serial_number: str | None, warn: Warn) -> Iterator[tuple[Any, FoundCamera]]:
    """Harvesters' image acquirer for the camera with this serial number, or for the only one."""
    with _search(producers, warn) as found:
        ways, reason = _chosen(found, serial_number), ""
        for way in ways:  # two producers may both reach one camera, and only one be able to open it
            try:
                acquirer = _opened(way)
            except Exception as error:  # harvesters passes on whatever a faulty description makes it meet
                reason = reason or explained(error)
            else:
                yield acquirer, way.camera
                return
        raise InputError(
            f"camera {ways[0].camera.serial_number} cannot be opened ({reason}); "
            "close the vendor's viewer and any other program that uses it"
        )


def _opened(way: _Reachable) -> Any:
    interrupt = signal.getsignal(signal.SIGINT)
    try:
        return way.system.create(way.index)
    finally:
        # Harvesters' own handler would destroy the acquirer and swallow the Ctrl-C.
        if threading.current_thread() is threading.main_thread() and interrupt is not None:
            signal.signal(signal.SIGINT, interrupt)


@contextmanager
def _search(producers: list[Path], warn: Warn) -> Iterator[list[_Reachable]]:
    """Each producer has a Harvester of its own, since one that fails ends a Harvester's search."""
    core, found, faults = library("harvesters.core"), list[_Reachable](), []
    make_tolerant()
    with ExitStack() as systems:
        for producer in producers:
            log = _Complaints()
            system = core.Harvester(logger=log)  # a new one each time: it resets only once
            systems.callback(_close, system)
            fault = _update(system, producer, log)
            found += [_Reachable(_described(each), system, index) for index, each in enumerate(system.device_info_list)]
            faults += [InputError(fault, file=producer)] if fault else []
        if not found and len(faults) == len(producers) == 1:
            raise faults[0]
        if not found:
            raise InputError(
                f"no camera was found through {', '.join(producer.name for producer in producers)}; check its power "
                f"and cable, and that the vendor's viewer sees it{''.join(f'; {fault}' for fault in faults)}"
            )
        for error in faults:
            warn(f"a producer was passed over: {error}")
        yield found


class _Complaints(logging.Logger):
    """Harvesters logs a producer's faults in place of raising them, and would print their tracebacks."""

    def __init__(self) -> None:
        super().__init__("harvesters", logging.WARNING)
        self.last = ""

    def handle(self, record: logging.LogRecord) -> None:
        self.last = explained(record.msg) if isinstance(record.msg, Exception) else self.last


def _update(system: Any, producer: Path, log: _Complaints) -> str | None:
    """What is wrong with the producer, if anything. Only the GenTL loader knows where its other libraries lie."""
    advice = "it must be a 64-bit producer, left in its vendor's folder"
    try:
        if b"GCInitLib" not in producer.read_bytes():  # the loader would call it all the same, and crash
            return f"cannot be loaded (it is no GenTL library); {advice}"
        system.add_file(str(producer))
        system.update()
    except Exception as error:
        return f"fails ({explained(error)})"
    if not system._systems:
        return f"cannot be loaded ({log.last}); {advice}"
    return None if system.has_revised_device_info_list else f"fails to list its cameras ({log.last})"


def _close(system: Any) -> None:
    """A camera that has gone fails to close. The producer must close all the same, or it cannot be opened again."""
    for acquirer in system.image_acquirers:
        for step in (acquirer.stop, acquirer.destroy):
            with suppress(AttributeError, *genicam_errors()):
                step()
        acquirer._finalizer.detach()
    system.image_acquirers.clear()
    with suppress(*genicam_errors()):
        system.reset()


def _described(device: Any) -> FoundCamera:
    def text(*keys: str) -> list[str]:
        # Bytes that are not UTF-8 come as lone surrogates, which no terminal or file takes.
        values = filter(None, map(device.property_dict.get, keys))
        return [str(value).encode("utf-8", "replace").decode() for value in values]

    return FoundCamera([*text("serial_number", "id_"), "?"][0], " ".join(text("vendor", "model")))


def _chosen(found: list[_Reachable], serial_number: str | None) -> list[_Reachable]:
    ways = [each for each in found if serial_number in (None, each.camera.serial_number)]
    if len({each.camera.serial_number for each in ways}) == 1:
        return ways
    cause = "there are several cameras" if serial_number is None else f"there is no camera {serial_number}"
    listed = ", ".join(f"{each.camera.serial_number} ({each.camera.model})" for each in found)
    raise InputError(f"{cause}; choose among {listed}", place="[device] serial_number")
