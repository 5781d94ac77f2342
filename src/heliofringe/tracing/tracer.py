"""Trace a scene onto its receiver."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.tracing.apertures import Sector
from heliofringe.tracing.charts import Chart
from heliofringe.tracing.collectors import tube
from heliofringe.tracing.extents import extent
from heliofringe.tracing.kernel import loop, records
from heliofringe.tracing.map_frame import MapFrame
from heliofringe.tracing.runs import ONE_BUNDLE, STAGE, Run, Sums
from heliofringe.tracing.scene import Element, Scene
from heliofringe.tracing.sources import find_sources
from heliofringe.tracing.surfaces import FLAT
from heliofringe.tracing.tables import pack
from heliofringe.tracing.tally import LIT_FROM_BEHIND, Catch, Losses, Tally, Window
from heliofringe.workers import SERIAL, Workers

__all__ = ["STAGE", "Tracer", "check_rays", "prepare", "trace"]

Windows = Sequence[Sequence[Window]]
_PILOTS = (1 << 10, 1 << 15, 1 << 20)
_ENOUGH_STRUCK = 4000  # to know the share of rays that strike to a few per cent
_NOTABLE = 0.002  # of the light on the receiver
_MOST_TRAPPED = 0.01
_SMALL = 0.01  # rad, as the mirrors see it; a million rays can miss a receiver of a far smaller radius by chance


def prepare(workers: Workers) -> None:
    """Compile the kernel now if that is needed, for a job whose own traces show no progress."""
    loop.KERNEL.prepare(workers)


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
    bundles: Array = ONE_BUNDLE,
) -> Tally:
    """`Tracer.tally`, with `shape` cells on each element."""
    windows = [[Window.whole(chart, shape)] for chart in receiver.charts]
    return Tracer(scene, receiver, workers).tally(windows, rays, seed, bundles)


class Tracer:
    """A scene made ready. Each of its receiver's elements takes a list of windows, the first of which covers it."""

    def __init__(self, scene: Scene, receiver: MapFrame, workers: Workers = SERIAL) -> None:
        loop.KERNEL.prepare(workers)
        self._began, self._scene, self._charts, self._workers = time.perf_counter(), scene, receiver.charts, workers
        tables = pack(scene)
        self._run = Run(tables, find_sources(scene, tables), receiver.charts)

    def tally(self, windows: Windows, rays: int, seed: int, bundles: Array = ONE_BUNDLE) -> Tally:
        """Of at least `rays` rays that strike the first stage; of fewer, if trials show that none can arrive.

        `bundles` are the rising first elements, from 0, of the runs of the first stage whose power is also accounted
        for on its own.
        """
        check_rays(rays, seed)
        to_start, ready = self._rays_to_start(rays), time.perf_counter()
        sums = self._run.trace(to_start, seed, windows, self._workers, bundles)
        return self._tally(sums, windows, bundles, rays, ready)

    def trial(self, windows: Windows, rays: int) -> Tally:
        """Quietly, and with the same rays whatever the seed."""
        to_start, ready = self._rays_to_start(rays), time.perf_counter()
        return self._tally(self._run.trace(to_start, 0, windows), windows, ONE_BUNDLE, rays, ready)

    @cached_property
    def _pilot(self) -> Sums:
        """Small trials find the share of rays that strike, and scenes that would never end."""
        for rays in _PILOTS:
            pilot = self._run.trace(rays, 0)
            struck, incident, trapped = pilot.whole[[records.STRUCK, records.INCIDENT, records.TRAPPED]]
            if trapped > _MOST_TRAPPED * incident and struck > 100:
                raise InputError(
                    f"rays never leave: {trapped / incident:.0%} of the light still bounces after "
                    f"{records.MOST_HITS} hits; look for a closed space whose walls absorb nothing"
                )
            if pilot.catches["incident"].any() and (self._all_strike(pilot) or struck > _ENOUGH_STRUCK):
                break
        return pilot

    def _all_strike(self, pilot: Sums) -> bool:
        return pilot.whole[records.STRUCK] == pilot.started and not self._run.tables.arrays["trees"]["elements"][0]

    @cached_property
    def _is_hopeless(self) -> bool:
        """No ray of the trials arrived, nor did any pass near a small receiver."""
        if self._pilot.catches["incident"].any():
            return False
        faces = self._run.sources.faces
        mirrors = self._run.tables.middle + self._run.tables.arrays["elements"]["origin"][faces >> 1].mean(axis=0)
        stages = tuple(
            replace(stage, elements=[_enlarged(each, mirrors) for each in stage.elements]) if stage.receivers else stage
            for stage in self._scene.stages
        )
        tables = pack(scene := replace(self._scene, stages=stages))
        return not Run(tables, find_sources(scene, tables)).trace(_PILOTS[-1], 0).catches["incident"].any()

    def _rays_to_start(self, rays: int) -> int:
        pilot = self._pilot
        struck, incident, shaded = pilot.whole[[records.STRUCK, records.INCIDENT, records.SHADED]]
        if not struck or self._is_hopeless:
            return _PILOTS[-1]
        if self._all_strike(pilot):
            return rays
        # Where every source got its fewest rounds, they were not sampled by their shares; the power tells better then.
        share = np.clip(1 - shaded / incident, 0.1 * struck / pilot.started, struck / pilot.started)
        doubt = 3 * np.sqrt(1 - share) * (struck**-0.5 + rays**-0.5) + 3 / struck
        return int(np.ceil(rays / share * (1 + doubt)))

    def _tally(self, sums: Sums, windows: Windows, bundles: Array, rays: int, ready: float) -> Tally:
        seconds, whole = time.perf_counter() - ready, sums.whole
        ray_w = self._scene.sun.irradiance_w_m2 * sums.ray_power
        cells = iter(np.split(ray_w * sums.cells, np.cumsum([np.prod(each.shape) for own in windows for each in own])))
        catches = tuple(
            _catch(chart, own, [next(cells).reshape(each.shape) for each in own], sides, powers, ray_w)
            for chart, own, sides, powers in zip(self._charts, windows, sums.catches, sums.powers, strict=True)
        )
        budgets = self._budgets(ray_w * sums.by_bundle, bundles)
        return Tally(
            catches=catches,
            power_w=float(ray_w * whole[records.RECEIVED]),
            power_stderr_w=_stderr(ray_w * sums.powers.sum(axis=0)),
            losses_w=Losses(*budgets[:, :-1].sum(axis=0).tolist()),
            rays=min(rays, round(whole[records.STRUCK])),
            hits_per_ray=float((sums.started + whole[records.HITS]) / max(whole[records.STRUCK], 1)),
            setup_seconds=ready - self._began,
            seconds=seconds,
            warnings=tuple(_warnings(sums)),
            budgets_w=budgets,
        )

    def _budgets(self, sums_w: Array, bundles: Array) -> Array:
        tables, mirrors = self._run.tables, np.unique(self._run.sources.faces >> 1)
        areas = tables.areas[mirrors] * (tables.arrays["elements"]["receiver"][mirrors] < 0)
        facing = np.bincount(np.searchsorted(bundles, mirrors, "right") - 1, areas, len(bundles))
        incident, sun = sums_w[:, records.INCIDENT], self._scene.sun
        # No one irradiance holds for a point source, so its account starts with the light that falls.
        cosine = (sun.irradiance_w_m2 * facing + sums_w[:, records.DIRECT] - incident) * (sun.lamp is None)
        lost = sums_w[:, [records.SHADED, records.ABSORBED, records.BLOCKED, records.ATTENUATED]]
        taken = sums_w[:, [records.REFLECTED, records.RECEIVED]]
        spilled = np.maximum(incident - lost.sum(axis=1) - taken.sum(axis=1), 0.0)
        return np.column_stack([cosine, lost, spilled, taken])


