"""The pixels of TIFF files, and of those that OpenCV reads."""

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
from heliofringe.geometry.orientation import AS_STORED, BY_EXIF

MOST_PIXELS = 160_000_000
MOST_SIDE = 32_000  # OpenCV's remapping counts pixels in 16 bits
DAMAGED = "the image is truncated or damaged"
_MOST_PAGES = 4096
_MOST_INNER_PAGES = 16  # under one page; files have the image and a few previews there


def check_size(width: int, height: int, path: Path) -> None:
    if width * height > MOST_PIXELS or max(width, height) > MOST_SIDE:
        cause = f"is {width} × {height} px; the limits are {MOST_PIXELS // 10**6} megapixels and {MOST_SIDE} px a side"
        raise InputError(cause, file=path)


def open_tiff(source: Path | io.BytesIO) -> tifffile.TiffFile:
    # The library would print its own complaints beside our one message.
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    return tifffile.TiffFile(source)


def inner_pages(page: Any) -> list[Any]:
    """The images that a page holds under it, as a preview holds the full image."""
    return list(islice(page.pages or (), _MOST_INNER_PAGES))


@contextmanager
def tiff_pages(source: Path | io.BytesIO, path: Path) -> Iterator[list[Any]]:
    """The pages that are no previews."""
    try:
        with open_tiff(source) as tiff:
            pages: list[Any] = list(islice(tiff.pages, _MOST_PAGES + 1))
            if len(pages) > _MOST_PAGES:
                raise InputError(f"holds more than {_MOST_PAGES} images, which is the limit", file=path)
            if not pages:
                raise InputError(DAMAGED, file=path)
            full = [max([page, *inner_pages(page)], key=lambda each: each.size) for page in pages]
            yield [page for page in full if not page.is_reduced] or full
    except (InputError, MemoryError):
        raise
    except Exception:  # a damaged file raises whatever the codec at hand does
        raise InputError(DAMAGED, file=path) from None


def decode_tiff(data: bytes, path: Path, number: int | None) -> Array:
    with tiff_pages(io.BytesIO(data), path) as pages:
        if number is None and len(pages) > 1:
            raise InputError(f"holds {len(pages)} images, and one was expected", file=path)
        page = pages[number or 0]
        check_size(page.imagewidth, page.imagelength, path)
        if page.samplesperpixel > 4 or page.imagedepth > 1:
            raise InputError(f"holds an array with shape {page.shape}, not one image", file=path)
        if max(np.add(page.dataoffsets, page.databytecounts)) > len(data):
            raise InputError(DAMAGED, file=path)
        if page.compression == tifffile.COMPRESSION.NONE and page.bitspersample in (10, 12, 14) and not page.is_tiled:
            return _unpack_bits(data, page)
        try:
            image = page.asarray(maxworkers=1)
        except (ValueError, NotImplementedError, ImportError):
            if page.is_subifd:
                raise InputError("its full image is compressed in an unusual way", file=path) from None
            # OpenCV has LZW and JPEG built in, and turns a TIFF as its tag says whatever it is asked.
            turned = BY_EXIF.get(page.tags.valueof("Orientation"), AS_STORED)
            return turned.inverse.image(decode_with_opencv(data, path, page.index))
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


def decode_with_opencv(data: bytes, path: Path, page: int) -> Array:
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        _, images = cv2.imdecodemulti(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED, None, (page, page + 1))
    except cv2.error:
        images = []
    if not images:
        raise InputError(f"{DAMAGED}, or compressed in an unusual way", file=path)
    return images[0][..., 2::-1] if images[0].ndim == 3 and images[0].shape[2] >= 3 else images[0]
