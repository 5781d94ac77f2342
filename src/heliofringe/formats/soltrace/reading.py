"""Read a SolTrace project. What cannot be traced is refused by name."""

import re
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.files import read_text
from heliofringe.formats.soltrace.element_shapes import aperture_of, shape_of
from heliofringe.formats.soltrace.frames import frames_from_aims
from heliofringe.formats.soltrace.lines import Lines
from heliofringe.formats.soltrace.surface_files import read_surface
from heliofringe.geometry.frames import unit
from heliofringe.geometry.sun import solar_time_direction
from heliofringe.tracing import sunshape
from heliofringe.tracing.apertures import Aperture
from heliofringe.tracing.optics import ABSORBER, AngleTable, Face, Optics
from heliofringe.tracing.scene import Element, Scene, Stage, Sun, with_default_receivers
from heliofringe.tracing.surfaces import Surface

DISTRIBUTIONS: dict[str, Literal["gaussian", "pillbox", "diffuse"]] = {"g": "gaussian", "p": "pillbox", "f": "diffuse"}
_MOST_ELEMENTS = 2_000_000


def read_project(path: Path, changes: dict[str, float] | None = None) -> Scene:
    """`changes` replaces numbers before reading: "16.4" is the fourth tab-separated field of line 16.

    A project holds no irradiance, so that is 1000 W/m² unless "sun.irradiance_w_m2" is among them.
    """
    lines = Lines(read_text(path), path)
    changes = dict(changes or {})
    if not 0 <= (irradiance := changes.pop("sun.irradiance_w_m2", 1000.0)) <= 1e7:
        raise InputError(f"cannot be {irradiance:g} W/m²", place="irradiance")
    for key, value in changes.items():
        _change(lines, key, value)
    settings = _settings(lines)
    if lines.peek().startswith("#"):
        lines.take("the header")
    sun, up = _sun(lines)
    optics = _optics_list(lines, with_errors=settings.get("ERRORS") != 0)
    reader = _StageReader(lines, optics, {})
    count = lines.to_count(_tagged(lines, "STAGE LIST COUNT", 1)[0], "the stage count", 1, 1000)
    stages = tuple(reader.stage() for _ in range(count))
    if lines.peek().startswith("TRACE"):
        lines.take("the settings")
    lines.finish()
    warnings = []
    if settings.get("SUNSHAPE") == 0:
        sun = replace(sun, shape=sunshape.pillbox(0.0))
        warnings.append("The project turns the sun's shape off, so the sun is traced as a point.")
    if settings.get("ERRORS") == 0:
        warnings.append("The project turns optical errors off, so slope and specularity errors are not traced.")
    if settings.get("PTFOCUS"):
        warnings.append("The project's point-focus shortcut is not used: blocking is traced exactly.")
    scene = Scene(replace(sun, irradiance_w_m2=irradiance), with_default_receivers(stages), up=up)
    if len(scene.receivers) > 1:
        warnings.append(
            f"{len(scene.receivers)} elements of the last stage receive; the map projects them on the first."
        )
    return replace(scene, warnings=tuple(warnings))


def _change(lines: Lines, key: str, value: float) -> None:
    match = re.fullmatch(r"([1-9]\d*)\.([1-9]\d*)", key)
    lines.number = int(match[1]) if match else 1
    fields = "".join(lines.lines[lines.number - 1 : lines.number]).split("\t")
    if not match or int(match[2]) > len(fields):
        raise lines.error(f"{key!r} names no field; give LINE.FIELD, both counted from 1")
    lines.to_number(fields[int(match[2]) - 1], f"field {match[2]}")
    fields[int(match[2]) - 1] = repr(float(value))
    lines.lines[lines.number - 1], lines.number = "\t".join(fields), 0


def _tagged(lines: Lines, tag: str, count: int) -> list[str]:
    """The `count` fields after a line's tag."""
    head, *fields = lines.take(f"the {tag} line").split("\t")
    if head.strip() != tag or len(fields) < count:
        raise lines.error(f"expected {tag} and {count} more tab-separated, and found {head[:40]!r} and {len(fields)}")
    return fields[:count]


