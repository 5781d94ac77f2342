"""Calibration boards: what they look like, and where their corners are in a photo."""

from dataclasses import dataclass

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError

DICTIONARY = "4X4_250"
MARKER_RATIO = 0.7
_SQUARES = range(4, 101)
_SEARCH_SIDES_PX = (900, 2000, 4500)  # a small copy is searched faster, and is sharper
_LEAST_CORNERS = 8


@dataclass(frozen=True)
class Board:
    """A chessboard. With a `dictionary` it is a ChArUco board, whose white squares hold that dictionary's markers."""

    columns: int  # of squares
    rows: int
    dictionary: str | None = None
    marker_ratio: float = MARKER_RATIO  # a marker's side over a square's

    def __post_init__(self) -> None:
        if self.columns not in _SQUARES or self.rows not in _SQUARES:
            cause = f"a board has {_SQUARES[0]} to {_SQUARES[-1]} squares each way, not {self.columns} × {self.rows}"
            raise InputError(cause, place="squares")
        if not 0.3 <= self.marker_ratio <= 0.9:
            raise InputError(f"must be between 0.3 and 0.9, not {self.marker_ratio}", place="marker_ratio")
        if self.dictionary is not None and len(self._markers().bytesList) < self.columns * self.rows // 2:
            cause = f"dictionary {self.dictionary} has too few markers for {self.columns} × {self.rows} squares"
            raise InputError(cause, place="squares")

    def __str__(self) -> str:
        return f"{'ChArUco board' if self.dictionary else 'chessboard'} of {self.columns} × {self.rows} squares"

    def black_squares(self) -> Array:
        """(n, 3) left, top and side of all that is black, in squares from the top left."""
        row, column = np.indices((self.rows, self.columns)).reshape(2, -1)
        places, black = np.column_stack([column, row, np.ones(len(row))]), (row + column) % 2 == 0
        parts = [places[black]]
        if self.dictionary is not None:
            markers = self._markers()
            cells = markers.markerSize + 2
            side = self.marker_ratio / cells
            for number, origin in enumerate(places[~black, :2] + (1 - self.marker_ratio) / 2):
                dark = np.argwhere(markers.generateImageMarker(number, cells) == 0)[:, ::-1]
                parts.append(np.column_stack([origin + side * dark, np.full(len(dark), side)]))
        return np.concatenate(parts)

    def _markers(self) -> cv2.aruco.Dictionary:
        known = {name[5:].upper(): getattr(cv2.aruco, name) for name in dir(cv2.aruco) if name.startswith("DICT_")}
        name = str(self.dictionary).upper().removeprefix("DICT_")
        if name not in known:
            raise InputError(f"'{self.dictionary}' is none of {', '.join(known)}", place="dictionary")
        return cv2.aruco.getPredefinedDictionary(known[name])


@dataclass(frozen=True, eq=False)
class BoardView:
    """The inner corners that one photo shows."""

    points: Array  # (n, 2) on the board, in squares
    pixels: Array  # (n, 2)

    def only(self, kept: Array) -> "BoardView":
        return BoardView(self.points[kept], self.pixels[kept])

    @property
    def fixes_a_pose(self) -> bool:
        """Corners along one line do not."""
        return len(self.points) >= _LEAST_CORNERS and np.linalg.eigvalsh(np.cov(self.points.T))[0] > 0.2


def find_board(image: Array, board: Board) -> BoardView | None:
    """A chessboard must be seen whole; of a ChArUco board a part will do."""
    counts = image.astype(np.float32)
    search = _chessboard_corners if board.dictionary is None else _charuco_corners
    best, most = None, 0
    for scale in sorted({min(side / max(image.shape), 1.0) for side in _SEARCH_SIDES_PX}):
        if scale * min(image.shape) < 32 or most > 0.8 * (board.columns - 1) * (board.rows - 1):
            break
        view = search(_eight_bits(cv2.resize(counts, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)), board)
        if view is not None and view.fixes_a_pose and len(view.points) > most:
            best, most = BoardView(view.points, (view.pixels + 0.5) / scale - 0.5), len(view.points)
    return None if best is None else _refined(counts, best, board)


def _eight_bits(image: Array) -> Array:
    dark, bright = np.percentile(image[::2, ::2], [0.2, 99.8])
    return ((image - dark) * (255 / max(bright - dark, 1e-9))).clip(0, 255).astype(np.uint8)


def _chessboard_corners(image: Array, board: Board) -> BoardView | None:
    size = board.columns - 1, board.rows - 1
    found, pixels = cv2.findChessboardCorners(image, size, flags=cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_FAST_CHECK)
    if not found and max(image.shape) <= _SEARCH_SIDES_PX[0]:
        found, pixels = cv2.findChessboardCornersSB(image, size)  # slower, but bears blur and glare
    return _numbered(np.arange(size[0] * size[1]), pixels, board) if found else None


def _charuco_corners(image: Array, board: Board) -> BoardView | None:
    views = []
    # Boards with an even number of rows begin with a white square if they were made for OpenCV before 4.6.
    for legacy in (False, True)[: 2 - board.rows % 2]:
        pattern = cv2.aruco.CharucoBoard((board.columns, board.rows), 1.0, board.marker_ratio, board._markers())
        pattern.setLegacyPattern(legacy)
        pixels, numbers, _, _ = cv2.aruco.CharucoDetector(pattern).detectBoard(image)
        if numbers is not None:
            views.append(_numbered(numbers.ravel(), pixels, board))
            if len(numbers) >= _LEAST_CORNERS:
                break
    return max(views, key=lambda view: len(view.points), default=None)


def _numbered(numbers: Array, pixels: Array, board: Board) -> BoardView:
    row, column = np.divmod(numbers, board.columns - 1)
    return BoardView(np.column_stack([column, row]) + 1.0, pixels.reshape(-1, 2).astype(float))


def _refined(counts: Array, view: BoardView, board: Board) -> BoardView | None:
    """At full size and depth, in a window that holds no edge but the corner's own."""
    steps, lengths = (np.linalg.norm(each - np.roll(each, 1, 0), axis=1) for each in (view.points, view.pixels))
    square_px = np.percentile(lengths / steps, 10)
    clear = 0.25 if board.dictionary is None else (1 - board.marker_ratio) / 2
    reach = int(np.clip(clear * square_px, 2, 30))
    view = view.only(np.all((view.pixels > reach + 2) & (view.pixels < np.array(counts.shape[::-1]) - reach - 3), 1))
    if not view.fixes_a_pose:
        return None
    until = cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 30, 1e-3
    scaled = counts * (255 / np.ptp(counts))  # OpenCV's test for a flat window is in counts
    pixels = cv2.cornerSubPix(scaled, view.pixels.astype(np.float32), (reach, reach), (-1, -1), until)
    return BoardView(view.points, pixels.reshape(-1, 2).astype(float))
