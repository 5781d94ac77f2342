"""Fresh frames from an open camera: by software trigger, or else by restarting its stream for each."""

import time
from typing import Any

import numpy as np

from heliofringe.acquisition.cameras.binding import genicam_errors
from heliofringe.acquisition.cameras.features.nodes import NUMBER, Nodes
from heliofringe.acquisition.cameras.pixel_formats import Picture, format_name, layout_of, unpack
from heliofringe.acquisition.devices import CameraSettings
from heliofringe.errors import InputError

_GLANCE_S = 0.001  # harvesters takes a time-out of zero for none at all
_UNASKED_WAIT_S = 0.15  # beyond the exposure, in which a camera that ignores its trigger gives itself away
_WARM_UP_S = 0.05  # from the stream's start to the first trigger, at first; it grows if a camera needs more


class NoFrame(Exception):
    """This try failed, and another may succeed."""


class Stream:
    def __init__(self, acquirer: Any, nodes: Nodes, timeout_s: float) -> None:
        self._acquirer, self._nodes, self._timeout_s = acquirer, nodes, timeout_s
        self._armed, self._tells_readiness, self._warm_up_s = False, False, _WARM_UP_S
        self._started: float | None = None  # until the first trigger after that
        self._last: tuple[int, Picture] | None = None

    def check_ready_to_start(self) -> None:
        for name in ("AcquisitionStart", "AcquisitionStop"):
            if not hasattr(self._acquirer.remote_device.node_map, name):
                raise InputError(f"the camera has no {name}")
        if not self._acquirer.data_streams:
            raise InputError("the camera has no data stream")
        sized = self._acquirer.data_streams[0].defines_payload_size()
        if not sized and self._nodes.find("PayloadSize", kinds=NUMBER) is None:
            raise InputError("the camera has no PayloadSize")

    def arm(self) -> bool:
        """Whether the camera takes a software trigger for each frame."""
        nodes = self._nodes
        selected = nodes.choose("TriggerSelector", "FrameStart", "ExposureStart") or not nodes.entries(
            "TriggerSelector"
        )
        self._armed = (
            selected
            and nodes.choose("TriggerSource", "Software", "SoftTrigger")
            and nodes.choose("TriggerMode", "On")
            and nodes.find("TriggerSoftware", kinds=("Command",)) is not None
        )
        if not self._armed:
            self._disarm()
        self._tells_readiness = self._armed and nodes.choose("AcquisitionStatusSelector", "FrameTriggerWait")
        return self._armed

    def waits_for_trigger(self, settings: CameraSettings) -> bool:
        self._start()
        if self._unasked((settings.exposure_s or 0.0) + _UNASKED_WAIT_S):
            self._disarm()
        return self._armed

    def stop(self) -> None:
        self._acquirer.stop()

    def triggered(self, settings: CameraSettings) -> Picture | None:
        """None if the camera has no trigger, or the trigger proves false."""
        if not self._armed:
            return None
        if not self._acquirer.is_acquiring():
            self._start()
        first = self._started is not None
        if not self._unasked(self._time_to_warm_up_s()):
            asked = time.perf_counter()
            self._acquirer.remote_device.node_map.TriggerSoftware.execute()
            try:
                picture, arrived = self._fetch(settings)
            except NoFrame:
                self._warm_up_s = min(4 * self._warm_up_s, self._timeout_s) if first else self._warm_up_s
                raise
            if arrived - asked >= (settings.exposure_s or 0.0) / 2:
                return picture
        # A frame that was not asked for, or that came sooner than it could be exposed, shows an earlier scene.
        self._disarm()
        return None

    def restarted(self, settings: CameraSettings) -> Picture:
        self._start()
        self._fetch(settings)  # the camera's own memory may hold a frame from before
        picture, _ = self._fetch(settings)
        self.stop()
        return picture

    def _start(self) -> None:
        self._acquirer.start()
        self._started = time.perf_counter()

    def _time_to_warm_up_s(self) -> float:
        """A camera drops a trigger that comes too soon after the start. Some say when they are ready."""
        if self._started is None:
            return _GLANCE_S
        started, self._started = self._started, None
        while self._tells_readiness and self._nodes.read("AcquisitionStatus") is False:
            self._tells_readiness = time.perf_counter() < started + self._timeout_s
            time.sleep(5 * _GLANCE_S)
        return max(started + self._warm_up_s - time.perf_counter(), _GLANCE_S)

    def _disarm(self) -> None:
        self.stop()
        self._nodes.choose("TriggerMode", "Off")
        self._armed = False

    def _unasked(self, wait_s: float) -> bool:
        return self._next_buffer(wait_s) is not None

    def _next_buffer(self, wait_s: float) -> Any:
        """Unlike `fetch`, `try_fetch` keeps to its time-out when frames are incomplete."""
        buffers = self._acquirer.try_fetch(timeout=wait_s, is_raw=True)
        return buffers[0] if isinstance(buffers, list) else buffers  # of a camera with several streams

    def _fetch(self, settings: CameraSettings) -> tuple[Picture, float]:
        """A frame and when it came."""
        limit_s, began = 1.1 * (settings.exposure_s or 0.0) + self._timeout_s, time.perf_counter()
        buffer = self._next_buffer(limit_s)
        arrived = time.perf_counter()
        if buffer is None and arrived - began >= 0.95 * limit_s:
            raise NoFrame(f"no frame came within {limit_s:.2g} s; check the cable, or raise [device] timeout_s")
        picture, number = None, 0
        if buffer is not None:
            try:
                picture, number = self._copy(buffer, settings), _told(buffer, "frame_id", 0)
            finally:
                buffer.parent.queue_buffer(buffer)
        if picture is None:
            raise NoFrame(
                "frames arrive incomplete; check the cable, and for a GigE camera lower [device] packet_size_bytes "
                "or raise packet_delay_ticks"
            )
        last, self._last = self._last, (number, picture)
        if last and last[0] == number and np.array_equal(last[1].grey, picture.grey) and np.ptp(picture.grey) > 0:
            raise NoFrame("it sends the same frame again")
        return picture, arrived

    def _copy(self, buffer: Any, settings: CameraSettings) -> Picture | None:
        name, (_, _, width, height) = settings.pixel_format, settings.region_px
        layout, code = layout_of(name), _told(buffer, "pixel_format", 0)
        assert layout is not None
        # Vendors have codes of their own, and name the standard's in their own ways.
        alike = not code or layout_of(format_name(code)) == layout or code == self._own_code(name)
        size = _told(buffer, "width", width) or width, _told(buffer, "height", height) or height
        if not alike or size != (width, height):
            sent = f"{name if alike else format_name(code)} at {size[0]} × {size[1]} px"
            raise InputError(
                f"the camera was set to {name} at {width} × {height} px, but sends {sent}", place="[device]"
            )
        data = memoryview(buffer.raw_buffer)[_told(buffer, "image_offset", 0) : _told(buffer, "size_filled", 0) or None]
        return unpack(data, layout, width, height, _told(buffer, "padding_x", 0))

    def _own_code(self, name: str) -> int:
        return int(self._acquirer.remote_device.node_map.PixelFormat.get_entry_by_name(name).value)


def _told(buffer: Any, fact: str, otherwise: int) -> int:
    """Producers need not answer every question about a buffer."""
    try:
        return int(getattr(buffer, fact))
    except genicam_errors():
        return otherwise
