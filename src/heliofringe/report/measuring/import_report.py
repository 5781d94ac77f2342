"""What the report says about surfaces that were measured elsewhere."""

from heliofringe.formats.results.summaries import measurement_summary
from heliofringe.measurement.result import Measurement
from heliofringe.report.measuring.measurement_report import facet_table, surface_findings
from heliofringe.report.page import Findings, Section, Table, number


def import_findings(measurement: Measurement) -> Findings:
    places = {"the heliostat's pivot": measurement.centre_m, "the usual target": measurement.target.centre_m}
    places |= {name: target.centre_m for name, target in measurement.targets.items()}
    rows = [[name, *(number(value, 3) for value in place)] for name, place in places.items()]
    mount = measurement.heliostat.mount
    sections = [
        Section(
            "Facets", f"Read from {', '.join(measurement.provenance['input_sha256'])}.", table=facet_table(measurement)
        ),
        Section(
            "Positions",
            f"The mount is {mount.kind}, with the mirror {mount.pivot_offset_m:.3f} m in front of its pivot.",
            table=Table(["", "east (m)", "north (m)", "up (m)"], rows),
        ),
    ]
    return surface_findings(measurement, measurement_summary(measurement)) + Findings(sections=sections)
