"""From a camera's buffer to grey counts. The layouts are those of EMVA's Pixel Format Naming Convention."""

import math
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from heliofringe.acquisition.devices import library
from heliofringe.arrays import Array
from heliofringe.formats.images.colour import colour_to_grey, mosaic_to_grey

ACCEPTED = "a Mono, Bayer, RGB or YUV format of 8 to 16 bits"
Packing = Literal["none", "stream", "pairs"]

_YUV_ORDERS = {
    "UYVY": r"YUV422(Packed|_8_UYVY)?|YCbCr(601_|709_)?422_8_CbYCrY",
    "YUYV": r"YUV422_(8|YUYV_Packed)|YUYVPacked|YCbCr(601_|709_)?422(_8)?",
    "UYYVYY": r"YUV411(Packed|_8_UYYVYY)?|YCbCr(601_|709_)?411_8_CbYYCrYY",
    "YYUYYV": r"YCbCr411_8",
    "UYV": r"YUV444(Packed)?|YUV8_UYV|YCbCr(601_|709_)?8_CbYCr",
    "YUV": r"YCbCr8",
}
# Mono16 often holds fewer bits, and then clips short of its full scale. A colour camera makes Mono8 from its
# colours, and so hides that one of them clips.
_BEST_FIRST = [("Mono", 12), ("Mono", 10), *(("Bayer", bits) for bits in (12, 10, 14, 16, 8)), ("Mono", 14)]
_BEST_FIRST += [("Mono", 16), ("Mono", 8), *(("RGB", bits) for bits in (12, 10, 8, 14, 16)), ("YUV", 8)]
_BRIGHTEST = 0.01  # share of the pixels whose colour decides the exposure


@dataclass(frozen=True)
class Layout:
    family: Literal["Mono", "Bayer", "RGB", "YUV"]
    bits: int
    packing: Packing = "none"
    order: str = "Y"  # of the samples in one group of pixels
    video: str = ""  # ITU-R BT.601 or BT.709, whose luma runs from 16 to 235

    @property
    def samples_per_pixel(self) -> float:
        return len(self.order) / max(self.order.count("Y"), 1)


@dataclass(frozen=True, eq=False)
class Picture:
    grey: Array  # (row, column) counts; at full scale where any colour clips
    colour_peak: float  # counts in the strongest colour for one of grey, where it is bright


def layout_of(name: str) -> Layout | None:
    """None for a format that cannot be used. No Bayer pattern, or order of colours, needs telling from another."""
    if found := re.fullmatch(r"(Mono|Bayer)(?:RG|GR|GB|BG)?(8|10|12|14|16)(p|Packed)?", name):
        bits, family = int(found[2]), found[1]
        packing: Packing = "stream" if found[3] == "p" else "pairs" if found[3] else "none"
        fits = packing == "none" or bits in ((10, 12) if packing == "pairs" else (10, 12, 14))
        return Layout("Mono" if family == "Mono" else "Bayer", bits, packing) if fits else None
    if found := re.fullmatch(r"(?:RGB|BGR)([aA]?)(8|10|12|14|16)(p|Packed)?", name):
        return Layout("RGB", int(found[2]), "stream" if found[3] == "p" else "none", "RGBA" if found[1] else "RGB")
    order = next((order for order, names in _YUV_ORDERS.items() if re.fullmatch(names, name, re.IGNORECASE)), None)
    video = next((standard for standard in ("601", "709") if standard in name), "")
    return None if order is None else Layout("YUV", 8, order=order, video=video)


def best_first(names: list[str]) -> list[str]:
    """Those that can be used. Unpacked formats are the quickest to read."""
    layouts = {name: layout for name in names if (layout := layout_of(name)) is not None}
    ranks = {
        name: (_BEST_FIRST.index((each.family, each.bits)), ("none", "stream", "pairs").index(each.packing))
        for name, each in layouts.items()
    }
    return sorted(ranks, key=ranks.__getitem__)


def format_name(code: int) -> str:
    return str(library("harvesters.util.pfnc").dict_by_ints.get(code, f"{code:#x}"))


