"""The report of the sensitivity study."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from heliofringe.report.page import Findings, Section, Table, new_figure, number, to_png
from heliofringe.report.studies.study_verdicts import sensitivity_verdict
from heliofringe.studies.sensitivity import AS_MEASURED, DESIGN, Change, SensitivityStudy, Series

_SCALED: tuple[Series, ...] = ("slope", "canting")


def sensitivity_findings(study: SensitivityStudy, conditions: str) -> Findings:
    loss, corners = study.loss, [AS_MEASURED, Change(canting=0.0), Change(slope=0.0), DESIGN]
    scaled = [change for series in _SCALED for change in study.series[series]]
    return Findings(
        sensitivity_verdict(study),
        [
            (f"{study.outcomes[AS_MEASURED].intercept:.1%}", "intercept as measured"),
            (f"{number(loss.canting_w, 0)} W", "lost to canting"),
            (f"{number(loss.shape_w, 0)} W", "lost to shape"),
        ],
        list(study.warnings),
        [
            Section(
                "Canting against shape",
                f"{conditions} The circle is the receiver. Each kind of error is charged with the mean of what it "
                "costs alone and what it adds to the other, so that the two parts add up to the loss.",
                to_png(_spot_figure(study, corners)),
                _table(study, corners),
            ),
            Section(
                "Errors scaled",
                "One kind of error is scaled while the other stays as measured.",
                to_png(_scale_figure(study)),
                _table(study, list(dict.fromkeys(scaled))),
            ),
            Section(
                "Another focal distance",
                "First the heliostat is canted for the other distance and stays where it is. Then it is also moved "
                "there, along its line to the target. Facets and receiver stay the same.",
                to_png(_spot_figure(study, study.series["focal"])),
                _table(study, list(dict.fromkeys([AS_MEASURED, *study.series["focal"]]))),
            ),
        ],
    )


def _name(change: Change) -> str:
    if change in (AS_MEASURED, DESIGN):
        return "design" if change == DESIGN else "as measured"
    parts = {
        f"focal length × {change.focal_length:g}": change.focal_length != change.range,
        f"focal length and range × {change.range:g}": change.range != 1,
        f"slope errors × {change.slope:g}" if change.slope else "design shapes": change.slope != 1,
        f"canting errors × {change.canting:g}" if change.canting else "design canting": change.canting != 1,
    }
    return ", ".join(part for part, changed in parts.items() if changed)


def _table(study: SensitivityStudy, changes: list[Change]) -> Table:
    now = study.outcomes[AS_MEASURED].power_w
    rows = [
        [
            _name(change),
            number(outcome.power_w, 0),
            number(outcome.power_w - now, 0),
            number(100 * outcome.intercept, 1),
            number(outcome.flux.peak_w_m2 / 1e3, 2),
            number(outcome.diameter_95_m, 2),
        ]
        for change in changes
        for outcome in [study.outcomes[change]]
    ]
    return Table(["case", "power (W)", "change (W)", "intercept (%)", "peak (kW/m²)", "diameter for 95 % (m)"], rows)


def _spot_figure(study: SensitivityStudy, changes: list[Change]) -> Figure:
    figure = new_figure(height=3.3)
    panels = figure.subplots(1, len(changes), sharex=True, sharey=True)
    spots = [study.outcomes[change].flux for change in changes]
    peak = max(spot.peak_w_m2 for spot in spots) / 1e3
    reach = max(1.1 * study.receiver_width_m, *(spot.size_m[0] for spot in spots)) / 2
    for axes, change, spot in zip(panels, changes, spots, strict=True):
        half = spot.size_m[0] / 2
        image = axes.imshow(spot.flux_w_m2 / 1e3, extent=(-half, half) * 2, cmap="inferno", vmin=0, vmax=peak)
        axes.add_patch(Circle((0, 0), study.receiver_width_m / 2, fill=False, edgecolor="#5ce1ff"))
        axes.set(xlabel="u (m)", xlim=(-reach, reach), ylim=(-reach, reach), facecolor=image.cmap(0.0))
        axes.set_title(_name(change).replace(", ", ",\n"), fontsize=10)
    panels[0].set_ylabel("v (m)")
    figure.colorbar(image, ax=panels, label="flux (kW/m²)", shrink=0.75)
    return figure


def _scale_figure(study: SensitivityStudy) -> Figure:
    figure = new_figure(height=7.0)
    (intercepts, peaks), profiles = figure.subplots(2, 2)
    for series, marker, axes in zip(_SCALED, "os", profiles, strict=True):
        outcomes = [study.outcomes[change] for change in study.series[series]]
        scales = [getattr(change, series) for change in study.series[series]]
        intercepts.plot(scales, [100 * case.intercept for case in outcomes], marker=marker, label=f"{series} errors")
        peaks.plot(scales, [case.flux.peak_w_m2 / 1e3 for case in outcomes], marker=marker)
        for scale, outcome in zip(scales, outcomes, strict=True):
            u, flux = outcome.flux.profiles()[0]
            axes.plot(u, flux / 1e3, label=f"× {scale:g}")
        _finish(axes, "u (m), through the centroid", "flux (kW/m²)")
        axes.set_xlim(*(sign * study.outcomes[AS_MEASURED].flux.size_m[0] * 0.7 for sign in (-1, 1)))
        axes.legend(title=f"{series} errors", fontsize=8, title_fontsize=8)
    _finish(intercepts, "factor on the errors", "intercept (%)")
    _finish(peaks, "factor on the errors", "peak flux (kW/m²)")
    intercepts.legend()
    return figure


def _finish(axes: Axes, xlabel: str, ylabel: str) -> None:
    axes.set(xlabel=xlabel, ylabel=ylabel, ylim=(0, 1.05 * axes.get_ylim()[1]))
    axes.grid(alpha=0.3)
