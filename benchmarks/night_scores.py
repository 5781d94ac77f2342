"""Measure one simulated night, and hold the result against its truth."""

import hashlib
import pickle
import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from heliofringe import InputError, Measurement, jobs
from heliofringe.formats.capture.simulated import write_simulated_capture
from heliofringe.geometry.frames import angle_between, shortest_rotation, unit
from heliofringe.simulation.groups import FACE_UP
from heliofringe.simulation.mirror import VirtualHeliostat
from heliofringe.simulation.night import Night
from heliofringe.simulation.troubles import Troubles

WELL_SEEN = 0.9  # the coverage from which a facet counts towards the RMS


def _none() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True, kw_only=True)
class Score:
    """Arrays are by seen facet, in mrad."""

    refusal: str = ""
    crashed: bool = False  # `refusal` then holds an exception that is no InputError
    errors: np.ndarray = field(default_factory=_none)
    uncertainties: np.ndarray = field(default_factory=_none)
    coverage: np.ndarray = field(default_factory=_none)
    spread_errors: np.ndarray = field(default_factory=_none)  # (facet, 2)
    warnings: tuple[str, ...] = ()
    false_warnings: tuple[str, ...] = ()

    @property
    def well_seen(self) -> np.ndarray:
        return self.coverage >= WELL_SEEN

    @property
    def rms(self) -> float:
        return rms(self.errors[self.well_seen])

    @property
    def sigmas(self) -> np.ndarray:
        """Errors in stated uncertainties. The centre facet is the reference, and may have neither."""
        return self.errors / np.maximum(self.uncertainties, 1e-6)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if np.size(values) else np.nan


def score_night(night: Night, name: str, keep: Path | None, spfs: int) -> list[Score]:
    """One for each heliostat that shows fringes. One that shows none, and yet has a result, counts as a crash."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = _rendered(night, name, keep or Path(scratch))
        try:
            result = jobs.measure(folder, spfs=spfs, threads=1)
        except InputError as error:
            return [Score(refusal=error.cause)] * len(night.mirrors)
        except Exception as error:  # one crash must not cost the whole sweep; it is counted and shown
            return [Score(refusal=repr(error), crashed=True)] * len(night.mirrors)
    if isinstance(result, Measurement):
        return [score(result, night.mirror, night.troubles)]
    scores = []
    for mirror in night.mirrors:
        own = result.get(mirror.design.id)
        if _is_dark(mirror, night):
            scores += [] if own is None else [Score(refusal="a dark heliostat was measured", crashed=True)]
        elif own is None:
            scores.append(Score(refusal=result.failures[mirror.design.id].cause))
        else:
            scores.append(score(own, mirror, night.troubles))
    return scores


def _is_dark(mirror: VirtualHeliostat, night: Night) -> bool:
    """Whether it lies face up, or stands right behind a blind."""

    def direction(point: np.ndarray) -> np.ndarray:
        return point - night.camera.position

    return any(
        np.all(other.normals == FACE_UP)
        if other.mirror is mirror
        else not other.described and angle_between(direction(other.mirror.centre_m), direction(mirror.centre_m)) < 1e-6
        for other in night.others
    )


def score(result: Measurement, mirror: VirtualHeliostat, troubles: Troubles) -> Score:
    seen = result.seen
    return Score(
        errors=1e3 * angle_between(result.canting_normals, true_normals(mirror, seen))[seen],
        uncertainties=1e3 * result.canting_uncertainty[seen],
        coverage=result.coverage[seen],
        spread_errors=1e3 * (result.slope_std - mirror.slope_std)[seen],
        warnings=result.warnings,
        false_warnings=tuple(each for each in result.warnings if not is_true(each, troubles)),
    )


def true_normals(mirror: VirtualHeliostat, seen: np.ndarray) -> np.ndarray:
    """In the frame of a measurement that saw these facets: the centre facet's, or else that of their mean."""
    normals, centre = mirror.canting_normals, mirror.design.centre_facet
    if centre is not None and seen[centre]:
        return normals @ shortest_rotation(normals[centre])
    lean = (normals - mirror.design.design_normals)[seen].mean(axis=0)
    return normals @ shortest_rotation(unit([*lean[:2], 1.0]))


def is_true(warning: str, troubles: Troubles) -> bool:
    """Whether it names a cause that was simulated."""
    causes = {
        "projector has moved": troubles.projector_drift,
        "wind": troubles.sway_mrad,
        "out of place": troubles.facet_offset_m or troubles.dished,
        "facets not seen": True,
        "centre facet was not seen": True,
    }
    return any(simulated and names(words, warning) for words, simulated in causes.items())


def names(words: str, message: str) -> bool:
    """Whole words only: a window is no wind."""
    return re.search(rf"\b{words}\b", message, re.IGNORECASE) is not None


def _rendered(night: Night, name: str, parent: Path) -> Path:
    """The folder's name holds a digest of the night, so that a kept capture never stands for another one."""
    folder = parent / f"{name}-{hashlib.sha256(pickle.dumps(night)).hexdigest()[:8]}"
    if not folder.exists():
        parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=parent) as partial:  # an interrupted rendering is not kept
            write_simulated_capture(Path(partial) / "capture", night)
            (Path(partial) / "capture").rename(folder)
    return folder
