"""The `compare` job."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import datetime
from functools import partial
from pathlib import Path

from heliofringe.errors import InputError, blame
from heliofringe.flux.prediction import Beam, FluxSettings
from heliofringe.formats.basics.files import make_folder
from heliofringe.formats.results.spot_summaries import comparison_summary
from heliofringe.formats.results.summaries import identity
from heliofringe.formats.spots.spot_photos import PhotoReader
from heliofringe.formats.spots.spots_toml import SpotPhoto, read_spots
from heliofringe.jobs.shared.common import AnyPath, as_measurement, working, write_findings
from heliofringe.jobs.shared.running import public_job
from heliofringe.jobs.tracing.conditions import sun_for
from heliofringe.measurement.result import Measurement, named_target
from heliofringe.spots.comparison import Comparison
from heliofringe.spots.fitting import Exposure, Parameter, check_fit, with_fit
from heliofringe.workers import Progress, Workers


@public_job
def compare(
    measurement: Measurement | AnyPath,
    spots: AnyPath,
    out: AnyPath | None = None,
    *,
    settings: FluxSettings | None = None,
    fit: Sequence[Parameter] = (),
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[Comparison]:
    """Score the measured heliostat, and its design, against each photo in a spots.toml.

    Each photo is read as `locate` reads it. The heliostat is traced under the photo's sun, and both maps are scaled
    to the same power and laid centroid on centroid.

    Parameters
    ----------
    measurement : Measurement or path
        The heliostat, or its measurement.h5. The design is the one that it describes.
    spots : path
        The spots.toml. A photo with neither `taken` nor `sun_direction` there must carry its own time.
    out : path, optional
        The folder for summary.json and report.html. Without it nothing is written.
    settings : FluxSettings, optional
        The sun's shape, the number of rays, and the cells' size in metres.
    fit : sequence of str
        One or two of "gamma", "specularity_mrad" and "circumsolar_ratio", to fit to every other photo.
        Each result's `fitted` then has its scores with them.
    report : bool
        Whether to write report.html.
    threads : int, optional
        The most threads to use; by default, one for each core.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.

    Returns
    -------
    list of Comparison
        One for each photo, in the file's order. The figures of a photo without a spot are NaN.

    Raises
    ------
    InputError
        If a file cannot be read, a photo has no sun, or its corners lie outside it.
    """
    settings = settings or FluxSettings()
    measurement, _ = as_measurement(measurement)
    photos = read_spots(Path(spots), measurement.site)
    if out is not None:
        make_folder(Path(out))
    with working(threads, progress) as workers:
        comparisons = compare_photos(measurement, Path(spots), photos, settings, workers, fit)
        if out is None:
            return comparisons
        simulated = photos[0].simulated or measurement.simulated
        page = None
        if report:
            from heliofringe.report.page import render_page
            from heliofringe.report.spots.spot_report import comparison_findings

            findings = comparison_findings(comparisons, workers)
            page = render_page(
                f"Heliostat {measurement.heliostat.id} against its photos",
                findings,
                simulated=simulated,
                about=[measurement],
            )
    summary = {
        **identity(measurement),
        "simulated": simulated,
        **comparison_summary(comparisons),
        "settings": asdict(settings),
    }
    write_findings(Path(out), "compare", summary, page)
    return comparisons


def compare_photos(
    measurement: Measurement,
    path: Path,
    photos: list[SpotPhoto],
    settings: FluxSettings,
    workers: Workers,
    fit: Sequence[Parameter] = (),
) -> list[Comparison]:
    check_fit(fit, len(photos))
    reader, exposures = PhotoReader(photos), []
    for number, photo in enumerate(photos, start=1):
        with blame(path, f"[[spots]] {number}"):
            exposures.append(_exposure(measurement, reader, photo, settings, workers))

    def compared(index: int) -> Comparison:
        with blame(path, f"[[spots]] {index + 1}"):
            return replace(exposures[index].compared({}), sun_estimated=photos[index].sun_estimated)

    # The tracer has the threads.
    comparisons = list(workers.at_most(1).map(compared, range(len(photos)), "Comparing spots", len(photos)))
    with blame(path, "fit"):
        return with_fit(comparisons, exposures, fit, workers) if fit else comparisons


def _exposure(
    measurement: Measurement, reader: PhotoReader, photo: SpotPhoto, settings: FluxSettings, workers: Workers
) -> Exposure:
    taken = None if photo.sun_direction is not None else _time(reader, photo)
    target = photo.target or measurement.target
    if isinstance(target, str):
        target = named_target(measurement.targets, target)
    beam = Beam(measurement, target, sun_for(measurement, taken, photo.sun_direction), settings, workers)
    return Exposure(partial(reader.cells, photo, target, settings.cell_m), beam, photo.near_uv_m)


def _time(reader: PhotoReader, photo: SpotPhoto) -> datetime:
    taken, _ = reader.taken(photo)
    if taken is None:
        raise InputError(f"give `taken` or `sun_direction`, since {photo.name} does not say when it was taken")
    if taken.utcoffset() is None:
        raise InputError(
            f"{photo.name} was taken at {taken:%Y-%m-%d %H:%M} by a clock of unknown zone; give that clock's "
            '`time_zone` at the top, such as "Europe/Berlin", or give `taken`'
        )
    return taken
