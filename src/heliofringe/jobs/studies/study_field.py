"""The `study field` job."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from heliofringe.errors import InputError, blame
from heliofringe.flux.maps import grid_shape
from heliofringe.flux.prediction import FluxSettings
from heliofringe.formats.basics.files import make_folder
from heliofringe.formats.basics.journal import with_reader_warnings
from heliofringe.formats.basics.toml_tables import TargetTable, TomlSource
from heliofringe.formats.heliostats.layout_csv import LayoutFile
from heliofringe.formats.results.field_files import field_summary, write_field_files
from heliofringe.formats.surveys.frames import SiteFrame
from heliofringe.formats.surveys.in_options import placed_receiver
from heliofringe.geometry.target import Target
from heliofringe.jobs.batching.cluster import connected
from heliofringe.jobs.shared.common import AnyPath, as_measurement, results, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.jobs.tracing.conditions import describe_conditions, placed_sun
from heliofringe.measurement.result import Measurement
from heliofringe.studies.field import FieldStudy, gather, tower
from heliofringe.studies.field_layout import Layout
from heliofringe.studies.field_patches import Conditions, Patch, Patches, PatchLight, Sketch, trace_patch
from heliofringe.tracing import tracer
from heliofringe.workers import Progress, Workers

_PATCHES_AT_ONCE = 4  # each holds a measurement in memory; further threads share out a patch's rays
_MOST_GROUPS, _MOST_SCALES, _MOST_CELLS = 100, 20, 20_000_000


@public_job
def study_field(
    layout: AnyPath,
    out: AnyPath | None = None,
    *,
    time: datetime | str | None = None,
    sun_direction: Sequence[float] | None = None,
    borrow: Measurement | AnyPath | None = None,
    slope_scales: Sequence[float] | None = None,
    canting_scale: float = 1.0,
    receiver_centre_m: Sequence[float] | None = None,
    receiver_centre_wgs84: Sequence[float] | None = None,
    receiver_normal: Sequence[float] | None = None,
    receiver_size_m: Sequence[float] | None = None,
    epsg: int | None = None,
    tower_width_m: float | None = None,
    attenuation_per_km: float = 0.0,
    settings: FluxSettings | None = None,
    scheduler: str | None = None,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> FieldStudy:
    """Trace the field of a `layout` CSV file, with shading and blocking, at a `time` or a `sun_direction`.

    Parameters
    ----------
    layout : path
        A table with a row for each heliostat: its place, and its own measurement or one to borrow.
    out : path, optional
        The folder for `flux`'s files, groups.csv, slope_scales.csv and contributions.csv.
    time : datetime or str, optional
        With its UTC offset. The first measurement's site places the sun.
    sun_direction : sequence of 3 float, optional
        East, north and up towards the sun, in place of `time`.
    borrow : Measurement or path, optional
        Stands in for the heliostats that name no measurement, canted for each one's place.
    slope_scales : sequence of float, optional
        Factors on the slope errors, besides 1; by default 0, 0.5 and 2.
    canting_scale : float
        A factor on the canting errors; 0 cants as designed.
    receiver_centre_m, receiver_normal : sequence of 3 float, optional
        Of the flat receiver, in the site frame; by default those of the first measurement's target. In metres.
    receiver_centre_wgs84 : sequence of 3 float, optional
        Its latitude, longitude and height, in place of `receiver_centre_m`. [deg, deg, m]
    epsg : int, optional
        The map grid of the layout, and of the receiver's centre and normal where those are given.
    receiver_size_m : sequence of 2 float, optional
        Its width and height; by default that target's. In metres.
    tower_width_m : float, optional
        Adds the shadows of the receiver and of a square tower behind it. In metres.
    attenuation_per_km : float
        Of reflected light in the air. [1/km]
    settings : FluxSettings, optional
        How the field is traced; `rays` are for the whole field at each scale.
    scheduler : str, optional
        The address of a dask.distributed scheduler. Its workers must see the measurements by the same paths.
    report : bool
        Whether to write report.html.
    threads : int, optional
        The most threads to use; by default every core.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.

    Returns
    -------
    FieldStudy
        With a `FluxMap` [W/m²] in `flux` and in each of `groups` and `by_slope_scale`, and the columns of
        contributions.csv in `heliostats`.

    Raises
    ------
    InputError
        If a file or an argument is unusable, if a heliostat has no measurement, or if it stands where none could.
    """
    settings, path = replace(settings or FluxSettings(), facet_shadows=True), Path(layout)
    scales = tuple(sorted({1.0, *map(float, (0, 0.5, 2) if slope_scales is None else slope_scales)}))
    _check_numbers(scales, canting_scale, tower_width_m, attenuation_per_km)
    if receiver_centre_m is not None and receiver_centre_wgs84 is not None:
        raise InputError("give --receiver-centre-m or --receiver-centre-wgs84, not both")
    file = LayoutFile.read(path, epsg=epsg)
    file = replace(file, unplaced=_with_measurements(file.unplaced, path, borrow))
    sources = list(file.unplaced.sharing())
    with working(threads, progress) as cores, ExitStack() as stack:
        # The first measurement places the sun and the receiver, so bad options show before the others are read.
        first, first_file = as_measurement(sources[0])
        receiver, frame = placed_receiver(
            _receiver(first.target, receiver_centre_m, receiver_normal, receiver_size_m),
            first.target,
            first.site,
            file.positions.grid,
            centre_wgs84=receiver_centre_wgs84,
            has_own_normal=receiver_normal is not None,
        )
        time, sun = placed_sun(replace(first, site=frame.origin), first_file, time, sun_direction)
        field = file.placed(frame, receiver.centre_m, receiver.normal)
        with blame(path):
            field.check_places(receiver.centre_m, float(first.heliostat.size_m.min()))
            field.check_facing(receiver)
        groups = field.grouped(receiver)
        _check_sizes(path, receiver, settings, len(groups), len(scales))
        ground = field.centres_m[:, 2].min() - first.heliostat.size_m.max()
        shades = () if tower_width_m is None else tower(receiver, tower_width_m, ground)
        conditions = Conditions(
            sun_direction=sun,
            receiver=receiver,
            settings=settings,
            slope_scales=scales,
            canting_scale=canting_scale,
            attenuation_per_m=attenuation_per_km / 1000,
            shades=shades,
        )
        if out is not None:
            make_folder(Path(out))
        workers = cores.at_most(_PATCHES_AT_ONCE)
        if scheduler is not None:
            folders = list(dict.fromkeys(source.parent for source in sources if isinstance(source, Path)))
            workers = stack.enter_context(connected(scheduler, cores, threads, folders))
        sketches = dict(zip(sources, workers.map(_sketch, sources, "Reading", len(sources)), strict=True))
        measurements = {source: sketch.measurement for source, sketch in sketches.items()}
        with blame(path):
            patches = Patches(field, groups, sketches, conditions)
        within = Workers() if scheduler else _within_patch(cores, min(workers.threads, len(patches)))
        lights = workers.map(partial(_trace, conditions, within), patches, "Tracing the field", len(patches))
        study = gather(lights, field, groups, receiver, measurements)
    flux = replace(study.flux, warnings=tuple(with_reader_warnings(study.flux.warnings)))
    study = replace(study, by_slope_scale={**study.by_slope_scale, 1.0: flux})
    if out is None:
        return study

    simulated, page = _any_simulated(measurements), None
    if report:
        from heliofringe.report.page import render_page
        from heliofringe.report.plant.field_report import field_findings

        findings = field_findings(study, receiver, describe_conditions(time, sun, settings), canting_scale)
        about = [first] if len(sources) == 1 else []
        page = render_page(f"The field of {path.name}", findings, simulated=simulated, about=about)
    summary = {
        "simulated": simulated,
        **field_summary(study),
        "time": time and time.isoformat(),
        "sun_direction": sun,
        "receiver_centre_m": receiver.centre_m,
        "receiver_normal": receiver.normal,
        "canting_scale": canting_scale,
        "tower_width_m": tower_width_m,
        "attenuation_per_km": attenuation_per_km,
        "settings": asdict(settings),
    }
    with results(Path(out), "study field", summary, page):
        write_field_files(Path(out), study)
    return study


def _sketch(source: Measurement | Path) -> Sketch:
    return Sketch.of(as_measurement(source)[0])


def _trace(conditions: Conditions, workers: Workers, patch: Patch) -> PatchLight:
    return trace_patch(patch, as_measurement(patch.source)[0], conditions, workers)


def _within_patch(cores: Workers, at_once: int) -> Workers:
    """Of a patch's own progress, only the compiling is shown."""

    def show(stage: str, done: int, total: int) -> None:
        if stage != tracer.STAGE:
            cores.report(stage, done, total)

    return Workers(cores.threads // at_once, show)


def _any_simulated(measurements: Mapping[Any, Measurement]) -> bool:
    return any(measurement.simulated for measurement in measurements.values())


def _with_measurements(layout: Layout, path: Path, borrow: Measurement | AnyPath | None) -> Layout:
    if borrow is not None:
        return layout.borrowing(borrow if isinstance(borrow, Measurement) else Path(borrow).absolute())
    if None in layout.sources:
        with blame(path):
            cause = "has no `measurement` and none to `borrow`; name one in such a column, or give --borrow"
            raise layout.error(layout.sources.index(None), cause)
    return layout


def _receiver(
    target: Target, centre_m: Sequence[float] | None, normal: Sequence[float] | None, size_m: Sequence[float] | None
) -> Target:
    given = {"centre_m": centre_m, "normal": normal, "size_m": size_m}
    keys = {key: [float(each) for each in (getattr(target, key) if own is None else own)] for key, own in given.items()}
    try:
        return TomlSource(keys, frame=SiteFrame()).validated(TargetTable, 1).build()
    except InputError as error:
        raise InputError(error.cause, place=f"receiver {error.place}") from None


def _check_numbers(scales: Sequence[float], canting_scale: float, tower_m: float | None, per_km: float) -> None:
    limits = [("slope scale", scale, 0.0, 10) for scale in scales]
    limits += [("canting scale", canting_scale, 0, 10), ("attenuation per km", per_km, 0, 10)]
    limits += [] if tower_m is None else [("tower width", tower_m, 0.1, 100)]
    for place, value, least, most in limits:
        if not least <= value <= most:
            raise InputError(f"must be from {least:g} to {most}, not {value}", place=place)
    if len(scales) > _MOST_SCALES:
        raise InputError(f"there are {len(scales)}, and the limit is {_MOST_SCALES}", place="slope scales")


def _check_sizes(path: Path, receiver: Target, settings: FluxSettings, groups: int, scales: int) -> None:
    if groups > _MOST_GROUPS:
        raise InputError(f"names {groups:,} groups, and the limit is {_MOST_GROUPS}", file=path, place="column group")
    if (cells := np.prod(grid_shape(receiver.size_m, settings.cell_m)) * (groups + scales)) > _MOST_CELLS:
        cause = f"the maps of all groups and scales would have {cells:,} cells, and the limit is {_MOST_CELLS:,}"
        raise InputError(cause, place="cell size")
    tracer.check_rays(settings.rays, settings.seed)
