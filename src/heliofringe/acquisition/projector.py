"""Pixel-exact full-screen patterns, through pygame."""

import os
import sys
from types import ModuleType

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
    def __init__(self, monitor: int | None, size_px: list[int] | None = None) -> None:
        """Monitors count from 1; None is the last. `size_px` is what the monitor is expected to have."""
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
            self._surface = pygame.display.set_mode(self.size_px, pygame.FULLSCREEN, display=monitor - 1)
            pygame.mouse.set_visible(False)
            self.show(np.zeros(self.size_px[::-1], np.uint8))
        except BaseException:
            self.close()
            raise

    def show(self, image: Array) -> None:
        pygame = self._pygame
        for event in pygame.event.get():
            # On a single monitor the window hides the terminal, and takes its keys.
            if event.type == pygame.QUIT or (event.type == pygame.KEYDOWN and event.key == pygame.K_ESCAPE):
                raise KeyboardInterrupt
        if self._surface.get_size() != self.size_px or self.size_px not in pygame.display.get_desktop_sizes():
            raise DeviceError(
                "the pattern window does not fill its monitor pixel for pixel; check the projector's cable"
            )
        pygame.surfarray.blit_array(self._surface, np.broadcast_to(image.T[..., None], (*self.size_px, 3)))
        pygame.display.flip()

    def close(self) -> None:
        self._pygame.display.quit()
