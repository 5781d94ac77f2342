"""Cell grids on rectangles. Like images, every grid has row 0 at the top."""

import numpy as np

from heliofringe.arrays import Array

CORNER_SIGNS = np.array([[-1.0, 1.0], [1.0, 1.0], [1.0, -1.0], [-1.0, -1.0]])
"""Top left, top right, bottom right, bottom left."""


def corners(size: Array) -> Array:
    """The (4, 2) corners of a centred rectangle."""
    return CORNER_SIGNS * size / 2


def cell_axes(size: Array, rows: int, columns: int) -> tuple[Array, Array]:
    """x (rising) and y (falling) of the cell centres of a centred rectangle."""
    return (((np.arange(columns) + 0.5) / columns - 0.5) * size[0], (0.5 - (np.arange(rows) + 0.5) / rows) * size[1])


def cell_centres(size: Array, rows: int, columns: int) -> Array:
    """(rows, columns, 2) of (x, y)."""
    return np.stack(np.meshgrid(*cell_axes(size, rows, columns)), axis=-1)


def block_mean(values: Array, factor: int) -> Array:
    """Means over `factor` × `factor` blocks of the first two axes."""
    rows, columns, *rest = values.shape
    by_row = values.reshape(rows // factor, factor, columns, *rest).mean(axis=1)
    return by_row.reshape(rows // factor, columns // factor, factor, *rest).mean(axis=2)
