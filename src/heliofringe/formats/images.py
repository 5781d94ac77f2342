"""Image files in and out. Counts are kept as they are, never rescaled."""

import io
import logging
import zlib
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import tifffile

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.files import read_bytes

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PNG_MARK = b"\x89PNG\r\n\x1a\n"
_DAMAGED = "the image is truncated or damaged"


def read_image(path: Path) -> Array:
    return decode_image(read_bytes(path), path)


def decode_image(data: bytes, path: Path) -> Array:
    """Grey counts (row, column). Colour is averaged; `path` is for messages."""
    if not data:
        raise InputError("the file is empty", file=path)
    image = _decode_tiff(data, path) if data.startswith(_TIFF_MARKS) else _decode_other(data, path)
    if image.ndim == 3 and image.shape[2] <= 4:
        colours = image[..., : 3 if image.shape[2] >= 3 else 1]
        grey = np.all(colours == colours[..., :1])
        image = np.ascontiguousarray(colours[..., 0]) if grey else colours.mean(axis=2, dtype=np.float32)
    if image.ndim != 2 or image.dtype.kind not in "uif":
        raise InputError(f"holds an array of {image.dtype} with shape {image.shape}, not one image", file=path)
    if image.dtype.kind == "f" and not np.isfinite(image).all():
        raise InputError("holds values that are not finite numbers", file=path)
    return image


def encode_tiff(image: Array, metadata: dict[str, Any] | None = None, *, compress: bool = True) -> bytes:
    """Lossless. `metadata` goes into the image description, as JSON."""
    buffer = io.BytesIO()
    options: dict[str, Any] = {"compression": "zlib", "predictor": image.dtype.kind == "u"} if compress else {}
    tifffile.imwrite(buffer, image, metadata=metadata or {}, **options)
    return buffer.getvalue()


def encode_png(image: Array) -> bytes:
    return bytes(cv2.imencode(".png", image, [cv2.IMWRITE_PNG_COMPRESSION, 9])[1])


def _decode_tiff(data: bytes, path: Path) -> Array:
    # Both libraries would print their own complaints beside our one message.
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    try:
        with tifffile.TiffFile(io.BytesIO(data)) as tiff:
            page, frames = tiff.pages.first, len(tiff.series[0].pages)
            if max(np.add(page.dataoffsets, page.databytecounts)) > len(data):
                raise InputError(_DAMAGED, file=path)
            if frames > 1:
                raise InputError(f"holds {frames} images, and one was expected", file=path)
            if page.compression not in tifffile.TIFF.DECOMPRESSORS:
                return _decode_other(data, path)  # OpenCV has LZW and JPEG built in
            image = page.asarray(maxworkers=1)
            return np.moveaxis(image, 0, -1) if page.axes.startswith("S") else image
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged file raises whatever the codec at hand does
        raise InputError(_DAMAGED, file=path) from None


def _decode_other(data: bytes, path: Path) -> Array:
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    if (data.startswith(_PNG_MARK) and not _is_whole_png(data)) or (
        data.startswith(b"\xff\xd8") and b"\xff\xd9" not in data[-4096:]
    ):
        raise InputError(_DAMAGED, file=path)
    try:
        image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        image = None
    if image is None:
        raise InputError(f"{_DAMAGED}, or is not TIFF, PNG, BMP, PGM or JPEG", file=path)
    return image


def _is_whole_png(data: bytes) -> bool:
    """Checked here because libpng reports damage on the terminal."""
    start = len(_PNG_MARK)
    while start + 12 <= len(data):
        end = start + 8 + int.from_bytes(data[start : start + 4])
        if zlib.crc32(memoryview(data)[start + 4 : end]).to_bytes(4) != data[end : end + 4]:
            return False
        if data[start + 4 : start + 8] == b"IEND":
            return True
        start = end + 4
    return False
