"""What the report says about surfaces that were measured elsewhere."""

from heliofringe.formats.summaries import measurement_summary
from heliofringe.measurement.result import Measurement
from heliofringe.report import mirror_figures
from heliofringe.report.measurement_report import facet_table
from heliofringe.report.page import Findings, Section, Table, number, to_png
from heliofringe.report.verdicts import measurement_verdict


def import_findings(measurement: Measurement) -> Findings:
    summary = measurement_summary(measurement)
    places = {"the heliostat's pivot": measurement.centre_m, "the usual target": measurement.target.centre_m}
    places |= {name: target.centre_m for name, target in measurement.targets.items()}
    rows = [[name, *(number(value, 3) for value in place)] for name, place in places.items()]
    mount = measurement.heliostat.mount
    return Findings(
        measurement_verdict(measurement),
        [
            (f"{summary['canting_error_rms_mrad']:.2f} mrad", "canting error, RMS"),
            (f"{summary['slope_error_mrad']:.2f} mrad", "slope error"),
            (f"{summary['coverage']:.1%}", "coverage"),
        ],
        list(measurement.warnings),
        [
            Section(
                "Canting",
                f"Read from {', '.join(measurement.provenance['input_sha256'])}. Seen from the front.",
                to_png(mirror_figures.canting_figure(measurement)),
            ),
            Section("Slopes", "Less the canting and design shape.", to_png(mirror_figures.slope_figure(measurement))),
            Section("Heights", png=to_png(mirror_figures.height_figure(measurement))),
            Section("Facets", table=facet_table(measurement)),
            Section(
                "Positions",
                f"The mount is {mount.kind}, with the mirror {mount.pivot_offset_m:.3f} m in front of its pivot.",
                table=Table(["", "east (m)", "north (m)", "up (m)"], rows),
            ),
        ],
    )
