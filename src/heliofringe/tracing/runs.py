"""Run the kernel on a packed scene, in parts, on any number of threads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from heliofringe.arrays import Array
from heliofringe.simd.values import LANES
from heliofringe.tracing.charts import Chart
from heliofringe.tracing.kernel import loop, records
from heliofringe.tracing.kernel.records import BLOCK, REPLICATES
from heliofringe.tracing.sobol import sobol_tables
from heliofringe.tracing.sources import Sources
from heliofringe.tracing.tables import Tables
from heliofringe.tracing.tally import Window
from heliofringe.workers import SERIAL, Workers

STAGE = "Tracing"
ONE_BUNDLE = np.zeros(1, int)
_PART_RAYS = 1 << 20  # enough to outweigh the cost of a call
_MANY_PARTS, _LARGEST_PART = 256, 1 << 24
_SOBOL = sobol_tables()


@dataclass(frozen=True, eq=False)
class Sums:
    """Powers are in units of `ray_power`, which is per unit of irradiance."""

    cells: Array  # of every window in turn
    by_bundle: Array  # (bundle, records.SUMS)
    catches: Array  # (receiver, side)
    powers: Array  # (receiver, replicate)
    started: int
    ray_power: float

    @property
    def whole(self) -> Array:
        return self.by_bundle.sum(axis=0)


class Run:
    """A round is one ray for each replicate, and every source gets at least one."""

    def __init__(self, tables: Tables, sources: Sources, charts: Sequence[Chart] = ()) -> None:
        """Without `charts`, only the receivers' totals mean anything."""
        self.tables, self.sources = tables, sources
        self.receivers = int(tables.arrays["elements"]["receiver"].max()) + 1
        self._charts = np.zeros(self.receivers, records.CHART)
        for number, chart in enumerate(charts):
            self._charts[number] = chart.kind, chart.turn, chart.middle, chart.terms

    def trace(
        self,
        rays: int,
        seed: int,
        windows: Sequence[Sequence[Window]] | None = None,
        workers: Workers = SERIAL,
        bundles: Array = ONE_BUNDLE,
    ) -> Sums:
        """Start at least this many rays. The parts depend on `rays` alone, never on the threads."""
        counts = np.ceil(self.sources.light / self.sources.light.sum() * (rays / REPLICATES)).astype(np.int64)
        total = int(counts.sum())
        fixed, cell_count = self._fixed(counts, counts, windows)
        starts = fixed["rounds"][np.searchsorted(self.sources.faces >> 1, bundles)]
        parts = max(min(-(-total * REPLICATES // _PART_RAYS), _MANY_PARTS), rays // _LARGEST_PART)

        def run_part(part: int) -> list[Array]:
            arrays, sums = fixed | self._changing(cell_count), np.zeros((len(bundles), records.SUMS))
            cuts = np.clip([*starts, total], total * part // parts, total * (part + 1) // parts).tolist()
            for own, (begin, end) in zip(sums, pairwise(cuts), strict=True):
                if begin < end:
                    _call(arrays | {"sums": own}, begin, end, seed)
            return [arrays["cells"], sums, arrays["catches"].view(np.float64), arrays["powers"]]

        results = replace(workers, spare=workers.threads + 2).map(run_part, range(parts), STAGE, parts)
        cells, sums, catches, powers = totals = next(results)
        for more in results:
            for whole, part in zip(totals, more, strict=True):
                whole += part
        started = total * REPLICATES
        return Sums(
            cells=cells,
            by_bundle=sums,
            catches=catches.view(records.CATCH),
            powers=powers,
            started=started,
            ray_power=self.sources.light.sum() / started,
        )

    def log(self, rounds: int, seed: int) -> Array:
        """The kernel's log of this many rounds, each from a source that is drawn by its light."""
        shares = self.sources.light / self.sources.light.sum()
        fixed, cell_count = self._fixed(np.random.default_rng(seed).multinomial(rounds, shares), rounds * shares, None)
        length = 8 * rounds
        while True:
            arrays = fixed | self._changing(cell_count) | {"log": np.zeros(length, records.LOG)}
            _call(arrays | {"sums": np.zeros(records.SUMS)}, 0, rounds, seed)
            if (logged := int(arrays["work"]["logged"][0])) <= length:
                return arrays["log"][:logged]
            length = logged

    def _fixed(
        self, counts: Array, expected: Array, windows: Sequence[Sequence[Window]] | None
    ) -> tuple[dict[str, Array], int]:
        """The arrays that all parts share, and the number of cells."""
        if windows is None:
            table, firsts = np.zeros(self.receivers, records.WINDOW), np.arange(self.receivers + 1)
            table["rows"] = table["columns"] = 1
        else:
            rows = [(each.middle_m, 1 / each.cell_m, *each.shape[::-1], 0) for own in windows for each in own]
            table, firsts = np.array(rows, records.WINDOW), np.cumsum([0, *map(len, windows)])
        sizes = table["rows"].astype(int) * table["columns"]
        table["first"] = np.cumsum(sizes) - sizes
        arrays = {
            "charts": self._charts,
            "windows": table,
            "first_windows": firsts.astype(np.int32),
            "sobol": _SOBOL,
            "sources": self.sources.faces,
            "rounds": np.concatenate([[0], np.cumsum(counts)]).astype(np.int64),
            "weights": (self.sources.areas / self.sources.light.sum() * counts.sum() / expected).astype(np.float32),
        }
        return self.tables.arrays | arrays, int(sizes.sum())

    def _changing(self, cell_count: int) -> dict[str, Array]:
        targets = self.tables.arrays["elements"]["targets"]
        # A waiting page is full, or else the only open one of its face. Pages that are never used take no memory.
        most_waiting = records.MOST_WAITING + BLOCK
        pages = min(int(np.count_nonzero(targets >= 0)), most_waiting) + most_waiting // (BLOCK - LANES) + 3
        return {
            "pages": _aligned(np.empty, pages, records.PAGE),
            "open_pages": np.zeros(targets.size, np.int32),
            "lists": np.zeros(records.LISTS, records.LIST),
            "work": _aligned(np.zeros, 1, records.WORK),
            "cells": np.zeros(cell_count),
            "catches": np.zeros((self.receivers, 2), records.CATCH),
            "powers": np.zeros((self.receivers, REPLICATES)),
            "log": np.zeros(0, records.LOG),
        }


def _aligned(make: Callable[..., Array], count: int, dtype: np.dtype) -> Array:
    """On a line of the processor's cache."""
    space = make(count * dtype.itemsize + 64, np.uint8)
    return space[-space.ctypes.data % 64 :][: count * dtype.itemsize].view(dtype)


def _call(arrays: dict[str, Array], begin: int, end: int, seed: int) -> None:
    first, stop = np.searchsorted(arrays["rounds"], [begin + 1, end])
    key = np.random.SeedSequence(seed).generate_state(2).view(np.int32)
    loop.KERNEL(arrays | {"call": np.array([(begin, end, first - 1, stop, key, len(arrays["log"]))], records.CALL)})
