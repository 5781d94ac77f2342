"""A hierarchy of bounding boxes, so that a ray is tested against the few elements near its path."""

import numpy as np

from heliofringe.arrays import Array
from heliofringe.tracing.kernel.records import NODE


def build_hierarchy(boxes: Array, elements: Array, first: int) -> Array:
    """Nodes over the `elements`' boxes (element, 2, 3), halved along the longest side; numbered from `first`."""
    nodes = np.zeros(max(2 * len(elements) - 1, 0), NODE)
    # One level at a time: the runs of `elements` that its nodes hold, and the nodes' places.
    counts, places = np.array([len(elements)]), np.array([0])
    while len(elements):
        starts, runs = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
        low, high = boxes[elements, 0], boxes[elements, 1]
        nodes["low"][places], nodes["high"][places] = (
            np.minimum.reduceat(low, starts),
            np.maximum.reduceat(high, starts),
        )
        nodes["element"][places] = np.where(counts == 1, elements[starts], -1)
        nodes["second"][places] = first + places + 2 * (counts // 2)
        spans = nodes["high"][places] - nodes["low"][places]
        nodes["axis"][places] = spans.argmax(axis=1)
        axes = nodes["axis"][places][runs]
        along = ((low + high) / 2 - nodes["low"][places][runs])[np.arange(len(runs)), axes]
        order = np.argsort(runs + 0.99 * along / spans.max(axis=1)[runs])
        elements, places, counts = elements[order][counts[runs] > 1], places[counts > 1], counts[counts > 1]
        halves = counts // 2
        counts = np.column_stack([halves, counts - halves]).ravel()
        places = np.column_stack([places + 1, places + 2 * halves]).ravel()
    return nodes
