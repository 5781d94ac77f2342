"""What can be told of an image file before it is decoded."""

import re
import struct
import zlib
from collections.abc import Iterator

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
PNG_MARK = b"\x89PNG\r\n\x1a\n"
JPEG_MARK = b"\xff\xd8"
_PORTABLE_MAP = re.compile(rb"P[1-6](?:\s|#[^\n]*\n)+(\d{1,12})(?:\s|#[^\n]*\n)+(\d{1,12})\s")
_JPEG_FRAME_STARTS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JPEG_PIXELS = 0xDA


def declared_size(data: bytes) -> tuple[int, int] | None:
    """Width and height of a whole PNG, BMP, PGM or JPEG file; None for any other."""
    try:
        if data.startswith(PNG_MARK):
            return struct.unpack_from(">II", data, 16) if _is_whole_png(data) else None
        if data.startswith(b"BM"):
            width, height = struct.unpack_from("<HH" if data[14:15] == b"\x0c" else "<ii", data, 18)
            return abs(width), abs(height)
        if data.startswith(JPEG_MARK):
            return _jpeg_size(data)
    except (struct.error, IndexError):
        return None
    found = _PORTABLE_MAP.match(data[:4096])
    return (int(found[1]), int(found[2])) if found else None


def png_chunks(data: bytes) -> Iterator[tuple[bytes, slice]]:
    """The kind of each chunk, and where its contents lie."""
    start = len(PNG_MARK)
    while start + 12 <= len(data):
        end = start + 8 + int.from_bytes(data[start : start + 4])
        yield data[start + 4 : start + 8], slice(start + 8, end)
        start = end + 4


def jpeg_segments(data: bytes) -> Iterator[tuple[int, slice]]:
    """The marker of each segment before the pixels, and where its contents lie."""
    start = len(JPEG_MARK)
    while start + 4 <= len(data) and data[start] == 0xFF and data[start + 1] != _JPEG_PIXELS:
        if data[start + 1] == 0xFF:
            start += 1
            continue
        end = start + 2 + int.from_bytes(data[start + 2 : start + 4])
        yield data[start + 1], slice(start + 4, end)
        start = end


def _is_whole_png(data: bytes) -> bool:
    """Checked here because libpng reports damage on the terminal."""
    for kind, contents in png_chunks(data):
        checked = memoryview(data)[contents.start - 4 : contents.stop]
        if zlib.crc32(checked).to_bytes(4) != data[contents.stop : contents.stop + 4]:
            return False
        if kind == b"IEND":
            return True
    return False


def _jpeg_size(data: bytes) -> tuple[int, int] | None:
    for marker, contents in jpeg_segments(data):
        if marker in _JPEG_FRAME_STARTS:
            height, width = struct.unpack_from(">HH", data, contents.start + 1)
            # Without the end mark, the decoder would paint the missing part grey.
            return (width, height) if data.find(b"\xff\xd9", contents.start) > 0 else None
    return None
