"""The commands around a night's capture."""

from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from heliofringe import jobs
from heliofringe.cli import options
from heliofringe.cli.terminal import conclude, progress_bars
from heliofringe.errors import InputError

RigFile = Annotated[Path, Argument(metavar="RIG.toml", help="The rig profile.")]
_MOST_NONLINEARITY = 0.02


def devices(
    producer: Annotated[
        Path | None, Option(help="A GenTL producer's .cti file.", show_default="all on GENICAM_GENTL64_PATH")
    ] = None,
) -> None:
    """List the producers, cameras and monitors."""
    found = jobs.list_devices(producer=producer)
    for path in found.producers:
        print(f"producer {path}")
    for camera in found.cameras:
        print(f"camera {camera.serial_number}: {camera.model}")
    for number, (width, height) in enumerate(found.monitors_px, start=1):
        print(f"monitor {number}: {width} × {height} px")
    for warning in found.warnings:
        print(f"warning: {warning}")
    if found.problems:
        raise InputError("; and ".join(dict.fromkeys(found.problems)))


def plan(
    rig: RigFile,
    plan: Annotated[Path, Argument(metavar="PLAN.toml", help="The night plan.")],
    out: Annotated[Path | None, Option("--out", "-o", help="Also write the table as this CSV file.")] = None,
    map_file: Annotated[
        Path | None,
        Option("--map", help="Write the map of the groups as this HTML page.", show_default="beside the CSV file"),
    ] = None,
    threads: options.Threads = None,
) -> None:
    """Show the night's length, its groups, and each heliostat's poses, coverage and resolution."""
    said: list[str] = []
    with progress_bars() as progress:
        rows = jobs.plan_night(rig, plan, out, map_file=map_file, threads=threads, progress=progress, say=said.append)
    if rows[0]["hidden_share"] is None:
        _print_poses(rows)
    else:
        _print_groups(rows)
    print(*said, sep="\n")


def _print_groups(rows: list[dict[str, Any]]) -> None:
    for number, group in groupby(rows, itemgetter("group")):
        poses = list(group)
        first, members = poses[0], [row for row in poses if row["pose"] == 1]
        print(
            f"group {number}: {first['heliostat']}{f' and {len(members) - 1} more' * (len(members) > 1)}; "
            f"poses {max(row['pose'] for row in poses)}; {min(row['facet_px'] for row in poses):.0f} px along a facet; "
            f"camera azimuth {first['camera_azimuth_deg']:.2f}°, elevation {first['camera_elevation_deg']:.2f}°"
        )
        for row in members:
            if row["warnings"]:
                print(f"  warning: {row['warnings']}")


def _print_poses(rows: list[dict[str, Any]]) -> None:
    for row in rows:
        if row["pose"] == 1:
            pixel = "unknown without focal_px" if row["pixel_mm"] is None else f"{row['pixel_mm']:.1f} mm"
            print(
                f"{row['heliostat']}: coverage {row['coverage']:.0%}; "
                f"periods {row['periods_x']} by {row['periods_y']}; "
                f"pixel {pixel}; slope noise {row['slope_noise_mrad']:.3f} mrad"
            )
            if row["warnings"]:
                print(f"  warning: {row['warnings']}")
        print(
            f"  pose {row['pose']}: azimuth {row['azimuth_deg']:.3f}°, elevation {row['elevation_deg']:.3f}°; "
            f"{row['pose_coverage']:.0%} of the mirror sees the target"
        )


def live(
    rig: RigFile,
    out: Annotated[Path, Option("--out", "-o", help="Folder for the frames saved with the s key.")] = Path(),
    projector: Annotated[bool, Option(help="Light the target with the projector.")] = True,
) -> None:
    """Aim and focus the camera. Saturated pixels show red."""
    jobs.live_view(rig, out, projector=projector)


def patterns(
    out: options.OutFolder,
    rig: Annotated[Path | None, Argument(metavar="RIG.toml", help="For its fringes, size and response.")] = None,
    size_px: Annotated[
        tuple[int, int] | None, Option(metavar="WIDTH HEIGHT", help="The projector's own.", show_default="1920 1080")
    ] = None,
) -> None:
    """Write the fringes as image files, for any projector."""
    written = jobs.write_patterns(out, rig=rig, size_px=size_px)
    conclude([f"Show these {len(written)} images full screen and unscaled, and photograph each."], [], out)


def screen(rig: RigFile, out: options.OutFolder) -> None:
    """Photograph the fringes on the target, for `calibrate screen`."""
    conclude([], [], jobs.record_screen(rig, out))


def spot(rig: RigFile, out: options.OutFolder) -> None:
    """Add a spot photo and its background to spots.toml."""
    from heliofringe.formats.spots.spots_toml import read_spots

    path = jobs.record_spot(rig, out)
    try:
        conclude([f"Spots so far: {len(read_spots(path))}."], [], path)
    except InputError as error:
        conclude([], [f"before `compare`: {error}"], path)


def response(
    rig: RigFile, out: Annotated[Path, Option("--out", "-o", help="The file to write.")] = Path("response.toml")
) -> None:
    """Measure the projector's grey response.

    The camera must see the target, directly or in a heliostat.
    """
    quality = jobs.calibrate_response(rig, out)
    before, after = quality["nonlinearity_before"], quality["nonlinearity_after"]
    verdict = [
        f"Gamma {quality['gamma']:.2f}. The light is off a straight line by {before:.1%}, and by {after:.1%} "
        "when compensated.",
        "Name the file as [projector] response in the rig profile.",
    ]
    unsteady = "the response is not repeatable; let the lamp warm up, and switch off the projector's dynamic contrast"
    conclude(verdict, [unsteady] if after > _MOST_NONLINEARITY else [], out)
