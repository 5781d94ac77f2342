"""Guesses at what a row of frames is, a few for each number of steps, and each checked against every frame."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import TypeAlias

import numpy as np

from heliofringe.arrays import Array
from heliofringe.fringes.recognition.extra_frames import NO_PATTERN, Kind, Light, explain
from heliofringe.fringes.recognition.windows import FEWEST_STEPS, TWINS_WITHIN, likeliest_starts, misfit

Lights: TypeAlias = dict[int, Light]  # by each sequence's first frame

_MOST_STEPS = 64
# In amplitudes.
_WORST_MISFIT = 0.32  # a gamma of 2.2 gives up to 0.28, and a part of a longer sequence 0.35 or more
_WORST_FIT = 0.4  # that, and how far the sequences' means differ, which flicker makes up to 0.1
_THREE_STEPS_COST, _LONE_THREE_COST = 0.03, 0.2  # three frames always fit a sinusoid, so their fit proves nothing
_SUSPECT_COST = 0.1  # for a frame that looks like an extra, in a sequence that no other can vouch for
# For a guess in which every frame is one of these. Set on simulated rigs; a true guess costs about 0.05 besides.
_EXTRA_COST, _SPOILT_COST, _STRAY_COST = 0.25, 0.5, 1.0


@dataclass(frozen=True, eq=False)
class Guess:
    steps: int
    lights: Lights
    extras: dict[int, Kind]
    strays: list[int]
    cost: float


def best_guess(frames: Array, counts: Array) -> Guess | None:
    """`frames` (frame, 3, pixel) are probes, and `counts` (frame, pixel) the lit pixels, less their means."""
    products, overall = counts @ counts.T, frames.mean(axis=0)
    rows = (_Row(frames, counts, overall, steps) for steps in range(FEWEST_STEPS, min(len(frames), _MOST_STEPS) + 1))
    return min((guess for row in rows for guess in row.guesses(products)), key=lambda guess: guess.cost, default=None)


def _near(lights: Lights, start: int) -> list[Light]:
    """The three sequences before a frame, and the three after it."""
    starts = sorted(lights)
    near = [each for each in starts if each < start][-3:] + [each for each in starts if each > start][:3]
    return [lights[each] for each in near]


@dataclass(frozen=True, eq=False)
class _Row:
    """The frames, as sequences of `steps`."""

    frames: Array
    counts: Array
    overall: Array  # the mean of all frames
    steps: int

    def guesses(self, products: Array) -> Iterator[Guess]:
        count, steps = len(self.frames), self.steps
        arrangements = [likeliest_starts(products, steps)]
        if steps == FEWEST_STEPS and len(arrangements[0]) < 2 and count < TWINS_WITHIN:
            arrangements = [[start] for start in range(count - steps + 1)]  # a lone one has no twin to be found by
        # Wind or noise at some of the pixels may hide plain sequences from a search that sums over all of them.
        arrangements += [list(range(0, count, steps))] if count % steps == 0 else []
        tried: list[list[int]] = []
        while arrangements:
            if (starts := arrangements.pop(0)) in tried or not (lights := self._fitting(starts)):
                continue
            tried.append(starts)
            suspects = self._suspects(lights)
            if suspects and len(tried) == 1:
                arrangements.append(likeliest_starts(products, steps, without=suspects))
            lights = self._shifted(lights, suspects)
            lights = {start: light for start, light in lights.items() if self._holds(start, lights, suspects)}
            if guess := self._checked(lights, len(suspects & self._taken(lights, set()))):
                yield guess

    @cached_property
    def _misfits(self) -> dict[int, tuple[float, float]]:
        return {}

    def _misfit(self, start: int) -> tuple[float, float]:
        if start not in self._misfits:
            self._misfits[start] = misfit(self.counts[start : start + self.steps])
        return self._misfits[start]

    def _light(self, start: int) -> Light:
        return Light.of(self.frames[start : start + self.steps])

    def _fitting(self, starts: list[int]) -> Lights:
        return {start: self._light(start) for start in starts if self._misfit(start)[0] <= _WORST_MISFIT}

    def _suspects(self, lights: Lights) -> set[int]:
        """The frames that look like extras: white or black with no pattern, or a Gray code."""

        def is_suspect(frame: Array, light: Light) -> bool:
            kind = light.plain_kind(frame)
            is_flat = (
                kind is not None and min(light.pattern(frame, base) for base in (light.mean, self.overall)) < NO_PATTERN
            )
            return is_flat or kind == "Gray-code"

        references = {start: [light, *_near(lights, start)] for start, light in lights.items()}
        nearest = np.abs(np.arange(len(self.frames))[:, None] - list(lights) - (self.steps - 1) / 2).argmin(axis=1)
        near = np.array(list(lights))[nearest]
        return {
            index
            for index, frame in enumerate(self.frames)
            if any(is_suspect(frame, light) for light in references[near[index]])
        }

    def _shifted(self, lights: Lights, suspects: set[int]) -> Lights:
        """A black frame fits as well as a fringe's trough, but leaves a pattern in the mean."""
        lights = dict(lights)
        for start in sorted(lights):
            if (near := _near(lights, start)) and not suspects.isdisjoint(range(start - 1, start + self.steps + 1)):
                choices = {start: lights.pop(start)}
                taken = self._taken(lights, {-1, len(self.frames)})
                choices |= self._fitting(
                    [new for new in (start - 1, start + 1) if taken.isdisjoint((new, new + self.steps - 1))]
                )
                best = min(choices, key=lambda each: min(map(choices[each].pattern_against, near)))
                lights[best] = choices[best]
        return lights

    def _holds(self, start: int, lights: Lights, suspects: set[int]) -> bool:
        """Three frames, and any with a suspect among them, must prove themselves by having another sequence's mean."""
        light, near, own = lights[start], _near(lights, start), range(start, start + self.steps)
        if suspects.isdisjoint(own):
            return self.steps > FEWEST_STEPS or not near or any(map(light.is_like, near))
        if not near:
            return len(self.frames) == self.steps or (self.steps > FEWEST_STEPS and self._misfit(start)[1] < NO_PATTERN)
        if suspects.issuperset(own) and all(explain(list(self.frames[own]), [light, *near])):
            return False  # two bits of a Gray code, each with its inverse, have the right mean too
        return any(light.is_like(other) and light.pattern_against(other) < NO_PATTERN for other in near)

    def _checked(self, lights: Lights, suspects: int) -> Guess | None:
        if not lights:
            return None
        misfits, beyond_gamma = np.transpose([self._misfit(start) for start in lights])
        twins = [(light, _near(lights, start)) for start, light in lights.items()]
        uneven = [min((light.unevenness(other, 0.5) for other in near), default=0) for light, near in twins]
        # A sequence that ends as it begins is one step shorter.
        too_long = np.mean(
            [
                light.is_closed_by(self.frames[start + self.steps - 1], light.steps_apart.min())
                for start, light in lights.items()
            ]
        )
        if np.median(misfits) + np.median(uneven) > _WORST_FIT or (too_long > 0.5 and len(lights) > 1):
            return None
        cost = _SUSPECT_COST * too_long + np.mean(beyond_gamma) + np.mean(uneven) / 2
        cost += np.mean([min(map(light.pattern_against, near), default=0) for light, near in twins])
        cost += _SUSPECT_COST * suspects if len(lights) == 1 else 0
        cost += 0 if self.steps > FEWEST_STEPS else _THREE_STEPS_COST if len(lights) > 1 else _LONE_THREE_COST
        lights, closing = self._with_closing_frames(lights)
        spoilt, extras, strays = self._between(lights, closing)
        if len(spoilt) > len(lights):
            return None
        left_out = _EXTRA_COST * len(extras) + _SPOILT_COST * self.steps * len(spoilt) + _STRAY_COST * len(strays)
        return Guess(self.steps, lights | spoilt, extras, strays, float(cost + left_out / len(self.frames)))

    def _taken(self, lights: Lights, closing: set[int]) -> set[int]:
        return closing | {start + step for start in lights for step in range(self.steps)}

    def _with_closing_frames(self, lights: Lights) -> tuple[Lights, set[int]]:
        """With a closing frame, the sequence that begins at the second frame fits as well as the true one.

        An extra may resemble a last frame by chance, so it is taken for a first only if most sequences are then closed.
        """
        moved, closing = self._closed(lights, set(lights))
        is_flat = len(lights) == 1 and all(each.pattern(each.first, each.mean) < NO_PATTERN for each in moved.values())
        if 2 * len(closing) > len(lights) and not is_flat:
            return moved, closing
        after_one = [start for start in lights if start - 1 - self.steps in lights]
        return self._closed(
            lights, {start for start in after_one if not lights[start].plain_kind(self.frames[start - 1])}
        )

    def _closed(self, lights: Lights, movable: set[int]) -> tuple[Lights, set[int]]:
        lights, closing = dict(lights), set[int]()
        for start in sorted(lights):
            taken = self._taken(lights, closing | {-1, len(self.frames)})
            is_free = {start: start + self.steps not in taken, start - 1: start in movable and start - 1 not in taken}
            for first in filter(is_free.get, is_free):
                light = lights[start] if first == start else self._light(first)
                if light.is_closed_by(self.frames[first + self.steps]):
                    del lights[start]
                    lights[first] = light
                    closing.add(first + self.steps)
                    break
        return lights, closing

    def _between(self, lights: Lights, closing: set[int]) -> tuple[Lights, dict[int, Kind], list[int]]:
        """The spoilt sequences, which have their pose's mean and are left for `measure` to judge; extras; strays."""
        extras: dict[int, Kind] = dict.fromkeys(closing, "closing")
        spoilt: Lights = {}
        strays: list[int] = []
        groups = groupby(range(len(self.frames)), self._taken(lights, closing).__contains__)
        for run in (list(group) for is_taken, group in groups if not is_taken):
            near, earlier = _near(lights, run[0]), [lights[start] for start in sorted(lights) if start < run[0]]
            kinds = dict(zip(run, explain(list(self.frames[run]), near, earlier[-TWINS_WITHIN:]), strict=True))
            while kinds:
                chunk = range(index := next(iter(kinds)), index + self.steps)
                is_open = chunk[-1] in kinds and all(kinds[each] is None for each in chunk)
                light = self._light(index) if is_open else None
                if light is not None and any(other.is_like(light, 0.5) for other in near):
                    spoilt[index] = light
                    kinds = {each: kind for each, kind in kinds.items() if each not in chunk}
                    if 2 * len(closing) >= len(lights) and chunk.stop in kinds:
                        kinds[chunk.stop] = kinds[chunk.stop] or "closing"  # like the others, though too faint to tell
                elif (kind := kinds.pop(index)) is None:
                    strays.append(index)
                else:
                    extras[index] = kind
        return spoilt, dict(sorted(extras.items())), strays
