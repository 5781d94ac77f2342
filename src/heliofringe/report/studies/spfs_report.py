"""The report of the sampling study."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from heliofringe.report.page import Findings, Section, Table, new_figure, number, to_png
from heliofringe.report.studies.study_verdicts import spfs_verdict
from heliofringe.studies.sampling_density import RECEIVERS, SMOOTHING, TOLERANCE, Hour, SpfsStudy, Trial

_STYLES = {"mean": ("-", "o", "cell means"), "point": ("--", "x", "point samples")}


def spfs_findings(study: SpfsStudy, labels: Sequence[str], conditions: str) -> Findings:
    """`labels` name the hours. Profiles and intercepts are drawn for the first."""
    first = study.hours[0]
    return Findings(
        spfs_verdict(study),
        [
            (str(study.converged("mean")), "SPFS for cell means"),
            (str(study.converged("point")), "SPFS for point samples"),
            (f"{first.floor.rms_from_finest_w_m2 / 1e3:.2g} kW/m²", "Monte Carlo floor, RMS"),
        ],
        list(study.warnings),
        [
            Section(
                "Convergence",
                f"{conditions} A density has converged when its central profiles and the RMS of its map differ from "
                f"the finest by at most {TOLERANCE:.0%} of the peak, and its four intercepts by at most "
                f"{TOLERANCE:.0%}. For this test, maps are smoothed by {1e3 * SMOOTHING:g} mrad against ray noise. "
                "The floor is what other rays alone change. All densities share their rays, so much of the noise "
                "cancels between them, and the curves can pass below the floor.",
                to_png(_convergence_figure(study, labels)),
            ),
            Section(
                "Flux profiles",
                f"{labels[0]}; through the centroid, smoothed.",
                to_png(_profile_figure(first)),
            ),
            Section(
                "Intercepts",
                f"{labels[0]}. Each receiver is sized to catch its share at the finest sampling; "
                f"the band is ± {TOLERANCE:.0%}.",
                to_png(_intercept_figure(study, first)),
            ),
            *(Section(label, table=_table(hour)) for label, hour in zip(labels, study.hours, strict=True)),
            Section(
                "The published study",
                "Iriarte-Cornejo et al. (Solar Energy 174, 2018) found that 48 SPFS converges to 1 % on a heliostat "
                "with 1.2 m facets and 2.28 mrad of slope error, and that 24 is enough below 2 mrad. Their floor was "
                "0.05 kW/m² at 10 million rays on 5 cm cells. The density needed depends on how fine a surface's "
                "ripples are, and on the tracer: this one interpolates slopes between samples.",
            ),
        ],
    )


def _table(hour: Hour) -> Table:
    def row(name: str, trial: Trial) -> list[str]:
        return [
            name,
            str(trial.spfs),
            number(trial.peak_w_m2 / 1e3, 2),
            *(number(100 * share, 2) for share in trial.intercepts),
            number(trial.rms_from_next_w_m2 / 1e3, 3),
            number(trial.rms_from_finest_w_m2 / 1e3, 3),
            number(trial.r2, 5),
            number(100 * trial.difference, 2),
        ]

    receivers = [
        f"{outline} of {width:.3g} m (%)" for (outline, _), width in zip(RECEIVERS, hour.receiver_widths_m, strict=True)
    ]
    differences = ["RMS from next (kW/m²)", "RMS from finest (kW/m²)", "r²", "largest difference (%)"]
    rows = [row(sampling, trial) for sampling, trials in hour.trials.items() for trial in trials]
    return Table(["sampling", "SPFS", "peak (kW/m²)", *receivers, *differences], [*rows, row("floor", hour.floor)])


def _convergence_figure(study: SpfsStudy, labels: Sequence[str]) -> Figure:
    figure = new_figure(height=7.6)
    panels = figure.subplots(2, 2).ravel()
    measures: dict[str, Callable[[Trial], float]] = {
        "largest difference (%)": lambda trial: 100 * trial.difference,
        "1 − r²": lambda trial: 1 - trial.r2,
        "RMS from the finest sampling (kW/m²)": lambda trial: trial.rms_from_finest_w_m2 / 1e3,
        "RMS from the next sampling (kW/m²)": lambda trial: trial.rms_from_next_w_m2 / 1e3,
    }
    for axes, (name, measure) in zip(panels, measures.items(), strict=True):
        for index, (label, hour) in enumerate(zip(labels, study.hours, strict=True)):
            for sampling, trials in hour.trials.items():
                line, marker, _ = _STYLES[sampling]
                values = [measure(trial) for trial in trials[:-1]]
                axes.plot(study.densities[:-1], values, line, marker=marker, markersize=4, color=f"C{index}")
            floor = np.nan_to_num(measure(hour.floor), nan=hour.floor.rms_from_finest_w_m2 / 1e3)
            axes.axhline(floor, color=f"C{index}", linestyle=":", linewidth=1.2)
            axes.plot([], [], color=f"C{index}", label=label)
        axes.set_yscale("log", nonpositive="mask")
        _density_axis(axes, study, name)
    panels[0].axhline(100 * TOLERANCE, color="black", linewidth=1)
    keys = [*_STYLES.values(), (":", "", "Monte Carlo floor")]
    for line, marker, name in keys:
        panels[1].plot([], [], line, marker=marker, color="0.3", label=name)
    figure.legend(*panels[1].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def _profile_figure(hour: Hour) -> Figure:
    figure = new_figure(height=6.4)
    panels = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=[3, 2])
    trials = hour.trials["mean"]
    finest = trials[-1].profiles_w_m2
    for trial, colour in zip(trials, colormaps["viridis_r"](np.linspace(0.08, 1, len(trials))), strict=True):
        for axis, (above, below) in enumerate(panels.T):
            above.plot(hour.places_m, trial.profiles_w_m2[axis] / 1e3, color=colour, label=str(trial.spfs))
            below.plot(hour.places_m, 100 * (trial.profiles_w_m2[axis] - finest[axis]) / finest.max(), color=colour)
    for name, (above, below) in zip("uv", panels.T, strict=True):
        below.axhspan(-100 * TOLERANCE, 100 * TOLERANCE, color="0.9", zorder=0)
        below.set(xlabel=f"{name} (m)", ylim=(-5, 5))
        above.grid(alpha=0.3)
    panels[0, 0].set(ylabel="flux (kW/m²)", ylim=(0, None))
    panels[1, 0].set_ylabel("less the finest (% of peak)")
    panels[0, 1].legend(title="SPFS, cell means", fontsize=8, title_fontsize=8)
    return figure


def _intercept_figure(study: SpfsStudy, hour: Hour) -> Figure:
    figure = new_figure(height=3.8)
    panels = dict(zip(dict.fromkeys(share for _, share in RECEIVERS), figure.subplots(1, 2), strict=True))
    for index, (outline, share) in enumerate(RECEIVERS):
        for sampling, trials in hour.trials.items():
            line, marker, name = _STYLES[sampling]
            values = [100 * trial.intercepts[index] for trial in trials]
            colour = "C0" if outline == "circle" else "C1"
            panels[share].plot(study.densities, values, line, marker=marker, color=colour, label=f"{outline}, {name}")
    for share, axes in panels.items():
        axes.axhspan(100 * share * (1 - TOLERANCE), 100 * share * (1 + TOLERANCE), color="0.9", zorder=0)
        _density_axis(axes, study, f"intercept (%), sized for {share:.0%}")
    axes.legend(fontsize=8)
    return figure


def _density_axis(axes: Axes, study: SpfsStudy, ylabel: str) -> None:
    axes.set_xscale("function", functions=(lambda spfs: np.sqrt(np.abs(spfs)), np.square))
    axes.set(xlabel="samples per facet side", ylabel=ylabel, xticks=study.densities)
    axes.set_xlim(0.5, 1.04 * study.densities[-1])
    axes.axvline(study.converged_spfs, color="0.5", linewidth=5, alpha=0.25)
    axes.grid(alpha=0.3)
