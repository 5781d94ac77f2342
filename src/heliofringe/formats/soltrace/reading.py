"""Read a SolTrace project. What cannot be traced is refused by name."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import read_text
from heliofringe.formats.soltrace.differences import differences
from heliofringe.formats.soltrace.lines import Lines
from heliofringe.formats.soltrace.stages import StageReader
from heliofringe.geometry.frames import unit
from heliofringe.geometry.sun import solar_time_direction
from heliofringe.tracing import sunshape
from heliofringe.tracing.optics import AngleTable, Face
from heliofringe.tracing.scene import Scene, Sun, point_source

DISTRIBUTIONS: dict[str, Literal["gaussian", "pillbox", "diffuse"]] = {"g": "gaussian", "p": "pillbox", "f": "diffuse"}


def read_project(path: Path, changes: dict[str, float] | None = None) -> Scene:
    """No element is marked as a receiver yet.

    `changes` replaces numbers before reading: "16.4" is the fourth tab-separated field of line 16.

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
    sun, up, lamp = _sun(lines)
    optics = _optics_list(lines, with_errors=settings.get("ERRORS") != 0)
    reader = StageReader(lines, optics)
    stages = reader.stages(lines.to_count(_tagged(lines, "STAGE LIST COUNT", 1)[0], "the stage count", 1, 1000))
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
    sun = replace(sun, irradiance_w_m2=irradiance)
    scene = Scene(sun if lamp is None else point_source(sun, lamp, stages[0]), stages, up=up)
    return replace(scene, warnings=(*warnings, *differences(scene, reader.differing)))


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


def _settings(lines: Lines) -> dict[str, float]:
    """The last line's switches, which change how all before it is read."""
    last = max((number for number, line in enumerate(lines.lines) if line.strip()), default=0)
    if not lines.lines[last].startswith("TRACE\t"):
        return {}
    lines.number = last
    fields = lines.keyed("TRACE NRAY # NSUN # CPU # SEED # SUNSHAPE # ERRORS # PTFOCUS #")
    settings = {
        name: float(lines.to_flag(text, name))
        for name, text in zip(("SUNSHAPE", "ERRORS", "PTFOCUS"), fields[4:], strict=True)
    }
    lines.number = 0
    return settings


def _sun(lines: Lines) -> tuple[Sun, Array, Array | None]:
    """The sun, the project's up as far as it has one, and the place of its point source if it has that instead."""
    point, letter, sigma, half_width = lines.keyed("SUN PTSRC # SHAPE # SIGMA # HALFWIDTH #")
    is_point = lines.to_flag(point, "PTSRC")
    if (letter := letter.lower()) not in ("g", "p", "d"):
        raise lines.error(f"unknown sun shape {letter!r}; the letters are g, p and d")
    if letter == "g":
        shape = sunshape.gaussian(1e-3 * lines.to_number(sigma, "SIGMA", 0, 30))
    elif letter == "p":
        shape = sunshape.pillbox(1e-3 * lines.to_number(half_width, "HALFWIDTH", 0, 200))
    *vector, use_time, latitude, day, hour = lines.keyed("XYZ # # # USELDH # LDH # # #")
    direction, up = np.array([lines.to_number(text, "XYZ") for text in vector]), np.array([0.0, 0.0, 1.0])
    lamp, direction = (direction, up) if is_point else (None, direction)
    if lines.to_flag(use_time, "USELDH") and not is_point:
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
    return Sun(unit(direction), shape), up, lamp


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
        lines.to_count(count, "a table's length", 1) if lines.to_flag(on, "a table's switch") else 0
        for on, count in switches
    ]
    for which, count in enumerate(counts):
        if count:
            shares[which] = _angle_table(lines, count)
    # Mirrors are often saved with an index of 0; only a refracting element needs a real one.
    return Face(
        reflectivity=shares[0],
        slope_error=slope,
        specularity=specular,
        distribution=DISTRIBUTIONS[letter] if with_errors else "gaussian",
        transmissivity=shares[1],
        refractive_index=index or np.nan,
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
