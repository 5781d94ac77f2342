"""The `calibrate position` job."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from heliofringe.calibration.resection import Resection, resect
from heliofringe.errors import blame
from heliofringe.formats.calibration.calibration_results import position_tables, read_lens
from heliofringe.formats.surveys.frames import SiteFrame
from heliofringe.formats.surveys.survey_csv import read_survey
from heliofringe.jobs.calibrating.output import write_results
from heliofringe.jobs.shared.common import AnyPath, working
from heliofringe.jobs.shared.running import public_job


@public_job
def calibrate_position(
    survey: AnyPath, out: AnyPath | None = None, *, lens: AnyPath, epsg: int | None = None, report: bool = True
) -> Resection:
    """Find the camera's position from a table of surveyed points and the pixels that show them.

    Parameters
    ----------
    survey : path
        A CSV file or a workbook. Its points are local, in a map grid, or latitude, longitude and height.
    out : path, optional
        The folder for position.toml, summary.json and report.html. Without it, nothing is written.
    lens : path
        The camera's lens file, from `calibrate_lens`.
    epsg : int, optional
        The EPSG code of the points' map grid, unless the table states it.
    report : bool, default True
        Whether to write report.html.

    Returns
    -------
    Resection
        `position_m` [m] is in the points' own frame or grid; for points in degrees, it is east, north and up from
        their middle. `position_wgs84` [deg, deg, m] is None for local points. Also `uncertainty_m` [m], the standard
        uncertainty along the worst direction, `blunders` and `warnings`.

    Raises
    ------
    InputError
        If a file cannot be used, or the points do not fix a position.

    Notes
    -----
    This is a least-squares space resection. Blunders are found by Baarda's data snooping.
    """
    camera = read_lens(Path(lens))
    sightings, frame = read_survey(Path(survey), camera, epsg)
    with working(1, None), blame(Path(survey)):
        resection = _as_surveyed(resect(sightings, camera.lens, camera.focal_std), frame)
    if out is None:
        return resection
    page = None
    if report:
        from heliofringe.report.calibration.position_report import position_findings
        from heliofringe.report.page import render_page

        page = render_page("Camera position", position_findings(resection))
    write_results(Path(out), "position", position_tables(resection), resection.warnings, page)
    return resection


def _as_surveyed(resection: Resection, frame: SiteFrame) -> Resection:
    if not frame.is_surveyed:
        return resection
    axes = frame.turned(np.eye(3))
    return replace(
        resection,
        sightings=replace(resection.sightings, points_m=frame.to_grid(resection.sightings.points_m)),
        position_m=frame.to_grid(resection.position_m),
        covariance=axes @ resection.covariance @ axes.T,
        position_wgs84=frame.to_wgs84(resection.position_m),
        epsg=None if frame.grid is None else frame.grid.epsg,
    )
