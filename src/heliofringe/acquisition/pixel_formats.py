"""From a camera's buffer to counts."""

import numpy as np

from heliofringe.acquisition.devices import library
from heliofringe.arrays import Array

FORMATS = {
    "Mono12": (12, 16),
    "Mono12p": (12, 12),
    "Mono12Packed": (12, 12),
    "Mono10": (10, 16),
    "Mono10p": (10, 10),
    "Mono16": (16, 16),
    "Mono8": (8, 8),
}
"""Bits in a count and bits on the wire, best first. Harvesters gets Mono10Packed and Mono14p wrong.

Mono16 comes late because it often holds fewer bits, and then clips short of its full scale.
"""

_WHOLE_GROUPS = 30  # bytes that hold whole pixels in every format


def format_name(code: int) -> str:
    return str(library("harvesters.util.pfnc").dict_by_ints.get(code, f"{code:#x}"))


def unpack(data: bytes, pixel_format: str, width: int, height: int, padding_bytes: int) -> Array | None:
    """A copy (row, column), or None if `data` is too short. Harvesters would leave each line's padding in."""
    # Without padding, packed lines run on into one another.
    lines, pixels = (height, width) if padding_bytes else (1, height * width)
    line_bytes = -(-pixels * FORMATS[pixel_format][1] // 8)
    stride = line_bytes + padding_bytes
    if len(data) < lines * stride:
        return None
    packed = np.zeros((lines, line_bytes + -line_bytes % _WHOLE_GROUPS), np.uint8)
    packed[:, :line_bytes] = np.frombuffer(data, np.uint8, lines * stride).reshape(lines, stride)[:, :line_bytes]
    counts = library("harvesters.util.pfnc").Dictionary.get_proxy(symbolic=pixel_format).expand(packed.ravel())
    return np.ascontiguousarray(counts.reshape(lines, -1)[:, :pixels]).reshape(height, width)
