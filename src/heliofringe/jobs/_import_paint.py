"""The `import paint` job."""

from pathlib import Path

from heliofringe.errors import blame
from heliofringe.formats.heliostat_toml import Setting
from heliofringe.formats.paint_import.deflectometry import read_deflectometry
from heliofringe.formats.paint_import.exposures import read_exposures
from heliofringe.formats.paint_import.folder import find_files
from heliofringe.formats.paint_import.properties import read_properties
from heliofringe.formats.paint_import.tower import read_tower
from heliofringe.jobs._common import AnyPath, working
from heliofringe.jobs._import_points import imported, write_imported
from heliofringe.measurement.point_clouds import mirror_from_points
from heliofringe.measurement.result import Measurement, named_target
from heliofringe.workers import Progress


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

    `deflectometry` is the scan to use in place of the newest, and `target` the name of the one to aim at in place of
    the first. With `out`, writes measurement.h5, facets.csv, summary.json and report.html there, and the exposures:
    spots.toml for those with a recorded sun, and spots-estimated-sun.toml for the others.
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
