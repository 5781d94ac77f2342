"""What a photo says of itself: which way is up, when it was taken, and its tone curve."""

import io
import json
import struct
import zlib
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import numpy as np

from heliofringe.formats.images.decoders import open_tiff
from heliofringe.formats.images.headers import JPEG_MARK, PNG_MARK, TIFF_MARKS, jpeg_segments, png_chunks
from heliofringe.geometry.orientation import AS_STORED, BY_EXIF, Orientation

Gamma = float | Literal["srgb"]

_EXIF_MARK, _PROFILE_MARK = b"Exif\0\0", b"ICC_PROFILE\0"
_MOST_PROFILE_BYTES = 1 << 22
_SRGB_AT_HALF = 0.21404  # the light that half of the range stands for, by IEC 61966-2-1
_ADOBE_GAMMA = 2.2


@dataclass(frozen=True, kw_only=True)
class Tags:
    orientation: Orientation = AS_STORED  # what a viewer does to the stored pixels
    taken: datetime | None = None  # without a UTC offset where the camera wrote none
    gamma: Gamma | None = None  # light is counts to this power


def parse_tags(data: bytes) -> Tags:
    """Tags are a courtesy of whatever wrote the file, so a damaged one counts as absent."""
    exif, profile, is_srgb = b"", b"", False
    with suppress(zlib.error):
        exif, profile, is_srgb = _blocks(data)
    tags = _exif_tags(exif.removeprefix(_EXIF_MARK))
    profile = profile or tags.get("InterColorProfile", b"")
    turn = tags.get("Orientation")
    return Tags(
        orientation=BY_EXIF.get(turn, AS_STORED) if isinstance(turn, int) else AS_STORED,
        taken=_taken(tags),
        gamma=_profile_gamma(profile) or ("srgb" if is_srgb else _exif_gamma(tags)),
    )


def _blocks(data: bytes) -> tuple[bytes, bytes, bool]:
    """The EXIF block, the colour profile, and whether the file calls itself sRGB in another way."""
    if data.startswith(JPEG_MARK):
        segments = [data[contents] for _, contents in jpeg_segments(data)]
        profile = b"".join(each[len(_PROFILE_MARK) + 2 :] for each in segments if each.startswith(_PROFILE_MARK))
        return next((each for each in segments if each.startswith(_EXIF_MARK)), b""), profile, False
    if data.startswith(PNG_MARK):
        chunks = {kind: data[contents] for kind, contents in png_chunks(data) if kind in (b"eXIf", b"iCCP", b"sRGB")}
        packed = chunks.get(b"iCCP", b"").partition(b"\0")[2][1:]
        return chunks.get(b"eXIf", b""), zlib.decompressobj().decompress(packed, _MOST_PROFILE_BYTES), b"sRGB" in chunks
    return data if data.startswith(TIFF_MARKS) else b"", b"", False


def _exif_tags(block: bytes) -> dict[str, Any]:
    """An EXIF block is laid out as a TIFF file is."""
    tags: dict[str, Any] = {}
    with suppress(Exception), open_tiff(io.BytesIO(block)) as tiff:
        for name in ("Orientation", "ImageDescription", "InterColorProfile", "DateTimeOriginal", "ExifTag"):
            value = tiff.pages.first.tags.valueof(name)
            tags |= value if isinstance(value, dict) else {} if value is None else {name: value}
    return tags


def _taken(tags: dict[str, Any]) -> datetime | None:
    """`DateTime` is not used: editors set it to the time of saving."""
    with suppress(KeyError, TypeError, ValueError, RecursionError, OverflowError):
        record = json.loads(tags["ImageDescription"])  # as `capture` and `rig spot` write it
        began, ended = (datetime.fromisoformat(record[key]) for key in ("began", "ended"))
        return (began + (ended - began) / 2).replace(microsecond=0)
    for kind in ("Original", "Digitized"):
        time = str(tags.get(f"DateTime{kind}", "")).strip(" \0").replace(":", "-", 2)
        for offset in (tags.get(f"OffsetTime{kind}") or tags.get("OffsetTime", ""), ""):
            with suppress(TypeError, ValueError):
                return datetime.fromisoformat(time + offset) if len(time) == len("2026-06-21 12:00:00") else None
    return None


def _exif_gamma(tags: dict[str, Any]) -> Gamma | None:
    """Cameras mark Adobe RGB by an index of R03, and sRGB by a colour space of 1."""
    if isinstance(space := tags.get("ColorSpace"), int) and space == 1:
        return "srgb"
    index = tags.get("InteroperabilityTag")
    return _ADOBE_GAMMA if isinstance(index, dict) and "R03" in map(str, index.values()) else None


def _profile_gamma(profile: bytes) -> Gamma | None:
    """From the green or grey tone curve of an ICC profile."""
    with suppress(struct.error, TypeError, ValueError, ArithmeticError):
        for entry in range(min(int.from_bytes(profile[128:132]), 100)):
            name, start = struct.unpack_from(">4sI", profile, 132 + 12 * entry)
            if name in (b"gTRC", b"kTRC"):
                half = _curve_at_half(profile[start:])
                if abs(half - _SRGB_AT_HALF) < 0.0015:  # a gamma of 2.2 gives 0.2176
                    return "srgb"
                return round(float(np.log(half) / np.log(0.5)), 2) if 0.04 < half < 0.8 else None
    return None


def _curve_at_half(curve: bytes) -> float:
    if curve.startswith(b"para"):
        count = 3 if curve[9:10] != b"\0" else 1
        power, scale, shift = [*(value / 65536 for value in struct.unpack_from(f">{count}i", curve, 12)), 1, 0][:3]
        return max(scale / 2 + shift, 0.0) ** power
    table = np.frombuffer(curve, ">u2", int.from_bytes(curve[8:12]), 12)
    if len(table) < 2:
        return 0.5 ** (int(table[0]) / 256 if len(table) else 1)
    return float(np.interp(0.5, np.linspace(0, 1, len(table)), table)) / 65535
