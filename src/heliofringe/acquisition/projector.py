"""Pixel-exact full-screen patterns, through pygame."""

import os
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType

import cv2
import numpy as np

from heliofringe.acquisition.devices import DeviceError, library
from heliofringe.arrays import Array
from heliofringe.errors import InputError

_ENVIRONMENT = {
    "PYGAME_HIDE_SUPPORT_PROMPT": "1",
    "SDL_WINDOWS_DPI_AWARENESS": "permonitorv2",  # or desktop scaling resamples the pattern
    "SDL_VIDEO_MINIMIZE_ON_FOCUS_LOSS": "0",  # the operator types in another window
}


def open_desktop() -> ModuleType:
    """pygame, connected to a display that someone can see."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    if sys.platform == "linux" and "XDG_RUNTIME_DIR" not in os.environ:
        os.environ.setdefault("SDL_VIDEODRIVER", "x11,kmsdrm")  # Wayland would print an error of its own
    pygame = library("pygame")
    try:
        pygame.display.init()
        driver = pygame.display.get_driver()
    except pygame.error:
        driver = None
    # Without a display, SDL draws into memory and says nothing.
    if driver in (None, "offscreen", "dummy"):
        pygame.display.quit()
        raise InputError(
            "there is no display to show patterns on: run this from the desktop of the computer that drives the "
            "projector, or set DISPLAY (often to :0), and leave SDL_VIDEODRIVER unset"
        )
    return pygame


def list_monitors() -> list[tuple[int, int]]:
    pygame = open_desktop()
    try:
        return list(pygame.display.get_desktop_sizes())
    finally:
        pygame.display.quit()


class PatternWindow:
    def __init__(
        self, monitor: int | None, size_px: list[int] | None = None, before_covering: Callable[[], None] = lambda: None
    ) -> None:
        """Monitors count from 1; None is the last. `size_px` is what the monitor is expected to have.

        `before_covering` is called if there is no other monitor for the terminal.
        """
        self._pygame = pygame = open_desktop()
        try:
            sizes = pygame.display.get_desktop_sizes()
            listed = ", ".join(f"{number} ({width} × {height} px)" for number, (width, height) in enumerate(sizes, 1))
            monitor = monitor or len(sizes)
            if monitor > len(sizes):
                cause = f"there is no monitor {monitor}, only {listed}; extend the desktop to the projector"
                raise InputError(cause, place="[projector] monitor")
            self.size_px: tuple[int, int] = sizes[monitor - 1]
            if size_px is not None and tuple(size_px) != self.size_px:
                cause = f"monitor {monitor} has another size; the monitors are {listed}"
                raise InputError(cause, place="[projector] size_px")
            self._covers_all = len(sizes) == 1
            if self._covers_all:
                before_covering()
            self._surface = pygame.display.set_mode(self.size_px, pygame.FULLSCREEN, display=monitor - 1)
            pygame.mouse.set_visible(False)
            self.show(np.zeros(self.size_px[::-1], np.uint8))
        except BaseException:
            self.close()
            raise

    def show(self, image: Array) -> None:
        pygame = self._pygame
        self.keys()
        if self._surface.get_size() != self.size_px or self.size_px not in pygame.display.get_desktop_sizes():
            raise DeviceError(
                "the pattern window does not fill its monitor pixel for pixel; check the projector's cable"
            )
        pygame.surfarray.blit_array(self._surface, np.broadcast_to(image.T[..., None], (*self.size_px, 3)))
        pygame.display.flip()
        self._image = image

    def keys(self) -> str:
        """Handle the window's events. Returns the letters and Enters typed in it since; Escape interrupts."""
        pygame, typed = self._pygame, ""
        for event in pygame.event.get():
            name = pygame.key.name(event.key) if event.type == pygame.KEYDOWN else ""
            ctrl_c = name == "c" and getattr(event, "mod", 0) & pygame.KMOD_CTRL
            if event.type == pygame.QUIT or name == "escape" or ctrl_c:
                raise KeyboardInterrupt
            if event.type == pygame.WINDOWEXPOSED:
                pygame.display.flip()
            typed += "\n" if name in ("return", "enter") else name * (len(name) == 1 and name.isalnum())
        return typed

    @contextmanager
    def captioned(self, text: str) -> Iterator[None]:
        """Where the window hides the terminal, it shows this text along its foot for a while."""
        pattern = self._image
        if self._covers_all:
            self.show(_with_caption(pattern, text))
        yield
        if self._covers_all:
            self.show(pattern)

    def close(self) -> None:
        self._pygame.display.quit()


def _with_caption(image: Array, text: str) -> Array:
    plain = text.replace("°", " deg").encode("ascii", "replace").decode()  # all that OpenCV's font has
    lines = [part for line in plain.splitlines() for part in textwrap.wrap(line.strip(), 100)][-12:]
    captioned, scale = image.copy(), image.shape[1] / 1900
    pitch = int(40 * scale) + 1
    captioned[-pitch * (len(lines) + 1) :] = 0
    for above, line in enumerate(reversed(lines), start=1):
        place = pitch, len(image) - above * pitch + pitch // 3
        cv2.putText(captioned, line, place, cv2.FONT_HERSHEY_SIMPLEX, scale, 255, 1, cv2.LINE_AA)
    return captioned
