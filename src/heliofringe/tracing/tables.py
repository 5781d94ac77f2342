"""A scene as the flat arrays that the kernel reads."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from heliofringe.arrays import Array
from heliofringe.tracing.hierarchy import build_hierarchy
from heliofringe.tracing.kernel import records
from heliofringe.tracing.optics import AngleTable, Face, Optics
from heliofringe.tracing.scene import Copies, Scene, flags
from heliofringe.tracing.shape_tables import pack_shapes

Item = TypeVar("Item", bound=Hashable)

_SUN_KINDS = {"gaussian": records.GAUSSIAN, "pillbox": records.PILLBOX, "table": records.TABULATED}
_ROUNDING = 2e-6  # of a distance; single precision cannot tell two hits apart by less
_RANKS = 8
_BLACK, _CLEAR = 0, 1  # the first two faces, for virtual stages


@dataclass(frozen=True, eq=False)
class Tables:
    arrays: dict[str, Array]  # by the kernel's names; places are measured from `middle`
    middle: Array  # (3,) scene frame
    spread_areas: Array  # (element,) over which its rays are spread
    areas: Array  # (element,) of the aperture


def pack(scene: Scene, receivers: Array | None = None) -> Tables:
    """`receivers` (element,) marks others than the scene's own."""
    members = Copies.of(*(stage.elements for stage in scene.stages), scene.shades)
    kinds, shape_numbers = _distinct((element.surface, element.aperture) for element in members.originals)
    optics, optics_numbers = _distinct(element.optics for element in members.originals)
    shapes, (faces, angle_rows) = pack_shapes(kinds), _pack_faces(optics)
    counts = [*(len(stage.elements) for stage in scene.stages), len(scene.shades)]
    middle = (members.origins.min(axis=0) + members.origins.max(axis=0)) / 2

    elements = np.zeros(len(members), records.ELEMENT)
    elements["origin"], elements["axes"] = members.origins - middle, members.frames.transpose(0, 2, 1)
    elements["shape"], elements["stage"] = shape_numbers[members.numbers], np.repeat(np.arange(len(counts)), counts)
    receives = (
        (flags(members, "receives") & (elements["stage"] < len(scene.stages))) if receivers is None else receivers
    )
    is_virtual = np.array([*(stage.virtual for stage in scene.stages), False])[elements["stage"]]
    elements["faces"] = 2 + 2 * optics_numbers[members.numbers, None] + [0, 1]
    elements["faces"][is_virtual] = np.where(receives[is_virtual], _BLACK, _CLEAR)[:, None]
    elements["one_sided"] = flags(members, "one_sided")
    elements["receiver"] = np.where(receives, np.cumsum(receives) - 1, -1)
    matters = receives[:, None] | (faces["passes"][elements["faces"]] > 0)
    elements["targets"] = np.where(matters, np.arange(2 * len(members)).reshape(-1, 2), records.STOPPED)
    areas = shapes.areas[elements["shape"]]
    elements["bias"] = _biases(areas, elements["stage"])

    trees, nodes = _pack_trees(scene, elements, shapes.shapes)
    squares = scene.sun.shape.squared_angles
    arrays = {
        "setting": _setting(scene, middle),
        "trees": trees,
        "nodes": nodes,
        "elements": elements,
        "shapes": shapes.shapes,
        "strips": shapes.strips,
        "values": shapes.values,
        "faces": faces,
        "angle_rows": angle_rows,
        "sun_squares": np.column_stack([squares[:-1], np.diff(squares)] * 2).astype(np.float32),
    }
    return Tables(arrays, middle, shapes.spread_areas[elements["shape"]], areas)


def sunlit_elements(scene: Scene) -> Array:
    return np.flatnonzero(flags(scene.stages[0].elements, "sunlit"))


def _distinct(items: Iterable[Item]) -> tuple[list[Item], Array]:
    numbers: dict[Item, int] = {}
    indices = [numbers.setdefault(item, len(numbers)) for item in items]
    return list(numbers), np.array(indices)


def _biases(areas: Array, stages: Array) -> Array:
    """Of two elements in one place, such as a gauge flush with a plate, the smaller takes the ray."""
    ranks = np.zeros(len(areas))
    for stage in np.unique(stages):
        ranks[stages == stage] = np.unique(areas[stages == stage], return_inverse=True)[1]
    return 1 + _ROUNDING * np.minimum(ranks, _RANKS)


