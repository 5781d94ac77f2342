"""What can be told of an image file before it is decoded."""

import re
import struct
import zlib

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
PNG_MARK = b"\x89PNG\r\n\x1a\n"
JPEG_MARK = b"\xff\xd8"
_PORTABLE_MAP = re.compile(rb"P[1-6](?:\s|#[^\n]*\n)+(\d{1,12})(?:\s|#[^\n]*\n)+(\d{1,12})\s")
_JPEG_FRAME_STARTS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}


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


def _is_whole_png(data: bytes) -> bool:
    """Checked here because libpng reports damage on the terminal."""
    start = len(PNG_MARK)
    while start + 12 <= len(data):
        end = start + 8 + int.from_bytes(data[start : start + 4])
        if zlib.crc32(memoryview(data)[start + 4 : end]).to_bytes(4) != data[end : end + 4]:
            return False
        if data[start + 4 : start + 8] == b"IEND":
            return True
        start = end + 4
    return False


def _jpeg_size(data: bytes) -> tuple[int, int] | None:
    start = len(JPEG_MARK)
    while data[start] == 0xFF:
        if data[start + 1] in _JPEG_FRAME_STARTS:
            height, width = struct.unpack_from(">HH", data, start + 5)
            # Without the end mark, the decoder would paint the missing part grey.
            return (width, height) if data.find(b"\xff\xd9", start) > 0 else None
        start += 1 if data[start + 1] == 0xFF else 2 + int.from_bytes(data[start + 2 : start + 4])
    return None
