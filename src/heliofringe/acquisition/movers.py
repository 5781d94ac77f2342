"""Heliostats are turned by the operator, or by the site's own program."""

import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from heliofringe.acquisition.devices import Clock
from heliofringe.acquisition.planning import HeliostatPlan
from heliofringe.errors import InputError
from heliofringe.formats.files import resolve
from heliofringe.formats.rig_toml import MoverTable
from heliofringe.geometry.frames import azimuth_elevation_deg


class NotMoved(Exception):
    """This heliostat must be left for later."""


class Mover(Protocol):
    def move(self, plan: HeliostatPlan, pose: int) -> None:
        """Returns once the heliostat stands still in that pose, counted from 0."""

    def release(self, plan: HeliostatPlan) -> None:
        """Turn it away, so that it shows no fringes beside the next one."""


def placeholders(plan: HeliostatPlan, pose: int) -> dict[str, str]:
    angles = (*plan.poses[pose].azimuth_elevation_deg, *azimuth_elevation_deg(plan.camera_direction))
    names = ("azimuth_deg", "elevation_deg", "camera_azimuth_deg", "camera_elevation_deg")
    return {"id": plan.id, "pose": str(pose + 1), **{n: f"{a:.3f}" for n, a in zip(names, angles, strict=True)}}


def instruction(plan: HeliostatPlan, pose: int) -> str:
    camera = (
        "Leave the camera as it is."
        if pose
        else "Aim the camera at it (azimuth {camera_azimuth_deg}°, elevation {camera_elevation_deg}°)."
    )
    text = f"Turn {{id}} to azimuth {{azimuth_deg}}°, elevation {{elevation_deg}}°. {camera}"
    return text.format(**placeholders(plan, pose))


def answer_to(question: str, ask: Callable[[str], str]) -> str:
    try:
        return ask(question).strip().lower()
    except EOFError:
        raise InputError("nobody can answer the prompts; run this in a terminal") from None


class Operator:
    def __init__(self, ask: Callable[[str], str], say: Callable[[str], None], live_view: Callable[[], None]) -> None:
        self._ask, self._say, self._live_view = ask, say, live_view

    def move(self, plan: HeliostatPlan, pose: int) -> None:
        question = f"  {instruction(plan, pose)}\n  Enter when it stands still; v live view; s skip it; q quit: "
        while answer := answer_to(question, self._ask):
            if answer == "s":
                raise NotMoved("skipped by the operator")
            if answer == "q":
                raise KeyboardInterrupt
            if answer == "v":
                self._live_view()

    def release(self, plan: HeliostatPlan) -> None:
        self._say(f"  Turn {plan.id} away from the target.")


class SiteCommand:
    """Each word of the command stays one argument, whatever is filled in: there is no shell."""

    def __init__(self, table: MoverTable, folder: Path, clock: Clock) -> None:
        self._table, self._folder, self._clock = table, folder, clock
        self._programs = {words[0]: self._find(words[0]) for words in (table.command, table.release_command) if words}

    def move(self, plan: HeliostatPlan, pose: int) -> None:
        self._run(self._table.command, placeholders(plan, pose))
        self._clock.sleep(self._table.settle_s)

    def release(self, plan: HeliostatPlan) -> None:
        self._run(self._table.release_command, placeholders(plan, len(plan.poses) - 1))

    def _find(self, program: str) -> Path:
        found = shutil.which(str(resolve(self._folder, program).absolute())) or shutil.which(program)
        if found is None:
            raise InputError(f"there is no program {program!r} beside this file or on the PATH", place="[mover]")
        if found.lower().endswith((".bat", ".cmd")):
            raise InputError("Windows would run this file through a shell; name a program instead", place="[mover]")
        return Path(found).absolute()

    def _run(self, words: list[str] | None, values: dict[str, str]) -> None:
        if words is None:
            return
        if values["id"].startswith("-") and any(word.startswith("{id}") for word in words):
            raise NotMoved(f"{words[0]} would take this id for an option; write it as --id={{id}} in [mover]")
        arguments = [str(self._programs[words[0]]), *(word.format(**values) for word in words[1:])]
        try:
            done = subprocess.run(
                arguments,
                cwd=self._folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=self._table.timeout_s,
            )
        except subprocess.TimeoutExpired:
            raise NotMoved(f"{words[0]} did not end within {self._table.timeout_s:g} s") from None
        if done.returncode:
            said = (done.stderr or done.stdout).decode(errors="replace").strip().splitlines()[-1:]
            raise NotMoved(": ".join([f"{words[0]} ended with status {done.returncode}", *said]))