def _setting(scene: Scene, middle: Array) -> Array:
    sun, setting = scene.sun, np.zeros(1, records.SETTING)
    across = np.cross(np.eye(3)[np.abs(sun.direction).argmin()], sun.direction)
    across /= np.linalg.norm(across)
    setting["sun_axes"] = across, np.cross(sun.direction, across), sun.direction
    setting["sun_kind"], setting["sun_width"] = _SUN_KINDS[sun.shape.kind], sun.shape.width
    setting["attenuation"], setting["stages"] = scene.attenuation_per_m, len(scene.stages)
    if sun.lamp is not None:
        setting["lamp"], setting["lamp_range"] = sun.lamp.position_m - middle, sun.lamp.range_m
    return setting


def _pack_trees(scene: Scene, elements: Array, shapes: Array) -> tuple[Array, Array]:
    low, high, steepness = (shapes[field][elements["shape"]] for field in ("low", "high", "steepness"))
    middles = elements["origin"] + np.einsum("eji,ej->ei", elements["axes"], (low + high) / 2)
    halves = np.einsum("eji,ej->ei", np.abs(elements["axes"]), (high - low) / 2)
    halves = halves + _ROUNDING * (np.abs(middles) + halves).max()
    boxes, nodes = np.stack([middles - halves, middles + halves], axis=1), [np.zeros(0, records.NODE)]

    def add_tree(chosen: Array) -> int:
        root = sum(map(len, nodes))
        nodes.append(build_hierarchy(boxes, chosen, root))
        return root

    def interact(chosen: Array) -> bool:
        return len(chosen) > 1 or bool(steepness[chosen].any())

    trees = np.zeros(len(scene.stages) + 1, records.TREE)
    for number, stage in enumerate(scene.stages):
        chosen = np.flatnonzero(elements["stage"] == number)
        trees[number + 1] = add_tree(chosen), len(chosen), stage.multi_hit and interact(chosen), stage.trace_through
    casting = np.concatenate([sunlit_elements(scene), np.flatnonzero(elements["stage"] == len(scene.stages))])
    if scene.shading and interact(casting):
        is_first_stage = np.array_equal(casting, np.arange(len(scene.stages[0].elements)))
        trees[0] = 0 if is_first_stage else add_tree(casting), len(casting), False, False
    return trees, np.concatenate(nodes, dtype=records.NODE)


def _pack_faces(optics: list[Optics]) -> tuple[Array, Array]:
    """After the two of virtual stages: each one's front, then its back."""
    rows: list[tuple[float, float, float]] = []

    def record(pair: Optics, face: Face, other: Face) -> tuple[float, ...]:
        share, first = pair.passes(face), len(rows)
        if isinstance(share, AngleTable):
            rows.extend(_angle_rows(share))
        passing = pair.most_passed(face), first, len(rows)
        if face.distribution == "diffuse":  # its ratio says to which side the light goes
            return *passing, records.DIFFUSES, records.GAUSSIAN, 0, 0, -1 if pair.refracts else 1
        action, errors = records.REFRACTS if pair.refracts else records.REFLECTS, _SUN_KINDS[face.distribution]
        return (
            *passing,
            action,
            errors,
            face.slope_error,
            face.specularity,
            face.refractive_index / other.refractive_index,
        )

    faces = [record(pair, *sides) for pair in optics for sides in ((pair.front, pair.back), (pair.back, pair.front))]
    virtual = [(share, 0, 0, records.STRAIGHT, 0, 0, 0, 1) for share in (_BLACK, _CLEAR)]
    return np.array([*virtual, *faces], records.FACE), np.array(rows, records.ANGLE_ROW)


def _angle_rows(table: AngleTable) -> list[tuple[float, float, float]]:
    """Each row holds from its angle on."""
    angles, values = np.array(table.angles), np.array(table.values)
    rises = np.diff(values) / np.maximum(np.diff(angles), 1e-9)
    inner = ((values[1:] + values[:-1]) / 2, 0 * rises) if table.stepped else (values[:-1], rises)
    return [(-1.0, values[0], 0.0), *zip(angles[:-1], *inner, strict=True), (angles[-1], values[-1], 0.0)]
