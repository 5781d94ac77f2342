"""What the report says about the light on a receiver."""

from dataclasses import asdict

import numpy as np

from heliofringe.flux.maps import FluxMap
from heliofringe.formats.flux_summaries import flux_summary
from heliofringe.report import flux_figures
from heliofringe.report.flux_verdicts import flux_verdict
from heliofringe.report.page import Findings, Section, Table, number, to_png


def flux_findings(flux: FluxMap, conditions: str) -> Findings:
    powers = {**asdict(flux.losses_w), "received": flux.power_w}
    view = "The tube is unrolled: u is the arc, v its length." if flux.is_tube else "Seen from the receiver's front."
    total = max(sum(powers.values()), 1e-300)
    budget = [
        [name, number(power, 1), number(100 * power / total, 2)]
        for name, power in {**powers, "sunlight × mirror area": total}.items()
    ]
    digits = max(2, 1 - int(np.floor(np.log10(flux.cell_m.min()))))
    widths = [
        [f"{row['intercept']:.0%}", number(row["circle_m"], digits), number(row["square_m"], digits)]
        for row in flux_summary(flux)["receiver_widths"]
    ]
    return Findings(
        flux_verdict(flux),
        [
            (f"{flux.power_w / 1e3:,.2f} kW", "power on the receiver"),
            (f"{flux.peak_w_m2 / 1e3:,.2f} kW/m²", "peak flux"),
        ],
        list(flux.warnings),
        [
            Section(
                "Predicted flux", f"{conditions} {flux.rays:,} rays. {view}", to_png(flux_figures.flux_figure(flux))
            ),
            Section(
                "Profiles and intercept" if widths else "Profiles",
                (
                    "The intercept is the share of the reflected light that a circle "
                    "or square on the receiver's centre catches."
                )
                if widths
                else "",
                to_png(flux_figures.profile_figure(flux)),
                Table(["intercept", "circle diameter (m)", "square side (m)"], widths) if widths else None,
            ),
            Section("Where the sunlight goes", table=Table(["", "power (W)", "share (%)"], budget)),
        ],
    )
