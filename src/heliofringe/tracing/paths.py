"""The paths of single rays, for rays.csv and for pictures."""

import numpy as np

from heliofringe.arrays import Array
from heliofringe.tracing.kernel import loop, records
from heliofringe.tracing.runs import Run
from heliofringe.tracing.scene import Scene
from heliofringe.tracing.sources import find_sources
from heliofringe.tracing.tables import Tables, pack
from heliofringe.workers import SERIAL, Workers

# One row for each hit, with the arriving direction; then, for a ray that escapes, one with element 0.
COLUMNS = ("ray", "stage", "element", "x_m", "y_m", "z_m", "dx", "dy", "dz", "arriving_share", "received_share")
_FEWEST_ROUNDS, _MOST_ROUNDS = 256, 1 << 14  # of one batch: enough to draw on many sources, and little memory
_MOST_EMPTY_BATCHES = 50


def ray_paths(scene: Scene, rays: int, seed: int, workers: Workers = SERIAL) -> dict[str, Array]:
    """The columns of rays.csv, for `rays` random rays of equal power that strike the first stage."""
    loop.KERNEL.prepare(workers)
    tables = pack(scene)
    run, random = Run(tables, find_sources(scene, tables)), np.random.default_rng(seed)
    elements = tables.arrays["elements"]
    elements["targets"] = np.arange(2 * len(elements)).reshape(-1, 2)  # so that blocked rays are logged where they end
    batches, found, empty = [np.zeros((0, len(COLUMNS)))], 0, 0
    while found < rays and empty < _MOST_EMPTY_BATCHES:
        log = run.log(int(np.clip((rays - found) // 4, _FEWEST_ROUNDS, _MOST_ROUNDS)), int(random.integers(2**62)))
        rows = _drawn(_rows(log, tables), rays - found, random)
        rows[:, 0] += found
        found, empty = int(rows[:, 0].max(initial=found)), empty + (len(rows) == 0)
        batches.append(rows)
    return dict(zip(COLUMNS, np.concatenate(batches).T, strict=True))


def _rows(log: Array, tables: Tables) -> Array:
    """In the order of each ray's hits, with weights in place of shares."""
    entries, lanes = np.nonzero(log["weight"] > 0)
    tags, escapes = log["tag"][entries, lanes], log["escapes"][entries]
    numbers = tags & ((1 << records.HIT_BITS) - 1)
    order = np.lexsort((escapes, tags >> records.HIT_BITS, numbers))
    entries, lanes, escapes, numbers = entries[order], lanes[order], escapes[order] > 0, numbers[order]
    faces, stages = log["face"][entries], tables.arrays["elements"]["stage"]
    elements, weights = tables.arrays["elements"][faces >> 1], log["weight"][entries, lanes]
    points, directions = (
        np.einsum("ri,rij->rj", log[row][entries, :, lanes].astype(float), elements["axes"])
        for row in ("point", "direction")
    )
    receives = (elements["receiver"] >= 0) & (elements["one_sided"] & faces == 0) & ~escapes
    return np.column_stack(
        [
            numbers,
            elements["stage"] + 1,
            ((faces >> 1) - np.searchsorted(stages, elements["stage"]) + 1) * ~escapes,
            points + elements["origin"] + tables.middle,
            directions * np.where(escapes, 1, -1)[:, None],
            weights,
            (weights - log["kept"][entries, lanes]) * receives,
        ]
    )


def _drawn(rows: Array, most: int, random: np.random.Generator) -> Array:
    """Rays are kept in proportion to their first weight, in a random order, and are numbered from 1."""
    _, firsts, owners = np.unique(rows[:, 0], return_index=True, return_inverse=True)
    weights = rows[firsts, -2]
    kept = random.permutation(np.flatnonzero(random.random(len(weights)) * weights.max(initial=0) < weights))[:most]
    numbers = np.zeros(len(weights))
    numbers[kept] = np.arange(1, len(kept) + 1)
    rows[:, 0] = numbers[owners]
    rows[:, -2:] /= weights[owners, None]
    rows = rows[rows[:, 0] > 0]
    return rows[np.argsort(rows[:, 0], kind="stable")]
