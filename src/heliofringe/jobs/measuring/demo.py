"""The `demo` job."""

from inspect import unwrap
from pathlib import Path

import numpy as np

from heliofringe.flux.maps import trace_flux
from heliofringe.flux.prediction import FluxSettings, heliostat_scene
from heliofringe.formats.capture.capture_toml import read_capture
from heliofringe.formats.results.flux_files import write_flux_files
from heliofringe.formats.results.flux_summaries import flux_summary
from heliofringe.formats.results.spot_summaries import comparison_summary
from heliofringe.formats.results.summaries import measurement_summary
from heliofringe.formats.spots.spots_toml import read_spots
from heliofringe.jobs.exchange.export import export
from heliofringe.jobs.measuring.measure import solve, write_measured
from heliofringe.jobs.shared.common import AnyPath, results, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.jobs.spots.compare import compare_photos
from heliofringe.jobs.tracing.conditions import describe_conditions, sun_for
from heliofringe.report.flux.flux_report import flux_findings
from heliofringe.report.measuring.measurement_report import measurement_findings
from heliofringe.report.page import render_page
from heliofringe.report.spots.spot_report import comparison_findings
from heliofringe.workers import Progress


def sample_folder() -> Path:
    """Inside the package in a wheel, and beside src/ in a checkout."""
    package = Path(__file__).parents[2]
    return package / "sample_data" if (package / "sample_data").is_dir() else package.parents[1] / "sample_data"


@public_job
def demo(out: AnyPath, *, threads: int | None = None, progress: Progress | None = None) -> Path:
    """Measure, export, trace and compare the packaged simulated sample.

    Parameters
    ----------
    out : path
        The folder for the files of `measure` and `flux`, surfaces.csv, and one report.html on them all.
    threads : int, optional
        The most cores to use. By default, all.
    progress : callable, optional
        Called with a stage's name, the steps done, and the steps in all.

    Returns
    -------
    Path
        The report.

    Raises
    ------
    InputError
        If `out` cannot be written.
    """
    out, settings = Path(out), FluxSettings()
    spots = sample_folder() / "spots" / "spots.toml"
    photos = read_spots(spots)
    with working(threads, progress) as workers:
        (attempt,) = solve(read_capture(sample_folder() / "capture"), out, workers)
        measurement, diagnostics = attempt.measurement, attempt.diagnostics
        time = photos[len(photos) // 2].taken
        sun = sun_for(measurement, time, None)
        scene = heliostat_scene(measurement, measurement.target, sun, np.zeros(2), settings)
        spot = trace_flux(scene, settings.cell_m, settings.rays, settings.seed, workers)
        comparisons = compare_photos(measurement, spots, photos, settings, workers)
        findings = (
            measurement_findings(measurement, diagnostics)
            + flux_findings(spot, describe_conditions(time, sun, settings))
            + comparison_findings(comparisons, workers)
        )
    summary = {
        "simulated": True,
        "measure": measurement_summary(measurement),
        "flux": flux_summary(spot),
        "compare": comparison_summary(comparisons),
    }
    page = render_page(f"Heliostat {measurement.heliostat.id}", findings, about=[measurement])
    with results(out, "demo", summary, page):
        write_measured(out, measurement)
        unwrap(export)(measurement, out / "surfaces.csv", threads=threads)
        write_flux_files(out, spot)
    return out / "report.html"
