"""The `series` job."""

from contextlib import suppress

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.flux.maps import trace_flux
from heliofringe.geometry.frames import azimuth_elevation_deg
from heliofringe.geometry.sun import daylight_steps, solar_time_direction
from heliofringe.jobs.shared.common import working
from heliofringe.jobs.shared.running import public_job
from heliofringe.jobs.tracing.scenes import Changes, Names, SceneSource, open_scene
from heliofringe.tracing.sources import NoSunlightError
from heliofringe.tracing.tracer import prepare
from heliofringe.workers import Progress, Workers

_COLUMNS = (
    "day",
    "solar_hour",
    "azimuth_deg",
    "elevation_deg",
    "irradiance_w_m2",
    "power_w",
    "hours",
    "energy_kwh",
    "energy_stderr_kwh",
)


@public_job
def series(
    scene: SceneSource,
    *,
    rays: int = 200_000,
    seed: int = 0,
    changes: Changes = None,
    receiver: Names = None,
    absorptivity: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Array]:
    """Trace a scene through the day or year of its [series].

    Parameters
    ----------
    scene : path or dict
        A .toml scene, or a dictionary with a scene's tables.
    rays : int
        At least this many strike the first stage, at each step.
    seed : int
        The same seed gives the same bits on any number of threads.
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
        The columns of series.csv, each named with its unit. A row stands for its `hours` of the period, so the sum of
        `energy_kwh` is the energy that the receiver absorbs in the period.

    Raises
    ------
    InputError
        If the scene cannot be used, or has no [series].
    """
    opened = open_scene(scene, changes)
    document = opened.document
    if document is None or document.series is None or document.site is None:
        raise InputError("the scene has no [series] table", file=opened.path)
    table, latitude = document.series, document.site.latitude_deg
    count = int(np.ceil(365 / table.step_days)) if table.period == "year" else 1
    days = 0.5 + (np.arange(count) + 0.5) * 365 / count if table.period == "year" else [document.sun.day or 0.0]
    stands_for = 365 / count if table.period == "year" else 1.0
    steps = [
        (day, hour, stands_for * span)
        for day in days
        for hour, span in daylight_steps(latitude, day, table.step_minutes / 60)
    ]
    with working(threads, progress) as workers:
        prepare(workers)

        def row(number: int) -> list[float]:
            day, hour, hours = steps[number]
            direction = solar_time_direction(latitude, day, hour)
            now = open_scene(scene, changes, direction, receiver=receiver, absorptivity=absorptivity)
            power = stderr = 0.0
            with suppress(NoSunlightError), blame(now.path):
                # Each step has its own seed, so that their errors add as independent ones.
                flux = trace_flux(now.scene, (1, 1), rays, seed * len(steps) + number, Workers(workers.threads))
                power, stderr = flux.power_w, flux.power_stderr_w
            sky = [*azimuth_elevation_deg(direction), now.scene.sun.irradiance_w_m2]
            return [day, hour, *sky, power, hours, power * hours / 1e3, stderr * hours / 1e3]

        rows = np.array(list(workers.at_most(1).map(row, range(len(steps)), f"Tracing the {table.period}", len(steps))))
    return dict(zip(_COLUMNS, rows.reshape(-1, len(_COLUMNS)).T, strict=True))
