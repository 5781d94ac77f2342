"""Bring a camera to a known state, whatever its last user left on, and then to the profile's."""

from contextlib import suppress

from heliofringe.acquisition.cameras.binding import explained, genicam_errors
from heliofringe.acquisition.cameras.features.nodes import NUMBER, VALUE, Nodes, Value
from heliofringe.acquisition.cameras.pixel_formats import ACCEPTED, best_first
from heliofringe.errors import InputError
from heliofringe.formats.rig.rig_toml import MOST_SIDE_PX, DeviceTable

_OFF, _ONE, _ZERO = (False, "Off", "Normal", "Disabled"), (1, "X1", "Off", "BinOff"), (0,)
# Whatever would hold frames back, change the counts behind our back, bend them, or move the image. The names are
# those of the standard and of 97 real models. A feature that locks another comes before it.
_NEUTRAL: list[tuple[str, tuple[Value, ...]]] = [
    ("SequencerMode SequenceEnable BoSequencerMode ChunkModeActive ImageCompressionMode", _OFF),
    ("HDREnable HDR_Mode pgrHDRModeEnabled PGR_HDRModeEnabled", _OFF),
    ("TriggerMode", _OFF),
    ("FrameStartTriggerMode SynchronizationMode AcquisitionTrigMode", ("Freerun", "FreeRunning")),
    ("AcquisitionMode", ("Continuous",)),
    ("ExposureMode", ("Timed", "Manual", "ContinuousProgrammable")),
    ("SlowShutter", ("Manual",)),
    ("ExposureAuto GainAuto BlackLevelAuto BalanceWhiteAuto ContrastAuto pgrExposureCompensationAuto", _OFF),
    ("AcquisitionFrameRateAuto AcquisitionFrameRateEnable AcquisitionFrameRateEnabled AcquisitionFrameRateMode", _OFF),
    ("TestPattern TestImageSelector IRTestPattern", _OFF),
    ("VideoMode", ("Mode0",)),
    ("Binning BinningHorizontal BinningVertical LegacyBinningVertical DecimationHorizontal DecimationVertical", _ONE),
    ("DigitalShift TriggerDelay TriggerDelayAbs SharpnessEnhancementAbs NoiseReductionAbs", _ZERO),
    ("Gamma", (1,)),
    ("GammaEnable GammaEnabled LUTEnable SharpeningEnable SharpnessEnabled Noisefilter", _OFF),
    ("ColorTransformationEnable ColorTransformationMode ColorAdjustmentEnable HueEnabled", _OFF),
    ("SaturationEnable SaturationEnabled", _OFF),
    ("ReverseX ReverseY HorizontalFlip Mirror CenterX CenterY", _OFF),
]
_SELECTORS = {
    "TriggerMode": "TriggerSelector",
    "TestPattern": "TestPatternGeneratorSelector",
    "LUTEnable": "LUTSelector",
    "GainAuto": "GainSelector",
    **dict.fromkeys(("BinningHorizontal", "BinningVertical"), "BinningSelector"),
    **dict.fromkeys(("DecimationHorizontal", "DecimationVertical"), "DecimationSelector"),
}
# With one of these on, the frames would be useless or would not fit the lens's calibration.
_ESSENTIAL = ("ExposureAuto", "GainAuto", "BlackLevelAuto", "Test", "Binning", "Decimation", "Reverse")
_POSSIBLE_FACTORS = range(1, 65)  # of binning, or True; a register that a model does not use may hold anything
_LINK = {
    "packet_size_bytes": ("GevSCPSPacketSize", "DeviceStreamChannelPacketSize", "PacketSize"),
    "packet_delay_ticks": ("GevSCPD",),
}


def set_neutral(nodes: Nodes, wanted: DeviceTable) -> None:
    nodes.remember("OffsetX", "OffsetY", "Width", "Height")  # the camera changes them with its binning
    overridden = {name for name, _ in wanted.node_values}
    for name, values in ((name, values) for names, values in _NEUTRAL for name in names.split()):
        if nodes.allowed(name, *values) is None:
            continue
        taken = [nodes.choose(name, *values) for _ in nodes.each_selected(_SELECTORS.get(name))]
        if not all(taken) and name.startswith(_ESSENTIAL) and name not in overridden:
            _check_off(nodes, name, values)


def _check_off(nodes: Nodes, name: str, values: tuple[Value, ...]) -> None:
    """Under one entry of its selector a feature may be locked, and yet follow what was set under another."""
    for _ in nodes.each_selected(_SELECTORS.get(name)):
        held = nodes.read(name)
        if held != nodes.allowed(name, *values) and (isinstance(held, str) or held in _POSSIBLE_FACTORS):
            state = "on" if name.endswith("Auto") or held is True else f"at {held}"
            raise InputError(f"the camera's {name} stays {state}; switch it off in the vendor's viewer")


