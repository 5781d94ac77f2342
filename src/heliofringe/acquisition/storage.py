"""Frames go to disk as they arrive, each take in a new folder. Nothing that was recorded is ever replaced."""

import errno
import itertools
import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from heliofringe.acquisition.devices import CameraSettings
from heliofringe.acquisition.station import Frame
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import make_folder, write_bytes
from heliofringe.formats.images import encode_tiff

FORMAT = 1
_SPARE_BYTES = 2**24
_PATIENCE_S = (0.05, 0.2, 0.75, 2.0, 3.0)  # between tries; a virus scanner lets go of a frame within a second or two
_HELD = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY, errno.EAGAIN)  # Windows gives the first for a lock

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Held(OSError):
    """Another program keeps a file to itself."""


def is_held(error: BaseException | None) -> bool:
    """Whether it, or an error that it was raised for, is of a file that cannot be had just now."""
    return error is not None and (getattr(error, "errno", None) in _HELD or is_held(error.__context__))


def patiently(action: Callable[Arguments, Result], *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
    """Try again for some seconds while a file is held, and then raise `Held`."""
    waits = iter(_PATIENCE_S)
    while True:
        try:
            return action(*args, **kwargs)
        except (OSError, InputError) as error:
            if not is_held(error):
                raise
            reason = f"{error}; another program may be holding the file"
        if (wait_s := next(waits, None)) is None:
            raise Held(reason)
        time.sleep(wait_s)


def unused(parent: Path, pattern: str) -> Path:
    """The first name that does not exist yet, with 1, 2, ... filled in."""
    return next(path for number in itertools.count(1) if not (path := parent / pattern.format(number)).exists())


def new_folder(parent: Path, stem: str) -> Path:
    make_folder(parent)
    folder = unused(parent, stem + "{}")
    folder.mkdir()
    return folder


def check_room(folder: Path, settings: CameraSettings, frames: int) -> None:
    needed = 4 * frames * settings.region_px[2] * settings.region_px[3] + _SPARE_BYTES
    if (free := shutil.disk_usage(folder).free) < needed:
        raise OSError(
            errno.ENOSPC, f"{free >> 20} MiB are free, and the next frames may take {needed >> 20}", str(folder)
        )


def save_frame(path: Path, frame: Frame, **more: Any) -> None:
    if path.exists():
        raise FileExistsError(errno.EEXIST, "a frame is never overwritten", str(path))
    # Compressing noisy frames would take longer than exposing them.
    patiently(write_bytes, path, encode_tiff(frame.counts, {"format": FORMAT, **frame.record, **more}, compress=False))


def sync_folder(folder: Path) -> None:
    """Files' contents are synced as they are written; this makes their names outlast a power cut too."""
    if os.name == "posix":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network drives cannot
                raise
        finally:
            os.close(handle)
