"""Any GenICam camera, through harvesters."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from heliofringe.acquisition.cameras.binding import explained, genicam_errors
from heliofringe.acquisition.cameras.features import state
from heliofringe.acquisition.cameras.features.controls import Exposure, set_gain
from heliofringe.acquisition.cameras.features.nodes import Nodes, Value
from heliofringe.acquisition.cameras.pixel_formats import layout_of
from heliofringe.acquisition.cameras.producers import Warn, connection
from heliofringe.acquisition.cameras.stream import NoFrame, Stream
from heliofringe.acquisition.devices import CameraSettings, DeviceError
from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.rig.rig_toml import LONGEST_EXPOSURE_S, DeviceTable

Result = TypeVar("Result")


class GenICamCamera:
    """Set to a known state while it is open, and connected again if it drops out. Closing gives it back as found."""

    settings: CameraSettings

    def __init__(self, producers: list[Path], wanted: DeviceTable, warn: Warn = lambda text: None) -> None:
        self._producers, self._wanted, self._open, self._tell = producers, wanted, ExitStack(), warn
        self._history: list[tuple[str, Value]] = []
        self._told: set[str] = set()
        self._stream: Stream | None = None
        try:
            self._connect()
        except BaseException as error:
            self.close()
            if isinstance(error, genicam_errors()):
                raise DeviceError(f"the camera cannot be set up: {explained(error)}") from None
            raise

    def close(self) -> None:
        with self._open:
            if self._stream is not None:
                with suppress(*genicam_errors()):
                    self._stream.stop()
                self._nodes.restore()
            self._stream = None

    def set_exposure(self, seconds: float) -> None:
        self._persisting(lambda stream: self._write_exposure(stream, seconds))
        self._wanted = self._wanted.model_copy(update={"exposure_s": seconds})

    def grab(self) -> Array:
        return self._persisting(self._grab)

    def _grab(self, stream: Stream) -> Array:
        picture = stream.triggered(self.settings)
        if picture is None:
            if self.settings.trigger == "software":
                self.settings = replace(self.settings, trigger="restart")
                self._write_exposure(stream, self._wanted.exposure_s)  # without a trigger, the frame rate counts
            picture = stream.restarted(self.settings)
        self.settings = replace(self.settings, colour_peak=picture.colour_peak)
        return picture.grey

    def _persisting(self, action: Callable[[Stream], Result]) -> Result:
        """Try a bounded number of times, connecting anew after any error from the camera."""
        reason = ""
        failures: tuple[type[Exception], ...] = (InputError, *genicam_errors())
        for _ in range(1 + self._wanted.retries):
            connected = self._stream is not None
            try:
                stream = self._stream or self._reconnect()
                connected = True
                try:
                    return action(stream)
                except NoFrame as failure:
                    reason = str(failure)
                    stream.stop()  # or a late frame would answer the next trigger
            except failures as error:
                if connected and isinstance(error, InputError):
                    raise
                reason, self._stream = explained(error), None
        raise DeviceError(
            f"camera {self.settings.serial_number} failed {1 + self._wanted.retries} times in a row: {reason}"
        )

    def _reconnect(self) -> Stream:
        self._open.close()
        time.sleep(self._wanted.timeout_s)
        return self._connect()

    def _connect(self) -> Stream:
        wanted = self._wanted
        acquirer, found = self._open.enter_context(connection(self._producers, wanted.serial_number, self._warn))
        self._nodes = nodes = Nodes(acquirer.remote_device.node_map, self._history)
        self._stream = stream = Stream(acquirer, nodes, wanted.timeout_s)
        state.set_neutral(nodes, wanted)
        pixel_format, gain = state.set_pixel_format(nodes, wanted.pixel_format), set_gain(nodes, wanted)
        state.set_link(nodes, wanted)
        state.set_named(nodes, wanted)
        region, layout = state.set_region(nodes, wanted.region_px), layout_of(pixel_format)
        assert layout is not None
        self._exposure = Exposure(nodes, wanted, self._warn)
        self.settings = CameraSettings(
            model=found.model,
            serial_number=found.serial_number,
            pixel_format=pixel_format,
            bit_depth=layout.bits,
            region_px=region,
            exposure_s=None,
            gain=gain,
            trigger="software" if wanted.software_trigger and stream.arm() else "restart",
        )
        self._write_exposure(stream, wanted.exposure_s)
        self._check_exposure(wanted.exposure_s)
        stream.check_ready_to_start()
        if self.settings.trigger == "software" and not stream.waits_for_trigger(self.settings):
            self.settings = replace(self.settings, trigger="restart")
            self._write_exposure(stream, wanted.exposure_s)
        # A reconnection must find this camera, and no other.
        self._wanted = wanted.model_copy(update={"serial_number": found.serial_number})
        return stream

    def _write_exposure(self, stream: Stream, seconds: float | None) -> None:
        """None keeps the camera's own, unless automatic exposure could not start from that."""
        stream.stop()  # a running sensor may take a frame or two to follow
        held = self._exposure.read()
        if seconds is None and held is not None:
            usable = 0 < held <= self._wanted.longest_exposure_s
            with suppress(InputError, *genicam_errors()):
                held = self._exposure.write(held if usable else self._wanted.longest_exposure_s / 100)
        elif seconds is not None:
            held = self._exposure.write(seconds)
        self.settings = replace(self.settings, exposure_s=held or None)

    def _check_exposure(self, asked: float | None) -> None:
        held = self.settings.exposure_s
        if held is None:
            self._warn("the camera has no ExposureTime that can be set, so use the aperture, or [device] exposure_node")
        elif not 0 < held <= 1.05 * LONGEST_EXPOSURE_S:
            raise InputError(f"the camera's ExposureTime stays at {held:g} s", place="[device] exposure_s")
        elif asked is not None and abs(held / asked - 1) > 0.05:
            self._warn(f"the camera cannot expose for {asked:g} s, and exposes for {held:g} s")

    def _warn(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._tell(text)
