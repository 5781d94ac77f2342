"""A scene as the flat arrays that the compiled kernels read."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from heliofringe.arrays import Array
from heliofringe.tracing.apertures import Aperture, Polygon, Rectangle, Sector
from heliofringe.tracing.extents import extent
from heliofringe.tracing.hierarchy import NODE, build_hierarchy
from heliofringe.tracing.map_frame import MapFrame, box_corners
from heliofringe.tracing.optics import AngleTable, Face, Optics
from heliofringe.tracing.scene import Copies, Scene, flags
from heliofringe.tracing.surfaces import CpcWall, GridSurface, Profile, Quadric, Surface, Torus

Item = TypeVar("Item", bound=Hashable)

QUADRIC, TORUS, CPC, PROFILE, GRID = range(5)
RECTANGLE, SECTOR, POLYGON = range(3)
GAUSSIAN, PILLBOX, DIFFUSE, TABULATED = range(4)
ALONG_R, ALONG_X, ALONG_ABS_X = range(3)
_DISTRIBUTIONS = {"gaussian": GAUSSIAN, "pillbox": PILLBOX, "diffuse": DIFFUSE, "table": TABULATED}


def _record(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


# A surface within an aperture. `terms` and `outline` hold each kind's numbers; `first` and the counts index `values`.
SHAPE = _record(
    kind="i4", aperture="i4", terms="5f8", outline="256f8", corners="i4", rows="i4", columns="i4", first="i8",
    low="3f8", high="3f8", steepness="f8", area="f8",
)  # fmt: skip
FACE = _record(
    passes="f8", first_row="i4", rows="i4", stepped="?", refracts="?", distribution="i4",
    slope_error="f8", specularity="f8", index_ratio="f8",
)  # fmt: skip
ELEMENT = _record(origin="3f8", axes="(3,3)f8", shape="i4", faces="2i4", receives="?")  # axes are rows
STAGE = _record(first_node="i4", end_node="i4", virtual="?", multi_hit="?", trace_through="?")
SETTING = _record(
    sun_axes="(3,3)f8", sun_kind="i4", sun_width="f8", attenuation="f8", first_shade="i4", end_shade="i4",
    map_origin="3f8", map_axes="(3,3)f8", map_size="2f8", map_radius="f8",
)  # fmt: skip


class Tables(NamedTuple):
    setting: Array  # one record
    stages: Array
    elements: Array  # every stage's in turn, then the shades
    shapes: Array
    faces: Array
    values: Array  # (n, 4) z, two slopes and a spare, of every grid and profile in turn
    angle_rows: Array  # (n, 2) of every angle table in turn
    nodes: Array  # a hierarchy for what casts shadows, and one for each stage
    sun_squares: Array  # quantiles of the squared angle


def pack(scene: Scene, receiver: MapFrame) -> Tables:
    members = Copies.of(*(stage.elements for stage in scene.stages), scene.shades)
    shapes, shape_numbers = _distinct((element.surface, element.aperture) for element in members.originals)
    optics, optics_numbers = _distinct(element.optics for element in members.originals)
    shape_table, values = _pack_shapes(shapes)
    faces, angle_rows = _pack_faces(optics)
    elements = np.zeros(len(members), ELEMENT)
    elements["origin"], elements["axes"] = members.origins, members.frames.transpose(0, 2, 1)
    elements["shape"] = shape_numbers[members.numbers]
    elements["faces"] = 2 * optics_numbers[members.numbers, None] + [0, 1]
    elements["receives"] = flags(members, "receives")

    low, high = shape_table["low"][elements["shape"]], shape_table["high"][elements["shape"]]
    middles = members.origins + np.einsum("eij,ej->ei", members.frames, (low + high) / 2)
    halves = np.einsum("eij,ej->ei", np.abs(members.frames), (high - low) / 2) + 1e-7
    boxes = np.stack([middles - halves, middles + halves], axis=1)
    ends = np.cumsum([len(stage.elements) for stage in scene.stages])
    stages, nodes = np.zeros(len(ends), STAGE), [np.zeros(0, NODE)]

    def add_hierarchy(chosen: Array) -> tuple[int, int]:
        first = sum(map(len, nodes))
        nodes.append(build_hierarchy(boxes, chosen, first))
        return first, first + len(nodes[-1])

    for number, (stage, end) in enumerate(zip(scene.stages, ends, strict=True)):
        span = add_hierarchy(np.arange(end - len(stage.elements), end))
        stages[number] = (*span, stage.virtual, stage.multi_hit, stage.trace_through)
    casting = np.concatenate([sunlit_elements(scene), np.arange(ends[-1], len(members))])
    shade_span = stages[0].item()[:2]
    if not scene.shading or not np.array_equal(casting, np.arange(ends[0])):
        shade_span = add_hierarchy(casting if scene.shading else casting[:0])

    sun, across = scene.sun.shape, _square_to(scene.sun.direction)
    sun_axes = [across, np.cross(scene.sun.direction, across), scene.sun.direction]
    light = (sun_axes, _DISTRIBUTIONS[sun.kind], sun.width, scene.attenuation_per_m, *shade_span)
    setting = np.array([(*light, receiver.origin, receiver.frame.T, receiver.size_m, receiver.radius_m)], SETTING)
    squares = sun.squared_angles.astype(np.float32)
    return Tables(
        setting, stages, elements, shape_table, faces, values, angle_rows, np.concatenate(nodes, dtype=NODE), squares
    )


def sunlit_elements(scene: Scene) -> Array:
    return np.flatnonzero(flags(scene.stages[0].elements, "sunlit"))


def element_corners(elements: Array, shapes: Array) -> Array:
    """(element, 8, 3) the corners of each one's box, in the scene frame."""
    local = box_corners(np.stack([shapes["low"], shapes["high"]], axis=1))[elements["shape"]]
    return elements["origin"][:, None] + local @ elements["axes"]


