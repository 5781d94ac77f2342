"""Heliostats and the camera are turned by the operator, or by the site's own program."""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple, Protocol, TypeAlias

from heliofringe.acquisition.devices import Clock
from heliofringe.acquisition.planning import HeliostatPlan
from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import resolve
from heliofringe.formats.rig.night_keys import CAMERA_PLACEHOLDERS, MoverTable
from heliofringe.geometry.frames import azimuth_elevation_deg

_POLL_S = 0.02  # short against a move, and lets the clock keep the pattern window alive


class NotMoved(Exception):
    """These heliostats must be left for later."""


class Skipped(NotMoved):
    """The operator does not want them tonight."""


class Order(NamedTuple):
    plan: HeliostatPlan
    pose: int | None  # from 0; None turns it away, so that it shows no fringes beside the next ones


Arrival: TypeAlias = Callable[[], dict[str, str]]
"""Waits until all stand still, and tells by id why any did not get there."""

Head: TypeAlias = Callable[[Array], None]
"""Turns the camera along a direction, and returns once it stands still."""


class Mover(Protocol):
    def start(self, orders: Sequence[Order]) -> Arrival:
        """Set them all going, without waiting."""


def placeholders(plan: HeliostatPlan, pose: int) -> dict[str, str]:
    angles = _angles(("azimuth_deg", "elevation_deg"), plan.poses[pose].normal)
    return {"id": plan.id, "pose": str(pose + 1), **angles, **_angles(CAMERA_PLACEHOLDERS, plan.camera_direction)}


def _angles(names: tuple[str, str], direction: Array) -> dict[str, str]:
    return {name: f"{angle:.3f}" for name, angle in zip(names, azimuth_elevation_deg(direction), strict=True)}


def instruction(order: Order) -> str:
    if order.pose is None:
        return f"Turn {order.plan.id} away from the target."
    text = "Turn {id} to azimuth {azimuth_deg}°, elevation {elevation_deg}°."
    return text.format(**placeholders(order.plan, order.pose))


def camera_instruction(direction: Array) -> str:
    return "Aim the camera at azimuth {:.3f}°, elevation {:.3f}°.".format(*azimuth_elevation_deg(direction))


def answer_to(question: str, ask: Callable[[str], str]) -> str:
    try:
        return ask(question).strip().lower()
    except EOFError:
        raise InputError("nobody can answer the prompts; run this in a terminal") from None


class Operator:
    def __init__(self, ask: Callable[[str], str], say: Callable[[str], None], live_view: Callable[[], None]) -> None:
        self._ask, self._say, self._live_view = ask, say, live_view
        self._camera = ""  # a request that waits to be asked together with the heliostats'

    def start(self, orders: Sequence[Order]) -> Arrival:
        lines = [instruction(order) for order in orders]
        if orders[0].pose is None:
            self._say("\n".join(f"  {line}" for line in lines))
            return dict

        def arrival() -> dict[str, str]:
            camera, self._camera = self._camera or "Leave the camera as it is.", ""
            self._confirm([*lines, camera])
            return {}

        return arrival

    def aim_meanwhile(self, direction: Array) -> None:
        self._camera = camera_instruction(direction)

    def aim(self, direction: Array) -> None:
        self._confirm([camera_instruction(direction)])

    def _confirm(self, lines: list[str]) -> None:
        keys = "Enter when all stands still; v live view; s skip; q quit: "
        while answer := answer_to("\n".join(f"  {line}" for line in [*lines, keys]), self._ask):
            if answer == "s":
                raise Skipped("skipped by the operator")
            if answer == "q":
                raise KeyboardInterrupt
            if answer == "v":
                self._live_view()


class SiteCommand:
    """Each word of a command stays one argument, whatever is filled in: there is no shell."""

    def __init__(self, table: MoverTable, folder: Path, clock: Clock) -> None:
        self.clock, self._table, self._folder = clock, table, folder
        commands = table.command, table.release_command, table.camera_command
        self._programs = {words[0]: self._find(words[0]) for words in commands if words}
        self._drives, self._head, self._closed = ThreadPoolExecutor(table.at_once), ThreadPoolExecutor(1), False

    def start(self, orders: Sequence[Order]) -> Arrival:
        running = {plan.id: self._drives.submit(self._obey, plan, pose) for plan, pose in orders}
        return lambda: self._wait(running, 0.0 if orders[0].pose is None else self._table.settle_s)

    def aim(self, direction: Array) -> None:
        running = self._head.submit(self._run, self._table.camera_command, _angles(CAMERA_PLACEHOLDERS, direction))
        for reason in self._wait({"": running}, self._table.camera_settle_s).values():
            raise NotMoved(f"the camera was not turned: {reason}")

    def close(self) -> None:
        """Commands that still run are ended, and no more begin."""
        self._closed = True
        for pool in (self._drives, self._head):
            pool.shutdown(cancel_futures=True)

    def _wait(self, running: dict[str, Future[float]], settle_s: float) -> dict[str, str]:
        while not all(each.done() for each in running.values()):
            self.clock.sleep(_POLL_S)
        refusals = {name: str(error) for name, each in running.items() if (error := each.exception())}
        if ends := [each.result() for name, each in running.items() if name not in refusals]:
            self.clock.sleep(max(max(ends) + settle_s - time.monotonic(), 0.0))
        return refusals

    def _find(self, program: str) -> Path:
        found = shutil.which(str(resolve(self._folder, program).absolute())) or shutil.which(program)
        if found is None:
            raise InputError(f"there is no program {program!r} beside this file or on the PATH", place="[mover]")
        if found.lower().endswith((".bat", ".cmd")):
            raise InputError("Windows would run this file through a shell; name a program instead", place="[mover]")
        return Path(found).absolute()

    def _obey(self, plan: HeliostatPlan, pose: int | None) -> float:
        words = self._table.release_command if pose is None else self._table.command
        if words and plan.id.startswith("-") and any(word.startswith("{id}") for word in words):
            raise NotMoved(f"{words[0]} would take this id for an option; write it as --id={{id}} in [mover]")
        return self._run(words, placeholders(plan, len(plan.poses) - 1 if pose is None else pose))

    def _run(self, words: list[str] | None, values: dict[str, str]) -> float:
        """The time at which it ended."""
        if words is None:
            return time.monotonic()
        arguments = [str(self._programs[words[0]]), *(word.format(**values) for word in words[1:])]
        deadline = time.monotonic() + self._table.timeout_s
        # A file, unlike a pipe, never fills, and does not wait for a program that the command left running.
        with tempfile.TemporaryFile() as output:
            process = subprocess.Popen(
                arguments, cwd=self._folder, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )
            while process.poll() is None:
                if self._closed or time.monotonic() > deadline:
                    process.kill()
                    process.wait()
                    raise NotMoved(f"{words[0]} did not end within {self._table.timeout_s:g} s")
                time.sleep(_POLL_S)
            if process.returncode:
                output.seek(0)
                said = output.read().decode(errors="replace").strip().splitlines()[-1:]
                raise NotMoved(": ".join([f"{words[0]} ended with status {process.returncode}", *said]))
        return time.monotonic()
