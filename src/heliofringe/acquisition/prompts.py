"""Wait for the operator, or for time to pass, while the pattern window stays alive."""

import os
import select
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from heliofringe.acquisition.devices import Display, WallClock
from heliofringe.acquisition.projector import PatternWindow

_TURN_S = 0.05  # between looks at the window; desktops grey one out after some seconds
_HABIT_S = 0.7  # within which an Enter belongs to the letter before it


class WindowClock(WallClock):
    def __init__(self, window: PatternWindow) -> None:
        self._window, self._thread = window, threading.current_thread()

    def sleep(self, seconds: float) -> None:
        end = time.perf_counter() + seconds
        while True:
            if threading.current_thread() is self._thread:  # SDL allows no other
                self._window.keys()
            if (left := end - time.perf_counter()) <= 0:
                return
            time.sleep(min(left, _TURN_S))


def window_prompt(window: Display, ask: Callable[[str], str]) -> Callable[[str], str]:
    """`input`, with the window's keys answering too. A program's own `ask` is left to run as it is."""
    if ask is not input or not isinstance(window, PatternWindow) or not _can_poll_terminal():
        return ask

    def prompt(question: str) -> str:
        window.keys()  # what was pressed before is no answer
        print(question, end="", flush=True)
        with window.captioned(question):
            while True:
                if keys := window.keys():
                    print(answer := _answer(keys, window))
                    return answer
                if (line := _typed_line(_TURN_S)) is not None:
                    return line

    return prompt


def _answer(keys: str, window: PatternWindow) -> str:
    """A letter answers at once. Whoever adds an Enter, as in the terminal, must not answer the next prompt with it."""
    end = time.perf_counter() + _HABIT_S
    while "\n" not in keys and time.perf_counter() < end:
        time.sleep(_TURN_S)
        keys += window.keys()
    return keys.partition("\n")[0]


def _can_poll_terminal() -> bool:
    with suppress(AttributeError, OSError, ValueError):
        return sys.stdin.fileno() >= 0 and (sys.platform != "win32" or sys.stdin.isatty())
    return False


def _typed_line(wait_s: float) -> str | None:
    """None if nothing is typed in that time."""
    if sys.platform == "win32":
        import msvcrt

        time.sleep(wait_s)
        return input() if msvcrt.kbhit() else None
    if not select.select([sys.stdin], [], [], wait_s)[0]:
        return None
    line = b""
    # A buffer would take in the lines after this one, and hide them from `select`.
    while (byte := os.read(sys.stdin.fileno(), 1)) not in (b"", b"\n"):
        line += byte
    if not byte and not line:
        raise EOFError
    return line.decode(errors="replace")
