"""Open a scene, whichever way it is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.flux.mapping import Mapper
from heliofringe.flux.maps import FluxMap
from heliofringe.formats.basics.toml_tables import TomlSource
from heliofringe.formats.scene_toml.document import SceneDocument, read_scene
from heliofringe.formats.soltrace.reading import read_project
from heliofringe.jobs.shared.common import AnyPath
from heliofringe.tracing.receivers import with_absorptivity, with_default_receivers, with_named_receivers
from heliofringe.tracing.scale import scale_warnings
from heliofringe.tracing.scene import Scene
from heliofringe.tracing.tables import pack
from heliofringe.workers import SERIAL, Workers

SceneSource: TypeAlias = AnyPath | Mapping[str, Any]
Changes: TypeAlias = Mapping[str, float] | None
Cells: TypeAlias = float | Sequence[int] | None
Names: TypeAlias = str | int | Sequence[str | int] | None


@dataclass(frozen=True, eq=False)
class OpenScene:
    scene: Scene
    path: Path | None
    document: SceneDocument | None  # a SolTrace project has none

    def mapper(self, cells: Cells, workers: Workers) -> tuple[Mapper, bool]:
        """Also whether the user chose the cells: a size in metres, or the counts (along u, along v)."""
        if cells is None and self.document is not None:
            cells = self.document.map.cell_m or self.document.map.cells
        return Mapper(self.scene, _checked(cells), workers), cells is not None

    def trace(self, cells: Cells, rays: int | None, seed: int, workers: Workers) -> FluxMap:
        with blame(self.path):
            mapper, own_cells = self.mapper(cells, workers)
            return mapper.resolved_flux(rays, seed, own_cells=own_cells)


def _checked(cells: Cells) -> float | tuple[int, int] | None:
    """As the mapper takes them, with the rows first."""
    if cells is None or isinstance(cells, Real):
        return None if cells is None else float(cells)
    if isinstance(cells, str) or np.shape(cells) != (2,) or np.any(np.mod(cells, 1)):
        raise InputError(f"must be a size in metres, or two whole counts, not {cells!r}", place="cells")
    return int(np.asarray(cells)[1]), int(np.asarray(cells)[0])


def open_scene(
    source: SceneSource,
    changes: Changes,
    sun_direction: Array | None = None,
    *,
    receiver: Names = None,
    absorptivity: float | None = None,
    workers: Workers = SERIAL,
) -> OpenScene:
    """With its receiver chosen, and with warnings of what looks wrong in it."""
    opened = _read(source, dict(changes or {}), sun_direction)
    scene, names = opened.scene, [str(name) for name in np.atleast_1d([] if receiver is None else receiver)]
    with blame(opened.path):
        scene = with_named_receivers(scene, names) if names else with_default_receivers(scene, workers)
        scene = scene if absorptivity is None else with_absorptivity(scene, absorptivity)
    return replace(opened, scene=replace(scene, warnings=scale_warnings(scene) + scene.warnings))


def idle_changes(source: SceneSource, changes: Changes) -> tuple[str, ...]:
    """Warnings of the changed fields of a SolTrace project that no trace reads. A scene file has its own."""
    if isinstance(source, Mapping) or Path(source).suffix.lower() != ".stinput":
        return ()

    def packed(values: Mapping[str, float]) -> list[bytes] | None:
        try:
            return [array.tobytes() for array in pack(read_project(Path(source), dict(values))).arrays.values()]
        except InputError:
            return None

    values = {key: value for key, value in (changes or {}).items() if not key.startswith("sun.")}
    own = packed(values) if values else None
    return tuple(
        f"Field {key} of the project has no effect on the trace."
        for key, value in values.items()
        if all(packed({**values, key: other}) == own for other in (0.5 * value + 0.25, 1 - value))
    )


def _read(source: SceneSource, changes: dict[str, float], sun_direction: Array | None) -> OpenScene:
    if isinstance(source, Mapping):
        tables = TomlSource({"format": 1, **source})
    elif (path := Path(source)).suffix.lower() == ".stinput":
        return OpenScene(read_project(path, changes), path, None)
    elif path.suffix.lower() == ".toml":
        tables = TomlSource.read(path)
    else:
        raise InputError("a scene is a .toml or a .stinput file", file=path)
    parsed = read_scene(tables, changes)
    return OpenScene(parsed.build(sun_direction), tables.path, parsed.document)
