"""The camera behind acquisition/producer.c: its features, its frames, and the faults that tests give it."""

import ctypes
import time
from collections import deque
from ctypes import CFUNCTYPE, POINTER, c_int, c_size_t, c_uint64, c_void_p

import numpy as np

ACCESS_DENIED, IO_ERROR, TIMEOUT = -1005, -1010, -1011
# Codes and bits on the wire, from the Pixel Format Naming Convention.
CODES = {
    "Mono8": 0x01080001,
    "Mono10": 0x01100003,
    "Mono10Packed": 0x010C0004,
    "Mono12": 0x01100005,
    "Mono12Packed": 0x010C0006,
    "Mono16": 0x01100007,
    "Mono10p": 0x010A0046,
    "Mono12p": 0x010C0047,
    "Mono14p": 0x010E0104,
}
OFF_ON = {"Off": 0, "On": 1}
AUTOMATIC = {"Off": 0, "Continuous": 1}


class _Frame(ctypes.Structure):
    _fields_ = [(name, c_uint64) for name in ("width", "height", "padding", "format", "id", "filled", "incomplete")]


_HOOKS = [
    ("_count", CFUNCTYPE(c_int)),
    ("_open", CFUNCTYPE(c_int, c_int)),
    ("_access", CFUNCTYPE(c_int, c_uint64, c_void_p, c_size_t, c_int)),
    ("_frame", CFUNCTYPE(c_int, c_void_p, c_size_t, POINTER(_Frame))),
    ("_flush", CFUNCTYPE(None)),
]


class _Hooks(ctypes.Structure):
    _fields_ = _HOOKS


def on_the_wire(counts, pixel_format, padding):
    lines = counts if padding else counts.reshape(1, -1)
    if pixel_format.endswith("p"):  # one stream of bits, the lowest first
        bits = lines[..., None] >> np.arange(int(pixel_format[4:6]), dtype=np.uint16) & 1
        data = np.packbits(bits.reshape(len(lines), -1).astype(np.uint8), axis=1, bitorder="little")
    elif pixel_format == "Mono12Packed":  # two pixels' high bytes, with their low nibbles between them
        first, second = lines[:, ::2], lines[:, 1::2]
        data = np.dstack([first >> 4, first & 15 | (second & 15) << 4, second >> 4]).astype(np.uint8)
    else:
        data = lines.astype("u1" if pixel_format == "Mono8" else "<u2").view(np.uint8)
    return np.pad(data.reshape(len(lines), -1), ((0, 0), (0, padding)), constant_values=0xA5).tobytes()


