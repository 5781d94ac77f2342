"""Which of a scene's elements are its receiver."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.tracing.kernel import loop
from heliofringe.tracing.optics import absorber
from heliofringe.tracing.runs import Run
from heliofringe.tracing.scene import Element, Scene, Stage, flags
from heliofringe.tracing.sources import NoSunlightError, find_sources
from heliofringe.tracing.tables import pack
from heliofringe.workers import SERIAL, Workers

_MIRROR = 0.5  # a face that passes this share on is no receiver
_TRIAL_RAYS = 1 << 16
_CONCENTRATED = 2.0  # suns; the back of a mirror among its neighbours catches less


def with_default_receivers(scene: Scene, workers: Workers = SERIAL) -> Scene:
    """Unless some are marked: the elements of the last stage whose lit side is no mirror, or else all of that stage."""
    if any(flags(stage.elements, "receives").any() for stage in scene.stages):
        return scene
    last = scene.stages[-1]
    absorbs = np.array(
        [
            [each.optics.most_passed(face) < _MIRROR for face in (each.optics.front, each.optics.back)]
            for each in last.elements
        ]
    )
    chosen, unsure = absorbs[:, 0] & absorbs[:, 1], absorbs[:, 0] != absorbs[:, 1]
    if unsure.any() and len(chosen) > 1 and not last.virtual:
        chosen[unsure] = _lit_on_absorbing_side(scene, unsure, absorbs[unsure, 1].astype(int), workers)
    if last.virtual or not chosen.any():
        chosen[:] = True
    return replace(scene, stages=(*scene.stages[:-1], _marked(last, chosen)))


def _lit_on_absorbing_side(scene: Scene, unsure: Array, sides: Array, workers: Workers) -> Array:
    """A trial decides; for an element that it leaves dark, the side that faces the light's last place."""
    elements = [scene.stages[-1].elements[index] for index in np.flatnonzero(unsure).tolist()]
    before = sum(len(stage.elements) for stage in scene.stages[:-1])
    tables = pack(scene, np.concatenate([np.zeros(before, bool), unsure, np.zeros(len(scene.shades), bool)]))
    loop.KERNEL.prepare(workers)
    try:
        sums = Run(tables, find_sources(scene, tables)).trace(_TRIAL_RAYS, 0)
    except NoSunlightError:
        return np.zeros(len(elements), bool)
    dark, bright = sums.catches[np.arange(len(sides)), sides], sums.catches[np.arange(len(sides)), 1 - sides]
    # A secondary mirror has the sun on its back, so there only light that another element sent counts.
    on_dark, on_bright = sums.ray_power * (dark["incident"] - dark["direct"]), sums.ray_power * bright["incident"]
    normals = np.array([each.frame[:, 2] for each in elements]) * (1 - 2 * sides[:, None])
    if (previous := next((stage for stage in scene.stages[-2::-1] if len(stage.elements)), None)) is None:
        faces_light = normals @ scene.sun.direction > 0
        on_bright += _CONCENTRATED * np.array([each.aperture.area for each in elements]) * ~faces_light
    else:
        middle = np.mean([each.origin for each in previous.elements], axis=0)
        faces_light = np.sum(normals * (middle - [each.origin for each in elements]), axis=1) > 0
    return np.where(on_dark + on_bright > 0, on_dark > on_bright, faces_light)


def with_named_receivers(scene: Scene, names: Sequence[str]) -> Scene:
    """Each name is an element's or a stage's; or numbers: "3" or "1-4" in the last stage, "2.3" or "2.1-4" in any."""
    chosen = [np.zeros(len(stage.elements), bool) for stage in scene.stages]
    for name in names:
        found = [_matches(stage, number, name, len(scene.stages)) for number, stage in enumerate(scene.stages, start=1)]
        if not any(own.any() for own in found):
            last = scene.stages[-1].elements
            known = [
                f"{len(scene.stages)}.{each.number or number} {each.name}".strip()
                for number, each in enumerate(last[:12], 1)
            ]
            cause = f"no element is called {name!r}; the last stage has {', '.join(known)}{', …' * (len(last) > 12)}"
            raise InputError(cause, place="receiver")
        chosen = [own | more for own, more in zip(chosen, found, strict=True)]
    return replace(scene, stages=tuple(map(_marked, scene.stages, chosen)))


def _matches(stage: Stage, number: int, name: str, last: int) -> Array:
    if numbers := re.fullmatch(r"(?:(\d+)\.)?(\d+)(?:-(\d+))?", name.strip()):
        if int(numbers[1] or last) != number:
            return np.zeros(len(stage.elements), bool)
        own = np.array([each.number or place for place, each in enumerate(stage.elements, start=1)])
        return (own >= int(numbers[2])) & (own <= int(numbers[3] or numbers[2]))
    wanted = name.strip().casefold() or None
    named = np.array([each.name.casefold() == wanted for each in stage.elements], bool)
    return named if named.any() else named | (stage.name.casefold() == wanted)


def _marked(stage: Stage, chosen: Array) -> Stage:
    if np.array_equal(flags(stage.elements, "receives"), chosen):
        return stage
    pairs = zip(stage.elements, chosen.tolist(), strict=True)
    return replace(stage, elements=tuple(replace(each, receives=own) for each, own in pairs))


def with_absorptivity(scene: Scene, absorptivity: float) -> Scene:
    """The receiver absorbs this share, and reflects the rest diffusely."""
    if not 0 < absorptivity <= 1:
        raise InputError(f"must be above 0 and at most 1, not {absorptivity}", place="absorptivity")
    if any(stage.virtual and stage.receivers for stage in scene.stages):
        raise InputError("has no effect on a receiver in a virtual stage", place="absorptivity")

    def coated(element: Element) -> Element:
        return (
            replace(element, optics=absorber(absorptivity, one_sided=element.one_sided))
            if element.receives
            else element
        )

    stages = (
        replace(stage, elements=tuple(map(coated, stage.elements))) if stage.receivers else stage
        for stage in scene.stages
    )
    return replace(scene, stages=tuple(stages))
