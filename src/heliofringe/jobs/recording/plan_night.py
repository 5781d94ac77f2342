"""The `rig plan` job."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from heliofringe.acquisition.night.field_view import frame_px_of
from heliofringe.acquisition.night.groups import Field, Group, least_focal_px
from heliofringe.acquisition.night.timing import Timetable, hours_and_minutes, timetable
from heliofringe.acquisition.planning import HeliostatPlan, frame_size_px
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import all_at_once, write_text
from heliofringe.formats.rig.plan_toml import NightPlan, read_plan
from heliofringe.formats.rig.rig_toml import Rig, read_rig
from heliofringe.formats.tabular.csv_writing import write_rows
from heliofringe.geometry.frames import azimuth_elevation_deg
from heliofringe.jobs.shared.common import AnyPath, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.workers import Progress

Row = dict[str, str | float | None]


@public_job
def plan_night(
    rig: AnyPath,
    plan: AnyPath,
    out: AnyPath | None = None,
    *,
    map_file: AnyPath | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    say: Callable[[str], None] | None = None,
) -> list[Row]:
    """Plan a night: the groups and their order, each heliostat's poses, and the night's length.

    Parameters
    ----------
    rig : path
        The rig profile, which describes the tower and its devices.
    plan : path
        The night plan, which lists the heliostats or names the plant's layout file.
    out : path, optional
        A CSV file for the rows.
    map_file : path, optional
        An HTML page with the map of the groups. A plan with groups gets one beside `out` by default.
    threads : int, optional
        By default, one for each core.
    progress : callable, optional
        Called with a stage's name, the steps done, and the steps in all.
    say : callable, optional
        Is told the night's length and the warnings about the field, line by line.

    Returns
    -------
    list of dict
        One row for each pose of each heliostat, in the order of recording. Names carry their units. `group` counts
        from 1; `start_s` is the time of the group's first frame, and `night_s` the length of the whole night.

    Raises
    ------
    InputError
        If a file cannot be used.
    """
    setup = read_rig(Path(rig))
    with working(threads, progress) as workers:
        night_plan = read_plan(Path(plan), setup)
        setup, warnings = _with_lens(setup, night_plan)
        field, entries = Field(night_plan, setup), night_plan.entries
        page = _page_path(out, map_file, field)
        list(workers.map(field.plan_of, entries, "Planning poses", len(entries)))
        groups = field.groups(entries)
        times, warnings = timetable(field, groups), [*warnings, *field.warnings(entries)]
    rows = [
        row
        for number, (group, start_s) in enumerate(zip(groups, times.starts_s, strict=True), start=1)
        for each in group.plans
        for row in _rows(
            each, field, {"group": number, "start_s": round(start_s, 1), "night_s": round(times.length_s, 1)}
        )
    ]
    verdict = _verdict(field, groups, times)
    with all_at_once():
        if page is not None:
            from heliofringe.report.plant.night_map import night_page

            write_text(page, night_page(field, groups, times, verdict, warnings))
        if out is not None:
            write_rows(Path(out), list(rows[0]), (list(row.values()) for row in rows))
    if say is not None:
        for line in [*verdict, *(f"warning: {each}" for each in warnings), *([f"Map: {page}"] if page else [])]:
            say(line)
    return rows


def _with_lens(rig: Rig, plan: NightPlan) -> tuple[Rig, list[str]]:
    """Groups can be planned before a lens is chosen: with the widest that gives the stated resolution."""
    if plan.groups is None or rig.camera.focal_px is not None:
        return rig, []
    focal_px, (width, _) = least_focal_px(plan.entries, rig, plan.groups.facet_px), frame_px_of(rig)
    advice = (
        f"the profile has no lens, so this plan takes focal_px = {focal_px:.0f}, which is {focal_px / width:.2f} times "
        "the sensor's width. Calibrate a lens at least that long before the night."
    )
    return replace(rig, camera=rig.camera.model_copy(update={"focal_px": [focal_px] * 2})), [advice]


def _page_path(out: AnyPath | None, map_file: AnyPath | None, field: Field) -> Path | None:
    if map_file is None:
        return None if out is None or not field.in_groups else Path(out).with_name(f"{Path(out).stem}-map.html")
    if Path(map_file).suffix.lower() not in (".html", ".htm") or (out is not None and Path(out) == Path(map_file)):
        raise InputError("the map is a page of its own; give it a name that ends in .html", file=Path(map_file))
    return Path(map_file)


def _verdict(field: Field, groups: list[Group], times: Timetable) -> list[str]:
    count, timing, frame_px = len(field.plan.entries), field.plan.timing, frame_size_px(field.rig)
    grouped = f" in {len(groups):,} group{'s' * (len(groups) > 1)}" * field.in_groups
    lines = [
        f"A night of {hours_and_minutes(times.length_s)} records {count:,} heliostat{'s' * (count > 1)}{grouped}, "
        f"at {timing.move_s:g} s a move and {timing.frame_s:g} s a frame, without retakes."
    ]
    if frame_px is not None:
        bytes_per_px = 2 if field.rig.profile.tables.device.average == 1 else 4
        lines.append(f"Its {times.frames:,} frames take {times.frames * frame_px.prod() * bytes_per_px / 1e9:,.1f} GB.")
    return lines


def _rows(plan: HeliostatPlan, field: Field, when: Row) -> list[Row]:
    camera_azimuth_deg, camera_elevation_deg = azimuth_elevation_deg(plan.camera_direction)
    along_x, along_y = (" ".join(f"{count:g}" for count in periods) for periods in plan.fringes.periods)
    return [
        {
            "heliostat": plan.id,
            "pose": number,
            "azimuth_deg": pose.azimuth_elevation_deg[0],
            "elevation_deg": pose.azimuth_elevation_deg[1],
            "look_u_m": float(pose.look_m[0]),
            "look_v_m": float(pose.look_m[1]),
            "pose_coverage": pose.share,
            "coverage": plan.coverage,
            "periods_x": along_x,
            "periods_y": along_y,
            "pixel_mm": None if plan.pixel_m is None else 1e3 * plan.pixel_m,
            "slope_noise_mrad": 1e3 * plan.slope_noise(field.rig.profile.tables.device.average),
            "camera_azimuth_deg": camera_azimuth_deg,
            "camera_elevation_deg": camera_elevation_deg,
            "warnings": " ".join(plan.warnings),
            "facet_px": plan.facet_px,
            **when,
            "hidden_share": field.hidden(plan.entry)[0] if field.in_groups else None,
        }
        for number, pose in enumerate(plan.poses, start=1)
    ]
