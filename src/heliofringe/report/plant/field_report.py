"""The report of a field study."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from heliofringe.formats.results.field_files import group_rows, scale_rows
from heliofringe.geometry.target import Target
from heliofringe.report.flux.flux_report import flux_findings
from heliofringe.report.page import Findings, Section, Table, date_text, new_figure, number, to_png
from heliofringe.report.plant.field_map import draw_values, frame_field, plain
from heliofringe.report.studies.study_verdicts import field_verdict
from heliofringe.studies.field import FieldStudy

_MOST_DRAWN = 10  # groups
# Heading, factor and digits of each column.
_LIGHT = {
    "power_w": ("power (kW)", 1e-3, 1),
    "peak_w_m2": ("peak (kW/m²)", 1e-3, 1),
    "intercept": ("intercept (%)", 100, 1),
}
_GROUPS = {
    "heliostats": ("heliostats", 1, 0),
    "mean_range_m": ("mean range (m)", 1, 0),
    **_LIGHT,
    "power_share": ("share of power (%)", 100, 1),
    "peak_share": ("share of peak (%)", 100, 1),
    "shaded": ("shaded (%)", 100, 2),
    "blocked": ("blocked (%)", 100, 2),
}
_SCALES = {**_LIGHT, "diameter_90_m": ("circle for 90 % (m)", 1, 2)}


def field_findings(study: FieldStudy, receiver: Target, conditions: str, canting_scale: float) -> Findings:
    count, borrowed = len(study.heliostats["id"]), int(study.heliostats["borrowed"].sum())
    groups, scales = group_rows(study), scale_rows(study)
    sections = [
        Section(
            "The field",
            f"Heliostats with their own measurement: {count - borrowed:,}; with a borrowed one, canted for their "
            f"place: {borrowed:,}. {_dates(study)} Canting errors are "
            f"{'as measured' if canting_scale == 1 else f'{canting_scale:g} times those measured'}. "
            "The triangle is the receiver. Shares are of the sunlight on each heliostat's mirror area.",
            to_png(_field_figure(study, receiver)),
        ),
        Section(
            "Groups",
            "Each group is traced with all the others standing. Its share of the peak is taken where the field's flux "
            "is within 5% of its peak. Shaded is a share of the sunlight that falls its way, and blocked of what it "
            "reflects." + (f" The {_MOST_DRAWN} strongest are drawn." if len(groups) > _MOST_DRAWN else ""),
            to_png(_group_figure(study)),
            _table("group", [row["group"] for row in groups], groups, _GROUPS),
        ),
    ]
    if len(scales) > 1:
        sections.append(
            Section(
                "Slope errors scaled",
                "Each facet's departure from its design shape is scaled; its canting stays.",
                to_png(_scale_figure(study)),
                _table("slope errors", [f"× {row['slope_scale']:g}" for row in scales], scales, _SCALES),
            )
        )
    return Findings(field_verdict(study), sections=sections) + replace(
        flux_findings(study.flux, conditions), verdict=[]
    )


def _dates(study: FieldStudy) -> str:
    if not study.taken:
        return "No measurement says when it was taken."
    first, last = date_text(study.taken[0]), date_text(study.taken[-1])
    when = f"at {first}" if first == last else f"from {first} to {last}"
    return f"The frames were taken {when}; contributions.csv has each heliostat's capture and date."


def _table(kind: str, names: list[str], rows: list[dict], columns: dict[str, tuple[str, float, int]]) -> Table:
    return Table(
        [kind, *(heading for heading, _, _ in columns.values())],
        [
            [name, *(number(factor * row[key], digits) for key, (_, factor, digits) in columns.items())]
            for name, row in zip(names, rows, strict=True)
        ],
    )


def _field_figure(study: FieldStudy, receiver: Target) -> Figure:
    figure, columns = new_figure(height=4.7), study.heliostats
    places, percent = np.column_stack([columns["east_m"], columns["north_m"]]), columns["sunlight_w"].clip(1e-300) / 100
    received, obstructed = columns["power_w"] / percent, (columns["shading_w"] + columns["blocking_w"]) / percent
    maps = [
        (received, "received (%)", {"cmap": "viridis"}),
        (obstructed, "shaded or blocked (%)", {"cmap": "OrRd", "vmin": 0, "vmax": max(obstructed.max(), 1.0)}),
    ]
    for axes, (values, label, colours) in zip(figure.subplots(1, 2), maps, strict=True):
        diameter = frame_field(axes, np.vstack([places, receiver.centre_m[:2]]), 280)
        draw_values(axes, places, values, diameter, label, **colours)
        axes.plot(*receiver.centre_m[:2], "k^")
    return figure


def _group_figure(study: FieldStudy) -> Figure:
    figure = new_figure(height=3.8)
    strongest = sorted(study.groups, key=lambda name: -study.groups[name].power_w)[:_MOST_DRAWN]
    # All on the lines through the whole field's centroid, so that they add up.
    maps = [study.flux, *(replace(study.groups[name], centroid_uv_m=study.flux.centroid_uv_m) for name in strongest)]
    for index, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        profiles = [flux.profiles()[index] for flux in maps]
        lines = [
            axes.plot(places, values / 1e3, color=f"C{row - 1}" if row else "black")[0]
            for row, (places, values) in enumerate(profiles)
        ]
        axes.set(xlabel=f"{'uv'[index]} (m)", ylabel="" if index else "flux (kW/m²)")
        axes.grid(alpha=0.3)
    axes.set_ylim(bottom=0)
    figure.legend(lines, ["whole field", *(f" {plain(name)}" for name in strongest)], loc="outside right upper")
    return figure


def _scale_figure(study: FieldStudy) -> Figure:
    figure = new_figure(height=3.8)
    left, right = figure.subplots(1, 2)
    maps = study.by_slope_scale
    for scale, flux in maps.items():
        places, values = flux.profiles()[0]
        left.plot(places, values / 1e3, label=f"× {scale:g}")
    left.set(xlabel="u (m)", ylabel="flux (kW/m²)", ylim=(0, None))
    for name, label, style in (("peak_w_m2", "peak", "ko-"), ("power_w", "power", "ks--")):
        whole = getattr(study.flux, name) or np.nan
        right.plot(list(maps), [100 * getattr(flux, name) / whole for flux in maps.values()], style, label=label)
    right.set(xlabel="factor on the slope errors", ylabel="% of that as measured")
    for axes in (left, right):
        axes.legend()
        axes.grid(alpha=0.3)
    return figure
