"""Trace a scene in parts, on any number of threads."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.tracing import tally
from heliofringe.tracing.kernels import compiling, direct, general
from heliofringe.tracing.map_frame import MapFrame, map_frame
from heliofringe.tracing.one_bounce import pack_mirrors
from heliofringe.tracing.scene import Scene
from heliofringe.tracing.sources import find_sources, sun_windows
from heliofringe.tracing.tables import pack
from heliofringe.tracing.tally import Losses, Tally
from heliofringe.workers import SERIAL, Workers

_REPLICATES = 16  # independent estimates, whose scatter gives the standard error
_ROUNDING = 1e-7  # of single precision; no power is known better
_PART_RAYS, _LARGEST_PART_RAYS, _MANY_PARTS = 1 << 18, 1 << 23, 256
_PILOTS = (1 << 10, 1 << 15, 1 << 20)
_MOST_TRAPPED = 0.01


@dataclass(frozen=True, eq=False)
class _Plan:
    """A scene made ready for one of the two kernels."""

    trace_part: Callable[..., None]
    arguments: tuple[Any, ...]
    mirror_area: float
    all_strike: bool  # every ray that is started counts

    def run(self, shape: tuple[int, int], rays: int, seed: int, workers: Workers = SERIAL) -> tuple[Array, Array]:
        """Cell powers and sums (replicate, SUMS) per unit of irradiance. The parts depend on `rays` alone."""
        keys = np.random.SeedSequence(seed).generate_state(min(rays, _REPLICATES), np.uint64)
        parts = max(min(-(-rays // _PART_RAYS), _MANY_PARTS), rays // _LARGEST_PART_RAYS)

        def run_part(part: int) -> tuple[Array, Array]:
            cells, sums = np.zeros(shape), np.zeros((len(keys), tally.SUMS))
            self.trace_part(*self.arguments, rays, keys, part, parts, cells, sums)
            return cells, sums

        all_cells, all_sums = np.zeros(shape), np.zeros((len(keys), tally.SUMS))
        for cells, sums in workers.map(run_part, range(parts), "Tracing", parts):
            all_cells += cells
            all_sums += sums
        return all_cells, all_sums


def trace(
    scene: Scene,
    receiver: MapFrame,
    shape: tuple[int, int],
    rays: int,
    seed: int,
    workers: Workers = SERIAL,
    *,
    fast: bool = True,
) -> Tally:
    """Bin at least `rays` rays that strike the first stage in `shape` cells; fewer if none of a million arrives.

    Without `fast`, the general kernel is used even where the one-bounce kernel applies.
    """
    if rays < 1:
        raise InputError(f"must be at least 1, not {rays}", place="rays")
    if seed < 0:
        raise InputError(f"cannot be negative, and is {seed}", place="seed")
    with compiling.announced(workers) as compiler:
        started = time.perf_counter()
        plan = _plan(scene, receiver, fast)
        cells, replicates = plan.run(shape, _rays_to_start(plan, rays), seed, workers)
        seconds = time.perf_counter() - started - compiler.seconds

    irradiance, sums = scene.sun.irradiance_w_m2, replicates.sum(axis=0)
    received, scatter = sums[tally.RECEIVED], replicates[:, tally.RECEIVED]
    stderr = scatter.std(ddof=1) * np.sqrt(len(scatter)) if len(scatter) > 1 else received
    u, v, uu, vv, x, z = sums[tally.SUM_U :] / received if received > 0 else np.full(6, np.nan)
    lost = sums[[tally.SHADED, tally.ABSORBED, tally.BLOCKED, tally.ATTENUATED]]
    cosine = plan.mirror_area + sums[tally.DIRECT] - sums[tally.INCIDENT]
    losses = irradiance * np.array([cosine, *lost, max(sums[tally.INCIDENT] - lost.sum() - received, 0.0)])
    trapped = sums[tally.TRAPPED] / max(sums[tally.INCIDENT], 1e-300)
    warning = f"{trapped:.2%} of the light was given up after {general.MOST_HITS} hits, and counts as spillage."
    return Tally(
        irradiance * cells,
        float(irradiance * received),
        float(irradiance * np.hypot(stderr, _ROUNDING * received)),
        receiver.origin + receiver.frame @ ([x, v, z] if receiver.radius_m else [u, v, z]),
        np.array([u, v]),
        np.sqrt(np.maximum([uu - u * u, vv - v * v], 0)),
        Losses(*losses.tolist()),
        min(rays, round(sums[tally.STRUCK])),
        seconds,
        (warning,) if trapped >= 1e-4 else (),
    )


def ray_paths(scene: Scene, rays: int, seed: int, workers: Workers = SERIAL) -> dict[str, Array]:
    """The columns of rays.csv, for `rays` random rays that strike the first stage."""
    tables = pack(scene, map_frame(scene))
    windows = sun_windows(scene, tables, find_sources(scene, tables))
    with compiling.announced(workers):
        columns = dict(zip(general.LOG_COLUMNS, general.log_paths(tables, windows, rays, seed).T, strict=True))
    before = np.cumsum([0, 0, *(len(stage.elements) for stage in scene.stages)])
    return columns | {"element": np.maximum(columns["element"] - before[columns["stage"].astype(int)], 0)}


def _plan(scene: Scene, receiver: MapFrame, fast: bool) -> _Plan:
    tables = pack(scene, receiver)
    sources = find_sources(scene, tables)
    elements = tables.elements[sources]
    area = float(tables.shapes["area"][elements["shape"][~elements["receives"]]].sum())
    if fast and (mirrors := pack_mirrors(scene, tables, sources)) is not None:
        return _Plan(direct.trace_part, (tables, mirrors), area, not np.diff(mirrors.spans)[::2].any())
    return _Plan(general.trace_part, (tables, sun_windows(scene, tables, sources)), area, False)


def _rays_to_start(plan: _Plan, rays: int) -> int:
    """Small trials find the share of rays that strike, and scenes that would never end or never deliver."""
    for pilot in _PILOTS:
        sums = plan.run((1, 1), pilot, 0)[1].sum(axis=0)
        struck = sums[tally.STRUCK]
        if sums[tally.TRAPPED] > _MOST_TRAPPED * sums[tally.INCIDENT] and struck > 100:
            raise InputError(
                f"rays never leave: {sums[tally.TRAPPED] / sums[tally.INCIDENT]:.0%} of the light still bounces after "
                f"{general.MOST_HITS} hits; look for a closed space whose walls absorb nothing"
            )
        if sums[tally.RECEIVED] > 0 and (plan.all_strike or struck > 4000):
            break
    if sums[tally.RECEIVED] == 0:
        return pilot if struck else 1
    if plan.all_strike:
        return rays
    doubt = 3 * np.sqrt((1 - struck / pilot) / struck + 1 / struck**2) + 3 / np.sqrt(rays) * np.sqrt(1 - struck / pilot)
    return int(np.ceil(rays * pilot / struck * (1 + doubt + 1e-3)))
