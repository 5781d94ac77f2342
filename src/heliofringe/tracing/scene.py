"""What is traced: a sun, and stages of optical elements."""

from dataclasses import dataclass, field, replace

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.target import Target
from heliofringe.tracing.apertures import Aperture, Rectangle
from heliofringe.tracing.optics import ABSORBER, AngleTable, Optics
from heliofringe.tracing.sunshape import SunShape, pillbox
from heliofringe.tracing.surfaces import FLAT, Surface


@dataclass(frozen=True, eq=False)
class Sun:
    direction: Array  # (3,) unit, towards the sun
    shape: SunShape = field(default_factory=pillbox)
    irradiance_w_m2: float = 1000.0  # direct normal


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

    def placed(self, origin: Array, frame: Array) -> "Element":
        """The element moved from a local frame into its parent."""
        return replace(self, origin=origin + frame @ self.origin, frame=frame @ self.frame)


@dataclass(frozen=True, eq=False)
class Stage:
    """A ray sees only the elements of its present stage, and never goes back to an earlier one."""

    elements: tuple[Element, ...]
    virtual: bool = False  # rays cross unchanged, but those that miss are still lost
    multi_hit: bool = True  # a ray may meet several of its elements; this is what blocks
    trace_through: bool = False  # rays that miss it go on to the next
    name: str = ""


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
        return [element for stage in self.stages for element in stage.elements if element.receives]


def target_stage(target: Target) -> Stage:
    element = Element(target.centre_m, target.frame, Rectangle(*target.size_m.tolist()), receives=True)
    return Stage((element,), name="target")


def with_default_receivers(stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
    """Unless some element is marked, the last stage receives: its absorbers if it has any, else all of it."""
    if any(element.receives for stage in stages for element in stage.elements):
        return stages

    def absorbs(optics: Optics) -> bool:
        shares = (optics.passes(face) for face in (optics.front, optics.back))
        return all((max(share.values) if isinstance(share, AngleTable) else share) < 0.5 for share in shares)

    last = stages[-1]
    chosen = [absorbs(element.optics) and not last.virtual for element in last.elements]
    elements = (
        replace(element, receives=own or not any(chosen)) for element, own in zip(last.elements, chosen, strict=True)
    )
    return (*stages[:-1], replace(last, elements=tuple(elements)))