def _keyed(lines: Lines, layout: str) -> list[str]:
    """The fields of a line where `layout` has #. Its other words must be there."""
    words, fields = layout.split(), lines.take(f"the {layout.split()[0]} line").split()
    if len(fields) != len(words) or any(word not in ("#", field) for word, field in zip(words, fields, strict=True)):
        raise lines.error(f"expected a line like: {layout}")
    return [field for word, field in zip(words, fields, strict=True) if word == "#"]


def _flag(lines: Lines, text: str, name: str) -> bool:
    return bool(lines.to_count(text, name, 0, 1))


def _settings(lines: Lines) -> dict[str, float]:
    """The last line's switches, which change how all before it is read."""
    last = max((number for number, line in enumerate(lines.lines) if line.strip()), default=0)
    if not lines.lines[last].startswith("TRACE\t"):
        return {}
    lines.number = last
    fields = _keyed(lines, "TRACE NRAY # NSUN # CPU # SEED # SUNSHAPE # ERRORS # PTFOCUS #")
    settings = {
        name: float(_flag(lines, text, name))
        for name, text in zip(("SUNSHAPE", "ERRORS", "PTFOCUS"), fields[4:], strict=True)
    }
    lines.number = 0
    return settings


def _sun(lines: Lines) -> tuple[Sun, Array]:
    """The sun, and the project's up as far as it has one."""
    point, letter, sigma, half_width = _keyed(lines, "SUN PTSRC # SHAPE # SIGMA # HALFWIDTH #")
    if _flag(lines, point, "PTSRC"):
        raise lines.error("a point source (PTSRC 1) is not supported")
    if (letter := letter.lower()) not in ("g", "p", "d"):
        raise lines.error(f"unknown sun shape {letter!r}; the letters are g, p and d")
    if letter == "g":
        shape = sunshape.gaussian(1e-3 * lines.to_number(sigma, "SIGMA", 0, 30))
    elif letter == "p":
        shape = sunshape.pillbox(1e-3 * lines.to_number(half_width, "HALFWIDTH", 0, 200))
    *vector, use_time, latitude, day, hour = _keyed(lines, "XYZ # # # USELDH # LDH # # #")
    direction, up = np.array([lines.to_number(text, "XYZ") for text in vector]), np.array([0.0, 0.0, 1.0])
    if _flag(lines, use_time, "USELDH"):
        when = (
            lines.to_number(latitude, "the latitude", -90, 90),
            lines.to_number(day, "the day", 0, 367),
            lines.to_number(hour, "the hour", 0, 24),
        )
        east, north, height = solar_time_direction(*when)
        if height <= 0:
            raise lines.error("at this latitude, day and hour the sun is below the horizon")
        direction, up = np.array([-east, height, north]), np.array([0.0, 1.0, 0.0])
    if not direction.any():
        raise lines.error("the sun's direction is zero")
    count = lines.to_count(_tagged(lines, "USER SHAPE DATA", 1)[0], "the sun table's length", 2 if letter == "d" else 0)
    rows = np.array([lines.numbers(2, "a row of the sun table") for _ in range(count)])
    if letter == "d":
        with lines.blamed():
            shape = sunshape.from_radiance("table", 1e-3 * rows[:, 0], rows[:, 1])
    return Sun(unit(direction), shape), up


def _optics_list(lines: Lines, *, with_errors: bool) -> dict[str, tuple[Face, Face]]:
    pairs: dict[str, tuple[Face, Face]] = {}
    for _ in range(lines.to_count(_tagged(lines, "OPTICS LIST COUNT", 1)[0], "the optics count")):
        name = _tagged(lines, "OPTICAL PAIR", 1)[0].strip().lower()
        pairs.setdefault(name, (_face(lines, with_errors), _face(lines, with_errors)))
    return pairs


