"""Any GenICam camera, through harvesters."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from heliofringe.acquisition.devices import CameraSettings, DeviceError
from heliofringe.acquisition.nodes import EXPOSURE_US, GAIN, Nodes
from heliofringe.acquisition.pixel_formats import FORMATS, format_name, unpack
from heliofringe.acquisition.producers import connection, explained, genicam_errors
from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.rig_toml import DeviceTable

Result = TypeVar("Result")

_GLANCE_S = 0.001  # harvesters takes a time-out of zero for none at all
_UNASKED_WAIT_S = 0.15  # beyond the exposure, in which a camera that ignores its trigger gives itself away
_EXPOSURE_STEP_S = 1e-4  # sensors round to whole lines


class _NoFrame(Exception):
    """This try failed, and another may succeed."""


class GenICamCamera:
    """Frames come by software trigger. Where that is absent or proves false, the stream is restarted for each."""

    settings: CameraSettings

    def __init__(self, producers: list[Path], wanted: DeviceTable) -> None:
        self._producers, self._wanted, self._open = producers, wanted, ExitStack()
        self._last: tuple[int, Array] | None = None
        try:
            self._connect()
        except genicam_errors() as error:
            raise DeviceError(f"the camera cannot be set up: {explained(error)}") from None

    def close(self) -> None:
        self._open.close()

    def set_exposure(self, seconds: float) -> None:
        self.settings = replace(self.settings, exposure_s=self._persisting(lambda: self._write_exposure(seconds)))
        self._wanted = self._wanted.model_copy(update={"exposure_s": seconds})

    def grab(self) -> Array:
        return self._persisting(lambda: self._triggered() if self.settings.trigger == "software" else self._restarted())

    def _persisting(self, action: Callable[[], Result]) -> Result:
        """Try a bounded number of times, connecting anew after any error from the camera."""
        connected, reason = True, ""
        for _ in range(1 + self._wanted.retries):
            try:
                if not connected:
                    self.close()
                    time.sleep(self._wanted.timeout_s)
                    self._connect()
                    connected = True
                try:
                    return action()
                except _NoFrame as failure:
                    reason = str(failure)
                    self._acquirer.stop()  # or a late frame would answer the next trigger
            except genicam_errors() as error:
                connected, reason = False, explained(error)
            except InputError as error:
                if connected:
                    raise
                reason = str(error)
        raise DeviceError(
            f"camera {self.settings.serial_number} failed {1 + self._wanted.retries} times in a row: {reason}"
        )

    def _connect(self) -> None:
        with ExitStack() as opened:
            self._acquirer, found = opened.enter_context(connection(self._producers, self._wanted.serial_number))
            self._nodes = nodes = Nodes(self._acquirer.remote_device.node_map)
            nodes.switch_automatics_off()
            pixel_format, region = self._write_format(), nodes.set_region(self._wanted.region_px)
            self.settings = CameraSettings(
                found.model,
                found.serial_number,
                pixel_format,
                FORMATS[pixel_format][0],
                region,
                self._write_exposure(self._wanted.exposure_s),
                self._write_gain(),
                "software",
            )
            if not (self._wanted.software_trigger and self._arm()):
                self._give_up_trigger()
            # A reconnection must find this camera, and no other.
            self._wanted = self._wanted.model_copy(update={"serial_number": found.serial_number})
            self._open = opened.pop_all()

    def _write_format(self) -> str:
        node, asked = self._nodes.find("PixelFormat"), self._wanted.pixel_format
        offered = [] if node is None else node.symbolics
        usable = [name for name in FORMATS if name in offered]
        for name in usable:
            if asked in (None, name) and self._nodes.choose("PixelFormat", name):
                return name
        if not usable:
            cause = f"the camera offers {', '.join(offered)}, and one of {', '.join(FORMATS)} is needed"
        elif asked in (None, *usable):
            cause = f"the camera stays at {node.value}"
        else:
            cause = f"{asked} cannot be used; with this camera, choose among {', '.join(usable)}"
        raise InputError(cause, place="[device] pixel_format")

    def _write_exposure(self, seconds: float | None) -> float | None:
        node = self._nodes.find(*EXPOSURE_US)
        if node is None:
            if seconds is not None:
                raise InputError(f"the camera has neither {' nor '.join(EXPOSURE_US)}", place="[device] exposure_s")
            return None
        if seconds is None:
            return node.value / 1e6
        self._acquirer.stop()  # a running sensor may take a frame or two to follow
        held, reachable = self._nodes.set_nearest(node, 1e6 * seconds) / 1e6, np.clip(1e6 * seconds, node.min, node.max)
        if abs(held - reachable / 1e6) > 0.02 * held + _EXPOSURE_STEP_S:
            raise InputError(
                f"the camera was set to {seconds:g} s but reads back {held:g} s; its frame rate may limit it",
                place="[device] exposure_s",
            )
        return held

    def _write_gain(self) -> float | None:
        self._nodes.choose("GainSelector", "All")
        node, asked = self._nodes.find(*GAIN), self._wanted.gain
        if node is None:
            if asked is not None:
                raise InputError(f"the camera has none of {', '.join(GAIN)}", place="[device] gain")
            return None
        held = self._nodes.set_nearest(node, max(node.min, 0) if asked is None else asked)
        if asked is not None and abs(held - asked) > 0.1 + 0.02 * abs(asked):
            cause = (
                f"the camera was set to {asked:g} but reads back {held:g}; its range is {node.min:g} to {node.max:g}"
            )
            raise InputError(cause, place="[device] gain")
        return float(held)

    def _arm(self) -> bool:
        """Whether the camera takes a software trigger, and then waits for it."""
        nodes = self._nodes
        nodes.choose("TriggerSelector", "FrameStart")
        if not (nodes.choose("TriggerSource", "Software") and nodes.choose("TriggerMode", "On")):
            return False
        self._acquirer.start()
        return nodes.find("TriggerSoftware") is not None and not self._unasked(self._exposure_s + _UNASKED_WAIT_S)

    def _give_up_trigger(self) -> None:
        self._acquirer.stop()
        self._nodes.choose("TriggerMode", "Off")
        self.settings = replace(self.settings, trigger="restart")

    @property
    def _exposure_s(self) -> float:
        return self.settings.exposure_s or 0.0

    def _unasked(self, wait_s: float) -> bool:
        return self._acquirer.try_fetch(timeout=wait_s, is_raw=True) is not None

    def _triggered(self) -> Array:
        if not self._acquirer.is_acquiring():
            self._acquirer.start()
        if not self._unasked(_GLANCE_S):
            asked = time.perf_counter()
            self._nodes.find("TriggerSoftware").execute()
            frame, arrived = self._fetch()
            if arrived - asked >= self._exposure_s / 2:
                return frame
        # A frame that was not asked for, or that came sooner than it could be exposed, shows an earlier scene.
        self._give_up_trigger()
        return self._restarted()

    def _restarted(self) -> Array:
        self._acquirer.start()
        self._fetch()  # the camera's own memory may hold a frame from before
        frame, _ = self._fetch()
        self._acquirer.stop()
        return frame

    def _fetch(self) -> tuple[Array, float]:
        """A frame and when it came. Unlike `fetch`, `try_fetch` keeps to its time-out when frames are incomplete."""
        limit_s, began = self._exposure_s + self._wanted.timeout_s, time.perf_counter()
        buffer = self._acquirer.try_fetch(timeout=limit_s, is_raw=True)
        arrived = time.perf_counter()
        if buffer is None and arrived - began >= 0.95 * limit_s:
            raise _NoFrame(f"no frame came within {limit_s:.2g} s; check the cable, or raise [device] timeout_s")
        frame, number = None, 0
        if buffer is not None:
            try:
                frame, number = self._copy(buffer), _told(buffer, "frame_id", 0)
            finally:
                buffer.parent.queue_buffer(buffer)
        if frame is None:
            raise _NoFrame("frames arrive incomplete; check the cable, and the packet size of a GigE camera")
        last, self._last = self._last, (number, frame)
        if last is not None and last[0] == number and np.array_equal(last[1], frame) and np.ptp(frame) > 0:
            raise _NoFrame("it sends the same frame again")
        return frame, arrived

    def _copy(self, buffer: Any) -> Array | None:
        _, _, width, height = self.settings.region_px
        code, expected = _told(buffer, "pixel_format", 0), (self.settings.pixel_format, width, height)
        sent = (
            format_name(code) if code else expected[0],
            _told(buffer, "width", width) or width,
            _told(buffer, "height", height) or height,
        )
        if sent != expected:
            cause = "the camera was set to {} at {} × {} px, but sends {} at {} × {} px".format(*expected, *sent)
            raise InputError(cause, place="[device]")
        data = buffer.raw_buffer[_told(buffer, "image_offset", 0) : _told(buffer, "size_filled", 0) or None]
        return unpack(data, *expected, _told(buffer, "padding_x", 0))


def _told(buffer: Any, fact: str, otherwise: int) -> int:
    """Producers need not answer every question about a buffer."""
    try:
        return int(getattr(buffer, fact))
    except genicam_errors():
        return otherwise
