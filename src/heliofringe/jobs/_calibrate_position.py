"""The `calibrate position` job."""

from pathlib import Path

from heliofringe.calibration.resection import Resection, resect
from heliofringe.errors import blame
from heliofringe.formats.calibration_results import position_tables, read_lens, write_calibration
from heliofringe.formats.survey_csv import read_survey
from heliofringe.jobs._common import AnyPath, begin, finish, working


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
    page, out, tables = None, Path(out), position_tables(resection)
    if report:
        from heliofringe.report.page import render_page
        from heliofringe.report.position_report import position_findings

        page = render_page("Camera position", position_findings(resection))
    begin(out)
    write_calibration(out / "position.toml", tables)
    summary = {**tables["camera"], **tables["survey"], **tables["quality"], "warnings": resection.warnings}
    finish(out, "calibrate position", summary, page)
    return resection
