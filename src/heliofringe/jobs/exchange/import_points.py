"""The `import points` job."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from heliofringe._version import __version__
from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.files import read_bytes, sha256, write_new_files
from heliofringe.formats.basics.times import parse_time
from heliofringe.formats.heliostats.heliostat_toml import Setting, read_setting
from heliofringe.formats.imports.points_csv import PointsFile, read_canting
from heliofringe.formats.results.measurement_h5 import read_measurement
from heliofringe.formats.results.summaries import measurement_summary
from heliofringe.jobs.measuring.measure import write_measured
from heliofringe.jobs.shared.common import AnyPath, results, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.listing import facet_numbers
from heliofringe.measurement.result import Measurement, Record
from heliofringe.measurement.surfaces.point_clouds import Mirror, mirror_from_facets, mirror_from_points
from heliofringe.workers import Progress


@public_job
def import_points(
    points: AnyPath,
    out: AnyPath | None = None,
    *,
    heliostat: AnyPath,
    canting: AnyPath | None = None,
    taken: datetime | str | None = None,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Measurement:
    """Make a measurement from a CSV file of points and normals, or from one that `export` wrote.

    Parameters
    ----------
    points : path
        Points with normals or slopes in the heliostat frame, or `export`'s cells in their facets' frames. In metres.
    out : path, optional
        The folder for measurement.h5, facets.csv, summary.json and report.html.
    heliostat : path
        A TOML file with capture.toml's [site], [target] and [heliostat], or a measurement.h5.
    canting : path, optional
        A facets.csv, for cells, which hold no canting. Without it, the canting is that of the measurement given as
        `heliostat`, or else the design's.
    taken : datetime or str, optional
        When the surface was recorded, with the UTC offset. Cells that take a measurement's canting take its date too.
    report : bool
        Whether to write report.html.
    threads : int, optional
        The most threads to use; by default every core.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.

    Returns
    -------
    Measurement
        Its canting has no stated uncertainty, unless the source of that canting states one.

    Raises
    ------
    InputError
        If a file is unusable, or if the points do not fit the described facets.
    """
    with blame(place="taken"):
        date = None if taken is None else parse_time(taken)
    record = Record(Path(points).name, date, "description" if date else None, None)
    inputs = [Path(path) for path in (points, heliostat, canting) if path is not None]
    known = read_measurement(heliostat) if h5py.is_hdf5(heliostat) else None
    setting = read_setting(Path(heliostat)) if known is None else _setting_of(known)
    design, file = setting.heliostat, PointsFile(Path(points))
    uncertainty, warnings = None, []
    with working(threads, progress) as workers, blame(points):
        if file.in_facet_frames:
            if canting is not None:
                normals, uncertainty = read_canting(Path(canting), design)
            elif known is not None:
                normals, uncertainty = known.canting_normals, known.canting_uncertainty
                record = record if date else replace(known.record, capture=record.capture)
            else:
                normals = design.design_normals
                warnings.append("The file holds no canting, so the design's is assumed; --canting takes a facets.csv.")
            rows = file.facets(design), file.points(), file.normals(), file.measured()
            mirror = mirror_from_facets(design, normals, *rows, workers)
            if known is not None:
                mirror = replace(mirror, facet_centres_m=known.facet_centres_m)
        elif canting is not None:
            raise InputError("these points are in the heliostat's frame, and hold their own canting", place="canting")
        else:
            measured = file.measured()
            places, directions, named = (
                each[measured] for each in (file.points(), file.normals(), file.named_facets())
            )
            mirror = mirror_from_points(design, places, directions, workers, named=named)
    measurement = imported(setting, mirror, inputs, warnings, uncertainty, record=record)
    if out is not None:
        write_imported(Path(out), "import points", measurement, report=report)
    return measurement


def imported(
    setting: Setting,
    mirror: Mirror,
    inputs: list[Path],
    warnings: list[str],
    uncertainty: Array | None = None,
    *,
    record: Record | None = None,
) -> Measurement:
    """The canting's uncertainty is NaN unless it is given. Without a `record`, the first input names the capture."""
    record = record or Record(inputs[0].name, None, None, None)
    seen = np.isfinite(mirror.canting_normals[:, 0])
    unseen = facet_numbers(~seen)
    return Measurement(
        site=setting.site,
        target=setting.target,
        heliostat=setting.heliostat,
        centre_m=setting.centre_m,
        facet_centres_m=mirror.facet_centres_m,
        canting_normals=mirror.canting_normals,
        canting_uncertainty=np.where(seen, np.nan if uncertainty is None else uncertainty, np.nan),
        surfaces=mirror.surfaces,
        pose_normals=np.zeros((0, 3)),
        warnings=(*warnings, *mirror.warnings, *([f"Facets not seen: {unseen}."] if unseen else [])),
        provenance={
            "software_version": __version__,
            "simulated": setting.simulated,
            "imported": True,
            "record": {
                "capture": record.capture,
                "taken": record.taken and record.taken.isoformat(),
                "taken_from": record.taken_from,
                "measured": datetime.now().astimezone().isoformat(timespec="seconds"),
            },
            "input_sha256": {path.name: sha256(read_bytes(path)) for path in inputs},
        },
        targets=setting.targets,
    )


def write_imported(
    out: Path,
    command: str,
    measurement: Measurement,
    more: dict[str, Any] | None = None,
    *,
    report: bool,
    more_files: dict[str, bytes] | None = None,
) -> None:
    """`more` goes into the summary. `more_files` are put in place with the rest, and replace no others."""
    page = None
    if report:
        from heliofringe.report.measuring.import_report import import_findings
        from heliofringe.report.page import render_page

        title = f"Heliostat {measurement.heliostat.id}, imported"
        page = render_page(title, import_findings(measurement), about=[measurement])
    summary = {**measurement_summary(measurement), "targets": list(measurement.targets), **(more or {})}
    with results(out, command, summary, page):
        write_new_files(out, more_files or {})
        write_measured(out, measurement)


def _setting_of(known: Measurement) -> Setting:
    return Setting(
        site=known.site,
        target=known.target,
        heliostat=known.heliostat,
        centre_m=known.centre_m,
        targets=known.targets,
        simulated=known.simulated,
    )
