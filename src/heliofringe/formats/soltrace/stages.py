"""Read the stages of a SolTrace project."""

from dataclasses import dataclass, field, replace
from pathlib import PureWindowsPath

import numpy as np

from heliofringe.formats.soltrace.differences import element_difference
from heliofringe.formats.soltrace.element_shapes import aperture_of, shape_of
from heliofringe.formats.soltrace.frames import frames_from_aims
from heliofringe.formats.soltrace.lines import Lines
from heliofringe.formats.soltrace.surface_files import read_surface
from heliofringe.geometry.frames import unit
from heliofringe.tracing.apertures import Aperture
from heliofringe.tracing.optics import ABSORBER, Face, Optics
from heliofringe.tracing.scene import Element, Stage
from heliofringe.tracing.surfaces import Surface

_MOST_ELEMENTS = 2_000_000
Kind = tuple[Aperture, Surface, Optics]


@dataclass
class StageReader:
    lines: Lines
    faces: dict[str, tuple[Face, Face]]
    differing: dict[str, list[str]] = field(default_factory=dict)  # the elements of each difference from SolTrace
    _known: dict[tuple[object, ...], tuple[Kind, str | None]] = field(
        default_factory=dict
    )  # alike elements share these

    def stages(self, count: int) -> tuple[Stage, ...]:
        """Empty stages at the end are left out. Elsewhere, light must be able to pass them."""
        headers, stages = [], []
        for number in range(1, count + 1):
            headers.append(self.lines.number + 1)
            stages.append(self._stage(number))
        while len(stages) > 1 and not stages[-1].elements:
            stages.pop()
        for header, stage in zip(headers, stages, strict=False):
            if not stage.elements and (stage is stages[0] or not stage.trace_through):
                self.lines.number = header
                why = (
                    "sunlight enters the first stage only"
                    if stage is stages[0]
                    else "TRACETHROUGH 1 lets light pass it"
                )
                raise self.lines.error(f"this stage has no enabled element; {why}")
        return tuple(stages)

    def _stage(self, stage: int) -> Stage:
        lines = self.lines
        *place, virtual, multi_hit, count, through = lines.keyed(
            "STAGE XYZ # # # AIM # # # ZROT # VIRTUAL # MULTIHIT # ELEMENTS # TRACETHROUGH #"
        )
        own = np.array(self._place(place))
        flags = (
            lines.to_flag(virtual, "VIRTUAL"),
            lines.to_flag(multi_hit, "MULTIHIT"),
            lines.to_flag(through, "TRACETHROUGH"),
        )
        total = lines.to_count(count, "ELEMENTS", 0, _MOST_ELEMENTS)
        name = lines.take("the stage's name").strip()
        found = {
            number: each for number in range(1, total + 1) if (each := self._element(flags[0], f"{stage}.{number}"))
        }
        places = np.array([place for place, *_ in found.values()]).reshape(-1, 7)
        frame = frames_from_aims(unit(own[3:6] - own[:3]), own[6])
        frames = frame @ frames_from_aims(unit(places[:, 3:6] - places[:, :3]), places[:, 6])
        origins = own[:3] + places[:, :3] @ frame.T
        elements = (
            Element(origin, axes, *kind, name=comment, number=number)
            for origin, axes, (number, (_, kind, comment)) in zip(origins, frames, found.items(), strict=True)
        )
        return Stage(tuple(elements), *flags, name)

    def _place(self, fields: list[str]) -> list[float]:
        """Origin, aim point and z-rotation."""
        place = [self.lines.to_number(text, "a position, aim point or rotation") for text in fields]
        if place[:3] == place[3:6]:
            raise self.lines.error("the aim point is the origin itself, and gives no direction")
        return place

    def _element(self, virtual: bool, label: str) -> tuple[list[float], Kind, str] | None:
        """Its place, its kind and its comment; None if it is disabled."""
        lines = self.lines
        fields = lines.take("an element").split("\t")
        if len(fields) < 29:
            raise lines.error(
                f"an element needs 29 tab-separated fields and a comment, and this line has {len(fields)}"
            )
        if not lines.to_flag(fields[0], "the element's first field"):
            return None
        key = (virtual, *fields[8:29])
        if key not in self._known:
            letter, surface, file = fields[8].strip().lower(), fields[17].strip().lower(), fields[26].strip()
            outline = [lines.to_number(text, "an aperture parameter") for text in fields[9:17]]
            terms = [] if file else [lines.to_number(text, "a surface parameter") for text in fields[18:26]]
            with lines.blamed():
                shape = self._from_file(letter, outline, file) if file else shape_of(letter, outline, surface, terms)
                kind = (*shape, ABSORBER if virtual else self._optics(fields))
            self._known[key] = kind, element_difference(letter, outline, surface, terms, file)
        kind, difference = self._known[key]
        if difference is not None:
            self.differing.setdefault(difference, []).append(label)
        return self._place(fields[1:8]), kind, " ".join(fields[29:]).strip()[:200]

    def _from_file(self, letter: str, outline: list[float], name: str) -> tuple[Aperture, Surface]:
        lines = self.lines
        # A project that was moved from another machine keeps that machine's folders in its paths.
        beside = [lines.path.parent / name.replace("\\", "/"), lines.path.parent / PureWindowsPath(name).name]
        path = next((path for path in beside if "\0" not in name and path.is_file()), None)
        if path is None:
            raise lines.error(f"the surface file {name!r} is not there, nor beside the project")
        aperture = aperture_of(letter, outline)
        return aperture, read_surface(path, aperture, strip=letter == "l")

    def _optics(self, fields: list[str]) -> Optics:
        lines, name = self.lines, fields[27].strip()
        if name.lower() not in self.faces:
            raise lines.error(f"no optical pair is named {name!r}; there are: {', '.join(self.faces) or 'none'}")
        refracts = lines.to_count(fields[28], "the interaction (1 refraction, 2 reflection)", 1, 2) == 1
        faces = self.faces[name.lower()]
        if not refracts:
            return Optics(replace(faces[0], refractive_index=1.0), replace(faces[1], refractive_index=1.0))
        if not all(face.refractive_index > 0 for face in faces):
            raise lines.error(f"the element refracts, but optical pair {name!r} has a refractive index of 0")
        return Optics(*faces, refracts=True)
