"""Reading HDF5 files, with errors that name the dataset; and writing them so that a full disk does no harm."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.files import atomic
from heliofringe.formats.basics.journal import note_read

_MOST_BYTES = 2**32


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise InputError("is a folder, not an HDF5 file" if path.is_dir() else "no such file", file=path)
    note_read(path)
    try:
        with h5py.File(path, "r") as file, blame(path):
            yield file
    except (OSError, KeyError, RuntimeError):
        raise InputError("is truncated, damaged, or not an HDF5 file", file=path) from None


class _Unfailing:
    """A file for HDF5, which crashes the process once a write has failed. This one goes on in memory instead."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def write(self, data: memoryview) -> int:
        rest = memoryview(data).cast("B")
        while rest:
            try:
                rest = rest[self._file.write(rest) :]
            except OSError as error:
                self._give_up(error)
        return memoryview(data).nbytes

    def truncate(self, size: int) -> int:
        try:
            self._file.truncate(size)
        except OSError as error:
            self._give_up(error)
        return size

    def _give_up(self, error: OSError) -> None:
        place, copy = self._file.tell(), io.BytesIO()
        with suppress(OSError):
            self._file.seek(0)
            copy.write(self._file.read())
        copy.seek(place)
        self._file, self.failure = copy, error


@contextmanager
def create_hdf5(path: Path) -> Iterator[h5py.File]:
    """A new file, which replaces `path` once the block has ended well."""
    with atomic(path) as temporary, temporary.open("r+b", buffering=0) as raw:
        sink = _Unfailing(raw)
        with h5py.File(sink, "w") as file:
            yield file
        if sink.failure is not None:
            raise sink.failure


def read_value(file: h5py.File, name: str) -> Any:
    if not isinstance(file.get(name), h5py.Dataset):
        raise InputError("this dataset is missing; is it the right kind of file?", place=name)
    dataset = file[name]
    if (size := (dataset.size or 0) * dataset.dtype.itemsize) > _MOST_BYTES:
        raise InputError(f"holds {size >> 20} MiB, and the limit is {_MOST_BYTES >> 20} MiB", place=name)
    value = dataset[()]
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


def read_array(file: h5py.File, name: str, shape: tuple[int | None, ...], *, gaps: bool = False) -> Array:
    """A numeric dataset; None in `shape` takes any length. NaN is refused unless it may have `gaps`."""
    array = np.asarray(read_value(file, name))
    if len(shape) <= 1 and array.ndim > len(shape):
        array = array.reshape(-1) if shape else array.squeeze()
    fits = array.ndim == len(shape) and all(want in (None, have) for want, have in zip(shape, array.shape, strict=True))
    if not fits or array.dtype.kind not in "biuf" or not array.size:
        wanted = " × ".join("n" if length is None else str(length) for length in shape) or "one"
        raise InputError(f"should hold {wanted} numbers, and has shape {array.shape}", place=name)
    if not gaps and array.dtype.kind == "f" and not np.isfinite(array).all():
        raise InputError("holds values that are not finite numbers", place=name)
    return array
