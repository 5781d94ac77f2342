"""A stand-in for a real camera, made from its GenICam description: registers in memory, behind the tests' producer."""

import ctypes
import re
import time
from contextlib import contextmanager, suppress
from itertools import product
from xml.etree import ElementTree

import numpy as np
from acquisition.wire import TIMEOUT, Frame, Plugged, bits_of, on_the_wire
from genicam import genapi

SIZE_PX = {"Width": 64, "Height": 48}
_IN_REGISTERS = ("pIsImplemented", "pIsAvailable", "pMin", "pMax", "pInc")


def as_sent(saved: bytes) -> bytes:
    """Some files begin with a line from the tool that saved them."""
    return saved[saved.index(b"<") :].rstrip(b"\0\r\n")


def with_every_feature(xml: bytes) -> bytes:
    """Only the camera's registers say which features a model has, and their limits. This takes all as present.

    Names, kinds, entries, units, selectors, formulas, addresses and fixed limits stay the vendor's.
    """
    root = ElementTree.fromstring(xml)
    space = root.tag.partition("}")[0] + "}"
    ElementTree.register_namespace("", space[1:-1])
    for node in root.iter():
        size = SIZE_PX.get(node.get("Name", "")) if node.tag == f"{space}Integer" else None
        for child in list(node):
            tag = child.tag.removeprefix(space)
            locked = tag == "pIsLocked" and child.text != "TLParamsLocked"
            if locked or tag in _IN_REGISTERS or (size and tag in ("Min", "Max", "Inc")):
                node.remove(child)
        values = [index for index, child in enumerate(node) if child.tag.removeprefix(space) in ("pValue", "Value")]
        if size and values:
            node.insert(values[0] + 1, limit := ElementTree.Element(f"{space}Max"))
            limit.text = str(size)
    return ElementTree.tostring(root)


class _Memory(genapi.AbstractPort):
    def __init__(self, fill: int) -> None:
        super().__init__()
        self.bytes, self.fill, self.last_written, self.blank_reads = {}, fill, None, {}

    def get_access_mode(self):
        return genapi.EAccessMode.RW

    def read(self, address, length):
        if address not in self.bytes:
            self.blank_reads[address] = length
        return bytes(self.bytes.get(address + offset, self.fill) for offset in range(length))

    def write(self, address, data):
        self.bytes.update(enumerate(data, address))
        self.last_written = address, bytes(data)


class DescribedCamera(Plugged):
    """It shows an even grey of `level`, a share of full scale. Registers that nobody has written hold `fill`."""

    def __init__(self, producer, xml: bytes, fill: int = 0) -> None:
        self.level, self.number, self.triggers, self.due, self._armed = 0.5, 0, 0, 0.0, None
        self._memory, self._map, self._trigger = _Memory(fill), genapi.NodeMap(), None
        self._map.load_xml_from_string(re.sub(r"[^\0-\x7f]", "?", xml.decode("latin-1")))
        self._map.connect(self._memory, "Device")
        with self._frame_start_selected(), suppress(AttributeError, genapi.GenericException):
            self._map.TriggerSoftware.execute()
            self._trigger = self._memory.last_written
        self.plug_into(producer, xml)

    def get(self, name):
        self._map._invalidate_nodes()
        with suppress(AttributeError, genapi.GenericException):
            return getattr(self._map, name).value
        return None

    def set(self, name, value) -> None:
        self._map._invalidate_nodes()
        with suppress(AttributeError, IndexError, TypeError, genapi.GenericException):
            node = getattr(self._map, name)
            if isinstance(node, genapi.IInteger) and node.inc < 1:
                return
            node.value = node.symbolics[value] if isinstance(node, genapi.IEnumeration) else value

    def power_up(self) -> None:
        """Fill in the read-only registers that hold a fixed size or pixel format, or the exposure's time base."""
        wanted = {**SIZE_PX, "PixelFormat": 0, "ExposureTimeAbs": 5000.0, "ExposureTime": 5000.0}
        for name, value in wanted.items():
            self._memory.blank_reads.clear()
            if not hasattr(self._map, name) or self._takes(name, value):
                continue
            # One register may hold both sizes.
            numbers = [self._map.PixelFormat.entries[0].value] if name == "PixelFormat" else [48 * 0x10001, 48, 1000]
            blanks = list(self._memory.blank_reads.items())
            for (address, length), number, order in product(blanks, numbers, ("big", "little")):
                before = dict(self._memory.bytes)
                self._memory.write(address, (number % 256**length).to_bytes(length, order))
                if self._takes(name, value):
                    break
                self._memory.bytes = before

    def _takes(self, name, value) -> bool:
        self.set(name, value)
        return isinstance(held := self.get(name), str) or (bool(held) and 0.7 * value < held <= value)

    @contextmanager
    def _frame_start_selected(self):
        """A selector may be a register, or may live in each program's own copy of the description."""
        registers, selected = dict(self._memory.bytes), self.get("TriggerSelector")
        with suppress(AttributeError, genapi.GenericException):
            self._map.TriggerSelector.value = "FrameStart"
        yield
        with suppress(AttributeError, ValueError, genapi.GenericException):
            self._map.TriggerSelector.value = selected
        self._memory.bytes = registers

    def _count(self):
        return 1

    def _open(self, camera):
        return 0

    def _payload(self):
        return 6 * 4096 * 48

    def _flush(self):
        self.triggers, self._armed = 0, None

    def _access(self, address, data, size, writing):
        if not writing:
            ctypes.memmove(data, self._memory.read(address, size), size)
            return 0
        self._memory.write(address, ctypes.string_at(data, size))
        if self._trigger and address == self._trigger[0]:
            self.triggers, self.due = self.triggers + 1, time.perf_counter() + 0.01
        return 0

    def _frame(self, base, size, told):
        if self._armed is None:
            with self._frame_start_selected():
                self._armed = self.get("TriggerMode") == "On"
        if self._armed and not (self.triggers and time.perf_counter() > self.due):
            return TIMEOUT
        name, shape = self.get("PixelFormat"), (self.get("Height"), self.get("Width"))
        if name is None or None in shape or 6 * shape[0] * shape[1] > size:
            return TIMEOUT
        self.triggers, self.number = 0, self.number + 1
        data = on_the_wire(np.full(shape, self.level * (2 ** bits_of(name) - 1)).astype(np.uint16), name)
        ctypes.memmove(base, data, len(data))
        told[0] = Frame(*shape[::-1], 0, self._map.PixelFormat.get_int_value(), self.number, len(data), False)
        return 0
