"""Trace a scene in parts, on any number of threads."""

import time

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.tracing import kernel
from heliofringe.tracing.scene import Scene
from heliofringe.tracing.tables import pack
from heliofringe.tracing.tally import Losses, Tally
from heliofringe.workers import SERIAL, Workers

_REPLICATES = 16  # independent estimates, whose scatter gives the standard error
_ROUNDING = 1e-7  # of single precision; no power is known better
_PART_RAYS = 1 << 18
_LARGEST_PART_RAYS = 1 << 23
_MANY_PARTS = 256


def trace(scene: Scene, shape: tuple[int, int], rays: int, seed: int, workers: Workers = SERIAL) -> Tally:
    """Bin `rays` rays in `shape` cells. The parts and their order depend on `rays` alone, never on the threads."""
    if rays < 1:
        raise InputError(f"must be at least 1, not {rays}", place="rays")
    if seed < 0:
        raise InputError(f"cannot be negative, and is {seed}", place="seed")
    started = time.perf_counter()
    tables, receiver = pack(scene), scene.receiver.size_m.astype(np.float32)
    keys = np.random.SeedSequence(seed).generate_state(min(rays, _REPLICATES), np.uint64)
    parts = max(min(-(-rays // _PART_RAYS), _MANY_PARTS), rays // _LARGEST_PART_RAYS)

    def run(part: int, rays: int = rays) -> tuple[Array, Array]:
        flux, sums = np.zeros(shape), np.zeros((len(keys), kernel.SUMS))
        kernel.trace_part(tables, receiver, rays, keys, part, parts, flux, sums)
        return flux, sums

    if not kernel.trace_part.signatures:
        paused = time.perf_counter()
        stage = "Loading the ray tracer (the first run compiles it)"
        workers.report(stage, 0, 1)
        run(0, len(keys))
        workers.report(stage, 1, 1)
        started += time.perf_counter() - paused

    cell_power, replicates = np.zeros(shape), np.zeros((len(keys), kernel.SUMS))
    for flux, sums in workers.map(run, range(parts), "Tracing", parts):
        cell_power += flux
        replicates += sums
    cell_power *= scene.sun.irradiance_w_m2
    replicates *= scene.sun.irradiance_w_m2
    totals = replicates.sum(axis=0)
    power = float(totals[kernel.RECEIVED])
    scatter = replicates[:, kernel.RECEIVED].std(ddof=1) * np.sqrt(len(keys)) if len(keys) > 1 else power
    moments = totals[kernel.SUM_U :] / power if power > 0 else np.full(4, np.nan)
    available = scene.sun.irradiance_w_m2 * tables.elements["area"].sum()
    return Tally(
        cell_power,
        power,
        float(np.hypot(scatter, _ROUNDING * power)),
        moments[:2],
        np.sqrt(np.maximum(moments[2:] - moments[:2] ** 2, 0)),
        Losses(*(-np.diff([available, *totals[: kernel.RECEIVED + 1]])).tolist()),
        rays,
        time.perf_counter() - started,
    )
