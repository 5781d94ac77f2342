"""A scene as the flat arrays that the compiled kernels read.

Everything about an element is stated in its own frame. The large offsets of a wide field are thus
subtracted here, in double precision, and the kernels can work in single.
"""

from typing import NamedTuple

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.frames import upright_frame
from heliofringe.tracing.obstructions import OBSTRUCTION, ElementBounds, find_obstructions
from heliofringe.tracing.scene import GridSurface, Paraboloid, Scene, Surface
from heliofringe.tracing.sunshape import gaussian

PARABOLOID, GRID = 0, 1
SURFACE = np.dtype(
    [("kind", "i4"), ("rows", "i4"), ("columns", "i4"), ("first_node", "i8"), ("curvature", "f4", 2)], align=True
)
ELEMENT = np.dtype(
    [
        ("surface", "i4"),
        ("size", "f4", 2),
        ("area", "f8"),
        ("reflectivity", "f8"),
        ("slope_error", "f4"),
        ("specularity", "f4"),
        ("sun_axes", "f4", (3, 3)),  # rows: two directions across the sunlight, and towards the sun
        ("to_receiver", "f4", (3, 4)),  # turn and shift into the receiver's frame
        ("first_obstruction", "i8"),
        ("obstructions", "i8"),
    ],
    align=True,
)


class Tables(NamedTuple):
    elements: Array
    surfaces: Array
    nodes: Array  # (node, 4) z, dz/dx, dz/dy and a spare, of every grid surface in turn
    obstructions: Array
    sun_squares: Array  # quantiles of the squared angle
    normal_squares: Array  # the same for a unit Gaussian
    shares: Array  # (element + 1,) running share of the rays


def pack(scene: Scene) -> Tables:
    from_sun = upright_frame(scene.sun.direction)
    origins = np.array([element.origin for element in scene.elements], float)
    frames = np.array([element.frame for element in scene.elements], float)
    shared = {id(element.surface): element.surface for element in scene.elements}
    numbers = {key: number for number, key in enumerate(shared)}
    surfaces, nodes = _pack_surfaces(list(shared.values()))

    elements = np.zeros(len(origins), ELEMENT)
    elements["surface"] = [numbers[id(element.surface)] for element in scene.elements]
    sizes = np.array([element.size_m for element in scene.elements], float)
    elements["size"], elements["area"] = sizes, sizes.prod(axis=1)
    for name in ("reflectivity", "slope_error", "specularity"):
        elements[name] = [getattr(element.optics, name) for element in scene.elements]
    elements["sun_axes"] = from_sun.T @ frames
    receiver = scene.receiver
    elements["to_receiver"][..., :3] = receiver.frame.T @ frames
    elements["to_receiver"][..., 3] = (origins - receiver.centre_m) @ receiver.frame

    normal = gaussian(1.0)
    heights, steepness = _extents(surfaces, nodes, elements["surface"], sizes)
    scatter = normal.largest_angle * (2 * elements["slope_error"] + elements["specularity"])
    bounds = ElementBounds(origins, frames, sizes, heights, 2 * steepness + scatter)
    obstructions = np.zeros(0, OBSTRUCTION)
    if scene.obstruction:
        obstructions = find_obstructions(bounds, scene.sun.direction, scene.sun.shape.largest_angle)
    elements["obstructions"] = np.bincount(obstructions["source"], minlength=len(elements))
    elements["first_obstruction"] = np.cumsum(elements["obstructions"]) - elements["obstructions"]

    # Rays are shared out by the sunlight that each element can catch, so that they weigh about the same.
    catch = elements["area"] * np.maximum(elements["sun_axes"][:, 2, 2] + steepness, 1e-6)
    shares = np.concatenate([[0.0], np.cumsum(catch)])
    squares = (shape.squared_angles.astype(np.float32) for shape in (scene.sun.shape, normal))
    return Tables(elements, surfaces, nodes, obstructions, next(squares), next(squares), shares / shares[-1])


def _pack_surfaces(surfaces: list[Surface]) -> tuple[Array, Array]:
    records, grids, count = np.zeros(len(surfaces), SURFACE), [np.zeros((0, 4), np.float32)], 0
    for index, surface in enumerate(surfaces):
        if isinstance(surface, Paraboloid):
            records[index] = (PARABOLOID, 0, 0, 0, (surface.curvature_x, surface.curvature_y))
        else:
            grid = _padded_nodes(surface)
            records[index] = (GRID, *surface.z_m.shape, count, (0.0, 0.0))
            grids.append(grid.reshape(-1, 4))
            count += len(grids[-1])
    return records, np.concatenate(grids)


def _padded_nodes(surface: GridSurface) -> Array:
    """One more node all round, carried on in a straight line, lets interpolation reach the mirror's edge."""
    nodes = np.dstack([surface.z_m, surface.slopes, np.zeros_like(surface.z_m)]).astype(np.float32)
    return np.pad(nodes, ((1, 1), (1, 1), (0, 0)), mode="reflect", reflect_type="odd")


def _extents(surfaces: Array, nodes: Array, numbers: Array, sizes: Array) -> tuple[Array, Array]:
    """Each element's lowest and highest z, and its steepest slope."""
    edge_slopes = surfaces["curvature"][numbers] * sizes / 2
    rises = edge_slopes * sizes / 4
    heights = np.column_stack([rises.clip(max=0).sum(axis=1), rises.clip(min=0).sum(axis=1)])
    steepness = np.linalg.norm(edge_slopes, axis=1)
    for number in np.flatnonzero(surfaces["kind"] == GRID):
        _, rows, columns, first, _ = surfaces[number].item()
        z, along_x, along_y, _ = nodes[first : first + (rows + 2) * (columns + 2)].T
        heights[numbers == number] = z.min(), z.max()
        steepness[numbers == number] = np.sqrt(np.max(along_x**2 + along_y**2))
    return heights, steepness
