"""The `difference` job."""

from pathlib import Path

from heliofringe.errors import blame
from heliofringe.formats.results.canting_files import difference_rows, difference_summary
from heliofringe.formats.results.study_files import write_table
from heliofringe.jobs.shared.common import AnyPath, as_measurement, results, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.measurement.result import Measurement
from heliofringe.studies.difference import Difference, compare_measurements


@public_job
def difference(
    first: Measurement | AnyPath,
    second: Measurement | AnyPath,
    out: AnyPath | None = None,
    *,
    report: bool = True,
    threads: int | None = None,
) -> Difference:
    """How canting and shape changed from one measurement of a heliostat to another, against their uncertainties.

    Parameters
    ----------
    first, second : Measurement or path
        The earlier and the later measurement, or their measurement.h5. They must describe the same facets.
    out : path, optional
        The folder for difference.csv, summary.json and report.html.
    report : bool
        Whether to write report.html.
    threads : int, optional
        The most threads to use; by default every core.

    Returns
    -------
    Difference
        The second less the first. By facet: `leans` (facet, 2), `angles`, `uncertainty`, `bending` and `ripple`
        [rad], and `moved`; also `warnings`.

    Raises
    ------
    InputError
        If a file cannot be read, if the facets' number, outlines or places differ, or if no facet was seen in both.
    """
    (first, first_file), (second, second_file) = as_measurement(first), as_measurement(second)
    with working(threads, None), blame(second_file):
        result = compare_measurements(first, second)
    if out is None:
        return result

    summary, page = difference_summary(result), None
    if report:
        from heliofringe.report.canting.canting_reports import difference_findings
        from heliofringe.report.page import render_page

        findings = difference_findings(result, (_name(first_file, "the first"), _name(second_file, "the second")))
        page = render_page(f"Change of heliostat {first.heliostat.id}", findings, about=[first, second])
    with results(Path(out), "difference", summary, page):
        write_table(Path(out) / "difference.csv", difference_rows(result))
    return result


def _name(file: Path | None, otherwise: str) -> str:
    """With its folder, since the files are usually both called measurement.h5."""
    return otherwise if file is None else Path(file.absolute().parent.name, file.name).as_posix()
