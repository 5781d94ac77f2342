"""The `sweep` job."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from heliofringe.arrays import Array
from heliofringe.flux.maps import FluxMap
from heliofringe.jobs.shared.common import working
from heliofringe.jobs.shared.running import public_job
from heliofringe.jobs.tracing.scenes import Cells, Changes, Names, SceneSource, open_scene
from heliofringe.tracing.sources import NoSunlightError
from heliofringe.tracing.tracer import prepare
from heliofringe.workers import Progress, Workers

_COLUMNS = (
    "value",
    "power_w",
    "power_stderr_w",
    "peak_w_m2",
    "spot_radius_m",
    "mean_concentration",
    "peak_stderr_w_m2",
)


@public_job
def sweep(
    scene: SceneSource,
    key: str,
    values: Iterable[float],
    *,
    rays: int = 1_000_000,
    seed: int = 0,
    cells: Cells = None,
    changes: Changes = None,
    receiver: Names = None,
    absorptivity: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Array]:
    """Trace a scene with each of several values for one of its numbers.

    Parameters
    ----------
    scene : path or dict
        A .toml scene, a SolTrace .stinput, or a dictionary with a scene's tables.
    key : str
        The path to the number, such as "collector.centre_m.2"; in a SolTrace project, "LINE.FIELD".
    values : iterable of float
        In the key's own unit.
    rays : int
        At least this many strike the first stage, for each value.
    seed : int
        The same seed gives the same bits on any number of threads.
    cells : float or (int, int), optional
        The side of the map's cells in metres, or their counts along u and v. By default the scene's, or about a
        hundred across.
    changes : dict, optional
        Numbers of the scene to set first, by key, each in its key's own unit.
    receiver : str or list of str, optional
        The elements that receive: names of elements or stages, or numbers such as "3", "1-4" or "2.3" (stage and
        element). By default the marked ones, or those of the last stage whose lit side is no mirror.
    absorptivity : float, optional
        The share, above 0 and up to 1, that the receiver absorbs in place of its own; it scatters the rest.
    threads : int, optional
        The most to use; by default one for each core.
    progress : callable, optional
        Called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    dict of arrays
        The columns of sweep.csv: `value`, `power_w` (absorbed), `power_stderr_w`, `peak_w_m2`, `spot_radius_m`,
        `mean_concentration` (suns) and `peak_stderr_w_m2`. The spot is the circle on the receiver's centre that holds
        95 % of the incident power. The mean is over that circle, or over the whole of a receiver that has none.

    Raises
    ------
    InputError
        If the scene, the key or a value cannot be used.
    """
    values = list(values)
    with working(threads, progress) as workers:
        prepare(workers)

        def row(value: float) -> list[float]:
            changed = {**(changes or {}), key: value}
            opened = open_scene(scene, changed, receiver=receiver, absorptivity=absorptivity, workers=workers)
            with suppress(NoSunlightError):
                if (flux := opened.trace(cells, rays, seed, Workers(workers.threads))).incident_w > 0:
                    return [value, *_figures(flux, opened.scene.sun.irradiance_w_m2)]
            return [value, 0.0, 0.0, 0.0, np.nan, np.nan, 0.0]

        rows = np.array(list(workers.at_most(1).map(row, values, "Sweeping", len(values))))
    return dict(zip(_COLUMNS, rows.reshape(-1, len(_COLUMNS)).T, strict=True))


def _figures(flux: FluxMap, irradiance_w_m2: float) -> list[float]:
    radius = flux.spot_radius(0.95)
    area = sum(each.area_m2 for each in flux.elements) if flux.is_linear else np.pi * radius**2 / 0.95
    suns = flux.incident_w / area / irradiance_w_m2
    return [flux.power_w, flux.power_stderr_w, flux.peak_w_m2, radius, suns, flux.peak_stderr_w_m2]
