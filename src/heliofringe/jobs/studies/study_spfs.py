"""The `study spfs` job."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime, timedelta
from pathlib import Path

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.prediction import FluxSettings
from heliofringe.formats.basics.files import make_folder
from heliofringe.formats.results.study_files import spfs_profile_rows, spfs_rows, spfs_summary, write_table
from heliofringe.formats.results.summaries import identity
from heliofringe.geometry.frames import azimuth_elevation_deg
from heliofringe.geometry.sun import Site
from heliofringe.geometry.sun import sun_direction as sun_at
from heliofringe.jobs.shared.common import AnyPath, as_measurement, results, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.jobs.tracing.conditions import describe_conditions, placed_sun
from heliofringe.measurement.result import Measurement
from heliofringe.studies.sampling_density import USUAL_DENSITIES, SpfsStudy, sample_densities
from heliofringe.workers import Progress

_MOST_TIMES = 48
_OTHER_HOURS = (-3, 3, -6, 6, -1.5, 1.5)  # the first two with a high enough sun are taken
_LOWEST_SUN_DEG = 10.0


@public_job
def study_spfs(
    measurement: Measurement | AnyPath,
    out: AnyPath | None = None,
    *,
    time: datetime | str | Sequence[datetime | str] | None = None,
    sun_direction: Sequence[float] | None = None,
    densities: Sequence[int] | None = None,
    settings: FluxSettings | None = None,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> SpfsStudy:
    """Trace the heliostat at several densities, and find the least that is within 1 % of the finest.

    Parameters
    ----------
    measurement : Measurement or path
        The heliostat, or its measurement.h5.
    out : path, optional
        The folder for spfs.csv, profiles.csv, summary.json and report.html.
    time : datetime or str, or a sequence of them, optional
        With the UTC offset. Several times are studied as given; to a single one, two more hours of that day are added.
    sun_direction : sequence of 3 float, optional
        East, north and up towards the sun, in place of `time`.
    densities : sequence of int, optional
        The samples per facet side to try; by default 1, 6, 12, 24, 48, 72, 96, 120 and 144, up to the stored number.
    settings : FluxSettings, optional
        How each case is traced.
    report : bool
        Whether to write report.html.
    threads : int, optional
        The most threads to use; by default every core.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.

    Returns
    -------
    SpfsStudy
        With `converged_spfs`, the `densities` that were traced, and `warnings`.

    Raises
    ------
    InputError
        If the file or an argument is unusable, or if the sun is not given or is below the horizon.

    References
    ----------
    Iriarte-Cornejo et al., Solar Energy 174 (2018) 312-320.
    """
    settings = settings or FluxSettings()
    measurement, source = as_measurement(measurement)
    given: Sequence[datetime | str | None] = [time] if isinstance(time, datetime | str) else time or [None]
    if len(given) > _MOST_TIMES:
        raise InputError(f"give at most {_MOST_TIMES}, not {len(given)}", place="time")
    moments = [placed_sun(measurement, source, each, sun_direction) for each in given]
    first_time, first_sun = moments[0]
    if len(moments) == 1 and first_time is not None and measurement.site is not None:
        moments += _other_hours(measurement.site, first_time)
    if out is not None:
        make_folder(Path(out))
    with working(threads, progress) as workers:
        suns = [sun for _, sun in moments]
        study = sample_densities(measurement, suns, densities or USUAL_DENSITIES, settings, workers)
    if out is None:
        return study

    times = [None if moment is None else moment.isoformat() for moment, _ in moments]
    summary = {**identity(measurement), **spfs_summary(study, times), "settings": asdict(settings)}
    page = None
    if report:
        from heliofringe.report.page import render_page
        from heliofringe.report.studies.spfs_report import spfs_findings

        conditions = f"{describe_conditions(first_time, first_sun, settings)} {settings.rays:,} rays for each trace."
        findings = spfs_findings(study, [label or "the given sun" for label in times], conditions)
        title = f"Sampling density for heliostat {measurement.heliostat.id}"
        page = render_page(title, findings, about=[measurement])
    with results(Path(out), "study spfs", summary, page):
        write_table(Path(out) / "spfs.csv", spfs_rows(study, times))
        write_table(Path(out) / "profiles.csv", spfs_profile_rows(study, times))
    return study


def _other_hours(site: Site, time: datetime) -> list[tuple[datetime, Array]]:
    found = []
    for hours in _OTHER_HOURS:
        other = time + timedelta(hours=hours)
        with suppress(InputError):  # at night
            sun = sun_at(site, other)
            if azimuth_elevation_deg(sun)[1] >= _LOWEST_SUN_DEG:
                found.append((other, sun))
    return found[:2]
