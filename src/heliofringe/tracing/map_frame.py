"""The sheet on which the maps of a receiver's elements are laid out."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.tracing.charts import Chart, chart, upright_axes
from heliofringe.tracing.extents import extent
from heliofringe.tracing.scene import Element, Scene
from heliofringe.tracing.surfaces import FLAT

_PARALLEL = 1e-4  # rad; elements that differ by less face the same way
_SHALLOW = 0.1  # depth over width of parallel elements that are shown as one plane
_GAP = 0.04  # between unfolded elements, of their usual side
_SAME_ROW = 0.3  # of the lower element's height


@dataclass(frozen=True, eq=False)
class MapFrame:
    """Elements in one plane keep their places, as seen from the front. Others are unfolded, row under row."""

    charts: tuple[Chart, ...]
    offsets_m: Array  # (element, 2) of each chart's middle from the sheet's
    size_m: Array  # (2,)
    kind: Literal["flat", "tube", "unfolded"]


def map_frame(scene: Scene) -> MapFrame:
    """Nothing in it but the order of the charts depends on the order of the elements."""
    labelled = scene.labelled_receivers
    if not labelled:
        raise InputError("the scene has no receiver")
    elements = [element for _, element in labelled]
    largest = max(elements, key=lambda each: (round(each.aperture.area, 9), *each.origin.round(9)))
    in_plane = len(elements) > 1 and _in_one_plane(elements, largest)
    charts = tuple(
        chart(element, label, upright_axes(largest if in_plane else element, scene.up)) for label, element in labelled
    )
    if len(charts) == 1:
        return MapFrame(charts, np.zeros((1, 2)), charts[0].size_m, "tube" if charts[0].is_tube else "flat")
    sizes = np.array([each.size_m for each in charts])
    if in_plane:
        middles = np.array([each.axes @ (each.element.origin - largest.origin) + each.middle for each in charts])
    else:
        middles = _unfolded(charts, sizes)
    low, high = (middles - sizes / 2).min(axis=0), (middles + sizes / 2).max(axis=0)
    return MapFrame(charts, middles - (low + high) / 2, (high - low).round(12), "flat" if in_plane else "unfolded")


def _in_one_plane(elements: list[Element], largest: Element) -> bool:
    normal, origins = largest.frame[:, 2], np.array([each.origin for each in elements])
    tilts = np.linalg.norm(np.cross([each.frame[:, 2] for each in elements], normal), axis=1)
    width = np.ptp(origins, axis=0).max() + np.ptp(largest.aperture.bounds, axis=0).max()
    is_shallow = np.ptp(origins @ normal) < _SHALLOW * width
    return bool(all(each.surface == FLAT for each in elements) and tilts.max() < _PARALLEL and is_shallow)


def _unfolded(charts: tuple[Chart, ...], sizes: Array) -> Array:
    """(element, 2) the middles. Rows follow the direction that most of the elements have as their v."""
    elements, areas = [each.element for each in charts], sizes.prod(axis=1)
    centres = np.array(
        [each.origin + each.frame @ extent(each.surface, each.aperture)[0].mean(axis=0) for each in elements]
    )
    across, tops = np.stack([each.axes for each in charts], axis=1)
    side, _, axis = np.linalg.eigh(((areas * tops.T) @ tops).round(9) + np.diag([0, 1e-7, 2e-7]) * areas.sum())[1].T
    axis = axis * (1 if areas @ tops @ axis >= 0 else -1)
    offsets = centres - areas @ centres / areas.sum()
    levels, azimuths = (offsets @ axis).round(9), np.arctan2(offsets @ np.cross(axis, side), offsets @ side).round(6)
    rows: list[list[int]] = []
    for index in np.lexsort((areas.round(9), azimuths, -levels)).tolist():
        if not rows or levels[rows[-1][0]] - levels[index] > _SAME_ROW * min(sizes[[rows[-1][0], index], 1]):
            rows.append([])
        rows[-1].append(index)
    middles, gap, top = np.zeros_like(sizes), _GAP * np.median(sizes.min(axis=1)), 0.0
    for row in map(np.array, rows):
        # Neighbours stay neighbours: the row runs the way that u does, and is cut at its widest opening.
        sense = 1 if np.sum(across[row] * np.cross(axis, offsets[row])) >= 0 else -1
        row = row[np.argsort(sense * azimuths[row], kind="stable")]
        openings = np.diff(sense * azimuths[row], prepend=sense * azimuths[row[-1]] - 2 * np.pi).round(3)
        row = np.roll(row, -int(openings.argmax()))
        ends, height = np.cumsum(sizes[row, 0] + gap), sizes[row, 1].max()
        middles[row, 0], middles[row, 1] = ends - sizes[row, 0] / 2 - (ends[-1] + gap) / 2, top - height / 2
        top -= height + gap
    return middles
