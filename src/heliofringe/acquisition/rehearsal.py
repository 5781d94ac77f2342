"""The virtual tower, standing in for the camera, the projector, the clock and the heliostats' drives."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from heliofringe.acquisition.devices import CameraSettings
from heliofringe.acquisition.movers import instruction
from heliofringe.acquisition.pixel_formats import FORMATS
from heliofringe.acquisition.planning import USUAL_PROJECTOR_PX, HeliostatPlan, frame_size_px
from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats import plan_toml, rig_toml
from heliofringe.formats.plan_toml import Entry
from heliofringe.formats.rig_toml import Rig
from heliofringe.formats.simulated import describe_night
from heliofringe.formats.toml_tables import TomlSource
from heliofringe.geometry.camera import Camera, Lens, upright_camera_frame
from heliofringe.geometry.frames import roll_rotation, shortest_rotation, unit
from heliofringe.simulation.layout import at_range
from heliofringe.simulation.mirror import VirtualHeliostat, random_heliostat
from heliofringe.simulation.night import framing_camera, sample_night
from heliofringe.simulation.rig import Sensor
from heliofringe.simulation.surroundings import Surroundings
from heliofringe.simulation.tower import VirtualTower
from heliofringe.simulation.tower_face import TowerFace
from heliofringe.simulation.troubles import NO_TROUBLES, TYPICAL, Troubles

_USUAL_FRAME_PX = (800, 600)
_MOST_PIXELS = 30_000_000
_FINELY_SAMPLED_PIXELS = 500_000  # larger frames get one ray for each pixel
_POINTING_STD = 3e-4
_ROLL = 0.015  # no camera is quite level
_RANGES_M = (30.0, 1000.0)  # from the tower's foot to beyond the largest fields' last row
_MOST_SWAY_MRAD = 10.0  # the look is moved linearly, which holds to about 1 % up to here
_MOST_SHAKE_PX = 20.0  # more would shake the mirror out of the frame


def chosen_troubles(sway_mrad: float | None, shake_px: float | None, names: Sequence[str]) -> Troubles:
    """From the options of `capture --simulate`; each name stands for a trouble at its typical strength."""
    if unknown := [name for name in names if name not in TYPICAL]:
        raise InputError(f"there is none called {unknown[0]!r}; choose among {', '.join(TYPICAL)}", place="--trouble")
    return Troubles(
        sway_mrad=_within(sway_mrad or 0.0, 0.0, _MOST_SWAY_MRAD, "--sway-mrad"),
        shake_px=_within(shake_px or 0.0, 0.0, _MOST_SHAKE_PX, "--shake-px"),
        **{field: value for name in names for field, value in TYPICAL[name].items()},
    )


def _within(value: float, lowest: float, highest: float, option: str) -> float:
    if not lowest <= value <= highest:
        raise InputError(f"must be from {lowest:g} to {highest:g}, not {value:g}", place=option)
    return value


def sample_rig(range_m: float | None = None) -> tuple[Rig, list[Entry]]:
    """The invented tower and heliostat of the packaged sample, or those with the heliostat at another range."""
    night = replace(sample_night(), screen_photos=False)
    if range_m is not None:
        night = at_range(night, _within(range_m, *_RANGES_M, "--range-m"))
    tables = describe_night(night)
    profile = {"format": rig_toml.FORMAT, **{name: tables[name] for name in ("site", "target", "camera", "screen")}}
    rig = rig_toml.rig_from(TomlSource(profile), Path("the sample rig"))
    plan = {"format": plan_toml.FORMAT, "coverage": 1.0, "heliostats": [tables["heliostat"]]}
    return rig, plan_toml.plan_from(TomlSource(plan), rig)


def virtual_mirror(plan: HeliostatPlan) -> VirtualHeliostat:
    """Its errors follow from its id, so a resumed rehearsal finds the same mirror."""
    return random_heliostat(plan.entry.heliostat, plan.entry.centre_m, _seed(plan), canting_std=1.5e-3, slope_std=8e-4)


def _seed(plan: HeliostatPlan) -> int:
    return zlib.crc32(plan.id.encode())


class Rehearsal:
    def __init__(self, rig: Rig, say: Callable[[str], None], troubles: Troubles = NO_TROUBLES) -> None:
        self._rig, self._say, self._began = rig, say, datetime.now().astimezone()
        device, projector = rig.profile.tables.device, rig.profile.tables.projector
        frame_px = frame_size_px(rig)
        width, height = _USUAL_FRAME_PX if frame_px is None else frame_px.tolist()
        if min(width, height) < 32 or width * height > _MOST_PIXELS:
            cause = f"frames of {width} × {height} px cannot be simulated; the limit is {_MOST_PIXELS:,} pixels"
            raise InputError(cause, place="[device] region_px")
        pixel_format = device.pixel_format or "Mono12"
        if pixel_format not in FORMATS:
            raise InputError(f"choose among {', '.join(FORMATS)}", place="[device] pixel_format")
        left, top = (device.region_px or [0, 0])[:2]
        bit_depth, region = FORMATS[pixel_format][0], (left, top, width, height)
        self.settings = CameraSettings(
            "simulated",
            "simulated",
            pixel_format,
            bit_depth,
            region,
            device.exposure_s or 0.02,
            device.gain,
            "software",
        )
        columns, rows = projector.size_px or USUAL_PROJECTOR_PX
        self.size_px = columns, rows
        face = TowerFace(rig.target.size_m, troubles, seed=0)
        self.tower = VirtualTower(rig.screen, Sensor((height, width), bit_depth), np.random.default_rng(0), face)
        self.tower.full_exposure_s = device.exposure_s or min(self.tower.full_exposure_s, device.longest_exposure_s)
        self.tower.delay_s = min(self.tower.delay_s, projector.longest_delay_s / 2)

    def set_exposure(self, seconds: float) -> None:
        self.settings = replace(self.settings, exposure_s=seconds)

    def grab(self) -> Array:
        return self.tower.expose(self.settings.exposure_s or 0.0)

    def show(self, image: Array) -> None:
        self.tower.send(image)

    def now(self) -> datetime:
        return self._began + timedelta(seconds=self.tower.time_s)

    def sleep(self, seconds: float) -> None:
        self.tower.time_s += seconds

    def move(self, plan: HeliostatPlan, pose: int) -> None:
        self._say(f"  {instruction(plan, pose)}")
        self.turn(plan, unit(plan.poses[pose].normal + self.tower.random.normal(0, _POINTING_STD, 3)))

    def release(self, plan: HeliostatPlan) -> None:
        self._say(f"  Turn {plan.id} away from the target.")

    def turn(self, plan: HeliostatPlan, normal: Array) -> None:
        mirror, sensor = virtual_mirror(plan), self.tower.sensor
        field = Surroundings(
            mirror=mirror,
            camera=self._camera(mirror),
            sensor=sensor,
            target=self._rig.target,
            troubles=self.tower.face.troubles,
            seed=_seed(plan),
            split=2 if np.prod(sensor.shape) <= _FINELY_SAMPLED_PIXELS else 1,
        )
        self.tower.look(field.sight(normal), field.lamps_px)

    def _camera(self, mirror: VirtualHeliostat) -> Camera:
        """The heliostat is in the middle of the frame, wherever the lens's axis is."""
        table, (left, top, width, height) = self._rig.camera, self.settings.region_px
        position, middle = np.array(table.position_m), (np.array([width, height]) - 1) / 2
        if table.focal_px is None:
            upright_px = np.abs(table.orientation.vectors(np.array([width, height])))
            focal_px = framing_camera(position, mirror, Sensor((upright_px[1], upright_px[0]))).lens.focal_px
        else:
            focal_px = np.array(table.focal_px)
        principal = middle if table.principal_px is None else np.subtract(table.principal_px, [left, top])
        mounting = np.eye(3)
        mounting[:2, :2] = table.orientation.vectors(np.eye(2)).T
        aside = shortest_rotation(unit([*(principal - middle) / focal_px, 1.0]))
        frame = upright_camera_frame(position, mirror.centre_m) @ roll_rotation(_ROLL) @ mounting @ aside
        return Camera(position, frame, Lens(focal_px, principal, np.array(table.distortion or [0.0] * 5)))
