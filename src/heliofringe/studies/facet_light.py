"""Each facet's own power on the receiver, as a smooth function of its canting.

The tracer adds all facets up, and its hard edges give an optimiser nothing to follow. Here one fixed set of rays,
spread over a facet, the sun's disc and the sun's positions, meets a receiver with a soft rim.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, ndtri
from scipy.stats import qmc

from heliofringe.arrays import Array
from heliofringe.flux.prediction import FluxSettings, sun_shape
from heliofringe.geometry.frames import normals_from_slopes, shortest_rotation, upright_frame
from heliofringe.geometry.outline import Outline
from heliofringe.measurement.result import Measurement
from heliofringe.studies.receiver import Suns, on_axis_sun
from heliofringe.studies.variants import leaning

_RAYS_LOG2 = 14
_RIM = 0.015  # of the receiver's radius
_MRAD = 1e-3
_PULL = 1e-5  # intercept per mrad²; keeps the start where a wide receiver makes every lean equally good
_LOST_M = 1e4  # where rays that miss the target's plane are counted


class FacetLight:
    def __init__(self, measurement: Measurement, suns: Suns, receiver_width_m: float, settings: FluxSettings) -> None:
        self._measurement, self._radius = measurement, receiver_width_m / 2
        heliostat, spfs = measurement.heliostat, measurement.surfaces.spfs
        self._reflected_w_m2 = settings.irradiance_w_m2 * settings.reflectivity
        numbers = qmc.Sobol(7, seed=settings.seed).random_base2(_RAYS_LOG2).clip(1e-9, 1 - 1e-9).T
        self._places = (numbers[:2].T - 0.5) * [1, -1]  # in any outline's box, as shares of its sides
        self._on_glass = {each: each.depth_m(self._xy(each)) > 0 for each in set(heliostat.outlines)}
        self._columns, self._rows = (numbers[:2] * spfs).astype(int)
        which = np.searchsorted(np.cumsum(suns.weights)[:-1], numbers[2])
        poses = [
            heliostat.mount.track(measurement.centre_m, sun, measurement.target.centre_m) for sun in suns.directions
        ]
        self._origins, self._frames = (np.array(values)[which] for values in zip(*poses, strict=True))
        self._suns = np.einsum("rji,rj->ri", self._frames, suns.directions[which])  # heliostat frame
        # A mirror keeps the sun's round shape, so the spread can be added after the reflection.
        self._spread = _spread(numbers[3:], settings) @ upright_frame(on_axis_sun(measurement))[:, :2].T

    def power_w(self, facet: int, normal: Array) -> float:
        hits, cosines = self._hits(facet, normal[:2])
        facing_w = self._reflected_w_m2 * self._measurement.heliostat.areas_m2[facet]
        return float(facing_w * np.mean(cosines * self._caught(np.hypot(*hits.T))))

    def best_normal(self, facet: int, start: Array) -> Array:
        """The canting normal near `start` that puts the most on the receiver."""
        hits, cosines = self._hits(facet, start[:2])
        # Over a few mrad, each ray's hit moves in a straight line.
        shifts = np.array([self._hits(facet, start[:2] + _MRAD * step)[0] - hits for step in np.eye(2)])
        weights = cosines / cosines.sum()

        def loss(lean: Array) -> tuple[float, Array]:
            moved = hits + np.tensordot(lean, shifts, 1)
            distances = np.maximum(np.hypot(*moved.T), 1e-12)
            caught = self._caught(distances)
            outwards = weights * caught * (1 - caught) / (_RIM * self._radius * distances)
            gradient = np.tensordot(shifts, outwards[:, None] * moved, 2)
            return _PULL * lean @ lean - weights @ caught, 2 * _PULL * lean + gradient

        best = minimize(loss, np.zeros(2), jac=True, method="BFGS", options={"gtol": 1e-7})
        return leaning(start[:2] + _MRAD * best.x)

    def _caught(self, distances: Array) -> Array:
        return expit((1 - distances / self._radius) / _RIM)

    def _xy(self, outline: Outline) -> Array:
        return outline.middle_m + self._places * outline.size_m

    def _hits(self, facet: int, lean: Array) -> tuple[Array, Array]:
        """(ray, 2) on the target, and each ray's cosine of incidence, for the rays that start on the glass."""
        measurement, axes = self._measurement, shortest_rotation(leaning(lean))
        outline = measurement.heliostat.outlines[facet]
        normals = normals_from_slopes(measurement.surfaces.slopes[facet, self._rows, self._columns]) @ axes.T
        cosines = np.einsum("ri,ri->r", normals, self._suns)
        points, leaving = (
            np.einsum("rij,rj->ri", self._frames, vectors)
            for vectors in (
                measurement.facet_centres_m[facet] + self._xy(outline) @ axes[:, :2].T,
                2 * cosines[:, None] * normals - self._suns,
            )
        )
        hits = measurement.target.intersect(self._origins + points, leaving + self._spread)
        on_glass = slice(None) if outline.fills_box else self._on_glass[outline]
        return np.nan_to_num(hits[on_glass], nan=_LOST_M), np.maximum(cosines[on_glass], 0)


def _spread(numbers: Array, settings: FluxSettings) -> Array:
    """(ray, 2) angles from the sun's shape and the specularity, for `numbers` (4, ray) between 0 and 1."""
    sun = sun_shape(settings)
    if sun.kind == "gaussian":
        radii = sun.width * np.sqrt(-2 * np.log(numbers[0]))
    else:
        radii = np.sqrt(np.interp(numbers[0], np.linspace(0, 1, len(sun.squared_angles)), sun.squared_angles))
    turns = 2 * np.pi * numbers[1]
    return (radii * [np.cos(turns), np.sin(turns)] + _MRAD * settings.specularity_mrad * ndtri(numbers[2:])).T
