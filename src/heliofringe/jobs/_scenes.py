"""Open a scene, whichever way it is given."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from heliofringe.arrays import Array
from heliofringe.errors import InputError, blame
from heliofringe.flux.maps import FluxMap, trace_flux
from heliofringe.formats.scene_toml.document import SceneDocument, read_scene
from heliofringe.formats.soltrace.reading import read_project
from heliofringe.formats.toml_tables import TomlSource
from heliofringe.jobs._common import AnyPath
from heliofringe.tracing.scene import Scene
from heliofringe.tracing.sources import NoSunlightError
from heliofringe.workers import Workers

SceneSource: TypeAlias = AnyPath | Mapping[str, Any]
Changes: TypeAlias = Mapping[str, float] | None
Cells: TypeAlias = float | tuple[int, int] | None


@dataclass(frozen=True, eq=False)
class OpenScene:
    scene: Scene
    path: Path | None
    document: SceneDocument | None  # a SolTrace project has none

    def trace(self, cells: Cells, rays: int, seed: int, workers: Workers) -> FluxMap:
        """`cells` is a size in metres or the counts (along u, along v); None leaves it to the scene."""
        if cells is None and self.document is not None:
            counts = self.document.map.cells
            cells = self.document.map.cell_m or (counts and (counts[0], counts[1])) or None
        with blame(self.path):
            return trace_flux(self.scene, cells[::-1] if isinstance(cells, tuple) else cells, rays, seed, workers)

    def trace_if_lit(self, cells: Cells, rays: int, seed: int, workers: Workers) -> FluxMap | None:
        try:
            return self.trace(cells, rays, seed, Workers(workers.threads))
        except NoSunlightError:
            return None


def open_scene(source: SceneSource, changes: Changes, sun_direction: Array | None = None) -> OpenScene:
    if isinstance(source, Mapping):
        tables = TomlSource({"format": 1, **source})
    elif (path := Path(source)).suffix.lower() == ".stinput":
        return OpenScene(read_project(path, dict(changes or {})), path, None)
    elif path.suffix.lower() == ".toml":
        tables = TomlSource.read(path)
    else:
        raise InputError("a scene is a .toml or a .stinput file", file=path)
    parsed = read_scene(tables, dict(changes or {}))
    return OpenScene(parsed.build(sun_direction), tables.path, parsed.document)
