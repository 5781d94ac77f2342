"""Square maps at another number of samples per facet side."""

import numpy as np
from scipy.interpolate import make_interp_spline

from heliofringe.arrays import Array
from heliofringe.errors import InputError

MOST_SPFS = 1024


def resample(maps: Array, spfs: int, sampling: str) -> Array:
    """`maps` (..., n, n) of cell means as `spfs` × `spfs` cell means ("mean") or point samples ("point")."""
    if not 1 <= spfs <= MOST_SPFS:
        raise InputError(f"must be from 1 to {MOST_SPFS}, not {spfs}", place="spfs")
    if sampling not in ("mean", "point"):
        raise InputError(f"must be 'mean' or 'point', not {sampling!r}", place="sampling")
    cells = maps.shape[-1]
    if spfs == cells:
        return maps
    # A spline through the running sum conserves every mean, whether or not the grids line up.
    running_sum = np.tri(cells + 1, cells, -1) / cells
    integral = make_interp_spline(np.linspace(0, 1, cells + 1), running_sum, k=min(3, cells))
    if sampling == "mean":
        weights = np.diff(integral(np.linspace(0, 1, spfs + 1)), axis=0) * spfs
    else:
        weights = integral((np.arange(spfs) + 0.5) / spfs, nu=1)
    return weights @ maps @ weights.T


def any_in_cell(masks: Array, spfs: int) -> Array:
    """For `masks` (..., n, n): whether each of `spfs` × `spfs` cells overlaps a true one."""
    cells = masks.shape[-1]
    new, old = np.arange(spfs)[:, None], np.arange(cells)
    overlap = ((old * spfs < (new + 1) * cells) & (new * cells < (old + 1) * spfs)).astype(np.float32)
    return overlap @ masks.astype(np.float32) @ overlap.T > 0
