"""Drives that only take time, and the length of a night with them."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from heliofringe.acquisition.devices import Clock
from heliofringe.acquisition.movers import Arrival, Order
from heliofringe.acquisition.night.fleet import Fleet
from heliofringe.acquisition.night.groups import Field, Group
from heliofringe.acquisition.takes import frames_in_take
from heliofringe.arrays import Array
from heliofringe.formats.rig.night_keys import MoverTable
from heliofringe.formats.rig.plan_toml import TimingTable

_EXPOSURE_FRAMES = 2  # black and white, before each take
_PROBING_FRAMES = 70  # once in a run: the first exposure, and the projector's flicker, delay and response


class SimulatedClock:
    def __init__(self) -> None:
        self.time_s = 0.0

    def now(self) -> datetime:
        return datetime.fromtimestamp(0, UTC) + timedelta(seconds=self.time_s)

    def sleep(self, seconds: float) -> None:
        self.time_s += seconds


class TimedDrives:
    """Every move takes the plan's `move_s`, and no more of them run at once than the profile allows."""

    def __init__(self, timing: TimingTable, mover: MoverTable, clock: Clock) -> None:
        self._timing, self._clock, self._mover = timing, clock, mover
        self._free_at = [clock.now()] * self._mover.at_once

    def start(self, orders: Sequence[Order]) -> Arrival:
        return self.arrival_at(self.book(orders))

    def arrival_at(self, end: datetime) -> Arrival:
        def arrival() -> dict[str, str]:
            self._clock.sleep(max((end - self._clock.now()).total_seconds(), 0.0))
            return {}

        return arrival

    def book(self, orders: Sequence[Order]) -> datetime:
        """The time at which the last of them will stand still."""
        end = now = self._clock.now()
        for order in orders:
            if order.pose is not None or self._mover.release_command is not None:
                end = max(self._free_at[0], now) + timedelta(seconds=self._timing.move_s)
                heapq.heapreplace(self._free_at, end)
        return end

    def aim(self, direction: Array) -> None:
        self._clock.sleep(self._timing.camera_move_s)


@dataclass(frozen=True)
class Timetable:
    starts_s: list[float]  # of each group's first frame
    length_s: float
    frames: int  # that are stored


def timetable(field: Field, groups: Sequence[Group]) -> Timetable:
    """Of a night in which nothing has to be retaken."""
    clock, timing, tables = SimulatedClock(), field.plan.timing, field.rig.profile.tables
    drives, average = TimedDrives(timing, tables.mover, clock), tables.device.average
    fleet, frames = Fleet(field, drives, drives.aim, print), 0
    starts_s: list[float] = []
    for group, following in zip(groups, [*groups[1:], None], strict=True):
        for pose in range(group.pose_count):
            fleet.bring(group, pose)
            if pose == 0:
                if following is not None and fleet.may_move_beside(following, group):
                    fleet.send_ahead(following)
                clock.sleep(0 if starts_s else _PROBING_FRAMES * timing.frame_s)
                starts_s.append(clock.time_s)
            frames += frames_in_take(group.fringes)
            clock.sleep((average * frames_in_take(group.fringes) + _EXPOSURE_FRAMES) * timing.frame_s + timing.check_s)
        fleet.release(group)
    fleet.finish()
    return Timetable(starts_s, clock.time_s, frames)


def hours_and_minutes(seconds: float) -> str:
    hours, minutes = divmod(max(round(seconds / 60), 1), 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"
