"""The `calibrate position` job."""

from pathlib import Path

from heliofringe.calibration.resection import Resection, resect
from heliofringe.errors import blame
from heliofringe.formats.calibration_results import position_tables, read_lens
from heliofringe.formats.survey_csv import read_survey
from heliofringe.jobs._calibration_output import write_results
from heliofringe.jobs._common import AnyPath, working


def calibrate_position(survey: AnyPath, out: AnyPath | None = None, *, lens: AnyPath, report: bool = True) -> Resection:
    """Find the camera's position from a CSV file of surveyed points and the pixels that show them.

    With `out`, writes position.toml, summary.json and report.html there.
    """
    camera = read_lens(Path(lens))
    sightings = read_survey(Path(survey), camera)
    with working(1, None), blame(Path(survey)):
        resection = resect(sightings, camera.lens, camera.focal_std)
    if out is None:
        return resection
    page = None
    if report:
        from heliofringe.report.page import render_page
        from heliofringe.report.position_report import position_findings

        page = render_page("Camera position", position_findings(resection))
    write_results(Path(out), "position", position_tables(resection), resection.warnings, page)
    return resection
