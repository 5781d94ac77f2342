"""The report of a camera's position."""

import numpy as np
from matplotlib.figure import Figure

from heliofringe.calibration.resection import Resection
from heliofringe.report.calibration.calibration_verdicts import position_verdict
from heliofringe.report.page import Findings, Section, Table, new_figure, number, to_png

_MOST_LABELS = 40


def position_findings(resection: Resection) -> Findings:
    stds = np.sqrt(np.diag(resection.covariance))
    rows = [
        [name, number(x, 2), number(y, 2), number(1e3 * miss, 0), "" if used else "blunder"]
        for name, (x, y), miss, used in zip(
            resection.sightings.names, resection.residuals_px, resection.residuals_m, resection.used, strict=True
        )
    ]
    is_relative = resection.position_wgs84 is not None and resection.epsg is None
    origin = " from the points' middle" if is_relative else ""
    return Findings(
        position_verdict(resection),
        [
            (f"{value:.3f} ± {std:.3f} m", axis + origin)
            for value, std, axis in zip(resection.position_m, stds, ("east", "north", "up"), strict=True)
        ],
        resection.warnings,
        [
            Section(
                "Points",
                f"Residuals are seen minus fitted. They are {resection.scatter:.2f} times as large as the stated "
                "uncertainties predict.",
                to_png(_points_figure(resection)),
                Table(["point", "x (px)", "y (px)", "miss (mm)", ""], rows),
            )
        ],
    )


def _points_figure(resection: Resection) -> Figure:
    figure, used, sightings = new_figure(11, 4.8), resection.used, resection.sightings
    plan, cloud = figure.subplots(1, 2, width_ratios=[1.4, 1])
    places = sightings.points_m[:, :2]
    plan.plot(*places[used].T, "o", label="point")
    if not used.all():
        plan.plot(*places[~used].T, "X", color="#c2185b", markersize=9, label="blunder")
    plan.plot(*resection.position_m[:2], "^", color="black", markersize=9, label="camera")
    for row in np.flatnonzero(~used | (len(used) <= _MOST_LABELS)):
        name = sightings.names[row][:24]
        plan.annotate(name, places[row], xytext=(5, 3), textcoords="offset points", fontsize=7, parse_math=False)
    plan.set(xlabel="east (m)", ylabel="north (m)")
    plan.set_aspect("equal", "datalim")
    plan.ticklabel_format(useOffset=False, style="plain")
    plan.legend()
    reach = 1.15 * np.abs(resection.residuals_px[used]).max() + 1e-3
    cloud.plot(*resection.residuals_px[used].T, "o")
    cloud.set(xlim=(-reach, reach), ylim=(reach, -reach), aspect="equal")
    cloud.set(xlabel="x residual (px)", ylabel="y residual (px)")
    cloud.grid()
    return figure
