"""The `import points` job."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from heliofringe._version import __version__
from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.formats.files import read_bytes, sha256
from heliofringe.formats.heliostat_toml import Setting, read_setting
from heliofringe.formats.measurement_h5 import read_measurement
from heliofringe.formats.points_csv import PointsFile, read_canting
from heliofringe.formats.summaries import measurement_summary
from heliofringe.jobs._common import AnyPath, results, working
from heliofringe.jobs._measure import write_measured
from heliofringe.listing import facet_numbers
from heliofringe.measurement.point_clouds import Mirror, mirror_from_facets, mirror_from_points
from heliofringe.measurement.result import Measurement
from heliofringe.workers import Progress


def import_points(
    points: AnyPath,
    out: AnyPath | None = None,
    *,
    heliostat: AnyPath,
    canting: AnyPath | None = None,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Measurement:
    """Make a measurement from a CSV file of points and normals, or from one that `export` wrote.

    `heliostat` is a TOML file with capture.toml's [site], [target] and [heliostat], or a measurement.h5. An export
    holds no canting, which then comes from the facets.csv `canting`, else from that measurement, else from the design.
    With `out`, writes measurement.h5, facets.csv, summary.json and report.html there.
    """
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
            mirror = mirror_from_points(design, file.points()[measured], file.normals()[measured], workers)
    measurement = imported(setting, mirror, inputs, warnings, uncertainty)
    if out is not None:
        write_imported(Path(out), "import points", measurement, inputs, {}, report=report)
    return measurement


def imported(
    setting: Setting, mirror: Mirror, inputs: list[Path], warnings: list[str], uncertainty: Array | None = None
) -> Measurement:
    """The canting's uncertainty is NaN unless it is given."""
    seen = np.isfinite(mirror.canting_normals[:, 0])
    unseen = facet_numbers(~seen)
    return Measurement(
        setting.site,
        setting.target,
        setting.heliostat,
        setting.centre_m,
        mirror.facet_centres_m,
        mirror.canting_normals,
        np.where(seen, np.nan if uncertainty is None else uncertainty, np.nan),
        mirror.surfaces,
        np.zeros((0, 3)),
        warnings=(*warnings, *mirror.warnings, *([f"Facets not seen: {unseen}."] if unseen else [])),
        provenance={
            "software_version": __version__,
            "simulated": setting.simulated,
            "imported": True,
            "input_sha256": {path.name: sha256(read_bytes(path)) for path in inputs},
        },
        targets=setting.targets,
    )


def write_imported(
    out: Path, command: str, measurement: Measurement, inputs: list[Path], more: dict[str, Any], *, report: bool
) -> None:
    for result in (out / "measurement.h5", out / "facets.csv"):
        if result.exists() and any(result.samefile(path) for path in inputs):
            raise InputError("is one of the inputs, and would be replaced; choose another folder", file=result)
    page = None
    if report:
        from heliofringe.report.import_report import import_findings
        from heliofringe.report.page import render_page

        title = f"Heliostat {measurement.heliostat.id}, imported"
        page = render_page(title, import_findings(measurement), simulated=measurement.simulated)
    summary = {**measurement_summary(measurement), "targets": list(measurement.targets), **more}
    with results(out, command, summary, page):
        write_measured(out, measurement)


def _setting_of(known: Measurement) -> Setting:
    return Setting(known.site, known.target, known.heliostat, known.centre_m, known.targets, known.simulated)
