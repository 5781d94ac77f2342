"""What the report says about a predicted spot, and about its comparison with photos."""

from dataclasses import asdict

import numpy as np

from heliofringe.flux.comparison import Comparison, all_warnings
from heliofringe.flux.maps import FluxMap
from heliofringe.formats.summaries import comparison_summary, flux_summary
from heliofringe.report import flux_figures
from heliofringe.report.page import Findings, Section, Table, number, to_png
from heliofringe.report.verdicts import comparison_verdict, flux_verdict
from heliofringe.workers import Workers

_MOST_DRAWN = 24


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


def comparison_findings(comparisons: list[Comparison], workers: Workers) -> Findings:
    median = comparison_summary(comparisons)["median"]
    header = [
        "photo",
        "r² core",
        "r² core, design",
        "r²",
        "r², design",
        "contour areas (%)",
        "aimed at u (m)",
        "aimed at v (m)",
        "pointing error (mrad)",
    ]
    rows = [
        [
            spot.image,
            *(number(score, 4) for score in (spot.r2_core, spot.r2_core_ideal, spot.r2, spot.r2_ideal)),
            number(spot.contour_area_difference_percent, 1),
            *(number(offset, 3) for offset in spot.pointing_error_uv_m),
            number(spot.pointing_error_mrad, 2),
        ]
        for spot in comparisons
    ]
    drawn = comparisons[:_MOST_DRAWN]
    pictures = list(
        workers.at_most(1).map(
            lambda spot: to_png(flux_figures.comparison_figure(spot)), drawn, "Drawing the spots", len(drawn)
        )
    )
    return Findings(
        comparison_verdict(comparisons),
        [
            (f"{median['r2_core']:.4f}", "r² of the spot's core, median"),
            (f"{median['contour_area_difference_percent']:.1f}%", "contour areas differ"),
        ],
        all_warnings(comparisons),
        [
            Section(
                "Prediction against photos",
                "Both maps are scaled to the same power and laid centroid on centroid; "
                "the shift gives the beam's pointing error. "
                "The core is where the photo exceeds 10 % of its peak. Contours "
                "run from 10 % to 80 % of each map's peak."
                + (f" The first {len(drawn)} photos are drawn." if len(drawn) < len(comparisons) else ""),
                table=Table(header, rows),
            ),
            *(Section(spot.image, png=picture) for spot, picture in zip(drawn, pictures, strict=True)),
        ],
    )
