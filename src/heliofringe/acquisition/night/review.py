"""Measure a capture that has all its poses, while the night goes on, and finish it for those that pass."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from heliofringe.acquisition.devices import Clock
from heliofringe.acquisition.night.drafts import Draft
from heliofringe.acquisition.planning import HeliostatPlan
from heliofringe.acquisition.storage import Held, is_held, patiently, sync_folder
from heliofringe.acquisition.takes import FRAME_NAME
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import write_text
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.calibration.calibration_results import write_calibration
from heliofringe.formats.capture import schema as capture_schema
from heliofringe.formats.capture.capture_toml import FILE_NAME, UNFINISHED, read_capture
from heliofringe.formats.heliostats.heliostat_tables import heliostat_table
from heliofringe.measurement.pipeline import Attempt, measure_captures
from heliofringe.measurement.result import Measurement
from heliofringe.workers import Workers

DRAFT_NAME = "unchecked.toml"
_LENS_QUALITY_NAME = "lens-quality.toml"
_POLL_S = 0.05


@dataclass
class Review:
    """By id: a note for each heliostat that passed, and the reason for each that did not."""

    passed: dict[str, str] = field(default_factory=dict)
    failed: dict[str, str] = field(default_factory=dict)
    measurements: dict[str, Measurement] = field(default_factory=dict)  # of those that passed
    drift_m: float = 0.0  # of the projected image since the screen was mapped; 0 unless that is proven


Reviewer: TypeAlias = Callable[[Draft, Workers], Review]


def describe(draft: Draft, name: str = DRAFT_NAME) -> None:
    rig, (_, bit_depth, left, top, *_) = draft.group.field.rig, draft.setup["camera"]
    camera = {**rig.shared["camera"], "bit_depth": bit_depth}
    if "principal_px" in camera:  # it was calibrated on the whole sensor
        camera["principal_px"] = np.subtract(camera["principal_px"], [left, top]).tolist()
    heliostats = [heliostat_table(entry.heliostat, entry.centre_m) for entry in draft.group.entries]
    description: dict[str, Any] = {
        "format": capture_schema.FORMAT,
        **({"simulated": True} if draft.simulated else {}),
        **({"calibrations": [_LENS_QUALITY_NAME]} if rig.lens_quality else {}),
        **({"leave_out": list(draft.left_out)} if draft.left_out else {}),
        **rig.shared,
        "camera": camera,
        **({"heliostats": heliostats} if draft.is_group else {"heliostat": heliostats[0]}),
        "fringes": draft.setup["fringes"],
        "poses": [{"images": f"{take}/{FRAME_NAME}"} for take in draft.takes],
    }
    if rig.lens_quality and name == DRAFT_NAME:
        patiently(write_calibration, draft.folder / _LENS_QUALITY_NAME, {"quality": rig.lens_quality})
    patiently(write_text, draft.folder / name, dump_toml(description))


def finish(draft: Draft) -> None:
    """The description gets its real name only once the capture has been measured with it."""
    describe(draft, FILE_NAME)
    sync_folder(draft.folder)
    for name in (DRAFT_NAME, UNFINISHED):
        with suppress(Held):
            patiently((draft.folder / name).unlink)


def review(draft: Draft, workers: Workers) -> Review:
    """It only reads, so it may be dropped at any moment."""
    try:
        return patiently(_measured, draft, workers)
    except InputError as error:
        reason = _refusal(error, draft)
    except Held as error:
        reason = str(error)
    except MemoryError:
        reason = "there was not enough memory to measure it"
    return Review(failed=dict.fromkeys(draft.live, reason))


def _measured(draft: Draft, workers: Workers) -> Review:
    found, plans, drifts_m = Review(), {plan.id: plan for plan in draft.group.plans}, []
    for attempt in measure_captures(read_capture(draft.folder / DRAFT_NAME).captures, spfs=48, workers=workers):
        name, result = attempt.capture.heliostat.id, attempt.result
        if isinstance(result, InputError):
            if is_held(result):
                raise result
            found.failed[name] = _refusal(result, draft)
        elif draft.is_group and (problem := _problem(attempt, plans[name], draft)):
            found.failed[name] = problem
        else:
            found.passed[name], found.measurements[name] = _note(result), result
            drifts_m.append(result.provenance["night"]["projector_moved_m"])
    # Not every mirror can show it, and among a thousand, one may seem to by chance.
    found.drift_m = float(np.quantile(drifts_m or [0.0], 0.75, method="nearest"))
    return found


def _refusal(error: InputError, draft: Draft) -> str:
    error.file = None if error.file == draft.folder / DRAFT_NAME else error.file
    return f"`measure` refuses {DRAFT_NAME}: {error}"


def _problem(attempt: Attempt, plan: HeliostatPlan, draft: Draft) -> str:
    """The limits that a lone heliostat meets on the spot. In a group, only measuring tells who is who."""
    whole, result = draft.group.field, attempt.measurement
    limits, planned = whole.rig.profile.tables.checks, plan.coverage * (1 - whole.hidden(plan.entry)[0])
    if (coverage := np.average(result.coverage, weights=result.heliostat.areas_m2)) < limits.least_coverage * planned:
        return f"{coverage:.0%} of the mirror shows fringes, and {planned:.0%} was planned"
    if limits.most_movement_mrad is None:
        return ""
    movement = max(1e3 * np.hypot(*(plan.slope_per_image * pose.movement.swing)) for pose in attempt.diagnostics.poses)
    return f"the mirror moved by {movement:.2f} mrad during the sequence" * bool(movement > limits.most_movement_mrad)


def _note(result: Measurement) -> str:
    least, drift_m = result.coverage.argmin(), result.provenance["night"]["projector_moved_m"]
    return (
        f"coverage {result.coverage.mean():.0%} (least: facet {least + 1}, {result.coverage[least]:.0%}), "
        f"canting uncertainty at most {1e3 * np.nanmax(result.canting_uncertainty):.3f} mrad"
    ) + f"; the projector had moved by {drift_m:.2f} m" * bool(drift_m)


class _Dropped(BaseException):
    """Not an Exception, so that nothing on its way out of the measuring takes it for a fault."""


class Background:
    """Reviews drafts in turn, on all threads but the one that records. With only one, the recording has to wait."""

    def __init__(self, threads: int, clock: Clock, reviewer: Reviewer = review) -> None:
        self._pool, self._clock, self._closed = ThreadPoolExecutor(1), clock, False
        self._reviewer, self._workers = reviewer, Workers(max(threads - 1, 1), self._check_open)
        self._queue: deque[tuple[Draft, Future[Review]]] = deque()
        self._overlaps = threads > 1

    def add(self, draft: Draft) -> None:
        self._queue.append((draft, self._pool.submit(self._reviewer, draft, self._workers)))

    def reviews(self, *, wait: bool) -> Iterator[tuple[Draft, Review]]:
        """Those that are ready, or all."""
        while self._queue and (self._queue[0][1].done() or wait or not self._overlaps):
            draft, pending = self._queue.popleft()
            while not futures.wait([pending], _POLL_S).done:
                self._clock.sleep(0.0)  # keeps the pattern window alive
            yield draft, pending.result()

    def close(self) -> None:
        self._closed = True
        self._pool.shutdown(cancel_futures=True)

    def _check_open(self, stage: str, done: int, total: int) -> None:
        if self._closed:
            raise _Dropped
