"""The `flux` job."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.flux.maps import FluxMap, trace_flux
from heliofringe.flux.prediction import FluxSettings, heliostat_scene, sun_shape
from heliofringe.formats.files import make_folder
from heliofringe.formats.flux_files import write_flux_files
from heliofringe.formats.summaries import flux_summary, intercept_summary
from heliofringe.formats.toml_tables import parse_time
from heliofringe.geometry.frames import azimuth_elevation_deg, unit
from heliofringe.geometry.sun import sun_direction as sun_at
from heliofringe.jobs._common import AnyPath, as_measurement, begin, finish, working
from heliofringe.measurement.result import Measurement, named_target
from heliofringe.workers import Progress


def flux(
    measurement: Measurement | AnyPath,
    out: AnyPath | None = None,
    *,
    time: datetime | str | None = None,
    sun_direction: Sequence[float] | None = None,
    target: str | None = None,
    aim_uv_m: Sequence[float] = (0.0, 0.0),
    receiver_width_m: float | None = None,
    settings: FluxSettings | None = None,
    report: bool = True,
    threads: int | None = None,
    progress: Progress | None = None,
) -> FluxMap:
    """Trace the measured heliostat while it tracks the sun, given by `time` or `sun_direction` (east, north, up).

    `target` names one of the measurement's `targets`, in place of the usual one.
    With `out`, writes flux.tif, profiles.csv, intercept.csv, summary.json and report.html there. The
    summary then also has the intercept of a circle and a square of `receiver_width_m`, if that is given.
    """
    settings = settings or FluxSettings()
    measurement, source = as_measurement(measurement)
    if (time is None) == (sun_direction is None):
        raise InputError("give either a time or the sun's direction", place="time")
    if len(aim_uv_m) != 2 or not np.isfinite(aim_uv_m).all():
        raise InputError(f"must be two numbers, not {aim_uv_m}", place="aim")
    if receiver_width_m is not None and not receiver_width_m > 0:
        raise InputError(f"must be positive, not {receiver_width_m}", place="receiver width")
    with blame(place="time"):
        time = None if time is None else parse_time(time)
    with blame(source, "time"):
        sun = sun_for(measurement, time, sun_direction)
    with blame(source):
        receiver = measurement.target if target is None else named_target(measurement.targets, target)
    if out is not None:
        make_folder(Path(out))
    with working(threads, progress) as workers:
        scene = heliostat_scene(measurement, receiver, sun, np.array(aim_uv_m, float), settings)
        result = trace_flux(scene, settings.cell_m, settings.rays, settings.seed, workers)
    if out is None:
        return result

    simulated = measurement.provenance.get("simulated", False)
    page = None
    if report:
        from heliofringe.report.flux_report import flux_findings
        from heliofringe.report.page import render_page

        findings = flux_findings(result, describe_conditions(time, sun, settings))
        page = render_page(f"Spot of heliostat {measurement.heliostat.id}", findings, simulated=simulated)
    summary = {
        "heliostat": measurement.heliostat.id,
        "simulated": simulated,
        **flux_summary(result),
        **({} if receiver_width_m is None else {"intercept": intercept_summary(result, receiver_width_m)}),
        "time": time and time.isoformat(),
        "sun_direction": sun,
        "target": target,
        "aim_uv_m": aim_uv_m,
        "settings": asdict(settings),
    }
    begin(Path(out))
    write_flux_files(Path(out), result)
    finish(Path(out), "flux", summary, page)
    return result


def sun_for(measurement: Measurement, time: datetime | None, direction: Sequence[float] | Array | None) -> Array:
    if direction is not None:
        if len(direction) != 3 or not np.isfinite(direction).all() or direction[2] <= 0:
            raise InputError("must be east, north and up towards a sun above the horizon", place="sun direction")
        return unit(direction)
    if measurement.site is None:
        raise InputError("the capture had no [site], so a time does not place the sun; give the sun's direction")
    assert time is not None
    return sun_at(measurement.site, time)


def describe_conditions(time: datetime | None, sun: Array, settings: FluxSettings) -> str:
    azimuth, elevation = azimuth_elevation_deg(sun)
    return (
        f"{'' if time is None else time.isoformat() + ': '}sun at azimuth {azimuth:.1f}°, elevation {elevation:.1f}° "
        f"({sun_shape(settings).name}; {settings.irradiance_w_m2:g} W/m²). Reflectivity {settings.reflectivity:g}, "
        f"specularity {settings.specularity_mrad:g} mrad; shadows between facets "
        f"{'are' if settings.facet_shadows else 'are not'} traced."
    )
