"""What the report says about the light on a receiver."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from heliofringe.flux.maps import FluxMap
from heliofringe.formats.results.flux_summaries import flux_summary
from heliofringe.report.flux import flux_figures
from heliofringe.report.flux.flux_verdicts import flux_verdict
from heliofringe.report.page import Findings, Section, Table, number, to_png

_VIEWS = {
    "flat": "Seen from the receiver's front.",
    "tube": "The tube is unrolled: u is the arc, v its length.",
    "unfolded": "The elements are unfolded side by side, each on its own surface.",
}


def flux_findings(flux: FluxMap, conditions: str) -> Findings:
    text = f"{conditions} {flux.rays:,} rays. {_VIEWS[flux.kind]}"
    return Findings(
        flux_verdict(flux),
        [
            (f"{flux.power_w / 1e3:,.2f} kW", "absorbed by the receiver"),
            (f"{flux.peak_w_m2 / 1e3:,.2f} kW/m²", "peak incident flux"),
        ],
        list(flux.warnings),
        [
            Section("Predicted flux", text, to_png(flux_figures.flux_figure(flux))),
            *_closer_looks(flux),
            _profiles(flux),
            _budget(flux),
        ],
    )


def _closer_looks(flux: FluxMap) -> Iterator[Section]:
    if (detail := flux.brightest.detail) is not None:
        cells = " × ".join(f"{1e3 * side:.3g}" for side in detail.cell_m)
        text = f"The spot on element {flux.brightest.title} is too narrow for the map. These cells measure {cells} mm."
        yield Section("The spot, enlarged", text, to_png(flux_figures.detail_figure(detail)))
    if len(flux.elements) > 1:
        header = ["element", "area (m²)", "incident (W)", "absorbed (W)", "peak (kW/m²)", "± (kW/m²)"]
        rows = [
            [
                each.title,
                f"{each.area_m2:.4g}",
                *(number(power, 1) for power in (each.incident_w, each.power_w)),
                *(number(peak / 1e3, 2) for peak in (each.peak_w_m2, each.peak_stderr_w_m2)),
            ]
            for each in flux.elements
        ]
        text = "An element is named by its stage and its number there. ± is the peak's standard error."
        yield Section("The receiver's elements", text, table=Table(header, rows, "elements"))


def _profiles(flux: FluxMap) -> Section:
    png = to_png(flux_figures.profile_figure(flux))
    if flux.is_linear:
        return Section("Profiles", png=png)
    digits = max(2, 1 - int(np.floor(np.log10((flux.brightest.detail or flux).cell_m.min()))))
    rows = [
        [f"{row['intercept']:.0%}", number(row["circle_m"], digits), number(row["square_m"], digits)]
        for row in flux_summary(flux)["receiver_widths"]
    ]
    text = "The intercept is the share of the reflected light that a circle or square on the receiver's centre catches."
    return Section(
        "Profiles and intercept", text, png, Table(["intercept", "circle diameter (m)", "square side (m)"], rows)
    )


def _budget(flux: FluxMap) -> Section:
    powers = {**asdict(flux.losses_w), "received": flux.power_w}
    total = max(sum(powers.values()), 1e-300)
    rows = [
        [name, number(power, 1), number(100 * power / total, 2)]
        for name, power in {**powers, "sunlight × mirror area": total}.items()
    ]
    return Section("Where the sunlight goes", table=Table(["", "power (W)", "share (%)"], rows))
