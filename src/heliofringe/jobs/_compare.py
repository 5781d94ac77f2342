"""The `compare` job."""

from dataclasses import asdict, replace
from pathlib import Path

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.flux.comparison import Comparison, compare_spot
from heliofringe.flux.maps import FluxMap, grid_shape, trace_flux
from heliofringe.flux.photos import clipped_share, rectify, remove_background
from heliofringe.flux.prediction import FluxSettings, heliostat_scene
from heliofringe.formats.files import make_folder
from heliofringe.formats.images import read_image
from heliofringe.formats.spots_toml import SpotPhoto, read_spots
from heliofringe.formats.summaries import comparison_summary
from heliofringe.jobs._common import AnyPath, as_measurement, finish, working
from heliofringe.jobs._flux import sun_for
from heliofringe.measurement.result import Measurement
from heliofringe.workers import Progress, Workers


def compare(
    measurement: Measurement | AnyPath,
    spots: AnyPath,
    out: AnyPath | None = None,
    *,
    settings: FluxSettings | None = None,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[Comparison]:
    """Score the measured heliostat, and its design, against each photo in a spots.toml.

    With `out`, writes summary.json and report.html there.
    """
    settings = settings or FluxSettings()
    measurement, _ = as_measurement(measurement)
    photos = read_spots(Path(spots))
    if out is not None:
        make_folder(Path(out))
    with working(threads, progress) as workers:
        comparisons = compare_photos(measurement, Path(spots), photos, settings, workers)
        if out is None:
            return comparisons
        simulated = photos[0].simulated or measurement.provenance.get("simulated", False)
        page = None
        if report:
            from heliofringe.report.flux_report import comparison_findings
            from heliofringe.report.page import render_page

            findings = comparison_findings(comparisons, workers)
            page = render_page(
                f"Heliostat {measurement.heliostat.id} against its photos", findings, simulated=simulated
            )
    summary = {
        "heliostat": measurement.heliostat.id,
        "simulated": simulated,
        **comparison_summary(comparisons),
        "settings": asdict(settings),
    }
    finish(Path(out), "compare", summary, page)
    return comparisons


def compare_photos(
    measurement: Measurement, path: Path, photos: list[SpotPhoto], settings: FluxSettings, workers: Workers
) -> list[Comparison]:
    comparisons: list[Comparison] = []
    for number, photo in enumerate(photos, start=1):
        workers.report("Comparing spots", len(comparisons), len(photos))
        with blame(path, f"[[spots]] {number}"):
            comparisons.append(_compare_photo(measurement, photo, settings, workers))
    workers.report("Comparing spots", len(photos), len(photos))
    return comparisons


def _compare_photo(measurement: Measurement, photo: SpotPhoto, settings: FluxSettings, workers: Workers) -> Comparison:
    target = photo.target or measurement.target
    sun, shape = (sun_for(measurement, photo.taken, photo.sun_direction), grid_shape(target.size_m, settings.cell_m))
    image, background = read_image(photo.image), None
    with blame(photo.image):
        cells = rectify(image, photo.corners_px, shape)
        if photo.background is not None:
            unlit = read_image(photo.background)
            if unlit.shape != image.shape:
                cause = (
                    f"is {unlit.shape[1]} × {unlit.shape[0]} px, but {photo.name} "
                    f"is {image.shape[1]} × {image.shape[0]} px"
                )
                raise InputError(cause, file=photo.background)
            background = rectify(unlit, photo.corners_px, shape)
        spot = remove_background(cells, background)

    def predict(aim_uv_m: Array, design: bool) -> FluxMap:
        scene = heliostat_scene(measurement, target, sun, aim_uv_m, settings, design=design)
        return trace_flux(scene, settings.cell_m, settings.rays, settings.seed, workers)

    comparison = compare_spot(photo.name, spot, target, measurement.centre_m, predict)
    if (clipped := clipped_share(image, photo.corners_px)) > 2e-4:
        warning = (
            f"{photo.name}: {clipped * target.size_m.prod():.2g} m² of the spot is clipped, which flattens its peak."
        )
        comparison = replace(comparison, warnings=(*comparison.warnings, warning))
    return comparison
