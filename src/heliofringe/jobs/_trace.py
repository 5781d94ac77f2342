"""The `trace` job."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.maps import FluxMap
from heliofringe.formats.files import discard, make_folder
from heliofringe.formats.flux_files import write_flux_files
from heliofringe.formats.flux_summaries import flux_summary, series_summary
from heliofringe.formats.tables import write_columns
from heliofringe.jobs import _series, _sweep
from heliofringe.jobs._common import AnyPath, results, working
from heliofringe.jobs._scenes import Cells, Changes, OpenScene, SceneSource, open_scene
from heliofringe.tracing.tracer import ray_paths
from heliofringe.workers import Progress, Workers

_MOST_SAVED_RAYS = 2_000_000
_DRAWN_RAYS = 60
_WHY_NOT = {
    "shading": "is shaded",
    "absorption": "is absorbed on the way; check which faces reflect",
    "blocking": "is blocked by other elements",
    "attenuation": "is lost in the air",
    "spillage": "misses it; check the aim, its place and size, and stages that act as stops",
}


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
    threads: int | None = None,
    progress: Progress | None = None,
) -> FluxMap:
    """Trace a .toml scene, a SolTrace .stinput, or a dictionary with a scene's tables. `rays` is ten million if None.

    `cells` is the map's cell size in metres, or its counts along u and v. `changes` sets numbers of the scene by key.
    With `out`, writes the flux files, summary.json and report.html there; also rays.csv for `save_rays` rays,
    sweep.csv for `sweep` (key, values) or the scene's [sweep], and series.csv for its [series].
    """
    if not 0 <= save_rays <= _MOST_SAVED_RAYS:
        raise InputError(f"must be from 0 to {_MOST_SAVED_RAYS:,}, not {save_rays}", place="save_rays")
    changes = {**(changes or {}), **({} if irradiance_w_m2 is None else {"sun.irradiance_w_m2": irradiance_w_m2})}
    opened = open_scene(scene, changes)
    document = opened.document
    if sweep is None and document is not None and document.sweep is not None:
        sweep = document.sweep.key, document.sweep.all_values()
    period = document.series.period if document is not None and document.series is not None else None
    if out is not None:
        make_folder(out := Path(out))
    with working(threads, progress) as workers:
        flux = opened.trace(cells, 10_000_000 if rays is None else rays, seed, workers)
        if flux.power_w == 0 and opened.scene.sun.irradiance_w_m2 > 0 and (out is None or not (sweep or period)):
            raise InputError(_no_light(flux), file=opened.path)
        if out is None:
            return flux
        each: dict[str, Any] = {"seed": seed, "changes": changes, "threads": threads, "progress": progress}
        each |= {} if rays is None else {"rays": rays}
        tables = {
            "sweep": _sweep.sweep(scene, *sweep, cells=cells, **each) if sweep else None,
            "series": _series.series(scene, **each) if period else None,
            "rays": ray_paths(opened.scene, save_rays, seed, workers) if save_rays else None,
        }
        page = _page(opened, flux, tables, sweep[0] if sweep else "", period or "", workers) if report else None

    sun = opened.scene.sun
    summary = {
        **flux_summary(flux),
        "seed": seed,
        "changes": changes,
        "sun": {"direction": sun.direction, "shape": sun.shape.name, "irradiance_w_m2": sun.irradiance_w_m2},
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


def _no_light(flux: FluxMap) -> str:
    losses = {name: power for name, power in asdict(flux.losses_w).items() if name in _WHY_NOT}
    if sum(losses.values()) <= 0:
        return "no ray can reach the receiver: the sun sees the first stage edge-on"
    worst = max(losses, key=losses.__getitem__)
    return f"no ray reaches the receiver: {losses[worst] / sum(losses.values()):.0%} of the light {_WHY_NOT[worst]}"


def _page(
    opened: OpenScene,
    flux: FluxMap,
    tables: dict[str, dict[str, Array] | None],
    key: str,
    period: str,
    workers: Workers,
) -> str:
    from heliofringe.report import scene_report
    from heliofringe.report.flux_report import flux_findings
    from heliofringe.report.page import render_page

    scene = opened.scene
    towards = ", ".join(f"{part:.4f}" for part in np.round(scene.sun.direction, 4) + 0.0)
    findings = flux_findings(
        flux, f"Sun towards ({towards}): {scene.sun.shape.name}; {scene.sun.irradiance_w_m2:.5g} W/m²."
    )
    findings += scene_report.scene_findings(scene, ray_paths(scene, _DRAWN_RAYS, 0, workers))
    if tables["sweep"] is not None:
        findings += scene_report.sweep_findings(key, tables["sweep"])
    if tables["series"] is not None:
        findings += scene_report.series_findings(period, tables["series"])
    return render_page(f"Ray trace of {'a scene' if opened.path is None else opened.path.name}", findings)
