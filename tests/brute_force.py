"""A plain tracer for quadrics that shares no code with the kernel: every ray is tried against every element."""

import numpy as np


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _tilted(directions, offsets):
    first = _unit(np.cross(directions, [0.31, 0.52, 0.79]))
    return _unit(directions + offsets[:, :1] * first + offsets[:, 1:] * np.cross(directions, first))


def _distance(element, starts, directions):
    surface = element.surface
    terms = np.array([surface.a, surface.b, surface.c])
    p, v = (starts - element.origin) @ element.frame, directions @ element.frame
    a, b, c = v * v @ terms, p * v @ terms - surface.d * v[:, 2], p * p @ terms - 2 * surface.d * p[:, 2]
    nearest = np.full(len(p), np.inf)
    with np.errstate(all="ignore"):
        q = -(b + np.copysign(np.sqrt(b * b - a * c), b))
        for t in (q / a, c / q):
            x, y, z = (p + t[:, None] * v).T
            is_on_sheet = surface.closed | (surface.d - surface.c * z >= 0)
            nearest = np.where((t > 1e-7) & (t < nearest) & is_on_sheet & element.aperture.contains(x, y), t, nearest)
    return nearest


def _reflect(element, points, directions, random):
    """The leaving directions, and the share that takes them."""
    surface, optics = element.surface, element.optics
    local = (points - element.origin) @ element.frame
    normals = _unit([0, 0, surface.d] - local * [surface.a, surface.b, surface.c]) @ element.frame.T
    is_front = np.sum(normals * directions, axis=1) < 0
    share, slope, specularity = (
        np.where(is_front, getattr(optics.front, name), getattr(optics.back, name))
        for name in ("reflectivity", "slope_error", "specularity")
    )
    normals = _tilted(normals, slope[:, None] * random.normal(size=(len(points), 2)))
    leaving = directions - 2 * np.sum(directions * normals, axis=1, keepdims=True) * normals
    return _tilted(leaving, specularity[:, None] * random.normal(size=(len(points), 2))), share


def _sunlight(scene, rays, random):
    """Starts, directions and each ray's power, over a rectangle that covers the first stage."""
    towards = scene.sun.direction
    across = _unit(np.cross(towards, [0.01, 0.02, 1.0]))
    axes = np.array([across, np.cross(towards, across), towards])
    corners = []
    for element in scene.stages[0].elements:
        x, y = (each.ravel() for each in np.meshgrid(*np.linspace(*element.aperture.bounds, 9).T))
        depth = 2 / element.surface.c if element.surface.closed else element.surface.at(x, y)[0]
        for z in (0 * x, depth + 0 * x):
            corners.append(element.origin + np.column_stack([x, y, z]) @ element.frame.T)
    seen = np.concatenate(corners) @ axes.T
    low, high = seen.min(axis=0), seen.max(axis=0)
    shape, turns = scene.sun.shape, random.uniform(0, 2 * np.pi, rays)
    is_gaussian = shape.kind == "gaussian"
    angles = random.rayleigh(shape.width, rays) if is_gaussian else np.sqrt(random.choice(shape.squared_angles, rays))
    margin = (high[2] - low[2] + 0.01) * angles.max()
    starts = random.uniform([*(low[:2] - margin), high[2] + 0.01], [*(high[:2] + margin), high[2] + 0.01], (rays, 3))
    directions = _tilted(
        np.tile(-towards, (rays, 1)), angles[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    )
    return starts @ axes, directions, scene.sun.irradiance_w_m2 * np.prod(high[:2] - low[:2] + 2 * margin) / rays


def brute_force(scene, rays, seed=0):
    """Where rays end on the receiver, with their watts; and the watts that mirrors absorb."""
    random = np.random.default_rng(seed)
    starts, directions, ray_w = _sunlight(scene, rays, random)
    watts, ends, ends_w, absorbed_w = np.full(rays, ray_w), [], [], 0.0
    for number, stage in enumerate(scene.stages):
        goes_on, active = np.full(len(watts), stage.trace_through), np.arange(len(watts))
        while len(active):
            distances = np.array([_distance(each, starts[active], directions[active]) for each in stage.elements])
            if number == 0 and not goes_on.any():
                distances[[not each.sunlit for each in stage.elements]] = np.inf
            met, nearest = distances.argmin(axis=0), distances.min(axis=0)
            active, met, nearest = (each[np.isfinite(nearest)] for each in (active, met, nearest))
            starts[active] += nearest[:, None] * directions[active]
            goes_on[active] = True
            for index, element in enumerate(stage.elements):
                own = active[met == index]
                directions[own], share = _reflect(element, starts[own], directions[own], random)
                if element.receives:
                    ends.append(starts[own]), ends_w.append(watts[own] * (1 - share))
                else:
                    absorbed_w += np.sum(watts[own] * (1 - share) * (share > 0))
                watts[own] *= share
            active = active[(watts[active] > 0) & stage.multi_hit]
        starts, directions, watts = (each[goes_on & (watts > 0)] for each in (starts, directions, watts))
    return np.concatenate(ends), np.concatenate(ends_w), absorbed_w
