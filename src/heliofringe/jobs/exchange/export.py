"""The `export` job."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

from heliofringe.errors import InputError, blame
from heliofringe.flux.prediction import FluxSettings, heliostat_scene, sun_shape
from heliofringe.formats.basics.files import write_text
from heliofringe.formats.exports.clouds import write_ply, write_points_csv
from heliofringe.formats.exports.cutting import Shape, cloud_points
from heliofringe.formats.exports.export_folder import staged
from heliofringe.formats.exports.facet_meshes import FacetMesh, facet_meshes, faithful_spfs
from heliofringe.formats.exports.paint import write_deflectometry
from heliofringe.formats.exports.placements import facet_name, facet_placements, site_placements
from heliofringe.formats.exports.tonatiuh import write_tonatiuh
from heliofringe.formats.exports.tonatiuh_pp import scene_text, write_meshes
from heliofringe.formats.results.summaries import identity
from heliofringe.formats.soltrace.measured import write_measured_project
from heliofringe.formats.soltrace.surface_files import node_shape
from heliofringe.formats.tabular.csv_writing import write_surfaces
from heliofringe.jobs.shared.common import AnyPath, as_measurement, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.jobs.tracing.conditions import aim_point, placed_sun
from heliofringe.listing import facet_numbers
from heliofringe.measurement.result import Measurement, named_target
from heliofringe.measurement.surfaces.resampling import MOST_SPFS
from heliofringe.tracing.scene import Scene
from heliofringe.workers import Progress

Format = Literal["csv", "points", "ply", "paint", "soltrace", "tonatiuh", "tonatiuh++"]
_SIMULATORS = ("soltrace", "tonatiuh", "tonatiuh++")
_MOST_FACET_NODES = 10_000_000
_MOST_NODES = 50_000_000


@dataclass(frozen=True)
class Export:
    """What `export` wrote. It can stand wherever a path can.

    Attributes
    ----------
    path : pathlib.Path
        The main file, or the folder.
    facets : sequence of int
        The numbers of the facets in it.
    spfs : int
        Their samples per facet side.
    warnings : sequence of str
        What the user should know.
    """

    path: Path
    facets: tuple[int, ...]
    spfs: int
    warnings: tuple[str, ...]

    def __fspath__(self) -> str:
        return str(self.path)


@public_job
def export(
    measurement: Measurement | AnyPath,
    out: AnyPath,
    *,
    format: Format = "csv",
    facets: Sequence[int] | None = None,
    spfs: int | None = None,
    sampling: Literal["mean", "point"] = "mean",
    canting: Literal["measured", "design"] = "measured",
    surface_files: Literal["fed", "sht"] = "fed",
    time: datetime | str | None = None,
    sun_direction: Sequence[float] | None = None,
    target: str | None = None,
    aim_uv_m: Sequence[float] = (0.0, 0.0),
    settings: FluxSettings | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Export:
    """Write the `facets` with these numbers, or all that were seen, at `spfs` samples per side.

    Only what lies within a facet's outline is written. Where a format cannot hold that outline, the facet is split.

    Parameters
    ----------
    measurement : Measurement or path
        The heliostat, or its measurement.h5.
    out : path
        A folder for "soltrace", "tonatiuh" and "tonatiuh++", and a file for the other formats.
    format : {"csv", "points", "ply", "paint", "soltrace", "tonatiuh", "tonatiuh++"}
        Each facet's cells; points with normals, as CSV, PLY or PAINT's HDF5; or files for a simulator.
    facets : sequence of int, optional
        Their numbers, from 1.
    spfs : int, optional
        Samples per side of the box round a facet: 48, or more if a simulator needs that to show the same spot.
    sampling : {"mean", "point"}
        Cell means, or the values at the cells' centres.
    canting : {"measured", "design"}
        "design" turns each facet to its described normal, and keeps its shape.
    surface_files : {"fed", "sht"}
        For SolTrace: heights, or slopes.
    time : datetime or str, optional
        With its UTC offset. For a simulator, the heliostat tracks the sun of this time, as in `flux`.
    sun_direction : sequence of 3 float, optional
        East, north and up towards the sun, in place of `time`.
    target : str, optional
        The name of one of the measurement's targets, in place of its usual one.
    aim_uv_m : sequence of 2 float
        The aim point, to the right of and above the target's centre. In metres.
    settings : FluxSettings, optional
        Those of the sun and the mirror are used.
    threads : int, optional
        The most threads to use; by default every core.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.

    Returns
    -------
    Export
        With `path`, the numbers of the `facets`, `spfs` and `warnings`. It can stand for a path.

    Raises
    ------
    InputError
        If a file or an argument is unusable, if a named facet was not seen, if there would be too many points, or
        if SolTrace's project is given no sun.
    """
    _check_choice("format", format, get_args(Format))
    _check_choice("sampling", sampling, ("mean", "point"))
    _check_choice("canting", canting, ("measured", "design"))
    _check_choice("surface files", surface_files, ("fed", "sht"))
    if spfs is not None and not 1 <= spfs <= MOST_SPFS:
        raise InputError(f"must be from 1 to {MOST_SPFS}, not {spfs}", place="spfs")
    if surface_files != "fed" and format != "soltrace":
        raise InputError(f"only the soltrace format has them, and this is {format}", place="surface files")
    whole, source = as_measurement(measurement)
    out, settings = Path(out), replace(settings or FluxSettings(), spfs=None)
    if source is not None and out.exists() and out.samefile(source):
        raise InputError("is the measurement itself; choose another name for the export", file=out)
    with blame(source):
        measurement = _chosen(whole, facets, canting, target)
    numbers = tuple((np.flatnonzero(measurement.seen) + 1).tolist())
    sunlit = time is not None or sun_direction is not None

    with working(threads, progress) as workers:
        spfs = spfs or (faithful_spfs(measurement) if format in _SIMULATORS else 48)
        warnings = (*_warnings(whole, format, facets, canting, sunlit, settings), *_lost(measurement, format, spfs))
        shapes = _node_shapes(measurement, format, spfs, surface_files)
        meshes = facet_meshes(measurement, spfs, sampling, shapes, workers)
        if format == "csv":
            write_surfaces(out, measurement.resampled(spfs, sampling=sampling), [number - 1 for number in numbers])
        elif format == "points":
            write_points_csv(out, meshes)
        elif format == "ply":
            write_ply(out, meshes, sum(_cloud_sizes(measurement, shapes)))
        elif format == "paint":
            unequal = len(set(_cloud_sizes(measurement, shapes))) > 1
            write_deflectometry(out, meshes, measurement.heliostat.facet_count, shuffled=unequal)
        else:
            summary = {
                "file_format": format,
                **identity(measurement),
                "facets": numbers,
                "spfs": spfs,
                "sampling": sampling,
                "canting": canting,
                "warnings": warnings,
            }
            scene = None
            if sunlit or format == "soltrace":
                scene, conditions = _sunlit_scene(measurement, source, time, sun_direction, aim_uv_m, settings)
                summary |= {**conditions, "target": target}
            if format == "soltrace":
                assert scene is not None
                with staged(out, summary) as folder:
                    write_measured_project(folder / "scene.stinput", scene, meshes, f".{surface_files}")
            else:
                _write_for_tonatiuh(out, summary, measurement, meshes, scene, settings)
    return Export(out, numbers, spfs, warnings)


def _check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"must be one of {', '.join(choices)}, not {value!r}", place=name)


def _node_shapes(measurement: Measurement, format: Format, spfs: int, surface_files: str) -> dict[int, Shape]:
    """By the index of each facet to be written."""
    sizes = measurement.heliostat.facet_sizes_m
    shapes = {
        facet: node_shape(sizes[facet], spfs, f".{surface_files}") if format == "soltrace" else (spfs + 1, spfs + 1)
        for facet in np.flatnonzero(measurement.seen).tolist()
    }
    counts = [rows * columns for rows, columns in shapes.values()]
    # The cells of the csv format are made for all facets at once.
    total = counts[0] * len(sizes) if format == "csv" else sum(counts)
    for count, most, where in ((max(counts), _MOST_FACET_NODES, "on a facet"), (total, _MOST_NODES, "in all")):
        if count > most:
            raise InputError(f"{spfs} gives {count:,} points {where}, and the limit is {most:,}", place="spfs")
    return shapes


def _cloud_sizes(measurement: Measurement, shapes: Mapping[int, Shape]) -> list[int]:
    return [len(cloud_points(measurement.heliostat.outlines[facet], shape).nodes) for facet, shape in shapes.items()]


def _chosen(measurement: Measurement, facets: Sequence[int] | None, canting: str, target: str | None) -> Measurement:
    """The facets that are not wanted count as unseen."""
    heliostat, wanted = measurement.heliostat, measurement.seen
    if facets is not None:
        if not len(facets):
            raise InputError("none is named", place="facet")
        for number in facets:
            if number not in range(1, heliostat.facet_count + 1):
                raise InputError(f"must be from 1 to {heliostat.facet_count}, not {number}", place="facet")
            if not wanted[int(number) - 1]:
                raise InputError(f"{number} was not seen, so it has no surface", place="facet")
        wanted = np.isin(np.arange(heliostat.facet_count) + 1, facets)
    normals = heliostat.design_normals if canting == "design" else measurement.canting_normals
    receiver = measurement.target if target is None else named_target(measurement.targets, target)
    return replace(measurement, canting_normals=np.where(wanted[:, None], normals, np.nan), target=receiver)


def _warnings(
    whole: Measurement, format: Format, facets: Sequence[int] | None, canting: str, sunlit: bool, settings: FluxSettings
) -> Iterator[str]:
    if facets is None and not whole.seen.all():
        unseen = facet_numbers(~whole.seen)
        yield f"Facets that were not seen are left out: {unseen}."
    if format == "paint" and not (whole.seen.all() and (facets is None or len(set(facets)) == len(whole.seen))):
        yield "Facets that are left out have no points in this file, and ARTIST needs points on every facet to fit it."
    if canting == "design" and format == "csv":
        yield "This format is in each facet's own frame, so it holds no canting; the points format does."
    elif canting == "design" and not whole.heliostat.has_design_canting:
        yield "The design has no focal length and no normals, so its facets are parallel."
    if sunlit and format not in _SIMULATORS:
        yield f"The {format} format holds no sun."
    if format == "soltrace" and settings.irradiance_w_m2 != 1000:
        yield "A SolTrace project holds no irradiance; enter it in SolTrace."
    if format == "tonatiuh++" and not sunlit:
        yield "Without a time or the sun's direction there is no scene.tnhpp, only the meshes."
    if format == "tonatiuh++" and sunlit and settings.specularity_mrad:
        yield "Tonatiuh++ has no specularity, so a slope error of half its size stands in."


def _lost(measurement: Measurement, format: Format, spfs: int) -> Iterator[str]:
    """What the facets' outlines cost in this format."""
    outlines, seen = measurement.heliostat.outlines, measurement.seen
    if format == "csv" and (missed := seen & [not outline.inside(spfs).any() for outline in outlines]).any():
        numbers = facet_numbers(missed)
        yield f"At {spfs} samples per side no cell's centre lies on these facets, so they have no rows: {numbers}."
    if format == "paint" and (seen & [not outline.fills_box for outline in outlines]).any():
        yield "The points keep to the facets' outlines, but ARTIST fits and traces each facet as a rectangle."


