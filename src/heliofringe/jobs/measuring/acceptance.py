"""The acceptance sheet among a measurement's files."""

from pathlib import Path

from heliofringe.formats.basics.files import discard, write_text
from heliofringe.measurement.result import Measurement
from heliofringe.studies.acceptance import SHEET, acceptance


def write_sheet(out: Path, measurement: Measurement) -> None:
    """Without limits there is none, and an earlier run's must not stand beside the new results."""
    judged = acceptance(measurement)
    if judged is None:
        discard(out / SHEET)
        return
    from heliofringe.report.measuring.acceptance_sheet import acceptance_page

    write_text(out / SHEET, acceptance_page(measurement, judged))
