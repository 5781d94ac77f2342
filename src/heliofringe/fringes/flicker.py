"""A lamp or an exposure that varies from frame to frame bends the phase. Four or more steps reveal it."""

import numpy as np

from heliofringe.arrays import Array

TYPICAL_FLICKER = 0.003


def frame_gains(counts: Array, second_share: float) -> Array:
    """The factor for each frame that makes `counts` (step, pixel), above the dark level, follow a fringe best."""
    steps = len(counts)
    if steps == 3:
        return np.ones(steps)
    shifts = 2 * np.pi * np.arange(steps) / steps
    fringe = np.column_stack([np.ones(steps), np.cos(shifts), np.sin(shifts)])
    beyond = np.eye(steps) - fringe @ np.linalg.pinv(fringe)
    fundamental = np.exp(-1j * shifts) @ counts * 2 / steps
    counts = counts / np.abs(fundamental)
    second = np.cos(2 * (np.angle(fundamental) + shifts[:, None]))
    # Unknowns: each frame's change of gain, and the second harmonic's share.
    terms = np.concatenate([beyond.T[:, :, None] * counts[:, None], -(beyond @ second)[None]])
    misfit = beyond @ counts
    size = np.linalg.norm(misfit - second_share * beyond @ second, axis=0)
    kept = size <= 4 * np.median(size)
    terms, misfit = terms[..., kept].reshape(steps + 1, -1), misfit[:, kept].ravel()
    # Where the pixels span little of a period, overtones could pass for flicker; the prior holds it back.
    prior = np.diag([((2e-4 + 2e-3 * abs(second_share)) / TYPICAL_FLICKER) ** 2] * steps + [1e-9])
    prior[:steps, :steps] += 1e3  # the gains' mean is one
    pixels = np.count_nonzero(kept)
    return 1 - np.linalg.solve(terms @ terms.T / pixels + prior, terms @ misfit / pixels)[:steps]