def _sunlit_scene(
    measurement: Measurement,
    source: Path | None,
    time: datetime | str | None,
    sun_direction: Sequence[float] | None,
    aim_uv_m: Sequence[float],
    settings: FluxSettings,
) -> tuple[Scene, dict[str, Any]]:
    """The scene that `flux` would trace, and its conditions for the summary."""
    time, sun = placed_sun(measurement, source, time, sun_direction)
    aim = aim_point(aim_uv_m)
    with blame(source):
        scene = heliostat_scene(measurement, measurement.target, sun, aim, settings)
    return scene, {
        "time": time and time.isoformat(),
        "sun_direction": sun,
        "sun": sun_shape(settings).name,
        "irradiance_w_m2": settings.irradiance_w_m2,
        "aim_uv_m": aim_uv_m,
    }


def _write_for_tonatiuh(
    out: Path,
    summary: dict[str, Any],
    measurement: Measurement,
    meshes: Iterator[FacetMesh],
    scene: Scene | None,
    settings: FluxSettings,
) -> None:
    placements = facet_placements(measurement)
    if scene is not None:
        origin, outer = site_placements(measurement, scene.sun.direction, np.array(summary["aim_uv_m"], float))
        placements, summary = outer + placements, summary | {"origin_m": origin}
    if summary["file_format"] == "tonatiuh":
        with staged(out, summary) as folder:
            write_tonatiuh(folder, meshes, placements)
        return
    sizes = {"target": measurement.target.size_m}
    for number, outline in enumerate(measurement.heliostat.outlines, start=1):
        sizes[facet_name(number)] = 2 * np.abs(outline.corners_m).max(axis=0)
    text = None if scene is None else scene_text(placements, sizes, scene.sun.direction, settings)
    with staged(out, summary) as folder:
        write_meshes(folder, meshes, placements)
        if text is not None:
            write_text(folder / "scene.tnhpp", text)
