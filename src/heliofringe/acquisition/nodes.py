"""A camera's features, under whichever names its vendor gave them. Every write is read back."""

from typing import Any

from heliofringe.acquisition.devices import library
from heliofringe.acquisition.producers import genicam_errors
from heliofringe.errors import InputError

EXPOSURE_US = ("ExposureTime", "ExposureTimeAbs")
GAIN = ("Gain", "GainAbs", "GainRaw")
# Whatever would change the counts behind our back, bend them, or mirror the image.
_NEUTRAL: dict[str, str | float | bool] = {
    "ExposureAuto": "Off",
    "GainAuto": "Off",
    "BlackLevelAuto": "Off",
    "ExposureMode": "Timed",
    "AcquisitionMode": "Continuous",
    "Gamma": 1.0,
    "GammaEnable": False,
    "LUTEnable": False,
    "ReverseX": False,
    "ReverseY": False,
}


class Nodes:
    def __init__(self, node_map: Any) -> None:
        self._map, self._genapi = node_map, library("genicam.genapi")

    def find(self, *names: str) -> Any:
        """The first of these that the camera has, or None."""
        nodes = (getattr(self._map, name, None) for name in names)
        return next((node for node in nodes if node is not None and self._genapi.is_available(node)), None)

    def value(self, *names: str) -> Any:
        node = self.find(*names)
        return None if node is None else node.value

    def choose(self, name: str, value: str | float | bool) -> bool:
        """Whether the feature now has this value."""
        node = self.find(name)
        if node is None or (isinstance(value, str) and value not in node.symbolics):
            return False
        try:
            if node.value != value:
                node.value = value
        except genicam_errors()[0]:
            return False
        return bool(node.value == value)

    def set_nearest(self, node: Any, wanted: float) -> float:
        """Write the allowed value nearest to `wanted`. Returns what the camera then holds."""
        wanted = min(max(float(wanted), node.min), node.max)
        if isinstance(node, self._genapi.IInteger):
            wanted = node.min + int((wanted - node.min) // node.inc) * node.inc
        if node.value != wanted and self._genapi.is_writable(node):
            node.value = wanted
        return node.value

    def switch_automatics_off(self) -> None:
        for name, value in _NEUTRAL.items():
            if not self.choose(name, value) and name.endswith("Auto") and self.find(name) is not None:
                raise InputError(f"the camera's {name} stays on; switch it off in the vendor's viewer")

    def set_region(self, wanted: list[int] | None) -> tuple[int, int, int, int]:
        """Left, top, width and height. None is the whole sensor."""
        offsets, sizes = [], []
        for axis, (offset_name, size_name) in enumerate([("OffsetX", "Width"), ("OffsetY", "Height")]):
            offset, size = self.find(offset_name), self.find(size_name)
            if size is None:
                raise InputError(f"the camera has no {size_name}; it must be an area-scan camera")
            if offset is not None:
                self.set_nearest(offset, 0)  # the size is limited by it
            sizes.append(int(self.set_nearest(size, size.max if wanted is None else wanted[2 + axis])))
            offsets.append(0 if offset is None else int(self.set_nearest(offset, wanted[axis] if wanted else 0)))
        if wanted is not None and offsets + sizes != wanted:
            raise InputError(f"the camera makes {offsets + sizes} of {wanted}", place="[device] region_px")
        return offsets[0], offsets[1], sizes[0], sizes[1]
