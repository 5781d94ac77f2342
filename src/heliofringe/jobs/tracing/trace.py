"""The `trace` job."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from inspect import unwrap
from pathlib import Path
from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.maps import FluxMap
from heliofringe.formats.basics.files import discard, make_folder
from heliofringe.formats.results.flux_files import write_flux_files
from heliofringe.formats.results.flux_summaries import flux_summary, series_summary
from heliofringe.formats.tabular.csv_writing import write_columns
from heliofringe.jobs.shared.common import AnyPath, results, working
from heliofringe.jobs.shared.running import public_job
from heliofringe.jobs.tracing.scenes import Cells, Changes, Names, OpenScene, SceneSource, idle_changes, open_scene
from heliofringe.jobs.tracing.series import series as series_job
from heliofringe.jobs.tracing.sweep import sweep as sweep_job
from heliofringe.tracing.paths import ray_paths
from heliofringe.tracing.scene import Lamp, Sun
from heliofringe.tracing.tally import LIT_FROM_BEHIND
from heliofringe.workers import Progress, Workers

_MOST_SAVED_RAYS = 2_000_000
_DRAWN_RAYS = 60
_WHY_NOT = {
    "shading": "is shaded",
    "absorption": "is absorbed on the way; check which faces reflect",
    "blocking": "is blocked by other elements",
    "attenuation": "is lost in the air",
    "spillage": "misses it; check the aim, its place and size, and stages that are stops; a tiny one needs more rays",
}


@public_job
def trace(
    scene: SceneSource,
    out: AnyPath | None = None,
    *,
    rays: int | None = None,
    seed: int = 0,
    cells: Cells = None,
    changes: Changes = None,
    irradiance_w_m2: float | None = None,
    sweep: tuple[str, Sequence[float]] | None = None,
    save_rays: int = 0,
    report: bool = True,
    receiver: Names = None,
    absorptivity: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> FluxMap:
    """Trace a scene onto its receiver.

    Parameters
    ----------
    scene : path or dict
        A .toml scene, a SolTrace .stinput, or a dictionary with a scene's tables.
    out : path, optional
        The folder for the flux files, summary.json and report.html; also for rays.csv, sweep.csv and series.csv.
    rays : int, optional
        At least this many strike the first stage. By default ten million, or more if the peak needs them.
    seed : int
        The same seed gives the same bits on any number of threads.
    cells : float or (int, int), optional
        The side of the map's cells in metres, or their counts along u and v. By default the scene's, or about a
        hundred across.
    changes : dict, optional
        Numbers of the scene to set first, by key, each in its key's own unit.
    irradiance_w_m2 : float, optional
        Direct normal irradiance in W/m², in place of the scene's.
    sweep : (str, sequence of float), optional
        A key and its values, in place of the scene's [sweep]. It needs `out`; see `sweep`.
    save_rays : int
        The number of further rays whose paths go into rays.csv. It needs `out`.
    report : bool
        Whether to write report.html.
    receiver : str or list of str, optional
        The elements that receive: names of elements or stages, or numbers such as "3", "1-4" or "2.3" (stage and
        element). By default the marked ones, or those of the last stage whose lit side is no mirror.
    absorptivity : float, optional
        The share, above 0 and up to 1, that the receiver absorbs in place of its own; it scatters the rest.
    threads : int, optional
        The most to use; by default one for each core.
    progress : callable, optional
        Called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    FluxMap
        The incident flux in W/m², the absorbed power and the losses in W, and each element's own figures.

    Raises
    ------
    InputError
        If the scene or an argument cannot be used, no ray reaches the receiver, or rays never leave.
    """
    if not 0 <= save_rays <= _MOST_SAVED_RAYS:
        raise InputError(f"must be from 0 to {_MOST_SAVED_RAYS:,}, not {save_rays}", place="save_rays")
    changes = {**(changes or {}), **({} if irradiance_w_m2 is None else {"sun.irradiance_w_m2": irradiance_w_m2})}
    choice: dict[str, Any] = {"receiver": receiver, "absorptivity": absorptivity}
    with working(threads, progress) as workers:
        opened = open_scene(scene, changes, workers=workers, **choice)
        document = opened.document
        idle = idle_changes(scene, changes) + _unwritten(out, sweep=sweep, save_rays=save_rays)
        if sweep is None and document is not None and document.sweep is not None:
            sweep = document.sweep.key, document.sweep.all_values()
        period = document.series.period if document is not None and document.series is not None else None
        if out is not None:
            make_folder(out := Path(out))
        flux = opened.trace(cells, rays, seed, workers)
        flux = replace(flux, warnings=idle + flux.warnings)
        if flux.incident_w == 0 and opened.scene.sun.irradiance_w_m2 > 0 and (out is None or not (sweep or period)):
            raise InputError(_no_light(flux), file=opened.path)
        if out is None:
            return flux
        each = {"seed": seed, "changes": changes, "threads": threads, "progress": progress, **choice}
        each |= {} if rays is None else {"rays": rays}
        tables = {
            "sweep": unwrap(sweep_job)(scene, *sweep, cells=cells, **each) if sweep else None,
            "series": unwrap(series_job)(scene, **each) if period else None,
            "rays": ray_paths(opened.scene, save_rays, seed, workers) if save_rays else None,
        }
        if sweep and (swept := tables["sweep"]) and len(set(swept["value"])) > 1 and _is_flat(swept):
            flux = replace(flux, warnings=(*flux.warnings, f"The sweep of {sweep[0]} has no effect on the light."))
        page = _page(opened, flux, tables, sweep[0] if sweep else "", period or "", workers) if report else None

    sun = opened.scene.sun
    summary = {
        **flux_summary(flux),
        "seed": seed,
        "changes": changes,
        "sun": {"direction": sun.direction, "shape": sun.shape.name, "irradiance_w_m2": sun.irradiance_w_m2}
        | ({} if sun.lamp is None else {"position_m": sun.lamp.position_m, "power_w": _lamp_power_w(sun, sun.lamp)}),
        **({"sweep": {"key": sweep[0], **tables["sweep"]}} if sweep and tables["sweep"] else {}),
        **({"series": {"period": period, **series_summary(tables["series"])}} if tables["series"] else {}),
    }
    with results(out, "trace", summary, page):
        write_flux_files(out, flux)
        for name, columns in tables.items():
            if columns is None:
                discard(out / f"{name}.csv")
            else:
                write_columns(out / f"{name}.csv", {key: (values, "%.10g") for key, values in columns.items()})
    return flux


def _unwritten(out: AnyPath | None, **asked: Any) -> tuple[str, ...]:
    return tuple(f"`{name}` has no effect without `out`." for name, value in asked.items() if value and out is None)


def _is_flat(sweep: dict[str, Array]) -> bool:
    return bool(sweep["power_w"].any() and np.ptp(sweep["power_w"]) == np.ptp(sweep["peak_w_m2"]) == 0)


def _lamp_power_w(sun: Sun, lamp: Lamp) -> float:
    return 4 * np.pi * lamp.range_m**2 * sun.irradiance_w_m2


def _no_light(flux: FluxMap) -> str:
    if LIT_FROM_BEHIND in flux.warnings:
        return "no ray reaches the receiver's front: it is lit from behind; check its `normal`, which faces the light"
    losses = {name: power for name, power in asdict(flux.losses_w).items() if name in _WHY_NOT}
    if sum(losses.values()) <= 0:
        return "no ray can reach the receiver: the sun sees the first stage edge-on"
    worst = max(losses, key=losses.__getitem__)
    share = f"{losses[worst] / sum(losses.values()):.0%} of the light {_WHY_NOT[worst]}"
    return f"no ray reaches the receiver, of {flux.rays:,} that were traced: {share}"


def _light(sun: Sun) -> str:
    parts = ", ".join(f"{part:.4f}" for part in np.round(sun.lamp.position_m if sun.lamp else sun.direction, 4) + 0.0)
    if sun.lamp is not None:
        return f"Point source at ({parts}) m, of {_lamp_power_w(sun, sun.lamp):,.5g} W."
    return f"Sun towards ({parts}): {sun.shape.name}; {sun.irradiance_w_m2:.5g} W/m²."


def _page(
    opened: OpenScene,
    flux: FluxMap,
    tables: dict[str, dict[str, Array] | None],
    key: str,
    period: str,
    workers: Workers,
) -> str:
    from heliofringe.report.flux import scene_report, sweep_report
    from heliofringe.report.flux.flux_report import flux_findings
    from heliofringe.report.page import render_page

    scene = opened.scene
    findings = flux_findings(flux, _light(scene.sun))
    findings += scene_report.scene_findings(scene, flux, ray_paths(scene, _DRAWN_RAYS, 0, workers))
    if tables["sweep"] is not None:
        findings += sweep_report.sweep_findings(key, tables["sweep"])
    if tables["series"] is not None:
        findings += sweep_report.series_findings(period, tables["series"])
    return render_page(f"Ray trace of {'a scene' if opened.path is None else opened.path.name}", findings)
