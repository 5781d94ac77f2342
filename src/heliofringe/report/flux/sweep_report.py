"""What the report says about a sweep and a series."""

import numpy as np

from heliofringe.arrays import Array
from heliofringe.formats.results.flux_summaries import series_summary
from heliofringe.report.page import Findings, Section, Table, new_figure, number, to_png

_SWEEP_COLUMNS = {
    "power_w": ("power (W)", 1.0, 1),
    "peak_w_m2": ("peak flux (kW/m²)", 1e-3, 2),
    "spot_radius_m": ("95 % spot radius (mm)", 1e3, 2),
    "mean_concentration": ("mean concentration (suns)", 1.0, 1),
}


def sweep_findings(key: str, columns: dict[str, Array]) -> Findings:
    figure, values = new_figure(height=6.2), columns["value"]
    for axes, (name, (label, scale, _)) in zip(
        figure.subplots(2, 2, sharex=True).flat, _SWEEP_COLUMNS.items(), strict=True
    ):
        axes.plot(values, scale * columns[name], "o-", color="#0072b2", markersize=4)
        axes.set_xlabel(key, parse_math=False)
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    rows = [
        [
            f"{value:g}",
            *(number(scale * columns[name][row], digits) for name, (_, scale, digits) in _SWEEP_COLUMNS.items()),
        ]
        for row, value in enumerate(values)
    ]
    best = {name: values[columns[name].argmax()] for name in ("power_w", "peak_w_m2")}
    return Findings(
        [
            f"Over the sweep of {key}, the power is highest at {best['power_w']:g} "
            f"and the peak flux at {best['peak_w_m2']:g}."
        ],
        sections=[
            Section(
                "Sweep", png=to_png(figure), table=Table([key, *(label for label, *_ in _SWEEP_COLUMNS.values())], rows)
            )
        ],
    )


def series_findings(period: str, columns: dict[str, Array]) -> Findings:
    figure, summary = new_figure(height=4.0), series_summary(columns)
    left, right = figure.subplots(1, 2)
    if period == "day":
        left.plot(columns["solar_hour"], columns["power_w"] / 1e3, "o-", color="#0072b2", markersize=4)
        right.plot(columns["solar_hour"], columns["irradiance_w_m2"], "o-", color="#d55e00", markersize=4)
        right.set(xlabel="solar time (h)", ylabel="direct irradiance (W/m²)", ylim=(0, None))
        left.set(xlabel="solar time (h)", ylabel="power (kW)", ylim=(0, None))
    else:
        figure.colorbar(
            left.scatter(columns["day"], columns["solar_hour"], c=columns["power_w"] / 1e3, cmap="viridis"),
            label="power (kW)",
        )
        days, rows = np.unique(columns["day"], return_inverse=True)
        stands_for = np.diff(days).min(initial=365)
        right.plot(days, np.bincount(rows, columns["energy_kwh"]) / stands_for, "o-", color="#0072b2", markersize=4)
        left.set(xlabel="day of the year", ylabel="solar time (h)")
        right.set(xlabel="day of the year", ylabel="energy per day (kWh)", ylim=(0, None))
    return Findings(
        [
            f"Over the {period} the receiver gets {summary['energy_kwh']:,.1f} kWh, from "
            f"{summary['direct_kwh_m2']:,.1f} kWh/m² of direct sunlight."
        ],
        [(f"{summary['energy_kwh']:,.1f} kWh", f"energy in the {period}")],
        sections=[
            Section(
                f"The {period}", f"{summary['steps']} steps between sunrise and sunset, without clouds.", to_png(figure)
            )
        ],
    )
