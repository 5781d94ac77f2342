"""Cameras' raw files, through LibRaw: the sensor's own counts, with no white balance and no tone curve."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import tifffile

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.images.colour import mosaic_to_grey, with_clipping
from heliofringe.formats.images.decoders import DAMAGED, check_size, inner_pages, open_tiff
from heliofringe.formats.images.headers import JPEG_MARK, PNG_MARK, TIFF_MARKS
from heliofringe.formats.images.tags import Tags, parse_tags
from heliofringe.geometry.orientation import BY_EXIF

SUFFIXES = (".dng", ".cr2", ".cr3", ".nef", ".nrw", ".arw", ".raf", ".orf", ".rw2", ".pef", ".srw", ".iiq", ".3fr")
MOST_BYTES = 1 << 30  # 160 megapixels of three 16-bit colours fit
_MARKS = (b"FUJIFILMCCD-RAW", b"IIRO", b"IIRS", b"MMOR", b"IIU\0")
_SENSOR_DATA = (tifffile.PHOTOMETRIC.CFA, tifffile.PHOTOMETRIC.LINEAR_RAW)
_EXIF_BY_FLIP = (1, 2, 4, 3, 5, 8, 6, 7)  # LibRaw numbers the eight orientations its own way


def is_raw(data: bytes, path: Path) -> bool:
    """Most raw files are TIFF files whose first image is a preview, and pass for that under any name."""
    if data.startswith(_MARKS) or data[4:11] == b"ftypcrx":
        return True
    if path.suffix.lower() in SUFFIXES:
        return not data.startswith((JPEG_MARK, PNG_MARK))
    if not data.startswith(TIFF_MARKS):
        return False
    with suppress(Exception), open_tiff(io.BytesIO(data)) as tiff:  # the TIFF reader reports any damage
        first = tiff.pages.first
        is_canon = data[8:11] == b"CR\2" and "Make" in first.tags
        return first.is_dng or is_canon or any(page.photometric in _SENSOR_DATA for page in inner_pages(first))
    return False


def decode_raw(data: bytes, path: Path) -> tuple[Array, float]:
    """Counts above black (row, column, 1 or 3) of the part that viewers show, and the count at which they clip."""
    with _opened(data, path) as file:
        box = _shown_box(file.sizes)
        counts, black = file.raw_image[box].astype(np.float32), np.array(file.black_level_per_channel, np.float32)
        # Many sensors clip below the format's limit, and say so apart from it.
        white = min(file.white_level, *(file.camera_white_level_per_channel or [file.white_level]))
        if (full_scale := float(white - black.max())) <= 0 or min(counts.shape[:2]) < 6:
            raise InputError(DAMAGED, file=path)
        if counts.ndim == 3:
            colours = 3 if file.num_colors >= 3 else 1
            return np.minimum(counts[..., :colours] - black[:colours], full_scale), full_scale
        period = len(file.raw_pattern)
        counts -= black[0] if period == 1 else black[file.raw_colors[box]]
    if period == 1:
        return np.minimum(counts, full_scale)[..., None], full_scale
    if period == 2:
        return mosaic_to_grey(counts, full_scale)[..., None], full_scale
    # In Fujifilm's pattern of 6 × 6, any 3 × 3 pixels hold the same number of each colour.
    return with_clipping(cv2.blur(counts, (3, 3)), counts, full_scale)[..., None], full_scale


def raw_tags(data: bytes, path: Path) -> Tags:
    """The file's colour space describes its preview; the counts are linear."""
    with _opened(data, path) as file:
        taken = parse_tags(data).taken
        if taken is None and not data.startswith(TIFF_MARKS) and file.other.timestamp.year > 1970:
            taken = file.other.timestamp
        return Tags(orientation=BY_EXIF[_EXIF_BY_FLIP[file.sizes.flip % 8]], taken=taken, gamma=1.0)


@contextmanager
def _opened(data: bytes, path: Path) -> Iterator[Any]:
    """With its size checked, before any pixel is unpacked."""
    if len(data) > MOST_BYTES:
        raise InputError(f"holds {len(data) >> 20} MiB, and a raw file's limit is {MOST_BYTES >> 20} MiB", file=path)
    try:
        import rawpy
    except ImportError:
        cause = 'is a camera\'s raw file; to read it, pip install "heliofringe[raw]", or convert it to a linear TIFF'
        raise InputError(cause, file=path) from None
    _check_declared_images(data, path)
    try:
        with rawpy.imread(io.BytesIO(data)) as file:
            check_size(file.sizes.raw_width, file.sizes.raw_height, path)
            yield file
    except (InputError, MemoryError):
        raise
    except (rawpy.LibRawError, OSError, RuntimeError, ValueError, IndexError):
        cause = "this raw file is truncated or damaged, or LibRaw does not know its kind; convert it to DNG or TIFF"
        raise InputError(cause, file=path) from None


def _check_declared_images(data: bytes, path: Path) -> None:
    """LibRaw would call a huge image unknown, and report a truncated one on the terminal."""
    declared = []
    with suppress(Exception), open_tiff(io.BytesIO(data)) as tiff:  # other layouts are left to LibRaw
        for page in (tiff.pages.first, *inner_pages(tiff.pages.first)):
            end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
            declared.append((int(page.imagewidth), int(page.imagelength), end * (page.photometric in _SENSOR_DATA)))
    for width, height, end in declared:
        check_size(width, height, path)
        if end > len(data):
            raise InputError(DAMAGED, file=path)


def _shown_box(sizes: Any) -> tuple[slice, slice]:
    """The camera's own crop, which its JPEG files and most viewers share; else all the pixels that see light."""
    top, left, height, width = sizes.crop_top_margin, sizes.crop_left_margin, sizes.crop_height, sizes.crop_width
    inside = (
        0 <= top - sizes.top_margin <= sizes.height - height and 0 <= left - sizes.left_margin <= sizes.width - width
    )
    if not (height and width and inside):
        top, left, height, width = sizes.top_margin, sizes.left_margin, sizes.height, sizes.width
    return slice(top, top + height), slice(left, left + width)