def set_pixel_format(nodes: Nodes, asked: str | None) -> str:
    offered, place = nodes.entries("PixelFormat"), "[device] pixel_format"
    usable = best_first(offered)
    for name in usable:
        if (asked or name).lower() == name.lower() and nodes.choose("PixelFormat", name):
            return name
    if not offered:
        raise InputError("the camera has no PixelFormat", place=place)
    if not usable:
        raise InputError(f"the camera's PixelFormat offers {', '.join(offered)}, and {ACCEPTED} is needed", place=place)
    if asked in (None, *usable):
        raise InputError(f"the camera stays at {nodes.read('PixelFormat') or 'an unknown PixelFormat'}", place=place)
    raise InputError(f"{asked} cannot be used; with this camera, choose among {', '.join(usable)}", place=place)


def set_link(nodes: Nodes, wanted: DeviceTable) -> None:
    for key, names in _LINK.items():
        if (asked := getattr(wanted, key)) is None:
            continue
        if (node := nodes.find(*names, kinds=NUMBER)) is None:
            raise InputError(f"the camera has no {names[0]}; this key is for GigE cameras", place=f"[device] {key}")
        if abs((held := nodes.set_nearest(node, asked)) - asked) > 8 + 0.02 * asked:  # cameras round to their step
            cause = (
                f"{node.node.name} was set to {asked} but reads back {held:g}; its range is {node.min} to {node.max}"
            )
            raise InputError(cause, place=f"[device] {key}")


def set_named(nodes: Nodes, wanted: DeviceTable) -> None:
    for name, value in wanted.node_values:
        try:
            if cause := _set_one(nodes, name, value):
                raise InputError(cause, place=f"[device] nodes, {name}")
        except genicam_errors() as error:
            cause = f"the camera refuses {value!r} ({explained(error)})"
            raise InputError(cause, place=f"[device] nodes, {name}") from None


def _set_one(nodes: Nodes, name: str, value: Value) -> str | None:
    """What went wrong, if anything."""
    if (node := nodes.find(name, kinds=(*VALUE, "Command"))) is None:
        return "the camera has no such feature, or not in its present state"
    if (kind := nodes.kind(node)) == "Command":
        return node.execute() if value is True else "is a command; give true to run it"
    if (allowed := nodes.allowed(name, value)) is None:
        takes = {"Boolean": "true or false", "Integer": "a whole number", "Float": "a number", "String": "text"}
        return f"takes {takes.get(kind) or ', '.join(nodes.entries(name))}, not {value!r}"
    nodes.write(node, allowed)
    held = nodes.read(name)
    near = isinstance(allowed, float) and held is not None and abs(held - allowed) <= 0.02 * abs(allowed)
    return None if near or held in (None, allowed) else f"was set to {value!r} but reads back {held!r}"


def set_region(nodes: Nodes, wanted: list[int] | None) -> tuple[int, int, int, int]:
    """Left, top, width and height. None is the whole sensor."""
    offsets, sizes = [], []
    for axis, (offset_name, size_name) in enumerate([("OffsetX", "Width"), ("OffsetY", "Height")]):
        offset, size = nodes.find(offset_name, kinds=NUMBER), nodes.find(size_name, kinds=NUMBER)
        if size is None:
            raise InputError(f"the camera has no {size_name}; it must be an area-scan camera")
        nodes.choose(offset_name, 0)  # the size is limited by it
        # Some descriptions give the size no limit but its register's.
        limits = [size.max, *filter(None, map(nodes.read, (f"{size_name}Max", f"Sensor{size_name}")))]
        with suppress(*genicam_errors()):
            nodes.set_nearest(size, min(limits) if wanted is None else wanted[2 + axis])
        with suppress(*genicam_errors()):
            if offset is not None and wanted is not None:
                nodes.set_nearest(offset, wanted[axis])
        if not 0 < (held := int(size.value)) <= MOST_SIDE_PX:
            raise InputError(f"the camera's {size_name} reads {held}", place="[device] region_px")
        sizes.append(held)
        offsets.append(int(nodes.read(offset_name) or 0))
    if wanted is not None and offsets + sizes != wanted:
        raise InputError(f"the camera makes {offsets + sizes} of {wanted}", place="[device] region_px")
    return offsets[0], offsets[1], sizes[0], sizes[1]
