"""The `rig plan` job."""

from pathlib import Path

from heliofringe.acquisition.planning import HeliostatPlan, plan_heliostat
from heliofringe.formats.plan_toml import read_plan
from heliofringe.formats.rig_toml import read_rig
from heliofringe.formats.tables import write_rows
from heliofringe.geometry.frames import azimuth_elevation_deg
from heliofringe.jobs._common import AnyPath, working

Row = dict[str, str | float | None]


def plan_night(rig: AnyPath, plan: AnyPath, out: AnyPath | None = None) -> list[Row]:
    """One row for each pose of each heliostat: how to turn it, and what to expect. `out` is a CSV file."""
    setup = read_rig(Path(rig))
    with working(1, None):
        plans = [plan_heliostat(entry, setup) for entry in read_plan(Path(plan), setup)]
    rows = [row for each in plans for row in _rows(each, setup.profile.tables.device.average)]
    if out is not None:
        write_rows(Path(out), list(rows[0]), (list(row.values()) for row in rows))
    return rows


def _rows(plan: HeliostatPlan, average: int) -> list[Row]:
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
            "slope_noise_mrad": 1e3 * plan.slope_noise(average),
            "camera_azimuth_deg": camera_azimuth_deg,
            "camera_elevation_deg": camera_elevation_deg,
            "warnings": " ".join(plan.warnings),
        }
        for number, pose in enumerate(plan.poses, start=1)
    ]
