"""The Python end of producer.c, and pixels as they travel."""

import ctypes
import re
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_size_t, c_uint64, c_void_p

import numpy as np

NOT_IMPLEMENTED, ACCESS_DENIED, IO_ERROR, TIMEOUT = -1003, -1005, -1010, -1011
# The order of the bytes, from the Pixel Format Naming Convention.
YUV_ORDERS = {
    "YUV422Packed": "UYVY",
    "YUV422_8": "YUYV",
    "YUV411Packed": "UYYVYY",
    "YUV444Packed": "UYV",
    "YCbCr411_8": "YYUYYV",
    "YCbCr709_422_8": "YUYV",
}


class Frame(ctypes.Structure):
    _fields_ = [(name, c_uint64) for name in ("width", "height", "padding", "format", "id", "filled", "incomplete")]


_HOOKS = [
    ("_count", CFUNCTYPE(c_int)),
    ("_open", CFUNCTYPE(c_int, c_int)),
    ("_access", CFUNCTYPE(c_int, c_uint64, c_void_p, c_size_t, c_int)),
    ("_frame", CFUNCTYPE(c_int, c_void_p, c_size_t, POINTER(Frame))),
    ("_flush", CFUNCTYPE(None)),
    ("_payload", CFUNCTYPE(c_size_t)),
]


class _Hooks(ctypes.Structure):
    _fields_ = _HOOKS


class _Quirks(ctypes.Structure):
    _fields_ = [("error_text", c_char_p), ("for_events", c_int), ("for_interfaces", c_int)]


def description(nodes):
    guid = "00000000-0000-0000-0000-000000000001"
    return (
        '<?xml version="1.0" encoding="utf-8"?><RegisterDescription ModelName="Camera" VendorName="Test" '
        'StandardNameSpace="None" SchemaMajorVersion="1" SchemaMinorVersion="1" SchemaSubMinorVersion="0" '
        f'MajorVersion="1" MinorVersion="0" SubMinorVersion="0" ProductGuid="{guid}" VersionGuid="{guid}" '
        'xmlns="http://www.genicam.org/GenApi/Version_1_1">'
        f'<Category Name="Root"></Category>{nodes}<Port Name="Device"/></RegisterDescription>'
    ).encode()


class Plugged:
    """A camera behind the producer. It has a method for each of the hooks."""

    current = {}  # noqa: RUF012  (by producer; the hooks must outlive the test that made them)

    def plug_into(self, producer, xml):
        self._hooks = _Hooks(*(kind(getattr(self, name)) for name, kind in _HOOKS))
        self._descriptions = xml, description("")
        # The consumer loads the same file, and so shares this state.
        self._library = ctypes.CDLL(str(producer))
        self._library.SetHooks(ctypes.byref(self._hooks), *self._descriptions)
        self.set_quirks()
        Plugged.current[str(producer)] = self

    def set_quirks(self, error_text=b"test", for_events=NOT_IMPLEMENTED, for_interfaces=0):
        self._quirks = _Quirks(error_text, for_events, for_interfaces)
        self._library.SetQuirks(ctypes.byref(self._quirks))


def bits_of(pixel_format):
    return 8 if pixel_format.startswith("Y") else int(re.search(r"\d+", pixel_format)[0])


def on_the_wire(counts, pixel_format, padding=0):
    """`counts` are (row, column), or (row, column, 3) of red, green and blue."""
    samples, bits = _samples(counts, pixel_format), bits_of(pixel_format)
    lines = samples.reshape(len(samples) if padding else 1, -1)
    if pixel_format.endswith("p"):  # one stream of bits, the lowest first
        stream = lines[..., None] >> np.arange(bits, dtype=np.uint16) & 1
        data = np.packbits(stream.reshape(len(lines), -1).astype(np.uint8), axis=1, bitorder="little")
    elif re.fullmatch(r"(Mono|Bayer..)1[02]Packed", pixel_format):  # two pixels' high bytes, their low bits between
        first, second, low = lines[:, ::2], lines[:, 1::2], 2 ** (bits - 8)
        data = np.dstack([first // low, first % low + second % low * 16, second // low]).astype(np.uint8)
    else:
        data = lines.astype("u1" if bits == 8 else "<u2").view(np.uint8)
    return np.pad(data.reshape(len(lines), -1), ((0, 0), (0, padding)), constant_values=0xA5).tobytes()


def _samples(counts, pixel_format):
    if pixel_format.startswith("Mono"):
        return counts
    rgb = counts if counts.ndim == 3 else np.dstack([counts] * 3)
    if pixel_format.startswith("Bayer"):
        tile = {"RG": "RGGB", "GR": "GRBG", "GB": "GBRG", "BG": "BGGR"}[pixel_format[5:7]]
        y, x = np.indices(rgb.shape[:2])
        return rgb[y, x, np.array(["RGB".index(colour) for colour in tile])[2 * (y % 2) + x % 2]]
    if pixel_format.startswith(("RGB", "BGR")):
        alpha = [np.full_like(rgb[..., :1], 255)] * (pixel_format[3] in "aA")
        return np.dstack([rgb[..., :: 1 if pixel_format[0] == "R" else -1], *alpha])
    order, narrow = YUV_ORDERS[pixel_format], "709" in pixel_format
    red, blue = (0.2126, 0.0722) if narrow else (0.299, 0.114)
    luma = rgb @ [red, 1 - red - blue, blue]
    planes = {"U": (rgb[..., 2] - luma) / (2 - 2 * blue), "V": (rgb[..., 0] - luma) / (2 - 2 * red)}
    planes = {key: 128 + each * (224 / 255 if narrow else 1) for key, each in planes.items()}
    planes["Y"] = 16 + luma * 219 / 255 if narrow else luma
    groups = {key: each.reshape(len(rgb), -1, order.count("Y")) for key, each in planes.items()}
    lumas = iter(np.moveaxis(groups["Y"], 2, 0))
    return np.rint(np.dstack([next(lumas) if key == "Y" else groups[key].mean(axis=2) for key in order])).clip(0, 255)
