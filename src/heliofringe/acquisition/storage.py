"""Frames go to disk as they arrive, each take in a new folder. Nothing that was recorded is ever replaced."""

import errno
import itertools
import os
import shutil
from pathlib import Path
from typing import Any

from heliofringe.acquisition.devices import CameraSettings
from heliofringe.acquisition.station import Frame
from heliofringe.formats.files import make_folder, write_bytes
from heliofringe.formats.images import encode_tiff

FORMAT = 1
_SPARE_BYTES = 2**24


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
    write_bytes(path, encode_tiff(frame.counts, {"format": FORMAT, **frame.record, **more}, compress=False))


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
