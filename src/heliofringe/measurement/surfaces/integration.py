"""Heights from slopes, on a grid of cells with row 0 at the top."""

import numpy as np
from scipy.fft import dctn, idctn
from scipy.sparse.linalg import LinearOperator, cg

from heliofringe.arrays import Array

# Filled-in cells bridge the holes, but barely pull on measured ones.
_FILLED_WEIGHT = 0.02
_SETTLED = 3e-4  # of the load; no height is then half a micrometre from the exact solution
_MOST_ITERATIONS = 200  # the weights bound the condition number at 50, for which 40 are enough


def integrate_least_squares(slopes: Array, cell_size: Array, measured: Array) -> Array:
    """The zero-mean heights that best fit `slopes` (rows, columns, 2) on the `measured` cells.

    Southwell's differences (JOSA 70, 1980), solved by conjugate gradients with the unmasked
    problem's cosine-transform solution as preconditioner (Ghiglia and Romero, JOSA A 11, 1994).
    """
    rightward, downward = _rises(slopes, cell_size)
    stiffness = 1 / cell_size**2
    across = np.where(measured[:, 1:] & measured[:, :-1], 1.0, _FILLED_WEIGHT) * stiffness[0]
    down = np.where(measured[1:] & measured[:-1], 1.0, _FILLED_WEIGHT) * stiffness[1]
    rows, columns = measured.shape
    spectrum = stiffness[0] * _eigenvalues(columns) + stiffness[1] * _eigenvalues(rows)[:, None]
    spectrum[0, 0] = np.inf

    def solve_unmasked(load: Array) -> Array:
        return idctn(dctn(load.reshape(rows, columns)) / spectrum).ravel()

    def apply(heights: Array) -> Array:
        heights = heights.reshape(rows, columns)
        return _gather(across * np.diff(heights, axis=1), down * np.diff(heights, axis=0)).ravel()

    masked, unmasked = (LinearOperator((measured.size,) * 2, each, dtype=float) for each in (apply, solve_unmasked))
    start = solve_unmasked(_gather(stiffness[0] * rightward, stiffness[1] * downward))
    load = _gather(across * rightward, down * downward).ravel()
    heights, unsettled = cg(masked, load, start, rtol=_SETTLED, maxiter=_MOST_ITERATIONS, M=unmasked)
    if unsettled:
        raise ArithmeticError("the heights did not settle, so the slopes cannot all be finite")
    return heights.reshape(rows, columns) - heights.mean()


def integrate_marching(slopes: Array, cell_size: Array) -> Array:
    """Zero-mean heights by the scheme of Iriarte-Cornejo et al., Solar Energy 174 (2018).

    From the top left corner: along the border by one slope, and inside as the mean of the step
    from the left and the step from above.
    """
    rightward, downward = _rises(slopes, cell_size)
    rows, columns = slopes.shape[:2]
    heights = np.zeros((rows, columns))
    heights[0, 1:] = np.cumsum(rightward[0])
    heights[1:, 0] = np.cumsum(downward[:, 0])
    for diagonal in range(2, rows + columns - 1):
        row = np.arange(max(1, diagonal - columns + 1), min(rows, diagonal))
        column = diagonal - row
        from_left = heights[row, column - 1] + rightward[row, column - 1]
        from_above = heights[row - 1, column] + downward[row - 1, column]
        heights[row, column] = (from_left + from_above) / 2
    return heights - heights.mean()


def _rises(slopes: Array, cell_size: Array) -> tuple[Array, Array]:
    """Height gained in each step to the right, and in each step down."""
    along_x, along_y = slopes[..., 0].astype(float), slopes[..., 1].astype(float)
    return (along_x[:, 1:] + along_x[:, :-1]) * cell_size[0] / 2, -(along_y[1:] + along_y[:-1]) * cell_size[1] / 2


def _gather(rightward: Array, downward: Array) -> Array:
    """The transpose of taking differences."""
    total = np.zeros((rightward.shape[0], downward.shape[1]))
    total[:, 1:] += rightward
    total[:, :-1] -= rightward
    total[1:] += downward
    total[:-1] -= downward
    return total


def _eigenvalues(count: int) -> Array:
    return 2 - 2 * np.cos(np.pi * np.arange(count) / count)
