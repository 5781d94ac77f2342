"""What is traced: a sun, and stages of optical elements."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.target import Target
from heliofringe.tracing.apertures import Aperture, Rectangle
from heliofringe.tracing.optics import ABSORBER, Optics
from heliofringe.tracing.sunshape import SunShape, pillbox
from heliofringe.tracing.surfaces import FLAT, Surface


@dataclass(frozen=True, eq=False)
class Lamp:
    """A point source."""

    position_m: Array  # (3,) scene frame
    range_m: float  # at which it gives the stated irradiance


@dataclass(frozen=True, eq=False)
class Sun:
    direction: Array  # (3,) unit, towards the sun
    shape: SunShape = field(default_factory=pillbox)
    irradiance_w_m2: float = 1000.0  # direct normal
    lamp: Lamp | None = None  # if there is one, the light comes from it, and `shape` blurs its rays


@dataclass(frozen=True, eq=False)
class Element:
    """Elements may share their aperture, surface and optics, which are then stored once."""

    origin: Array  # (3,) scene frame
    frame: Array  # (3, 3) its axes in the scene frame
    aperture: Aperture
    surface: Surface = FLAT
    optics: Optics = ABSORBER
    receives: bool = False  # what it absorbs is the result; in a virtual stage, what crosses it
    sunlit: bool = True  # False lets direct sunlight through it, in the first stage
    one_sided: bool = False  # a receiver whose back only blocks
    name: str = ""
    number: int = 0  # in its file's stage, where that differs from its place because others are disabled

    def placed(self, origin: Array, frame: Array) -> "Element":
        """The element moved from a local frame into its parent."""
        return replace(self, origin=origin + frame @ self.origin, frame=frame @ self.frame)


@dataclass(frozen=True, eq=False)
class Copies(Sequence[Element]):
    """A few elements at many places, as arrays: an object for each facet of a field would cost more than its trace."""

    originals: tuple[Element, ...]  # their own places do not count
    numbers: Array  # (copy,) of its original
    origins: Array  # (copy, 3)
    frames: Array  # (copy, 3, 3)

    @classmethod
    def of(cls, *runs: Sequence[Element]) -> "Copies":
        """The runs' elements, one run after another."""
        parts = [run if isinstance(run, Copies) else cls._once_each(run) for run in runs]
        firsts = np.cumsum([0, *(len(part.originals) for part in parts[:-1])])
        return cls(
            tuple(original for part in parts for original in part.originals),
            np.concatenate([first + part.numbers for first, part in zip(firsts, parts, strict=True)]),
            np.concatenate([part.origins for part in parts]),
            np.concatenate([part.frames for part in parts]),
        )

    @classmethod
    def _once_each(cls, elements: Sequence[Element]) -> "Copies":
        origins, frames = np.array([each.origin for each in elements]), np.array([each.frame for each in elements])
        return cls(tuple(elements), np.arange(len(elements)), origins.reshape(-1, 3), frames.reshape(-1, 3, 3))

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, index: Any) -> Any:
        """An element for a number; for a slice or an array, the Copies of those."""
        if isinstance(index, int | np.integer):
            return replace(self.originals[self.numbers[index]], origin=self.origins[index], frame=self.frames[index])
        used, numbers = np.unique(self.numbers[index], return_inverse=True)
        return Copies(tuple(self.originals[each] for each in used), numbers, self.origins[index], self.frames[index])


def flags(elements: Sequence[Element], name: Literal["receives", "sunlit", "one_sided"]) -> Array:
    """(element,) that flag of each."""
    if isinstance(elements, Copies):
        return flags(elements.originals, name)[elements.numbers]
    return np.array([getattr(element, name) for element in elements], bool)


@dataclass(frozen=True, eq=False)
class Stage:
    """A ray sees only the elements of its present stage, and never goes back to an earlier one."""

    elements: Sequence[Element]
    virtual: bool = False  # rays cross unchanged, but those that miss are still lost
    multi_hit: bool = True  # a ray may meet several of its elements; this is what blocks
    trace_through: bool = False  # rays that miss it go on to the next
    name: str = ""

    @property
    def receivers(self) -> list[Element]:
        return [self.elements[index] for index in np.flatnonzero(flags(self.elements, "receives")).tolist()]


@dataclass(frozen=True, eq=False)
class Scene:
    """Sunlight enters the first stage only. One stage that holds everything is a free multi-bounce scene."""

    sun: Sun
    stages: tuple[Stage, ...]
    shades: tuple[Element, ...] = ()  # cast shadows and do nothing else
    shading: bool = True
    attenuation_per_m: float = 0.0  # of the air, after the first element
    up: Array = field(default_factory=lambda: np.array([0.0, 0.0, 1.0]))  # only orients maps and pictures
    warnings: tuple[str, ...] = ()  # what a reader of its results should know

    @property
    def receivers(self) -> list[Element]:
        return [element for stage in self.stages for element in stage.receivers]

    @property
    def labelled_receivers(self) -> list[tuple[str, Element]]:
        """Each with its stage's number and its own, as "2.1"."""
        return [
            (f"{number}.{stage.elements[index].number or index + 1}", stage.elements[index])
            for number, stage in enumerate(self.stages, start=1)
            for index in np.flatnonzero(flags(stage.elements, "receives")).tolist()
        ]


def target_stage(target: Target) -> Stage:
    element = Element(target.centre_m, target.frame, Rectangle(*target.size_m.tolist()), receives=True, one_sided=True)
    return Stage((element,), name="target")


def point_source(sun: Sun, position_m: Array, first: Stage, power_w: float | None = None) -> Sun:
    """The light comes from a point, evenly in all directions.

    Without `power_w`, the sun's irradiance holds at the RMS distance of the first stage's elements.
    """
    offsets = position_m - Copies.of(first.elements).origins
    range_m, middle = float(np.sqrt(np.mean(np.sum(offsets**2, axis=1)))) or 1.0, offsets.mean(axis=0)
    irradiance = sun.irradiance_w_m2 if power_w is None else power_w / (4 * np.pi * range_m**2)
    direction = middle / np.linalg.norm(middle) if middle.any() else np.array([0.0, 0.0, 1.0])
    return Sun(direction, sun.shape, irradiance, Lamp(position_m, range_m))
