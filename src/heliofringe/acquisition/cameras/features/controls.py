"""Exposure and gain, under whichever names and units the vendor gave them."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from heliofringe.acquisition.cameras.binding import genicam_errors
from heliofringe.acquisition.cameras.features.nodes import NUMBER, Nodes
from heliofringe.errors import InputError
from heliofringe.formats.rig.rig_toml import DeviceTable

_EXPOSURE_US = ("ExposureTime", "ExposureTimeAbs", "AcquisitionExpTime", "ExposureValue", "ExtendedExposure")
_EXPOSURE_OTHER = ("ExposureTimeRaw", "IntegrationTime", "ShutterTime", "Exposure", "Shutter", "MANUALDIRECTSHUTTER")
_GAIN = ("Gain", "GainAbs", "GainRaw", "GainValue", "AnalogGain", "DigitalGain")
_FRAME_RATE = ("AcquisitionFrameRate", "AcquisitionFrameRateAbs", "FrameRate")
_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
_STEP_S = 1e-4  # sensors round to whole lines
_PLACE = "[device] exposure_s"


class Exposure:
    """A number, or a list of shutter speeds such as Shutter1_50. A camera may have neither."""

    def __init__(self, nodes: Nodes, wanted: DeviceTable, warn: Callable[[str], None]) -> None:
        self._nodes, self._unit_s = nodes, 1.0
        self._names = (*_EXPOSURE_US, *_EXPOSURE_OTHER) if wanted.exposure_node is None else (wanted.exposure_node,)
        present = [name for name in self._names if nodes.find(name, kinds=NUMBER) is not None or self._speeds(name)]
        self._name = min(present, key=self._is_dead, default="")
        if wanted.exposure_node is not None and not self._name:
            raise InputError(f"the camera has no number called {wanted.exposure_node}", place="[device] exposure_node")
        if (node := nodes.find(self._name, kinds=NUMBER)) is not None:
            self._unit_s = wanted.exposure_unit_s or self._stated_unit_s(node) or 0.0
        if not self._unit_s:
            self._unit_s = 1e-6
            warn(f"the camera gives no unit for {self._name}; it is taken as µs, unless [device] exposure_unit_s says")

    def read(self) -> float | None:
        held = self._nodes.read(self._name)
        return self._speeds(self._name).get(held) if isinstance(held, str) else held and round(held * self._unit_s, 9)

    def write(self, seconds: float) -> float:
        """As near as the camera goes. Returns what it reads back."""
        if not self._name:
            cause = (
                f"the camera has no {_EXPOSURE_US[0]}, nor another known name for it; name its node as exposure_node"
            )
            raise InputError(cause, place=_PLACE)
        if speeds := self._speeds(self._name):
            speed = min(speeds, key=lambda name: max(speeds[name] / seconds, seconds / speeds[name]))
            self._nodes.choose(self._name, speed)
            held, reachable, step = self.read() or 0.0, speeds[speed], 0.0
        else:
            held, reachable, step = self._write_number(seconds)
        if not (held > 0 and abs(held - reachable) <= 0.02 * held + max(step, _STEP_S)):
            cause = f"{self._name} was set to {seconds:g} s but reads back {held:g} s; the frame rate may limit it"
            raise InputError(cause, place=_PLACE)
        return round(held, 9)

    def _write_number(self, seconds: float) -> tuple[float, float, float]:
        """In seconds: what is held, what the limits allow, and the step."""
        node, unit_s = self._nodes.find(self._name), self._unit_s
        if node is None:
            raise genicam_errors()[0](f"{self._name} does not answer")
        for _ in range(2):  # each limits the other, and a shorter exposure allows a higher rate only once it is set
            self._fit_frame_rate(seconds)
            self._nodes.set_nearest(node, seconds / unit_s)
        step = node.inc if self._nodes.kind(node) == "Integer" else 0
        return node.value * unit_s, min(max(seconds, node.min * unit_s), node.max * unit_s), step * unit_s

    def _fit_frame_rate(self, seconds: float) -> None:
        """Where the limit has no switch, a frame's period must leave room for the exposure, and need leave no more."""
        released = False in map(self._nodes.read, ("AcquisitionFrameRateEnable", "AcquisitionFrameRateEnabled"))
        if not released and (rate := self._nodes.find(*_FRAME_RATE, kinds=NUMBER)) is not None:
            rate_hz = 1 / (1.05 * seconds + 0.002)  # with some time between exposures
            with suppress(*genicam_errors()):
                self._nodes.set_nearest(rate, int(rate_hz) if self._nodes.kind(rate) == "Integer" else rate_hz)

    def _is_dead(self, name: str) -> bool:
        """A description may derive its usual exposure from a time base that the model lacks."""
        with suppress(*genicam_errors()):
            return not self._speeds(name) and not self._nodes.find(name).max > 0
        return True

    def _stated_unit_s(self, node: Any) -> float | None:
        with suppress(KeyError, *genicam_errors()):
            return _UNITS_S[node.unit.strip().lower()]
        if self._name == "ExposureTimeRaw":
            return 1e-6 * (self._nodes.read("ExposureTimeBaseAbs") or 0.0)
        return 1e-6 if self._name in _EXPOSURE_US else None

    def _speeds(self, name: str) -> dict[str, float]:
        fractions = {entry: re.search(r"(\d+)_([1-9]\d*)s?$", entry) for entry in self._nodes.entries(name)}
        return {entry: int(found[1]) / int(found[2]) for entry, found in fractions.items() if found and int(found[1])}


def set_gain(nodes: Nodes, wanted: DeviceTable) -> float | None:
    """The least that does not attenuate, unless the profile gives one."""
    nodes.choose("GainSelector", "All", "AnalogAll", "DigitalAll")
    asked, names = wanted.gain, _GAIN if wanted.gain_node is None else (wanted.gain_node,)
    if (node := nodes.find(*names, kinds=NUMBER)) is None:
        if wanted.gain_node is not None:
            raise InputError(f"the camera has no number called {wanted.gain_node}", place="[device] gain_node")
        if asked is not None:
            raise InputError(f"the camera has none of {', '.join(names)}; name its gain_node", place="[device] gain")
        return None
    if asked is None:
        with suppress(*genicam_errors()):
            return nodes.set_nearest(node, 0)
        return None
    if abs((held := nodes.set_nearest(node, asked)) - asked) > 0.1 + 0.02 * asked:
        cause = f"the camera was set to {asked:g} but reads back {held:g}; its range is {node.min:g} to {node.max:g}"
        raise InputError(cause, place="[device] gain")
    return held
