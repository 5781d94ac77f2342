"""The `measure` job."""

from dataclasses import replace
from pathlib import Path

from heliofringe._version import __version__
from heliofringe.errors import InputError
from heliofringe.formats.capture_toml import CaptureFolder, read_capture
from heliofringe.formats.files import discard, make_folder, write_bytes
from heliofringe.formats.measurement_h5 import write_measurement
from heliofringe.formats.summaries import measurement_summary
from heliofringe.formats.tables import write_facets
from heliofringe.jobs._common import AnyPath, blame_description, results, working
from heliofringe.measurement.diagnostics import Diagnostics
from heliofringe.measurement.pipeline import DEFAULT_SPFS, Integration, check_settings, measure_capture
from heliofringe.measurement.result import Measurement
from heliofringe.workers import Progress, Workers

DIAGNOSTIC_PICTURE = "diagnostic.png"


def measure(
    capture: AnyPath,
    out: AnyPath | None = None,
    *,
    spfs: int = DEFAULT_SPFS,
    integration: Integration = "least-squares",
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Measurement:
    """Turn a capture folder into canting and surfaces, on `spfs` × `spfs` cells for each facet.

    With `out`, writes measurement.h5, facets.csv, summary.json and report.html there; or, if the
    frames cannot be measured, diagnostic.png before raising `InputError`.
    """
    check_settings(spfs, integration)
    folder = read_capture(Path(capture))
    out = None if out is None else Path(out)
    with working(threads, progress) as workers:
        measurement, diagnostics = solve(folder, out, workers, spfs, integration)
        if out is None:
            return measurement
        page = None
        if report:
            from heliofringe.report.measurement_report import measurement_findings
            from heliofringe.report.page import render_page

            findings = measurement_findings(measurement, diagnostics, workers)
            page = render_page(f"Heliostat {measurement.heliostat.id}", findings, simulated=folder.simulated)
    with results(out, "measure", measurement_summary(measurement), page):
        write_measured(out, measurement)
    return measurement


def solve(
    folder: CaptureFolder,
    out: Path | None,
    workers: Workers,
    spfs: int = DEFAULT_SPFS,
    integration: Integration = "least-squares",
) -> tuple[Measurement, Diagnostics]:
    if out is not None:
        make_folder(out)
    diagnostics = Diagnostics()
    try:
        with blame_description(folder.path):
            measurement = measure_capture(
                folder.capture, spfs=spfs, integration=integration, workers=workers, diagnostics=diagnostics
            )
    except InputError as error:
        if out is not None and diagnostics.frames is not None:
            _draw_failure(out / DIAGNOSTIC_PICTURE, error, diagnostics, folder)
        raise
    provenance = {
        **measurement.provenance,
        "software_version": __version__,
        "simulated": folder.simulated,
        "settings": {"spfs": spfs, "integration": integration},
        "input_sha256": dict(sorted(folder.ledger.hashes.items())),
        "capture_toml": folder.text,
    }
    warnings = (*folder.ledger.warnings, *measurement.warnings)
    return replace(measurement, provenance=provenance, warnings=warnings), diagnostics


def write_measured(out: Path, measurement: Measurement) -> None:
    write_measurement(out / "measurement.h5", measurement)
    write_facets(out / "facets.csv", measurement)
    discard(out / DIAGNOSTIC_PICTURE)


def _draw_failure(path: Path, error: InputError, diagnostics: Diagnostics, folder: CaptureFolder) -> None:
    from heliofringe.report.capture_figures import failure_figure
    from heliofringe.report.page import to_png

    write_bytes(path, to_png(failure_figure(str(error), diagnostics, folder.capture.target)))
    error.cause += f" (see {path})"
