"""The `series` job."""

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.geometry.frames import azimuth_elevation_deg
from heliofringe.geometry.sun import daylight_steps, solar_time_direction
from heliofringe.jobs._common import working
from heliofringe.jobs._scenes import Changes, SceneSource, open_scene
from heliofringe.workers import Progress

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


def series(
    scene: SceneSource,
    *,
    rays: int = 200_000,
    seed: int = 0,
    changes: Changes = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Array]:
    """Trace the scene through the day or year of its [series]. Returns the columns of series.csv.

    Each row stands for its `hours` of the period, so the sum of `energy_kwh` is the period's energy.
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

        def row(number: int) -> list[float]:
            day, hour, hours = steps[number]
            direction = solar_time_direction(latitude, day, hour)
            now = open_scene(scene, changes, direction)
            # Each step has its own seed, so that their errors add as independent ones.
            flux = now.trace_if_lit((1, 1), rays, seed * len(steps) + number, workers)
            power, stderr = (flux.power_w, flux.power_stderr_w) if flux else (0.0, 0.0)
            sky = [*azimuth_elevation_deg(direction), now.scene.sun.irradiance_w_m2]
            return [day, hour, *sky, power, hours, power * hours / 1e3, stderr * hours / 1e3]

        rows = np.array(list(workers.at_most(1).map(row, range(len(steps)), f"Tracing the {table.period}", len(steps))))
    return dict(zip(_COLUMNS, rows.reshape(-1, len(_COLUMNS)).T, strict=True))