class FakeCamera:
    """`scene(exposure_s)` gives the whole sensor's counts.

    `faults` are used up, one for each frame: "incomplete", "short", "missing", "late", "repeated" or "unplugged".
    """

    def __init__(
        self, producer, scene, shape=(48, 64), formats=("Mono8", "Mono12"), exposure="ExposureTime", gain="Gain",
        trigger=True,
    ):  # fmt: skip
        self.scene, self.shape, self.exposure = scene, shape, exposure
        self.faults, self.deaf, self.padding, self.sent_format = deque(), set(), 0, None
        self.cameras, self.busy, self.opened, self.unplugged_for, self.ignores_trigger = 1, False, [], 0, False
        self.running, self.buffered, self.late, self.last, self.number = False, deque(), None, None, 0
        rows, columns = shape
        self.features = {
            "Width": ("Integer", columns, (16, columns, 4)),
            "Height": ("Integer", rows, (16, rows, 2)),
            "OffsetX": ("Integer", 0, (0, columns, 4)),
            "OffsetY": ("Integer", 0, (0, rows, 2)),
            "PayloadSize": ("Integer", 2 * rows * (columns + 16), (0, 2**30, 1)),
            "PixelFormat": ("Enumeration", CODES[formats[0]], {name: CODES[name] for name in formats}),
            "ExposureAuto": ("Enumeration", 1, AUTOMATIC),
            "GainAuto": ("Enumeration", 1, AUTOMATIC),
            "AcquisitionStart": ("Command", 0, None),
            "AcquisitionStop": ("Command", 0, None),
            exposure: ("Float", 1000, (20, 1_000_000)),
            gain: ("Integer", 7, (0, 500, 1)) if gain == "GainRaw" else ("Float", 7, (0, 24)),
        }
        if trigger:
            self.features["TriggerMode"] = ("Enumeration", 0, OFF_ON)
            self.features["TriggerSource"] = ("Enumeration", 0, {"Line1": 0, "Software": 1})
            self.features["TriggerSoftware"] = ("Command", 0, None)
        self._power_up()
        self._hooks, self._xml = _Hooks(*(kind(getattr(self, name)) for name, kind in _HOOKS)), self._description()
        # The consumer loads the same file, and so shares this state.
        self._library = ctypes.CDLL(str(producer))
        self._library.SetHooks(ctypes.byref(self._hooks), self._xml)
        FakeCamera.current = self  # the hooks must outlive the test that made them

    def run_on(self):
        """Time passes: a running camera that needs no trigger fills the consumer's three buffers."""
        while self._free_running() and len(self.buffered) < 3:
            self._expose(ready_s=0)

    def _power_up(self):
        self.values = {name: value for name, (_, value, _) in self.features.items()}
        self.running = False

    def _free_running(self):
        return self.running and (self.ignores_trigger or not self.values.get("TriggerMode"))

    def _expose(self, ready_s=None):
        values, exposure_s = self.values, self.values[self.exposure] / 1e6
        ready_s = time.perf_counter() + exposure_s if ready_s is None else ready_s
        fault = self.faults.popleft() if self.faults else None
        if fault != "repeated":
            self.number += 1
            counts = self.scene(exposure_s)[values["OffsetY"] :, values["OffsetX"] :]
            self.last = counts[: values["Height"], : values["Width"]]
        frame = ready_s, self.last, self.number, fault
        if self.late is not None:
            self.buffered.append(self.late)
        self.late = frame if fault == "late" else None
        if fault == "unplugged":
            self.unplugged_for = max(self.unplugged_for, 2)
        elif fault not in ("missing", "late"):
            self.buffered.append(frame)

    def _count(self):
        if self.unplugged_for:  # counted in searches
            self.unplugged_for -= 1
            self._power_up()
        return 0 if self.unplugged_for else self.cameras

    def _open(self, camera):
        self.opened.append(camera)
        return ACCESS_DENIED if self.busy else 0

    def _access(self, address, data, size, writing):
        if self.unplugged_for:
            return IO_ERROR
        name, register = list(self.features)[address // 4], ctypes.c_uint32.from_address(data)
        if not writing:
            register.value = self.values[name]
        elif name in ("AcquisitionStart", "AcquisitionStop"):
            self.running = name == "AcquisitionStart"
        elif name == "TriggerSoftware":
            if self.running:
                self._expose()
        elif name not in self.deaf:
            self.values[name] = register.value
        return 0

    def _frame(self, base, size, told):
        if self._free_running() and not self.buffered:
            self._expose()
        if self.unplugged_for:
            return IO_ERROR
        if not self.buffered or self.buffered[0][0] > time.perf_counter():
            return TIMEOUT
        _, counts, number, fault = self.buffered.popleft()
        name = self.sent_format or next(name for name, code in CODES.items() if code == self.values["PixelFormat"])
        data = on_the_wire(counts, name, self.padding)[:size]
        data = data[: len(data) // 2] if fault in ("incomplete", "short") else data
        ctypes.memmove(base, data, len(data))
        told[0] = _Frame(*counts.shape[::-1], self.padding, CODES[name], number, len(data), fault == "incomplete")
        return 0

    def _flush(self):
        self.buffered.clear()
        self.late = None

    def _description(self):
        nodes = []
        for index, (name, (kind, _, limits)) in enumerate(self.features.items()):
            value = f"<pValue>{name}Register</pValue>"
            if kind == "Enumeration":
                entries = (f'<EnumEntry Name="{key}"><Value>{code}</Value></EnumEntry>' for key, code in limits.items())
                body = "".join(entries) + value
            elif kind == "Command":
                body = f"{value}<CommandValue>1</CommandValue>"
            else:
                body = value + "".join(
                    f"<{tag}>{n}</{tag}>" for tag, n in zip(("Min", "Max", "Inc"), limits, strict=False)
                )
            nodes.append(
                f'<{kind} Name="{name}">{body}</{kind}><IntReg Name="{name}Register"><Address>{4 * index}</Address>'
                "<Length>4</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Cachable>NoCache</Cachable>"
                "<Sign>Unsigned</Sign><Endianess>LittleEndian</Endianess></IntReg>"
            )
        guid = "00000000-0000-0000-0000-000000000001"
        return (
            '<?xml version="1.0" encoding="utf-8"?><RegisterDescription ModelName="Camera" VendorName="Test" '
            'StandardNameSpace="None" SchemaMajorVersion="1" SchemaMinorVersion="1" SchemaSubMinorVersion="0" '
            f'MajorVersion="1" MinorVersion="0" SubMinorVersion="0" ProductGuid="{guid}" VersionGuid="{guid}" '
            'xmlns="http://www.genicam.org/GenApi/Version_1_1">'
            f'<Category Name="Root"></Category>{"".join(nodes)}<Port Name="Device"/></RegisterDescription>'
        ).encode()
