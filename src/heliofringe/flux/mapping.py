"""Trace a scene onto the cells that the user asks for, and onto the finer ones that its spots need."""

from dataclasses import replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.doubts import doubts
from heliofringe.flux.elements import ElementFlux
from heliofringe.flux.maps import MOST_CELLS, FluxMap, flux_map, grid_shape
from heliofringe.tracing.map_frame import MapFrame, map_frame
from heliofringe.tracing.scene import Scene
from heliofringe.tracing.tally import Tally, Window
from heliofringe.tracing.tracer import Tracer, check_rays
from heliofringe.workers import SERIAL, Workers

Cells = float | tuple[int, int] | None
USUAL_RAYS = 10_000_000
_USUAL_CELLS, _FEWEST_CELLS = 110, 40  # along the longer side of a lone element's map; along the shorter
_TUBE_SHAPE = (50, 72)  # 5° by a fiftieth of the length
_TRIAL_RAYS = 1 << 17
_TRIALS, _REPEATS = 6, 2
_WANTED_ERROR = 0.03  # of the peak, which is then within 10 % in all but one trace of a thousand
_MOST_HITS = 2.5e9  # that are spent unasked on a faint receiver: ten or twenty seconds of one thread


class Mapper:
    """`cells` is their size in metres, the map's (rows, columns), or None for the usual."""

    def __init__(self, scene: Scene, cells: Cells, workers: Workers = SERIAL) -> None:
        self._scene, self._frame = scene, map_frame(scene)
        self._shape = _map_shape(self._frame, cells)
        charts, cell_m = self._frame.charts, self._frame.size_m / self._shape[::-1]
        if len(charts) == 1:
            shapes = [self._shape]
        elif cells is None:
            shapes = [_usual_shape(chart.size_m, chart.is_tube, min(np.sqrt(8 / len(charts)), 1)) for chart in charts]
        else:
            shapes = [grid_shape(chart.size_m / cell_m, 1.0) for chart in charts]
        self._windows = [[Window.whole(chart, shape)] for chart, shape in zip(charts, shapes, strict=True)]
        self._tracer = Tracer(scene, self._frame, workers)

    def flux(self, rays: int, seed: int) -> FluxMap:
        return self._map(self._tracer.tally(self._windows, rays, seed))

    def resolved_flux(self, rays: int | None, seed: int, *, own_cells: bool = False) -> FluxMap:
        """With finer cells on narrow spots, and with warnings of what stays doubtful.

        Without `rays` it takes ten million, or as many more as a faint peak needs. With `own_cells` the user chose
        the map's, and is told if they hide the peak in noise or are too coarse for it.
        """
        count = USUAL_RAYS if rays is None else rays
        check_rays(count, seed)
        for _ in range(_TRIALS):
            trial = self._tracer.trial(self._windows, min(count, _TRIAL_RAYS))
            if not self._refine(tuple(map(ElementFlux.of, trial.catches, self._frame.offsets_m))):
                break
        flux = self._map(tally := self._tracer.tally(self._windows, count, seed))
        for _ in range(_REPEATS):
            more = count if rays is not None or tally.rays < count else _enough_rays(flux, tally)
            # All the rays may show a narrow peak that the trials could not.
            is_coarse = flux.brightest.peak is not None and not flux.brightest.peak.is_resolved
            if not (is_coarse and self._refine(flux.elements)) and more == count:
                break
            count = more
            flux = self._map(tally := self._tracer.tally(self._windows, count, seed))
        return replace(flux, warnings=flux.warnings + doubts(flux, own_cells=own_cells))

    def _map(self, tally: Tally) -> FluxMap:
        return flux_map(tally, self._frame, self._scene.warnings, self._shape)

    def _refine(self, elements: tuple[ElementFlux, ...]) -> bool:
        """Returns whether any window was added."""
        finer = [element.finer_windows() for element in elements]
        self._windows = [own + more for own, more in zip(self._windows, finer, strict=True)]
        return any(finer)


def _enough_rays(flux: FluxMap, tally: Tally) -> int:
    """For the peak's wanted error, with half as many again to spare."""
    error = flux.peak_stderr_w_m2 / flux.peak_w_m2 if flux.peak_w_m2 else np.inf
    if error <= _WANTED_ERROR or flux.sent_w <= 0:
        return tally.rays
    wanted = int(min(1.5 * tally.rays * (error / _WANTED_ERROR) ** 2, _MOST_HITS / tally.hits_per_ray))
    return wanted if wanted > 1.5 * tally.rays else tally.rays


def _usual_shape(size_m: Array, is_tube: bool, scale: float = 1.0) -> tuple[int, int]:
    """About a hundred cells across, times `scale`, and of a round size."""
    scale = max(scale, 0.15)
    if is_tube:
        return round(scale * _TUBE_SHAPE[0]), round(scale * _TUBE_SHAPE[1])
    sizes = np.outer(10.0 ** np.arange(-7, 4), [1, 2, 5]).ravel()
    rows, columns = grid_shape(size_m, sizes[np.abs(np.log(sizes * scale * _USUAL_CELLS / size_m.max())).argmin()])
    return max(rows, round(scale * _FEWEST_CELLS)), max(columns, round(scale * _FEWEST_CELLS))


def _map_shape(frame: MapFrame, cells: Cells) -> tuple[int, int]:
    if cells is None:
        return _usual_shape(frame.size_m, frame.kind == "tube", 3.0 if frame.kind == "unfolded" else 1.0)
    shape = cells if isinstance(cells, tuple) else grid_shape(frame.size_m, cells)
    if not 1 <= min(shape) <= max(shape) <= MOST_CELLS:
        raise InputError(f"must be from 1 to {MOST_CELLS} along each side", place="cells")
    return shape
