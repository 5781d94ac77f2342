"""Image files in and out. Counts are kept as they are, never rescaled."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import tifffile

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.files import read_bytes
from heliofringe.formats.image_headers import JPEG_MARK, TIFF_MARKS, declared_size

SUFFIXES = (".tif", ".tiff", ".png", ".bmp", ".pgm", ".jpg", ".jpeg")
MOST_PIXELS = 160_000_000
MOST_SIDE = 32_000  # OpenCV's remapping counts pixels in 16 bits
_MOST_PAGES = 4096
_DAMAGED = "the image is truncated or damaged"


def read_image(path: Path) -> Array:
    """Grey counts (row, column). Colour is averaged."""
    return decode_image(read_bytes(path), path)


def decode_image(data: bytes, path: Path) -> Array:
    return to_grey(decode_channels(data, path))


def read_channels(path: Path) -> Array:
    return decode_channels(read_bytes(path), path)


def decode_channels(data: bytes, path: Path, page: int | None = None) -> Array:
    """Counts (row, column, 1 or 3) of the file's only image, or of a `page` from 0. `path` is for messages."""
    if not data:
        raise InputError("the file is empty", file=path)
    if data.startswith(TIFF_MARKS):
        image = _decode_tiff(data, path, page)
    else:
        if (size := declared_size(data)) is None:
            raise InputError(f"{_DAMAGED}, or is not TIFF, PNG, BMP, PGM or JPEG", file=path)
        _check_size(*size, path)
        image = _decode_with_opencv(data, path, 0)
    image = image[..., None] if image.ndim == 2 else image
    if image.ndim != 3 or image.shape[2] > 4 or image.dtype.kind not in "uif":
        raise InputError(f"holds an array of {image.dtype} with shape {image.shape}, not one image", file=path)
    if image.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            image = image.astype(np.float32, copy=False)
        if not np.abs(image).max() < 1e12:
            raise InputError("holds values that are not finite numbers, or far beyond any count", file=path)
    if image.shape[2] >= 3 and not np.all(image[..., 1:3] == image[..., :1]):
        return image[..., :3]
    return image[..., :1]


def to_grey(channels: Array) -> Array:
    if channels.shape[2] == 1:
        return np.ascontiguousarray(channels[..., 0])
    return channels.mean(axis=2, dtype=np.float32)


def count_pages(path: Path) -> int:
    """The images in a file. Only a TIFF's headers are read."""
    try:
        with path.open("rb") as file:
            if file.read(4) not in TIFF_MARKS:
                return 1
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None
    with _open_tiff(path, path) as pages:
        return len(pages)


def lossy_warnings(name: str, data: bytes) -> list[str]:
    if not data.startswith(JPEG_MARK):
        return []
    return [f"{name} is a JPEG: its compression and tone curve bias the result. Use TIFF or PNG where you can."]


def encode_tiff(image: Array, metadata: dict[str, Any] | None = None, *, compress: bool = True) -> bytes:
    """Lossless. `metadata` goes into the image description, as JSON."""
    buffer = io.BytesIO()
    options: dict[str, Any] = {"compression": "zlib", "predictor": image.dtype.kind == "u"} if compress else {}
    tifffile.imwrite(buffer, image, metadata=metadata or {}, **options)
    return buffer.getvalue()


def encode_png(image: Array) -> bytes:
    return bytes(cv2.imencode(".png", image, [cv2.IMWRITE_PNG_COMPRESSION, 9])[1])


def _check_size(width: int, height: int, path: Path) -> None:
    if width * height > MOST_PIXELS or max(width, height) > MOST_SIDE:
        cause = f"is {width} × {height} px; the limits are {MOST_PIXELS // 10**6} megapixels and {MOST_SIDE} px a side"
        raise InputError(cause, file=path)


@contextmanager
def _open_tiff(source: Path | io.BytesIO, path: Path) -> Iterator[list[Any]]:
    """The pages that are no thumbnails."""
    # The library would print its own complaints beside our one message.
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    try:
        with tifffile.TiffFile(source) as tiff:
            pages: list[Any] = list(islice(tiff.pages, _MOST_PAGES + 1))
            if len(pages) > _MOST_PAGES:
                raise InputError(f"holds more than {_MOST_PAGES} images, which is the limit", file=path)
            if not pages:
                raise InputError(_DAMAGED, file=path)
            yield [page for page in pages if not page.is_reduced] or pages
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged file raises whatever the codec at hand does
        raise InputError(_DAMAGED, file=path) from None


def _decode_tiff(data: bytes, path: Path, number: int | None) -> Array:
    with _open_tiff(io.BytesIO(data), path) as pages:
        if number is None and len(pages) > 1:
            raise InputError(f"holds {len(pages)} images, and one was expected", file=path)
        page = pages[number or 0]
        _check_size(page.imagewidth, page.imagelength, path)
        if page.samplesperpixel > 4 or page.imagedepth > 1:
            raise InputError(f"holds an array with shape {page.shape}, not one image", file=path)
        if max(np.add(page.dataoffsets, page.databytecounts)) > len(data):
            raise InputError(_DAMAGED, file=path)
        if page.compression == tifffile.COMPRESSION.NONE and page.bitspersample in (10, 12, 14) and not page.is_tiled:
            return _unpack_bits(data, page)
        try:
            image = page.asarray(maxworkers=1)
        except (ValueError, NotImplementedError, ImportError):
            return _decode_with_opencv(data, path, page.index)  # it has LZW and JPEG built in
        if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and image.dtype.kind == "u":
            return 2**page.bitspersample - 1 - image
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and image.dtype == np.uint8:
            return (page.colormap.T >> 8).astype(np.uint8)[image]
        return np.moveaxis(image, 0, -1) if page.axes.startswith("S") else image


def _unpack_bits(data: bytes, page: Any) -> Array:
    """Samples packed without padding, highest bit first. Each row starts on a byte."""
    strips = b"".join(
        data[start : start + count] for start, count in zip(page.dataoffsets, page.databytecounts, strict=True)
    )
    bits, samples = page.bitspersample, page.imagewidth * page.samplesperpixel
    row_bytes = -(-samples * bits // 8)
    rows = np.frombuffer(strips, np.uint8, row_bytes * page.imagelength).reshape(-1, row_bytes)
    rows = np.pad(rows, ((0, 0), (0, 2)))
    byte, bit = np.divmod(np.arange(samples) * bits, 8)
    three = rows[:, byte].astype(np.uint32) << 16 | rows[:, byte + 1].astype(np.uint32) << 8 | rows[:, byte + 2]
    return ((three >> (24 - bits - bit).astype(np.uint32)) % 2**bits).astype(np.uint16).reshape(page.shape)


def _decode_with_opencv(data: bytes, path: Path, page: int) -> Array:
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        _, images = cv2.imdecodemulti(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED, None, (page, page + 1))
    except cv2.error:
        images = []
    if not images:
        raise InputError(f"{_DAMAGED}, or compressed in an unusual way", file=path)
    return images[0][..., 2::-1] if images[0].ndim == 3 and images[0].shape[2] >= 3 else images[0]
