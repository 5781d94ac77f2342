"""The `import paint` job."""

from pathlib import Path

from heliofringe.errors import blame
from heliofringe.formats.heliostats.heliostat_toml import Setting
from heliofringe.formats.imports.paint.deflectometry import read_deflectometry
from heliofringe.formats.imports.paint.exposures import read_exposures
from heliofringe.formats.imports.paint.folder import find_files
from heliofringe.formats.imports.paint.properties import read_properties
from heliofringe.formats.imports.paint.tower import read_tower
from heliofringe.jobs.exchange.import_points import imported, write_imported
from heliofringe.jobs.shared.common import AnyPath, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.measurement.result import Measurement, named_target
from heliofringe.measurement.surfaces.point_clouds import mirror_from_points
from heliofringe.workers import Progress


@public_job
def import_paint(
    folder: AnyPath,
    out: AnyPath | None = None,
    *,
    tower: AnyPath,
    deflectometry: AnyPath | None = None,
    target: str | None = None,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Measurement:
    """Make a measurement from one heliostat's folder of the PAINT database.

    Parameters
    ----------
    folder : path
        The heliostat's folder.
    out : path, optional
        The folder for measurement.h5, facets.csv, summary.json, report.html, and the exposures: spots.toml for those
        with a recorded sun, and spots-estimated-sun.toml for the others. Without it nothing is written.
    tower : path
        PAINT's tower-measurements.json.
    deflectometry : path, optional
        The scan to use in place of the newest.
    target : str, optional
        The name of the target to aim at, in place of the first.
    report : bool
        Whether to write report.html.
    threads : int, optional
        The most threads to use; by default, one for each core.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.

    Returns
    -------
    Measurement
        In metres and radians. Its canting uncertainty is NaN, since PAINT states none.

    Raises
    ------
    InputError
        If a file is missing, or does not have PAINT's layout.

    References
    ----------
    Phipps et al., Nature Energy (2026), doi:10.1038/s41560-026-02070-1.
    """
    files = find_files(Path(folder), None if deflectometry is None else Path(deflectometry))
    plant = read_tower(Path(tower))
    with blame(tower):
        usual = named_target(plant.targets, next(iter(plant.targets)) if target is None else target)
    properties = read_properties(files.properties, files.name, plant.site)
    points, normals = read_deflectometry(files.deflectometry, properties.translations_m)
    with working(threads, progress) as workers:
        exposures = read_exposures(files.exposures, properties, plant)
        with blame(files.deflectometry):
            mirror = mirror_from_points(properties.heliostat, points, normals, workers)
    setting = Setting(plant.site, usual, properties.heliostat, properties.centre_m, plant.targets)
    inputs = [files.deflectometry, files.properties, Path(tower)]
    measurement = imported(setting, mirror, inputs, [*properties.warnings, *exposures.warnings])
    if out is not None:
        counts = {"spots_recorded_sun": len(exposures.recorded), "spots_estimated_sun": len(exposures.estimated)}
        write_imported(Path(out), "import paint", measurement, counts, report=report, more_files=exposures.files())
    return measurement
