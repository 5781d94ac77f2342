"""The `sweep` job."""

from collections.abc import Iterable

import numpy as np

from heliofringe.arrays import Array
from heliofringe.jobs._common import working
from heliofringe.jobs._scenes import Cells, Changes, SceneSource, open_scene
from heliofringe.workers import Progress

_COLUMNS = ("value", "power_w", "power_stderr_w", "peak_w_m2", "spot_radius_m", "mean_concentration")


def sweep(
    scene: SceneSource,
    key: str,
    values: Iterable[float],
    *,
    rays: int = 1_000_000,
    seed: int = 0,
    cells: Cells = None,
    changes: Changes = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Array]:
    """Trace the scene with each of `values` for one of its numbers. Returns the columns of sweep.csv.

    The spot is the circle on the receiver's centre that holds 95 % of the received power. The mean
    concentration is over that circle, or over the whole of a tube or a strip.
    """
    values = list(values)
    with working(threads, progress) as workers:

        def row(value: float) -> list[float]:
            opened = open_scene(scene, {**(changes or {}), key: value})
            flux = opened.trace_if_lit(cells, rays, seed, workers)
            if flux is None or flux.power_w == 0:
                return [value, 0.0, 0.0, 0.0, np.nan, np.nan]
            radius = flux.spot_radius(0.95)
            mean = flux.flux_w_m2.mean() if flux.is_linear else 0.95 * flux.power_w / (np.pi * radius**2)
            return [
                value,
                flux.power_w,
                flux.power_stderr_w,
                flux.peak_w_m2,
                radius,
                mean / opened.scene.sun.irradiance_w_m2,
            ]

        rows = np.array(list(workers.at_most(1).map(row, values, "Sweeping", len(values))))
    return dict(zip(_COLUMNS, rows.reshape(-1, len(_COLUMNS)).T, strict=True))
