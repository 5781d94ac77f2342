"""Trace a scene in parts, on any number of threads."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.tracing import tally
from heliofringe.tracing.kernels import compiling, general
from heliofringe.tracing.kernels.direct import loop
from heliofringe.tracing.kernels.sampling import REPLICATES
from heliofringe.tracing.kernels.vectors import FAR
from heliofringe.tracing.map_frame import MapFrame, map_frame
from heliofringe.tracing.one_bounce import pack_mirrors
from heliofringe.tracing.scene import Scene
from heliofringe.tracing.sources import find_sources, sun_windows
from heliofringe.tracing.tables import pack
from heliofringe.tracing.tally import Losses, Tally
from heliofringe.workers import SERIAL, Workers

_MANY_PARTS, _LARGEST_PART = 256, 1 << 23  # rays
_PILOTS = (1 << 10, 1 << 15, 1 << 20)
_MOST_TRAPPED = 0.01
_ONE_BUNDLE = np.zeros(1, int)
STAGE = "Tracing"


@dataclass(frozen=True, eq=False)
class Plan:
    """A scene made ready for one of the two kernels.

    A round is one ray for each replicate, and every source gets at least two. After the `arguments`,
    `trace_part` takes the sources' running count of rounds, the first and the end round to trace, and a key.
    It adds to the last three: the cells' powers, the sums, and each replicate's part of the received power.
    """

    trace_part: Callable[..., None]
    arguments: tuple[Any, ...]
    shares: Array  # (source + 1,) running share of the rays
    part_rays: int  # enough to outweigh the cost of a call
    sources: Array  # (source,) its element
    mirror_areas: Array  # (source,) zero for a receiver
    all_strike: bool  # every ray that is started counts

    def rounds(self, rays: int) -> Array:
        # Even counts fill the kernels' vectors.
        pairs = np.ceil(np.diff(self.shares) * rays / (2 * REPLICATES)).clip(1).astype(np.int64)
        return np.concatenate([[0], np.cumsum(2 * pairs)])

    def run(
        self, shape: tuple[int, int], rays: int, seed: int, workers: Workers = SERIAL, bundles: Array = _ONE_BUNDLE
    ) -> list[Array]:
        """Those three, per unit of irradiance, with a row of sums for each bundle.

        The parts depend on `rays` alone, never on the threads.
        """
        rounds, key = self.rounds(rays), _key(seed)
        total, starts = int(rounds[-1]), rounds[np.searchsorted(self.sources, bundles)]
        parts = max(min(-(-total * REPLICATES // self.part_rays), _MANY_PARTS), rays // _LARGEST_PART)

        def empty() -> list[Array]:
            return [np.zeros(shape), np.zeros((len(bundles), tally.SUMS)), np.zeros(REPLICATES)]

        def run_part(part: int) -> list[Array]:
            cells, sums, powers = results = empty()
            cuts = np.clip([*starts, total], total * part // parts, total * (part + 1) // parts).tolist()
            for own, (begin, end) in zip(sums, pairwise(cuts), strict=True):
                if begin < end:
                    self.trace_part(*self.arguments, rounds, begin, end, key, cells, own, powers)
            return results

        totals = empty()
        for results in replace(workers, spare=workers.threads + 2).map(run_part, range(parts), STAGE, parts):
            for whole, result in zip(totals, results, strict=True):
                whole += result
        return totals


def _key(seed: int) -> np.uint64:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]


def check_rays(rays: int, seed: int) -> None:
    if rays < 1:
        raise InputError(f"must be at least 1, not {rays}", place="rays")
    if seed < 0:
        raise InputError(f"cannot be negative, and is {seed}", place="seed")


def trace(
    scene: Scene,
    receiver: MapFrame,
    shape: tuple[int, int],
    rays: int,
    seed: int,
    workers: Workers = SERIAL,
    *,
    fast: bool = True,
    bundles: Array = _ONE_BUNDLE,
) -> Tally:
    """Bin at least `rays` rays that strike the first stage in `shape` cells; fewer if none of a million arrives.

    Without `fast`, the general kernel is used even where the one-bounce kernel applies. `bundles` are the
    rising first elements, from 0, of the runs of the first stage whose power is also accounted for on its own.
    """
    check_rays(rays, seed)
    with compiling.announced(workers) as compiler:
        started = time.perf_counter()
        plan = _plan(scene, receiver, fast)
        started_rays = _rays_to_start(plan, rays)
        compiled, ready = compiler.seconds, time.perf_counter()
        cells, by_bundle, powers = plan.run(shape, started_rays, seed, workers, bundles)
        seconds = time.perf_counter() - ready
    sums = by_bundle.sum(axis=0)
    if sums[tally.STRAYED]:
        return trace(scene, receiver, shape, rays, seed, workers, fast=False, bundles=bundles)

    irradiance, received = scene.sun.irradiance_w_m2, powers.sum()
    stderr = powers.std(ddof=1) * np.sqrt(REPLICATES)
    u, v, uu, vv, x, z = sums[tally.SUM_U :] / sums[tally.RECEIVED] if received > 0 else np.full(6, np.nan)
    areas = np.bincount(np.searchsorted(bundles, plan.sources, "right") - 1, plan.mirror_areas, len(bundles))
    budgets = irradiance * _budgets(areas, by_bundle)
    trapped = sums[tally.TRAPPED] / max(sums[tally.INCIDENT], 1e-300)
    warning = f"{trapped:.2%} of the light was given up after {general.MOST_HITS} hits, and counts as spillage."
    return Tally(
        irradiance * cells,
        float(irradiance * received),
        float(irradiance * stderr),
        receiver.origin + receiver.frame @ ([x, v, z] if receiver.radius_m else [u, v, z]),
        np.array([u, v]),
        np.sqrt(np.maximum([uu - u * u, vv - v * v], 0)),
        Losses(*budgets[:, :-1].sum(axis=0).tolist()),
        min(rays, round(sums[tally.STRUCK])),
        ready - started - compiled,
        seconds,
        (warning,) if trapped >= 1e-4 else (),
        budgets,
    )


def _budgets(mirror_areas: Array, sums: Array) -> Array:
    lost = sums[:, [tally.SHADED, tally.ABSORBED, tally.BLOCKED, tally.ATTENUATED]]
    incident, received = sums[:, tally.INCIDENT], sums[:, tally.RECEIVED]
    spilled = np.maximum(incident - lost.sum(axis=1) - received, 0.0)
    return np.column_stack([mirror_areas + sums[:, tally.DIRECT] - incident, lost, spilled, received])


def ray_paths(scene: Scene, rays: int, seed: int, workers: Workers = SERIAL) -> dict[str, Array]:
    """The columns of rays.csv, for `rays` random rays that strike the first stage."""
    tables = pack(scene, map_frame(scene))
    windows = sun_windows(scene, tables, find_sources(scene, tables))
    with compiling.announced(workers):
        columns = dict(zip(general.LOG_COLUMNS, general.log_paths(tables, windows, rays, _key(seed)).T, strict=True))
    before = np.cumsum([0, 0, *(len(stage.elements) for stage in scene.stages)])
    return columns | {"element": np.maximum(columns["element"] - before[columns["stage"].astype(int)], 0)}


def _plan(scene: Scene, receiver: MapFrame, fast: bool) -> Plan:
    tables = pack(scene, receiver)
    sources = find_sources(scene, tables)
    elements = tables.elements[sources]
    areas = tables.shapes["area"][elements["shape"]] * ~elements["receives"]
    if fast and (mirrors := pack_mirrors(scene, tables, sources)) is not None:
        shaded = np.diff(mirrors.spans)[::2].any() or mirrors.reaches[::2].min() < FAR
        plan = Plan(loop.trace_part, (tables, mirrors), mirrors.shares, 1 << 20, sources, areas, not shaded)
        if not plan.run((1, 1), _PILOTS[1], 0)[1][0, tally.STRAYED]:
            return plan
    windows = sun_windows(scene, tables, sources)
    return Plan(general.trace_part, (tables, windows), windows.shares, 1 << 16, sources, areas, False)


def _rays_to_start(plan: Plan, rays: int) -> int:
    """Small trials find the share of rays that strike, and scenes that would never end or never deliver."""
    for pilot in _PILOTS:
        sums, started = plan.run((1, 1), pilot, 0)[1][0], int(plan.rounds(pilot)[-1]) * REPLICATES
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
    # Where every source got its fewest rounds, they were not sampled by their shares; the power tells better then.
    share = min(struck / started, 1 - sums[tally.SHADED] / sums[tally.INCIDENT])
    doubt = 3 * np.sqrt(1 - share) * (struck**-0.5 + rays**-0.5) + 3 / struck
    return int(np.ceil(rays / share * (1 + doubt)))
