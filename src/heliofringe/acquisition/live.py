"""A live view, for aiming and focusing."""

from collections.abc import Callable
from itertools import cycle
from pathlib import Path

import cv2
import numpy as np

from heliofringe.acquisition.devices import Camera, Display, WallClock
from heliofringe.acquisition.exposure import peak, settle_exposure
from heliofringe.acquisition.patterns import fringe_image, plain_image
from heliofringe.acquisition.projector import open_desktop
from heliofringe.acquisition.station import SATURATED, photograph
from heliofringe.acquisition.storage import save_frame, unused
from heliofringe.arrays import Array
from heliofringe.calibration.response import LINEAR
from heliofringe.formats.rig.rig_toml import DevicesDocument

WINDOW_PX = (960, 720)
SATURATED_COLOUR = (255, 0, 0)
_KEYS = "+ - exposure   a automatic   z zoom   p pattern   s save   Enter close"
_ONLY_A_REGION = " (only [device] region_px: not for a lens calibration, which needs the whole sensor)"
_TEXT_COLOUR = (255, 190, 60)
_BAR_PX = 56


def sharpness(counts: Array) -> float:
    """The steepest edges' rise in one pixel, as a share of the frame's range; it does not depend on the exposure."""
    smooth = cv2.medianBlur(counts, 3).astype(np.float32)
    rise = cv2.magnitude(cv2.Sobel(smooth, -1, 1, 0), cv2.Sobel(smooth, -1, 0, 1)) / 8
    steepest = max(rise.size // 1000, 1)
    return float(np.partition(rise.ravel(), -steepest)[-steepest:].mean() / max(np.ptp(smooth), 1))


def live_picture(counts: Array, full_scale: int, exposure_s: float | None, *, zoom: bool = False) -> Array:
    """RGB (row, column, 3) of the window. Saturated pixels are red, however much the frame is shrunk."""
    clipped = counts >= SATURATED * full_scale
    status = (
        ("" if exposure_s is None else f"exposure {1e3 * exposure_s:.4g} ms   ")
        + f"peak {peak(counts) / full_scale:.0%}   saturated {np.count_nonzero(clipped)} px   "
        + f"sharpness {sharpness(counts):.3f}"
    )
    room = np.array([WINDOW_PX[1] - _BAR_PX, WINDOW_PX[0]])
    if zoom:  # the middle, at three screen pixels to one
        top, left = np.maximum(counts.shape - room // 3, 0) // 2
        counts, clipped = (each[top : top + room[0] // 3, left : left + room[1] // 3] for each in (counts, clipped))
    scale = np.min(room / counts.shape)
    rows, columns = np.maximum(scale * np.array(counts.shape), 1).astype(int).tolist()
    grey, red = (
        cv2.resize(each.astype(np.float32), (columns, rows), interpolation=cv2.INTER_AREA if scale < 1 else 0)
        for each in (counts, clipped)
    )
    view = np.repeat((255 * np.sqrt(grey / full_scale)).astype(np.uint8)[..., None], 3, axis=2)  # lifts the shadows
    view[red > 0] = SATURATED_COLOUR
    cv2.drawMarker(view, (columns // 2, rows // 2), (0, 200, 0), cv2.MARKER_CROSS, 30)
    cv2.rectangle(view, (0, 0), (columns - 1, rows - 1), (90, 90, 90))
    picture, left = np.zeros((*WINDOW_PX[::-1], 3), np.uint8), (WINDOW_PX[0] - columns) // 2
    picture[:rows, left : left + columns] = view
    for text, above in ((status, 34), (_KEYS, 10)):
        cv2.putText(
            picture, text, (10, WINDOW_PX[1] - above), cv2.FONT_HERSHEY_SIMPLEX, 0.55, _TEXT_COLOUR, 1, cv2.LINE_AA
        )
    return picture


def run_live_view(
    camera: Camera, display: Display | None, tables: DevicesDocument, folder: Path, say: Callable[[str], None]
) -> None:
    """Until the operator closes it. A fixed exposure is put back afterwards."""
    pygame = open_desktop()
    window, zoom, patterns = pygame.Window("heliofringe live view", WINDOW_PX), False, _patterns(display, tables)
    next_pattern = cycle(patterns).__next__
    try:
        keys = ["p"]
        while not {"return", "enter", "escape", "q"}.intersection(keys):
            frame, exposure_s = photograph(camera, WallClock(), 1), camera.settings.exposure_s
            for key in keys:
                if key in ("+", "=", "-") and exposure_s is not None:
                    camera.set_exposure(
                        min(exposure_s * (2 / 3 if key == "-" else 1.5), tables.device.longest_exposure_s)
                    )
                elif key == "a":
                    settle_exposure(camera, lambda: peak(camera.grab()), tables.device.longest_exposure_s)
                elif key == "z":
                    zoom = not zoom
                elif key == "p" and display is not None:
                    display.show(next_pattern())
                elif key == "s":
                    save_frame(path := unused(folder, "photo{:03}.tif"), frame)
                    say(f"Wrote {path}" + ("" if tables.device.region_px is None else _ONLY_A_REGION))
            picture = live_picture(frame.counts, camera.settings.full_scale, exposure_s, zoom=zoom)
            window.get_surface().blit(pygame.image.frombuffer(picture.tobytes(), WINDOW_PX, "RGB"), (0, 0))
            window.flip()
            keys = [
                pygame.key.name(event.key).strip("[]") if event.type == pygame.KEYDOWN else "q"
                for event in pygame.event.get()
                if event.type in (pygame.KEYDOWN, pygame.WINDOWCLOSE, pygame.QUIT)
            ]
    finally:
        window.destroy()
        if display is None:
            pygame.display.quit()
    if tables.device.exposure_s is not None:
        camera.set_exposure(tables.device.exposure_s)


def _patterns(display: Display | None, tables: DevicesDocument) -> list[Array]:
    if display is None:
        return []
    fringes, size_px = tables.fringes.build(), display.size_px
    finest = [(axis, len(periods) - 1, 0) for axis, periods in enumerate(fringes.periods)]
    stripes = [fringe_image(fringes, frame, size_px, LINEAR) for frame in finest]
    return [plain_image(size_px, 255), *stripes, plain_image(size_px, 0)]