def unpack(data: bytes | memoryview, layout: Layout, width: int, height: int, padding_bytes: int) -> Picture | None:
    """A copy, or None if `data` is too short."""
    samples = _samples(data, layout, math.ceil(width * layout.samples_per_pixel), height, padding_bytes)
    if samples is None:
        return None
    full_scale = 2**layout.bits - 1
    if layout.family == "Mono":
        return Picture(samples, 1.0)
    if layout.family == "Bayer":
        step = 2 * max(1, width // 400)
        cells = [samples[y : height - 1 + y : step, x : width - 1 + x : step] for y in (0, 1) for x in (0, 1)]
        colours = np.dstack(cells)
        grey = mosaic_to_grey(samples, full_scale).clip(0)  # its filter overshoots at edges
        return Picture(grey, _colour_peak(colours.mean(axis=2), colours, full_scale))
    if layout.family == "RGB":
        colours = samples.reshape(height, width, -1)[..., :3]
        grey = colour_to_grey(colours, full_scale)
    else:
        grey, colours = _luma(samples, layout, width)
    thin = np.s_[:: max(1, width // 400), :: max(1, width // 400)]
    return Picture(grey, _colour_peak(grey[thin], colours[thin], full_scale))


def _samples(data: bytes | memoryview, layout: Layout, across: int, height: int, padding_bytes: int) -> Array | None:
    """(row, sample). Without padding, packed lines run on into one another."""
    lines, count = (height, across) if padding_bytes else (1, height * across)
    wire_bits = {"none": 8 if layout.bits == 8 else 16, "stream": layout.bits, "pairs": 12}[layout.packing]
    line_bytes = -(-count * wire_bits // 8)
    stride = line_bytes + padding_bytes
    if len(data) < lines * stride:
        return None
    group = math.lcm(wire_bits, 8) // 8  # bytes that hold whole samples
    packed = np.zeros((lines, line_bytes + -line_bytes % group), np.uint8)
    packed[:, :line_bytes] = np.frombuffer(data, np.uint8, lines * stride).reshape(lines, stride)[:, :line_bytes]
    if layout.packing == "none":
        return packed.view("u1" if layout.bits == 8 else "<u2").reshape(height, across)
    each = np.ascontiguousarray(packed.reshape(-1, group).T, np.uint16)
    if layout.packing == "pairs":  # the high bytes of two samples, with their low bits between them
        low = layout.bits - 8
        parts = [each[0] << low | each[1] % 2**low, each[2] << low | (each[1] >> 4) % 2**low]
    else:  # one stream of bits, the lowest first
        parts = [_from_stream(each, start, layout.bits) for start in range(0, 8 * group, layout.bits)]
    return np.ascontiguousarray(np.stack(parts, axis=1).reshape(lines, -1)[:, :count]).reshape(height, across)


def _from_stream(each: Array, start: int, bits: int) -> Array:
    first, shift = divmod(start, 8)
    value = each[first] >> shift
    for byte in range(first + 1, (start + bits + 7) // 8):
        value |= each[byte] << (8 * byte - start)
    return value & (2**bits - 1)


def _luma(samples: Array, layout: Layout, width: int) -> tuple[Array, Array]:
    """The grey, and the colours (row, column, 3) that tell where it was made of clipped ones."""
    order = np.resize(list(layout.order), samples.shape[1])
    luma, u, v = (samples[:, order == key].astype(np.float32) for key in "YUV")
    columns = np.arange(width) // layout.order.count("Y")
    u, v = (each.take(columns, axis=1, mode="clip") - 128 for each in (u, v))
    if layout.video:
        luma, u, v = (luma - 16).clip(0) * np.float32(255 / 219), u * np.float32(255 / 224), v * np.float32(255 / 224)
    of_red, of_blue = (0.2126, 0.0722) if layout.video == "709" else (0.299, 0.114)  # shares in the luma
    red, blue = luma + (2 - 2 * of_red) * v, luma + (2 - 2 * of_blue) * u
    colours = np.dstack([red, (luma - of_red * red - of_blue * blue) / (1 - of_red - of_blue), blue])
    luma[colours.max(axis=2) > 252.5] = 255  # rounding leaves a clipped colour up to two counts short
    return luma, colours


def _colour_peak(grey: Array, colours: Array, full_scale: int) -> float:
    sound = (colours.max(axis=2) < full_scale) & (grey < full_scale) & (grey > 0)
    if not sound.any():
        return 1.0
    bright = sound & (grey >= np.quantile(grey[sound], 1 - _BRIGHTEST))
    return max(1.0, round(float(colours[bright].mean(axis=0).max() / grey[bright].mean()), 2))
