"""The `compare` job."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from heliofringe.errors import InputError, blame
from heliofringe.flux.comparison import Comparison
from heliofringe.flux.fitting import Exposure, Parameter, check_fit, with_fit
from heliofringe.flux.prediction import Beam, FluxSettings
from heliofringe.formats.files import make_folder
from heliofringe.formats.spot_summaries import comparison_summary
from heliofringe.formats.spots_toml import SpotPhoto, read_spots
from heliofringe.formats.summaries import identity
from heliofringe.jobs._common import AnyPath, as_measurement, working, write_findings
from heliofringe.jobs._conditions import sun_for
from heliofringe.jobs._locate import read_patches
from heliofringe.measurement.result import Measurement, named_target
from heliofringe.workers import Progress, Workers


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

    `fit` names one or two parameters to fit to every other photo; each result's `fitted` then has its scores with them.
    With `out`, writes summary.json and report.html there.
    """
    settings = settings or FluxSettings()
    measurement, _ = as_measurement(measurement)
    photos = read_spots(Path(spots))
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
            from heliofringe.report.spot_report import comparison_findings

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
    exposures = []
    for number, photo in enumerate(photos, start=1):
        with blame(path, f"[[spots]] {number}"):
            exposures.append(_exposure(measurement, photo, settings, workers))

    def compared(index: int) -> Comparison:
        with blame(path, f"[[spots]] {index + 1}"):
            return replace(exposures[index].compared({}), sun_estimated=photos[index].sun_estimated)

    # The tracer has the threads.
    comparisons = list(workers.at_most(1).map(compared, range(len(photos)), "Comparing spots", len(photos)))
    with blame(path, "fit"):
        return with_fit(comparisons, exposures, fit, workers) if fit else comparisons


def _exposure(measurement: Measurement, photo: SpotPhoto, settings: FluxSettings, workers: Workers) -> Exposure:
    if photo.taken is None and photo.sun_direction is None:
        raise InputError("give `taken` or `sun_direction`")
    target = photo.target or measurement.target
    if isinstance(target, str):
        target = named_target(measurement.targets, target)
    beam = Beam(measurement, target, sun_for(measurement, photo.taken, photo.sun_direction), settings, workers)
    return Exposure(partial(read_patches, photo, target, settings.cell_m), beam, photo.near_uv_m)