def _warnings(sums: Sums) -> Iterator[str]:
    if (trapped := sums.whole[records.TRAPPED]) > 1e-4 * sums.whole[records.INCIDENT]:
        share = trapped / sums.whole[records.INCIDENT]
        yield f"{share:.2%} of the light was given up after {records.MOST_HITS} hits, and counts as spillage."
    if sums.catches["refused"].sum() > _NOTABLE * sums.catches["incident"].sum():
        yield LIT_FROM_BEHIND


def _enlarged(element: Element, mirrors: Array) -> Element:
    radius = _SMALL * float(np.linalg.norm(element.origin - mirrors))
    if not element.receives or np.ptp(extent(element.surface, element.aperture)[0], axis=0).max() > 2 * radius:
        return element
    if element.surface == FLAT:
        return replace(element, aperture=Sector(radius))
    return replace(tube(element.origin, element.frame, 2 * radius, 2 * radius), sunlit=element.sunlit)


def _stderr(parts: Array) -> float:
    """Of the sum of the replicates' parts."""
    return float(parts.std(ddof=1) * np.sqrt(len(parts)))


def _catch(
    chart: Chart, windows: Sequence[Window], cells: list[Array], sides: Array, powers: Array, ray_w: float
) -> Catch:
    incident = sides["incident"].sum()
    uv, squares, point = (sides[field].sum(axis=0) / (incident or np.nan) for field in ("uv", "uv_squares", "point"))
    return Catch(
        chart=chart,
        windows=tuple(windows),
        cell_power_w=tuple(cells),
        incident_w=float(ray_w * incident),
        back_w=float(ray_w * sides["incident"][1]),
        power_w=float(ray_w * powers.sum()),
        power_stderr_w=_stderr(ray_w * powers),
        ray_w=float(ray_w * (sides["squares"].sum() / incident if incident else 1)),
        centroid_m=chart.element.origin + chart.element.frame @ point,
        centroid_uv_m=uv + windows[-1].middle_m.astype(np.float32),
        rms_width_uv_m=np.sqrt(np.maximum(squares - uv**2, 0)),
    )
