"""The virtual tower, standing in for the camera, the projector, the clock and the heliostats' drives."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from heliofringe.acquisition.cameras.pixel_formats import ACCEPTED, layout_of
from heliofringe.acquisition.devices import CameraSettings
from heliofringe.acquisition.movers import Arrival, NotMoved, Order, camera_instruction, instruction
from heliofringe.acquisition.night.field_view import face_up
from heliofringe.acquisition.night.groups import Field
from heliofringe.acquisition.night.timing import TimedDrives
from heliofringe.acquisition.planning import USUAL_PROJECTOR_PX, HeliostatPlan, frame_size_px
from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.rig.plan_toml import Entry, TimingTable
from heliofringe.formats.rig.rig_toml import Rig
from heliofringe.geometry.camera import Camera, Lens, upright_camera_frame
from heliofringe.geometry.frames import angle_between, roll_rotation, shortest_rotation, unit
from heliofringe.geometry.heliostat import Facet
from heliofringe.geometry.outline import rectangle
from heliofringe.simulation.mirror import VirtualHeliostat, random_heliostat, span_m
from heliofringe.simulation.night import framing_camera
from heliofringe.simulation.rig import Sensor
from heliofringe.simulation.sight import Sight
from heliofringe.simulation.surroundings import Surroundings
from heliofringe.simulation.tower import VirtualTower
from heliofringe.simulation.tower_face import TowerFace
from heliofringe.simulation.troubles import NO_TROUBLES, TYPICAL, Troubles

_USUAL_FRAME_PX = (800, 600)
_MOST_PIXELS = 30_000_000
_FINELY_SAMPLED_PIXELS = 500_000  # larger frames get one ray for each pixel
_POINTING_STD = 3e-4
_ROLL = 0.015  # no camera is quite level
_HEAD_ERROR = np.array([0.012, -0.008])  # of the frame's shorter side; about 0.2° with a field's usual lens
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


def chosen_range(range_m: float | None) -> float | None:
    return None if range_m is None else _within(range_m, *_RANGES_M, "--range-m")


def virtual_mirror(plan: HeliostatPlan) -> VirtualHeliostat:
    """Its errors follow from its id, so a resumed rehearsal finds the same mirror."""
    return random_heliostat(plan.entry.heliostat, plan.entry.centre_m, _seed(plan), canting_std=1.5e-3, slope_std=8e-4)


def _seed(plan: HeliostatPlan) -> int:
    return zlib.crc32(plan.id.encode())


def _lying_face_up(entry: Entry, camera_position: Array) -> tuple[VirtualHeliostat, Array]:
    """It shows the sky, so a plain sheet will do."""
    sheet = replace(entry.heliostat, facets=(Facet(np.zeros(3), rectangle(span_m(entry.heliostat))),))
    return random_heliostat(sheet, entry.centre_m, seed=0), face_up(unit(camera_position - entry.centre_m))


@dataclass(frozen=True, eq=False)
class _Turned:
    """A heliostat that faces the tower."""

    plan: HeliostatPlan
    normal: Array


class Rehearsal:
    def __init__(
        self, rig: Rig, say: Callable[[str], None], troubles: Troubles = NO_TROUBLES, field: Field | None = None
    ) -> None:
        """With a `field`, moves take the time of its plan, and its idle heliostats hide what they would."""
        self._rig, self._say, self._began = rig, say, datetime.now().astimezone()
        device, projector = rig.profile.tables.device, rig.profile.tables.projector
        frame_px = frame_size_px(rig)
        width, height = _USUAL_FRAME_PX if frame_px is None else frame_px.tolist()
        if min(width, height) < 32 or width * height > _MOST_PIXELS:
            cause = f"frames of {width} × {height} px cannot be simulated; the limit is {_MOST_PIXELS:,} pixels"
            raise InputError(cause, place="[device] region_px")
        pixel_format = device.pixel_format or "Mono12"
        if (layout := layout_of(pixel_format)) is None:
            raise InputError(f"{pixel_format} cannot be used; {ACCEPTED} is needed", place="[device] pixel_format")
        left, top = (device.region_px or [0, 0])[:2]
        bit_depth, region = layout.bits, (left, top, width, height)
        self.settings = CameraSettings(
            model="simulated",
            serial_number="simulated",
            pixel_format=pixel_format,
            bit_depth=bit_depth,
            region_px=region,
            exposure_s=device.exposure_s or 0.02,
            gain=device.gain,
            trigger="software",
        )
        columns, rows = projector.size_px or USUAL_PROJECTOR_PX
        self.size_px = columns, rows
        face = TowerFace(rig.target.size_m, troubles, seed=0)
        self.tower = VirtualTower(rig.screen, Sensor((height, width), bit_depth), np.random.default_rng(0), face)
        self.tower.full_exposure_s = device.exposure_s or min(self.tower.full_exposure_s, device.longest_exposure_s)
        self.tower.delay_s = min(self.tower.delay_s, projector.longest_delay_s / 2)
        self._field, self._position = field, np.array(rig.camera.position_m)
        timing = TimingTable() if field is None else field.plan.timing
        self._drives = TimedDrives(timing, rig.profile.tables.mover, self)
        self._turned: dict[str, _Turned] = {}
        self._gone_at: dict[str, datetime] = {}  # until then, one that was released still faces the tower
        self._aim = np.array([0.0, 0.0, 1.0])
        self._shown: list[_Turned] | None = []  # what the tower's sight was traced for

    def set_exposure(self, seconds: float) -> None:
        self.settings = replace(self.settings, exposure_s=seconds)

    def grab(self) -> Array:
        self._look()
        return self.tower.expose(self.settings.exposure_s or 0.0)

    def show(self, image: Array) -> None:
        self.tower.send(image)

    def now(self) -> datetime:
        return self._began + timedelta(seconds=self.tower.time_s)

    def sleep(self, seconds: float) -> None:
        self.tower.time_s += seconds

    def start(self, orders: Sequence[Order]) -> Arrival:
        refusals, end = {}, self._drives.book(orders)
        for order in orders:
            self._say(f"  {instruction(order)}")
            if order.pose is None:
                self._gone_at[order.plan.id] = end
                continue
            try:
                self.move(order.plan, order.pose)
            except NotMoved as reason:
                refusals[order.plan.id] = str(reason)
        arrival = self._drives.arrival_at(end)
        return lambda: arrival() | refusals

    def aim(self, direction: Array) -> None:
        self._say(f"  {camera_instruction(direction)}")
        self._aim, self._shown = direction, None
        self._drives.aim(direction)

    def move(self, plan: HeliostatPlan, pose: int) -> None:
        self._gone_at.pop(plan.id, None)
        normal = unit(plan.poses[pose].normal + self.tower.random.normal(0, _POINTING_STD, 3))
        self._turned[plan.id] = _Turned(plan, normal)

    def turn(self, plan: HeliostatPlan, normal: Array) -> None:
        """At once and exactly, with the camera aimed as its plan says."""
        self._turned[plan.id], self._aim = _Turned(plan, normal), plan.camera_direction
        self._look()

    def _look(self) -> None:
        """Every heliostat that faces the tower shows, whether or not it is meant to."""
        for name in [name for name, moment in self._gone_at.items() if moment <= self.now()]:
            del self._gone_at[name]
            self._turned.pop(name, None)
        if (shown := self._in_view()) == self._shown:
            return
        self._shown, sensor = shown, self.tower.sensor
        if not shown:
            self.tower.look(Sight.dark(sensor.shape))
            return
        (mirror, normal), *others = ((virtual_mirror(each.plan), each.normal) for each in shown)
        idle = {e.id: e for each in shown if self._field for e in self._field.hidden(each.plan.entry)[1]}
        others += [_lying_face_up(entry, self._position) for name, entry in idle.items() if name not in self._turned]
        around = Surroundings(
            mirror=mirror,
            camera=self._camera(mirror),
            sensor=sensor,
            target=self._rig.target,
            troubles=self.tower.face.troubles,
            seed=_seed(shown[0].plan),
            split=2 if np.prod(sensor.shape) <= _FINELY_SAMPLED_PIXELS else 1,
        )
        self.tower.look(around.sight(normal, others), around.lamps_px, 1 + len(others))

    def _in_view(self) -> list[_Turned]:
        """Those that may reach into the circle round the frame."""
        focal_px, found = self._rig.camera.focal_px, []
        half_angle = 0.0 if focal_px is None else np.arctan(np.hypot(*self.tower.sensor.shape) / 2 / min(focal_px))
        for each in self._turned.values():
            line, reach = each.plan.entry.centre_m - self._position, np.hypot(*span_m(each.plan.entry.heliostat)) / 2
            if angle_between(line, self._aim) < half_angle + reach / np.linalg.norm(line):
                found.append(each)
        return found

    def _camera(self, mirror: VirtualHeliostat) -> Camera:
        """The aim runs through the middle of the frame, wherever the lens's axis is. Without a lens, `mirror` fits."""
        table, (left, top, width, height) = self._rig.camera, self.settings.region_px
        position, middle = self._position, (np.array([width, height]) - 1) / 2
        if table.focal_px is None:
            upright_px = np.abs(table.orientation.vectors(np.array([width, height])))
            focal_px = framing_camera(position, mirror, Sensor((upright_px[1], upright_px[0]))).lens.focal_px
        else:
            focal_px = np.array(table.focal_px)
        principal = middle if table.principal_px is None else np.subtract(table.principal_px, [left, top])
        mounting = np.eye(3)
        mounting[:2, :2] = table.orientation.vectors(np.eye(2)).T
        error_px = _HEAD_ERROR * min(width, height) * bool(self._field and self._field.in_groups)
        aside = shortest_rotation(unit([*(principal - middle + error_px) / focal_px, 1.0]))
        looking_at = position + np.linalg.norm(mirror.centre_m - position) * self._aim
        frame = upright_camera_frame(position, looking_at) @ roll_rotation(_ROLL) @ mounting @ aside
        return Camera(position, frame, Lens(focal_px, principal, np.array(table.distortion or [0.0] * 5)))