def _face(lines: Lines, with_errors: bool) -> Face:
    fields = lines.take("an OPTICAL record").rstrip("\t").split("\t")
    if len(fields) < 15:
        raise lines.error(f"an OPTICAL record needs 15 tab-separated fields, and this line has {len(fields)}")
    if (letter := fields[1].strip().lower()) not in DISTRIBUTIONS:
        raise lines.error(f"unknown error distribution {letter!r}; the letters are g, p and f")
    shares: list[float | AngleTable] = [
        lines.to_number(fields[5], "the reflectivity", 0, 1),
        lines.to_number(fields[6], "the transmissivity", 0, 1),
    ]
    slope, specular = (1e-3 * lines.to_number(text, "an optical error", 0, 1600) * with_errors for text in fields[7:9])
    index = lines.to_number(fields[9], "the refractive index", 0, 100)
    switches = zip(fields[15:19:2], fields[16:19:2], strict=False)
    counts = [
        lines.to_count(count, "a table's length", 1) if _flag(lines, on, "a table's switch") else 0
        for on, count in switches
    ]
    for which, count in enumerate(counts):
        if count:
            shares[which] = _angle_table(lines, count)
    # Mirrors are often saved with an index of 0; only a refracting element needs a real one.
    return Face(
        shares[0], slope, specular, DISTRIBUTIONS[letter] if with_errors else "gaussian", shares[1], index or np.nan
    )


def _angle_table(lines: Lines, count: int) -> AngleTable:
    angles: list[float] = []
    values = []
    for _ in range(count):
        angle, value = lines.numbers(2, "a row of the angle table")
        if not 0 <= value <= 1 or (angles and 1e-3 * angle < angles[-1]):
            raise lines.error("the table needs rising angles in mrad, each with a share from 0 to 1")
        angles.append(1e-3 * angle)
        values.append(value)
    return AngleTable(tuple(angles), tuple(values), stepped=True)


@dataclass
class _StageReader:
    lines: Lines
    faces: dict[str, tuple[Face, Face]]
    known: dict[tuple[object, ...], tuple[Aperture, Surface, Optics]]  # elements that are alike share these

    def stage(self) -> Stage:
        lines = self.lines
        *place, virtual, multi_hit, count, through = _keyed(
            lines, "STAGE XYZ # # # AIM # # # ZROT # VIRTUAL # MULTIHIT # ELEMENTS # TRACETHROUGH #"
        )
        own, header = np.array(self._place(place)), lines.number
        flags = (
            _flag(lines, virtual, "VIRTUAL"),
            _flag(lines, multi_hit, "MULTIHIT"),
            _flag(lines, through, "TRACETHROUGH"),
        )
        total = lines.to_count(count, "ELEMENTS", 0, _MOST_ELEMENTS)
        name = lines.take("the stage's name").strip()
        found = list(filter(None, (self._element(flags[0]) for _ in range(total))))
        if not found:
            lines.number = header
            raise lines.error("this stage has no enabled element")
        places = np.array([place for place, _ in found])
        frame = frames_from_aims(unit(own[3:6] - own[:3]), own[6])
        frames = frame @ frames_from_aims(unit(places[:, 3:6] - places[:, :3]), places[:, 6])
        origins = own[:3] + places[:, :3] @ frame.T
        elements = (
            Element(origin, axes, *kind) for origin, axes, (_, kind) in zip(origins, frames, found, strict=True)
        )
        return Stage(tuple(elements), *flags, name)

    def _place(self, fields: list[str]) -> list[float]:
        """Origin, aim point and z-rotation."""
        place = [self.lines.to_number(text, "a position, aim point or rotation") for text in fields]
        if place[:3] == place[3:6]:
            raise self.lines.error("the aim point is the origin itself, and gives no direction")
        return place

    def _element(self, virtual: bool) -> tuple[list[float], tuple[Aperture, Surface, Optics]] | None:
        lines = self.lines
        fields = lines.take("an element").split("\t")
        if len(fields) < 29:
            raise lines.error(
                f"an element needs 29 tab-separated fields and a comment, and this line has {len(fields)}"
            )
        if not _flag(lines, fields[0], "the element's first field"):
            return None
        key = (virtual, *fields[8:29])
        if key not in self.known:
            with lines.blamed():
                self.known[key] = (*self._shape(fields), ABSORBER if virtual else self._optics(fields))
        return self._place(fields[1:8]), self.known[key]

    def _shape(self, fields: list[str]) -> tuple[Aperture, Surface]:
        lines, letter, name = self.lines, fields[8].strip().lower(), fields[26].strip()
        outline = [lines.to_number(text, "an aperture parameter") for text in fields[9:17]]
        if not name:
            terms = [lines.to_number(text, "a surface parameter") for text in fields[18:26]]
            return shape_of(letter, outline, fields[17].strip().lower(), terms)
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
