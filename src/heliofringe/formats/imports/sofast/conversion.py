"""Turn a SOFAST recording, with its calibrations and its layout, into a capture folder."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.calibration.mirror_outline import facets_seen, lit_pieces
from heliofringe.calibration.screen_map import screen_from_grid
from heliofringe.dots.finding import find_dots
from heliofringe.dots.grid import DotGrid, KnownDot
from heliofringe.errors import InputError, blame
from heliofringe.formats.basics.toml_tables import TomlSource
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.capture.capture_toml import FILE_NAME
from heliofringe.formats.capture.dot_keys import dots_table, known_dot_table
from heliofringe.formats.capture.schema import FORMAT
from heliofringe.formats.heliostats.heliostat_keys import HeliostatTable
from heliofringe.formats.heliostats.heliostat_tables import heliostat_table
from heliofringe.formats.images import encode_tiff
from heliofringe.formats.imports.sofast import bench
from heliofringe.formats.imports.sofast.layouts import read_layout, row_by_row
from heliofringe.formats.imports.sofast.recordings import (
    STEPS,
    DotRecording,
    FringeRecording,
    Recording,
    read_recording,
)
from heliofringe.fringes.phase import decode_phase
from heliofringe.fringes.temporal import coarse_fraction, is_absolute
from heliofringe.geometry.camera import Camera
from heliofringe.geometry.heliostat import Facet, Heliostat

_PATTERN, _PHOTO = "pose1/{axis}{level}_{step}.tif", "photo.tif"
_TRACED = "# No facet was defined, so the outline below is that of the lit part of the mirror.\n"


@dataclass(frozen=True, kw_only=True)
class SofastFiles:
    recording: Path
    camera: Path
    display: Path
    orientation: Path
    facet: Path | None
    ensemble: Path | None
    response: Path | None


@dataclass(frozen=True, eq=False)
class _Pattern:
    """What differs between fringes and dots."""

    screen: bench.Screen
    tables: dict[str, Any]
    images: dict[str, Array]  # by file name
    known: tuple[KnownDot, ...] = ()
    grid: DotGrid | None = None


def convert_sofast(files: SofastFiles, known_dots: Sequence[KnownDot] = ()) -> dict[str, bytes]:
    """The capture folder's files by name, its description last."""
    if files.facet is None and files.ensemble is not None:
        raise InputError("an ensemble also needs the definition of its facets, as --facet", file=files.ensemble)
    recording = read_recording(files.recording)
    if isinstance(recording, DotRecording):
        pattern = _dots(recording, files, known_dots)
    elif known_dots:
        raise InputError(f"{files.recording.name} is a recording of fringes, and has no dots", place="--known-dot")
    else:
        pattern = _fringes(recording, files)
    camera, target = (
        bench.read_camera(files.camera, files.orientation, recording.images.shape[1:]),
        pattern.screen.target,
    )
    if files.facet is None:
        with blame(files.recording):
            facets, point = _traced_facets(recording, pattern, camera), np.zeros(3)
    else:
        facets, origin = read_layout(files.facet, files.ensemble)
        point = recording.point_m - origin
    document = {
        "format": FORMAT,
        "target": {"centre_m": [0.0, 0.0, 0.0], "normal": target.normal.tolist(), "size_m": target.size_m.tolist()},
        "heliostat": _heliostat(recording, facets, point),
        "camera": {**bench.camera_table(camera), "bit_depth": _bit_depth(recording.images)},
        **pattern.tables,
        "screen": pattern.screen.table,
    }
    tags = {} if recording.taken is None else {"began": recording.taken.isoformat()}
    folder = {name: encode_tiff(image, tags, compress=False) for name, image in pattern.images.items()}
    return {**folder, FILE_NAME: ((_TRACED if files.facet is None else "") + dump_toml(document)).encode()}


def import_notes(folder: Path) -> tuple[list[str], list[str]]:
    """What to tell of an imported capture, and what to warn of."""
    source = TomlSource.read(folder / FILE_NAME)
    heliostat, known = HeliostatTable(**source.data["heliostat"]).build(), source.data["poses"][0].get("known_dots")
    count, (width, height) = heliostat.facet_count, heliostat.size_m
    traced = ", traced from its lit part" if source.text.startswith(_TRACED) else ""
    told = [f"The mirror has {count} facet{'s' * (count > 1)} and spans {width:.3f} × {height:.3f} m{traced}."]
    if known is None or len(known) >= count:
        return told, []
    return told, [f"only {len(known)} of its {count} facets can be measured: give a --known-dot for each of the others"]


