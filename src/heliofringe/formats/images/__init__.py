"""Image files in and out. Counts are kept as they are, never rescaled, and pixels stay as stored."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import tifffile

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import read_bytes
from heliofringe.formats.images import raw
from heliofringe.formats.images.colour import to_grey
from heliofringe.formats.images.decoders import DAMAGED, check_size, decode_tiff, decode_with_opencv, tiff_pages
from heliofringe.formats.images.headers import JPEG_MARK, TIFF_MARKS, declared_size
from heliofringe.formats.images.tags import Tags, parse_tags

SUFFIXES = (".tif", ".tiff", ".png", ".bmp", ".pgm", ".jpg", ".jpeg", *raw.SUFFIXES)


@dataclass(frozen=True, eq=False)
class Picture:
    channels: Array  # (row, column, 1 or 3)
    full_scale: float | None = None  # the count at which it clips, where the file says: a raw file does


def read_image(path: Path) -> Array:
    """Grey counts (row, column), also of a colour image or a Bayer mosaic."""
    return decode_image(read_bytes(path), path)


def decode_image(data: bytes, path: Path) -> Array:
    return to_grey(decode_channels(data, path))


def decode_channels(data: bytes, path: Path, page: int | None = None) -> Array:
    return decode_picture(data, path, page).channels


def decode_picture(data: bytes, path: Path, page: int | None = None) -> Picture:
    """The file's only image, or a `page` from 0. `path` is for messages, and its suffix may mark a raw file."""
    if not data:
        raise InputError("the file is empty", file=path)
    if raw.is_raw(data, path):
        return Picture(*raw.decode_raw(data, path))
    if data.startswith(TIFF_MARKS):
        image = decode_tiff(data, path, page)
    elif (size := declared_size(data)) is not None:
        check_size(*size, path)
        image = decode_with_opencv(data, path, 0)
    elif data[4:8] == b"ftyp" or data[8:12] == b"WEBP":
        raise InputError("is a HEIC, AVIF, WebP or video file; export it as TIFF or PNG", file=path)
    else:
        raise InputError(f"{DAMAGED}, or is not TIFF, PNG, BMP, PGM, JPEG or a camera's raw file", file=path)
    return Picture(_as_channels(image, path))


def decode_tags(data: bytes, path: Path) -> Tags:
    return raw.raw_tags(data, path) if raw.is_raw(data, path) else parse_tags(data)


def count_pages(path: Path) -> int:
    """The images in a file. Only a TIFF's headers are read."""
    try:
        with path.open("rb") as file:
            if file.read(4) not in TIFF_MARKS or path.suffix.lower() in raw.SUFFIXES:
                return 1
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from None
    with tiff_pages(path, path) as pages:
        return len(pages)


def is_lossy(data: bytes) -> bool:
    return data.startswith(JPEG_MARK)


def lossy_warnings(name: str, data: bytes) -> list[str]:
    if not is_lossy(data):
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


def _as_channels(image: Array, path: Path) -> Array:
    image = image[..., None] if image.ndim == 2 else image
    if image.ndim != 3 or image.shape[2] > 4 or image.dtype.kind not in "uif" or not image.size:
        raise InputError(f"holds an array of {image.dtype} with shape {image.shape}, not one image", file=path)
    if image.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            image = image.astype(np.float32, copy=False)
        if not np.abs(image).max() < 1e12:
            raise InputError("holds values that are not finite numbers, or far beyond any count", file=path)
    if image.shape[2] >= 3 and not np.all(image[..., 1:3] == image[..., :1]):
        return image[..., :3]
    return image[..., :1]