def _square_to(direction: Array) -> Array:
    across = np.cross(np.eye(3)[np.abs(direction).argmin()], direction)
    return across / np.linalg.norm(across)


def _distinct(items: Iterable[Item]) -> tuple[list[Item], Array]:
    numbers: dict[Item, int] = {}
    indices = [numbers.setdefault(item, len(numbers)) for item in items]
    return list(numbers), np.array(indices)


def _pack_shapes(shapes: list[tuple[Surface, Aperture]]) -> tuple[Array, Array]:
    table = np.zeros(len(shapes), SHAPE)
    sizes = [_value_count(surface) for surface, _ in shapes]
    table["first"], values = np.cumsum(sizes) - sizes, np.zeros((sum(sizes), 4), np.float32)
    for record, size, (surface, aperture) in zip(table, sizes, shapes, strict=True):
        (record["low"], record["high"]), record["steepness"] = extent(surface, aperture)
        record["area"] = aperture.area
        record["aperture"], outline = _outline(aperture)
        record["outline"][: len(outline)], record["corners"] = outline, len(outline) // 2
        own = values[record["first"] : record["first"] + size]
        terms: tuple[float, ...] = ()
        match surface:
            case Quadric():
                record["kind"], terms = QUADRIC, (surface.a, surface.b, surface.c, surface.d, surface.closed)
            case Torus():
                record["kind"], terms = TORUS, (surface.ring_radius, surface.tube_radius)
            case CpcWall():
                sin, cos = np.sin(surface.acceptance), np.cos(surface.acceptance)
                record["kind"], terms = CPC, (sin, cos, surface.exit_half_width, surface.round)
            case Profile():
                record["kind"], record["columns"] = PROFILE, size
                terms = (
                    surface.start,
                    (surface.end - surface.start) / (size - 1),
                    ("r", "x", "|x|").index(surface.along),
                )
                own[:, 0], own[:, 1] = surface.z_m, surface.slopes
            case GridSurface():
                record["kind"], (record["rows"], record["columns"]) = GRID, surface.z_m.shape
                _fill_grid(own.reshape(record["rows"] + 2, -1, 4), surface)
        record["terms"][: len(terms)] = terms
    return table, values


def _value_count(surface: Surface) -> int:
    if isinstance(surface, GridSurface):
        return (surface.z_m.shape[0] + 2) * (surface.z_m.shape[1] + 2)
    return len(surface.z_m) if isinstance(surface, Profile) else 0


def _fill_grid(values: Array, surface: GridSurface) -> None:
    """One more node all round, carried on in a straight line, lets interpolation reach the mirror's edge."""
    for index, part in enumerate([surface.z_m, surface.slopes[..., 0], surface.slopes[..., 1]]):
        values[1:-1, 1:-1, index] = part
    for lines in (values, values.swapaxes(0, 1)):
        inner = min(2, len(lines) - 2)
        lines[0], lines[-1] = 2 * lines[1] - lines[inner], 2 * lines[-2] - lines[-1 - inner]


def _outline(aperture: Aperture) -> tuple[int, Array]:
    match aperture:
        case Rectangle():
            return RECTANGLE, np.zeros(0)  # the shape's box says it all
        case Sector():
            least_cos = np.cos(aperture.opening / 2) if aperture.opening < 2 * np.pi - 1e-9 else -2.0
            return SECTOR, np.array([aperture.inner_radius**2, aperture.outer_radius**2, least_cos])
        case Polygon():
            return POLYGON, np.ravel(aperture.corners)


def _pack_faces(optics: list[Optics]) -> tuple[Array, Array]:
    """Each one's front, then its back."""
    rows: list[tuple[float, float]] = []

    def record(pair: Optics, face: Face, other: Face) -> tuple:
        share, first = pair.passes(face), len(rows)
        if isinstance(share, AngleTable):
            rows.extend(zip(share.angles, share.values, strict=True))
        table = (
            (max(share.values), first, len(rows) - first, share.stepped)
            if isinstance(share, AngleTable)
            else (share, 0, 0, False)
        )
        errors = (_DISTRIBUTIONS[face.distribution], face.slope_error, face.specularity)
        return (*table, pair.refracts, *errors, face.refractive_index / other.refractive_index)

    faces = [record(pair, *sides) for pair in optics for sides in ((pair.front, pair.back), (pair.back, pair.front))]
    return np.array(faces, FACE), np.array(rows, float).reshape(-1, 2)