def _fringes(recording: FringeRecording, files: SofastFiles) -> _Pattern:
    periods = {f"periods_{axis}": recording.periods[axis] for axis in "xy"}
    response = {} if files.response is None else bench.read_response(files.response)
    images = {
        _PATTERN.format(axis=axis, level=level, step=step): frame
        for (axis, level), frames in recording.sequences.items()
        for step, frame in enumerate(frames)
    }
    tables = {"fringes": {"steps": STEPS, **periods, **response}, "poses": [{"images": _PATTERN}]}
    return _Pattern(bench.read_display(files.display), tables, images)


def _dots(recording: DotRecording, files: SofastFiles, given: Sequence[KnownDot]) -> _Pattern:
    """Where a dot lies does not depend on the projector's response."""
    screen, grid = bench.read_dot_places(files.display)
    x, y = recording.origin_px.round(2).tolist()
    known = (*([] if any(dot.index == (0, 0) for dot in given) else [KnownDot((x, y), (0, 0))]), *given)
    for dot in given:
        if not np.all((np.array(dot.pixel_px) >= 0) & (dot.pixel_px <= np.array(recording.images.shape[:0:-1]) - 1)):
            raise InputError(f"{dot} lies outside the photo", place="--known-dot")
        if not grid.holds(np.array(dot.index)):
            raise InputError(
                f"{dot} is not in {files.display.name}, from {grid.first} to {grid.last}", place="--known-dot"
            )
    pose = {"images": _PHOTO, "known_dots": [known_dot_table(dot) for dot in known]}
    return _Pattern(screen, {"dots": dots_table(grid), "poses": [pose]}, {_PHOTO: recording.images[0]}, known, grid)


def _heliostat(recording: Recording, facets: list[Facet], point_m: Array) -> dict[str, Any]:
    """Its plane is laid through the point whose distance was measured."""
    facets = [replace(facet, centre_m=(facet.centre_m - [0, 0, point_m[2]]).round(9) + 0.0) for facet in facets]
    table = heliostat_table(Heliostat(recording.name, tuple(row_by_row(facets))), np.zeros(3))
    del table["centre_m"]
    return {"id": table["id"], "distance_m": recording.distance_m, "distance_point_m": point_m[:2].tolist(), **table}


def _traced_facets(recording: Recording, pattern: _Pattern, camera: Camera) -> list[Facet]:
    if isinstance(recording, FringeRecording):
        brightness, pixels, fractions = _lit_by_fringes(recording)
        pieces = lit_pieces(brightness)
    else:
        assert pattern.grid is not None
        found = find_dots(recording.images[0], pattern.known[0].pixel_px)
        pieces = [piece + found.origin_px for piece in lit_pieces(found.brightness * found.lit)]
        pixels = np.array([dot.pixel_px for dot in pattern.known])
        fractions = pattern.grid.fractions(np.array([dot.index for dot in pattern.known]))
    screen = pattern.screen
    looks = screen.target.to_site(screen_from_grid(screen.grid_x, screen.grid_y, screen.points_m).at(fractions))
    return facets_seen(camera, pieces, recording.distance_m, pixels, looks)


def _lit_by_fringes(recording: FringeRecording) -> tuple[Array, Array, Array]:
    """The fringes' strength; and some well-lit pixels (n, 2), with the fractions of the picture that they show."""
    if not all(map(is_absolute, recording.periods.values())):
        raise InputError("these periods repeat within the picture, so the mirror's outline must be given as --facet")
    phases = {key: decode_phase(frames) for key, frames in recording.sequences.items()}
    strength = (phases["x", 0].modulation + phases["y", 0].modulation) / 2
    y, x = np.nonzero(strength >= 0.5 * np.percentile(strength, 99.9))
    y, x = y[:: 1 + len(y) // 2000], x[:: 1 + len(x) // 2000]
    fractions = [
        coarse_fraction([phases[axis, level].cycles[y, x] for level in range(len(periods))], periods)
        for axis, periods in sorted(recording.periods.items())
    ]
    return strength, np.column_stack([x, y]).astype(float), np.column_stack(fractions)


def _bit_depth(images: Array) -> int:
    return 8 if images.dtype == np.uint8 else next((bits for bits in (8, 10, 12, 14, 16) if images.max() < 2**bits), 32)
