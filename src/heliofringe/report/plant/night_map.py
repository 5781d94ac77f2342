"""The page of a night's plan: a map of the groups, and their timetable."""

from collections.abc import Sequence

import numpy as np

from heliofringe.acquisition.night.groups import Field, Group
from heliofringe.acquisition.night.timing import Timetable, hours_and_minutes
from heliofringe.arrays import Array
from heliofringe.geometry.frames import azimuth_elevation_deg
from heliofringe.report.page import render_template

_HUE_STEP_DEG = 137.5  # the golden angle: groups that follow each other, or nearly, differ most
_MARGIN = 0.04  # of the map's longer side
_LABEL = 0.016  # likewise: the height of text
_SCALES_M = (10, 20, 50, 100, 200, 500, 1000)


def night_page(
    field: Field, groups: Sequence[Group], times: Timetable, verdict: Sequence[str], warnings: Sequence[str]
) -> str:
    tower = field.rig.target.centre_m

    def on_map(point: Array) -> list[float]:
        return [round(float(point[0] - tower[0]), 2), round(float(tower[1] - point[1]), 2)]

    places = np.array([[0.0, 0.0], *(on_map(entry.centre_m) for entry in field.standing)])
    width_m = float(np.median([entry.heliostat.size_m.max() for entry in field.standing]))
    side_m = float(np.ptp(places, axis=0).max()) + width_m
    margin_m = width_m + _MARGIN * side_m
    drawn = [
        {
            "number": number,
            "colour": f"hsl({number * _HUE_STEP_DEG % 360:.0f} 70% {(52, 64, 76)[number % 3]}%)",
            "start": "{}:{:02d}:{:02d}".format(int(start_s // 3600), *divmod(int(start_s % 3600), 60)),
            "camera": [f"{angle:.2f}" for angle in azimuth_elevation_deg(group.aim)],
            "poses": group.pose_count,
            "facet_px": min(plan.facet_px or 0 for plan in group.plans),
            "members": [(entry.id, *on_map(entry.centre_m)) for entry in group.entries],
        }
        for number, (group, start_s) in enumerate(zip(groups, times.starts_s, strict=True), start=1)
    ]
    return render_template(
        "night_map.html",
        verdict=verdict,
        warnings=warnings,
        length=hours_and_minutes(times.length_s),
        box=[*(places.min(axis=0) - margin_m).round(1), *(np.ptp(places, axis=0) + 2 * margin_m).round(1)],
        radius=round(0.6 * width_m, 2),
        text=round(_LABEL * (side_m + 2 * margin_m), 2),
        scale_m=max((each for each in _SCALES_M if each < side_m / 4), default=_SCALES_M[0]),
        groups=drawn,
        left_out=[(entry.id, *on_map(entry.centre_m)) for entry in field.plan.out_of_reach],
    )
