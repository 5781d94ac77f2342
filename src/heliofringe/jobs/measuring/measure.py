"""The `measure` job."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from heliofringe._version import __version__
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import discard, make_folder, safe_name, write_bytes
from heliofringe.formats.capture.capture_toml import CaptureFolder, read_capture
from heliofringe.formats.results.measurement_h5 import write_measurement
from heliofringe.formats.results.summaries import measurement_summary
from heliofringe.formats.tabular.csv_writing import write_facets
from heliofringe.jobs.measuring.acceptance import write_sheet
from heliofringe.jobs.shared.common import AnyPath, blame_description, results, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.measurement.capture import Capture
from heliofringe.measurement.diagnostics import Diagnostics
from heliofringe.measurement.pipeline import DEFAULT_SPFS, Attempt, Integration, check_settings, measure_captures
from heliofringe.measurement.result import Measurement, Measurements
from heliofringe.workers import Progress, Workers

DIAGNOSTIC_PICTURE = "diagnostic.png"


@dataclass(frozen=True, eq=False)
class Outcome:
    """What became of one heliostat of a capture."""

    capture: Capture
    out: Path | None  # the folder of its files
    result: Measurement | InputError


@public_job
def measure(
    capture: AnyPath,
    out: AnyPath | None = None,
    *,
    spfs: int = DEFAULT_SPFS,
    integration: Integration = "least-squares",
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Measurement | Measurements:
    """Turn a capture folder into canting and surfaces.

    The fringes give the target point that each piece of the mirror shows. The facets' normals are then found by
    iteration, in the site's own frame, and are integrated to heights.

    Parameters
    ----------
    capture : path
        The folder with capture.toml and the frames, or that file.
    out : path, optional
        The folder for measurement.h5, facets.csv, summary.json and report.html; or for diagnostic.png, if the frames
        cannot be measured. Each of several heliostats gets a folder in it, named after its id. Without it nothing is
        written.
    spfs : int
        Samples per facet side: each facet's maps have `spfs` × `spfs` cells.
    integration : str
        How heights are found from slopes: "least-squares" or "marching".
    report : bool
        Whether to write report.html.
    threads : int, optional
        The most threads to use; by default, one for each core.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.

    Returns
    -------
    Measurement or Measurements
        In metres and radians. A capture with `[[heliostats]]` gives `Measurements`.

    Raises
    ------
    InputError
        If the description or the frames cannot be used; for several heliostats, only if none can be measured.

    References
    ----------
    Iriarte-Cornejo et al., Solar Energy 174 (2018), for the absolute normals.
    """
    check_settings(spfs, integration)
    folder = read_capture(Path(capture))
    with working(threads, progress) as workers:
        outcomes = measure_each(
            folder, None if out is None else Path(out), workers, spfs=spfs, integration=integration, report=report
        )
        by_id = {outcome.capture.heliostat.id: outcome.result for outcome in outcomes}
    return _together(by_id, folder)


def _together(by_id: Mapping[str, Measurement | InputError], folder: CaptureFolder) -> Measurement | Measurements:
    measured = {name: result for name, result in by_id.items() if isinstance(result, Measurement)}
    failures = {name: result for name, result in by_id.items() if isinstance(result, InputError)}
    if not measured:
        name, error = next(iter(failures.items()))
        if folder.is_group:
            error.cause = f"none of the {len(failures)} heliostats could be measured; for {name}: {error.cause}"
        raise error
    return Measurements(measured, failures) if folder.is_group else next(iter(measured.values()))


def heliostat_folder(folder: CaptureFolder, capture: Capture, out: Path) -> Path:
    return out / safe_name(capture.heliostat.id) if folder.is_group else out


def measure_each(
    folder: CaptureFolder,
    out: Path | None,
    workers: Workers,
    *,
    spfs: int = DEFAULT_SPFS,
    integration: Integration = "least-squares",
    report: bool = True,
    only: Collection[str] | None = None,
) -> Iterator[Outcome]:
    """Each heliostat in turn, or `only` those ids, once its files are written. A fault of all is raised."""
    for attempt in solve(folder, out, workers, spfs, integration, only):
        own = None if out is None else heliostat_folder(folder, attempt.capture, out)
        if own is not None and isinstance(attempt.result, Measurement):
            page = _page(attempt.result, attempt.diagnostics) if report else None
            with results(own, "measure", measurement_summary(attempt.result), page):
                write_measured(own, attempt.result)
        yield Outcome(attempt.capture, own, attempt.result)


def _page(measurement: Measurement, diagnostics: Diagnostics) -> str:
    from heliofringe.report.measuring.measurement_report import measurement_page

    return measurement_page(measurement, diagnostics)


def solve(
    folder: CaptureFolder,
    out: Path | None,
    workers: Workers,
    spfs: int = DEFAULT_SPFS,
    integration: Integration = "least-squares",
    only: Collection[str] | None = None,
) -> Iterator[Attempt]:
    """With the files named in each error, and the provenance in each measurement."""
    if out is not None:
        make_folder(out)
    shared, only = Diagnostics(), [name for name in folder.wanted_ids if only is None or name in only]
    attempts = measure_captures(
        folder.captures, spfs=spfs, integration=integration, workers=workers, shared=shared, only=only
    )
    try:
        for attempt in attempts:
            if isinstance(attempt.result, Measurement):
                yield replace(attempt, result=_with_provenance(attempt.result, folder, spfs, integration))
            else:
                own = None if out is None else heliostat_folder(folder, attempt.capture, out)
                if folder.is_group:
                    table = f"[[heliostats]] {folder.captures.index(attempt.capture) + 1},"
                    attempt.result.place = attempt.result.place.replace("[heliostat]", table).rstrip(",")
                yield replace(attempt, result=_explained(attempt.result, attempt.diagnostics, folder, own))
    except InputError as error:
        raise _explained(error, shared, folder, out) from None


def _with_provenance(measurement: Measurement, folder: CaptureFolder, spfs: int, integration: str) -> Measurement:
    taken, taken_from = folder.taken()
    provenance = {
        **measurement.provenance,
        "software_version": __version__,
        "simulated": folder.simulated,
        "record": {
            "capture": folder.path.resolve().parent.name,
            "taken": taken.isoformat(),
            "taken_from": taken_from,
            "measured": datetime.now().astimezone().isoformat(timespec="seconds"),
        },
        "settings": {"spfs": spfs, "integration": integration},
        "input_sha256": dict(sorted(folder.ledger.hashes.items())),
        "capture_toml": folder.text,
    }
    return replace(
        measurement, provenance=provenance, warnings=(*folder.warnings, *folder.ledger.warnings, *measurement.warnings)
    )


def write_measured(out: Path, measurement: Measurement) -> None:
    write_measurement(out / "measurement.h5", measurement)
    write_facets(out / "facets.csv", measurement)
    write_sheet(out, measurement)
    discard(out / DIAGNOSTIC_PICTURE)


def _explained(error: InputError, diagnostics: Diagnostics, folder: CaptureFolder, out: Path | None) -> InputError:
    """With its file named, and a picture of what was seen."""
    try:
        with blame_description(folder.path):
            raise error
    except InputError:
        if out is not None and diagnostics.frames is not None:
            from heliofringe.report.measuring.capture_figures import failure_figure
            from heliofringe.report.page import to_png

            path = out / DIAGNOSTIC_PICTURE
            write_bytes(path, to_png(failure_figure(str(error), diagnostics, folder.capture.target)))
            error.cause += f" (see {path})"
    return error.with_traceback(None)
