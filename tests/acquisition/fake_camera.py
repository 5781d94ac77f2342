"""The camera behind acquisition/producer.c: its features, its frames, and the faults that tests give it."""

import ctypes
import time
from collections import deque

import numpy as np
from acquisition.wire import ACCESS_DENIED, IO_ERROR, TIMEOUT, Frame, Plugged, description, on_the_wire

# From the Pixel Format Naming Convention, for the names that harvesters lacks.
_OTHER_CODES = {"Mono14p": 0x010E0104, "RGB8Packed": 0x02180014, "RGB12Packed": 0x0230001A, "BGRA8Packed": 0x02200017}
_OTHER_CODES |= {"YUV411Packed": 0x020C001E, "YUV422Packed": 0x0210001F, "YUV444Packed": 0x02180020}
OFF_ON = {"Off": 0, "On": 1}
AUTOMATIC = {"Off": 0, "Continuous": 1}


def code_of(pixel_format):
    from harvesters.util.pfnc import dict_by_names

    return _OTHER_CODES.get(pixel_format) or dict_by_names[pixel_format]


class FakeCamera(Plugged):
    """`scene(exposure_s)` gives the whole sensor's counts.

    `faults` are used up, one for each frame: "incomplete", "short", "missing", "late", "repeated" or "unplugged".
    `features` add to the usual ones, or with None take one away. Each is (kind, value, limits or entries, more XML).
    A feature in `selected` has one value for each of its selector's.
    """

    def __init__(
        self, producer, scene, shape=(48, 64), formats=("Mono8", "Mono12"), exposure="ExposureTime", gain="Gain",
        trigger=True, features=(), selected=(),
    ):  # fmt: skip
        self.scene, self.shape, self.exposure = scene, shape, exposure
        self.faults, self.deaf, self.padding, self.sent_format = deque(), set(), 0, None
        self.cameras, self.busy, self.opened, self.unplugged_for, self.ignores_trigger = 1, False, [], 0, False
        self.running, self.buffered, self.late, self.last, self.number = False, deque(), None, None, 0
        self.selected, self.warm_up_s, self.started, self.refused = dict(selected), 0.0, 0.0, set()
        self.after_write = lambda name: None
        rows, columns = shape
        self.features = {
            "Width": ("Integer", columns, (16, columns, 4)),
            "Height": ("Integer", rows, (16, rows, 2)),
            "OffsetX": ("Integer", 0, (0, columns, 4)),
            "OffsetY": ("Integer", 0, (0, rows, 2)),
            "PayloadSize": ("Integer", 6 * rows * (columns + 16), (0, 2**30, 1)),
            "PixelFormat": ("Enumeration", code_of(formats[0]), {name: code_of(name) for name in formats}),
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
        self.features = {name: each for name, each in (self.features | dict(features)).items() if each is not None}
        self._power_up()
        self.plug_into(producer, description("".join(map(self._node, range(len(self.features))))))

    def run_on(self):
        """Time passes: a running camera that needs no trigger fills the consumer's three buffers."""
        while self._free_running() and len(self.buffered) < 3:
            self._expose(ready_s=0)

    def _power_up(self):
        self.values = {name: value for name, (_, value, *_) in self.features.items()}
        self.running = False

    def _key(self, name):
        """Under its selector's first entry a feature goes by its name, and under another by (name, entry's value)."""
        chosen = self.values[self.selected[name]] if name in self.selected else 0
        return (name, chosen) if chosen else name

    def _waits_for_another_trigger(self):
        return any(value for key, value in self.values.items() if key[0] == "TriggerMode")

    def _free_running(self):
        return self.running and (self.ignores_trigger or not self.values.get("TriggerMode"))

    def exposure_s(self):
        return self.values.get(self.exposure, 0) / 1e6

    def _expose(self, ready_s=None):
        values, exposure_s = self.values, self.exposure_s()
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
        if name == "AcquisitionStatus":
            register.value = self.running and time.perf_counter() >= self.started + self.warm_up_s
        elif not writing:
            register.value = self.values.get(self._key(name), self.features[name][1])
        elif name in self.refused:
            return ACCESS_DENIED
        elif name in ("AcquisitionStart", "AcquisitionStop"):
            self.running, self.started = name == "AcquisitionStart", time.perf_counter()
        elif name == "TriggerSoftware":
            if self.running and time.perf_counter() >= self.started + self.warm_up_s:
                self._expose()
        elif name not in self.deaf:
            self.values[self._key(name)] = register.value
            self.after_write(name)
        return 0

    def _frame(self, base, size, told):
        if self._free_running() and not self.buffered:
            self._expose()
        if self.unplugged_for:
            return IO_ERROR
        if self._waits_for_another_trigger() or not self.buffered or self.buffered[0][0] > time.perf_counter():
            return TIMEOUT
        _, counts, number, fault = self.buffered.popleft()
        names = {code: name for name, code in self.features["PixelFormat"][2].items()}
        name = self.sent_format or names[self.values["PixelFormat"]]
        data = on_the_wire(counts, name, self.padding)[:size]
        data = data[: len(data) // 2] if fault in ("incomplete", "short") else data
        ctypes.memmove(base, data, len(data))
        told[0] = Frame(*counts.shape[1::-1], self.padding, code_of(name), number, len(data), fault == "incomplete")
        return 0

    def _flush(self):
        self.buffered.clear()
        self.late = None

    def _payload(self):
        return 0

    def _node(self, index):
        name, (kind, _, limits, *more) = list(self.features.items())[index]
        value = f"<pValue>{name}Register</pValue>"
        if kind == "Category":
            return f'<Category Name="{name}"></Category>'
        if kind == "Enumeration":
            entries = (f'<EnumEntry Name="{key}"><Value>{code}</Value></EnumEntry>' for key, code in limits.items())
            body = "".join(entries) + value
        elif kind == "Command":
            body = f"{value}<CommandValue>1</CommandValue>"
        else:
            tags = zip(("Min", "Max", "Inc"), limits or (), strict=False)
            body = value + "".join(
                f"<p{tag}>{n}</p{tag}>" if isinstance(n, str) else f"<{tag}>{n}</{tag}>" for tag, n in tags
            )
        return (
            f'<{kind} Name="{name}">{body}{"".join(more)}</{kind}><IntReg Name="{name}Register">'
            f"<Address>{4 * index}</Address><Length>4</Length><AccessMode>RW</AccessMode><pPort>Device</pPort>"
            "<Cachable>NoCache</Cachable><Sign>Unsigned</Sign><Endianess>LittleEndian</Endianess></IntReg>"
        )


class Scene:
    def __init__(self, bits=12):
        self.random, self.bits = np.random.default_rng(0), bits
        self.change()

    def change(self):
        self.counts = self.random.integers(2**self.bits, size=(48, 64), dtype=np.uint16)

    def __call__(self, exposure_s):
        return self.counts


def assert_fresh(camera, fake, frames=3):
    for _ in range(frames):
        fake.run_on()
        fake.scene.change()
        assert np.array_equal(camera.grab(), fake.scene.counts)
