"""What the report says about photographed spots, and about their comparison with a prediction."""

from typing import Any

from heliofringe.formats.results.spot_summaries import comparison_summary
from heliofringe.report.page import Findings, Section, Table, date_text, number, to_png
from heliofringe.report.spots import spot_figures
from heliofringe.report.spots.spot_sheets import photo_sheet
from heliofringe.report.spots.spot_verdicts import comparison_verdict, location_verdict
from heliofringe.spots.comparison import Comparison, all_warnings, by_sun
from heliofringe.spots.spot import Spot, spot_warnings
from heliofringe.workers import Workers

_MOST_DRAWN = 10
_PHOTOS_A_SHEET = 60


def comparison_findings(comparisons: list[Comparison], workers: Workers) -> Findings:
    spots, (main, estimated) = [each.spot for each in comparisons], by_sun(comparisons)
    if not main:
        sections = [*_photo_sections(spots), _reading_section(spots)]
        return Findings(comparison_verdict(comparisons), [], all_warnings(comparisons), sections)
    summary = comparison_summary(comparisons)
    median, fit = summary["median"], summary.get("fit")
    figures = [
        (f"{median['r2_core']:.4f}", "r² of the spot's core, median"),
        (f"{median['r2_core_ideal']:.4f}", "the same for the design"),
        (f"{median['contour_area_difference_percent']:.1f}%", "contour areas differ"),
    ]
    overview = [
        Section(
            "Prediction against photos",
            "Both maps are scaled to the same power and laid centroid on centroid; the shift gives the beam's "
            "pointing error. The core is where the photo exceeds 10 % of its peak: r² over the whole spot forgives "
            "wrong models. Contours run from 10 % to 80 % of each map's peak.",
            to_png(spot_figures.scores_figure(comparisons)) if len(comparisons) > 4 else None,
            _score_table(comparisons, main) if len(main) <= _MOST_DRAWN else None,
        )
    ]
    # Long tables come last.
    apart = [Section("Scores", table=_score_table(comparisons, main))] if len(main) > _MOST_DRAWN else []
    if estimated:
        text = "These count in none of the leading figures, and their pointing errors mean nothing."
        apart.append(Section("Photos with an estimated sun", text, table=_score_table(comparisons, estimated)))
    if fit:
        overview.append(_fit_section(fit))
    overview += _photo_sections(spots)
    apart.append(_reading_section(spots))
    drawn = _worth_drawing([each for each in comparisons if not each.spot.absence])
    pictures = workers.at_most(1).map(
        lambda each: to_png(spot_figures.comparison_figure(each)), drawn, "Drawing the spots", len(drawn)
    )
    sections = [
        Section(each.image, " ".join(f"{remark[0].upper()}{remark[1:]}." for remark in each.spot.remarks), picture)
        for each, picture in zip(drawn, pictures, strict=True)
    ]
    return Findings(comparison_verdict(comparisons), figures, all_warnings(comparisons), overview + sections + apart)


def location_findings(spots: list[Spot]) -> Findings:
    def figures(spot: Spot) -> list[str]:
        if spot.centroid_uv_m is None:
            return ["no spot", *"–" * 5]
        values = (*spot.centroid_uv_m, spot.centroid_uncertainty_m or 0, *spot.target.to_site(spot.centroid_uv_m))
        return [number(value, 3) for value in values]

    rows = [[f"{index}: {spot.image}", *figures(spot)] for index, spot in enumerate(spots, start=1)]
    table = Table(["photo", "u (m)", "v (m)", "uncertainty (m)", "east (m)", "north (m)", "up (m)"], rows)
    text = (
        "The centroid of the light that the photo shows, without the daylight and other spots. Its standard "
        "uncertainty is that of the distance, and takes the given corners to be right within half a pixel."
    )
    sections = [*_photo_sections(spots), Section("Centres", text, table=table), _reading_section(spots)]
    return Findings(location_verdict(spots), [], spot_warnings(spots), sections)


def _worth_drawing(comparisons: list[Comparison]) -> list[Comparison]:
    """Of many, the worst, the middle and the best."""
    if len(comparisons) <= _MOST_DRAWN:
        return comparisons
    ranked, middle = sorted(comparisons, key=lambda each: each.r2_core), len(comparisons) // 2
    return [*ranked[:4], *ranked[middle - 1 : middle + 1], *ranked[-2:]]


def _photo_sections(spots: list[Spot]) -> list[Section]:
    """Every photo, on as many sheets as that takes."""
    text = (
        "On the left is each photo as it was read, with the corners used in green: TL is the target's top left as seen "
        "from the front, and TR its top right. Orange dots are the corners as given, where the target has moved. "
        "On the right is the light that is left on the target without the daylight; grey cells are masked, because "
        "they are clipped, on a mark, or lit by other light. The cross is the centroid."
    )
    starts = range(0, len(spots), _PHOTOS_A_SHEET)
    return [
        Section(
            "All spots, with their photos and corners" if not start else f"Photos from number {start + 1}",
            "" if start else text,
            photo_sheet(spots[start : start + _PHOTOS_A_SHEET], start + 1, is_compact=len(spots) > _MOST_DRAWN),
        )
        for start in starts
    ]


def _reading_section(spots: list[Spot]) -> Section:
    def row(index: int, spot: Spot) -> list[str]:
        photo = spot.photo
        return [
            f"{index}: {photo.name}",
            "  ".join(f"({x:.1f}, {y:.1f})" for x, y in photo.corners_px),
            "–" if photo.drift_px is None else number(photo.drift_px, 1),
            "–"
            if photo.taken is None
            else date_text(photo.taken) + " (from the photo)" * (photo.taken_from == "photo"),
            {None: "table", 1.0: "linear", "srgb": "sRGB"}.get(photo.gamma, f"gamma {photo.gamma}"),
        ]

    header = ["photo", "corners used (px)", "drift (px)", "taken", "tone curve"]
    text = "The drift is that of the corner that moved most. It is absent where the target was not followed."
    return Section("How the photos were read", text, table=Table(header, [row(*each) for each in enumerate(spots, 1)]))


def _score_table(comparisons: list[Comparison], shown: list[Comparison]) -> Table:
    header = ["photo", "r² core", "r² core, design", "r²", "r², design", "contour areas (%)", "core clipped (%)"]
    header += ["aimed at u (m)", "aimed at v (m)", "pointing error (mrad)"]
    header += ["r² core, fitted", "held out"] if shown[0].fitted else []
    rows = [
        [
            f"{index}: {each.image}",
            *(number(score, 4) for score in (each.r2_core, each.r2_core_ideal, each.r2, each.r2_ideal)),
            number(each.contour_area_difference_percent, 1),
            number(100 * each.spot.clipped_share, 1),
            *(number(offset, 3) for offset in each.pointing_error_uv_m),
            number(each.pointing_error_mrad, 2),
            *_fitted_cells(each) * bool(shown[0].fitted),
        ]
        for index, each in enumerate(comparisons, start=1)
        if each.sun_estimated == shown[0].sun_estimated
    ]
    return Table(header, rows)


def _fitted_cells(comparison: Comparison) -> list[str]:
    fitted = comparison.fitted
    return [number(fitted.r2_core, 4), "yes" if fitted.held_out else "no"] if fitted else ["–", "–"]


def _fit_section(fit: dict[str, Any]) -> Section:
    groups = {"fitted_to": "fitted to", "held_out": "held out", "held_out_estimated_sun": "held out, estimated sun"}
    scores = ("r2_core_unfitted", "r2_core", "r2_core_ideal")
    rows = [
        [label, str(fit[group]["photos"]), *(number(fit[group][score], 4) for score in scores)]
        for group, label in groups.items()
        if group in fit
    ]
    return Section(
        "The fit",
        f"{', '.join(f'{name} = {value:g}' for name, value in fit['parameters'].items())}. Only the photos held out "
        "test it. A better score shows that a parameter can explain the difference, and not that it caused it.",
        table=Table(["photos", "count", "median r² core, unfitted", "fitted", "design, same parameters"], rows),
    )
