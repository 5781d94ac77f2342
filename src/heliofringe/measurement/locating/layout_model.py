"""The ways in which facets lie out of place, as a linear model with Gaussian priors.

They may lie on the canting sphere (a dish), in tiers that stand out of the plane, and each somewhere else on its own.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit

from heliofringe.arrays import Array
from heliofringe.geometry.heliostat import Heliostat
from heliofringe.measurement.locating.adjustment import TILT

_PROVEN_DISH = 0.9  # chance


class Spreads(NamedTuple):
    """RMS, in metres."""

    scatter: float  # of each facet along each axis
    steps: float  # further in depth: half of its square by tier, and half by facet


def offset_modes(heliostat: Heliostat) -> Array:
    """(facet, 3, mode) offsets for a unit of dish, of each tier's depth, and of each facet's own three."""
    xy, facets = heliostat.facet_centres_m[:, :2], heliostat.facet_count
    squares = np.sum(xy**2, axis=1)
    depths = np.column_stack([squares - squares.min(), xy[:, [1]].round(2) == np.unique(xy[:, 1].round(2))])
    return np.concatenate([depths[:, None] * np.eye(3)[2, :, None], np.eye(3 * facets).reshape(facets, 3, -1)], axis=2)


def canting_dish(heliostat: Heliostat) -> float:
    """Depth over radius squared, of the sphere that the design normals follow; zero where depths are stated."""
    if np.ptp(heliostat.facet_centres_m[:, 2]) > 0:
        return 0.0
    normals = heliostat.design_normal_at(np.vstack([np.zeros(3), np.eye(2, 3)]))
    return max(0.0, -float(np.trace(normals[1:, :2] - normals[0, :2])) / 4)


@dataclass(frozen=True, eq=False)
class LayoutModel:
    """Normal equations. The unknowns are `adjustment`'s vector, then the modes."""

    information: Array
    pull: Array
    camera: Array  # prior spreads of that vector
    facets: int
    dish: float  # that of the canting sphere; it is as likely as none, and known to a half

    def evidence(self, spreads: Spreads) -> float:
        """The log of how likely the edges are."""
        return float(np.logaddexp(self._evidence(spreads, 0.0), self._evidence(spreads, self.dish)))

    def posterior(self, spreads: Spreads, *, in_place: bool) -> tuple[Array, Array]:
        """The unknowns and their covariance. Facets that are `in_place` count as flat unless a dish is proven."""
        chance = expit(self._evidence(spreads, self.dish) - self._evidence(spreads, 0.0))
        means, covariances = [], []
        for dish in (0.0, self.dish):
            spread, factor, pull = self._factorised(spreads, dish)
            covariances.append(spread[:, None] * cho_solve(factor, np.diag(spread)))
            means.append(covariances[-1] @ pull + dish * (np.arange(len(pull)) == len(self.camera)))
        taken, apart = float(chance > _PROVEN_DISH) if in_place else chance, means[1] - means[0]
        doubt = chance * (1 - taken) ** 2 + (1 - chance) * taken**2
        covariance = (1 - chance) * covariances[0] + chance * covariances[1] + doubt * np.outer(apart, apart)
        return means[0] + taken * apart, covariance

    def untilted(self) -> "LayoutModel":
        camera = self.camera.copy()
        camera[TILT] = 0
        return replace(self, camera=camera)

    def _evidence(self, spreads: Spreads, dish: float) -> float:
        spread, factor, pull = self._factorised(spreads, dish)
        at_dish, scaled = dish * (self.pull + pull)[len(self.camera)] / 2, pull * spread
        return float(at_dish + scaled @ cho_solve(factor, scaled) / 2 - np.log(factor[0].diagonal()).sum())

    def _factorised(self, spreads: Spreads, dish: float) -> tuple[Array, tuple[Array, bool], Array]:
        """The prior spreads, the equations scaled by them, and the pull that the dish leaves."""
        tiers, step = len(self.pull) - len(self.camera) - 1 - 3 * self.facets, spreads.steps / np.sqrt(2)
        own = [spreads.scatter, spreads.scatter, np.hypot(spreads.scatter, step)]
        spread = np.concatenate([self.camera, [dish / 2], np.full(tiers, step), np.tile(own, self.facets)])
        factor = cho_factor(self.information * np.outer(spread, spread) + np.eye(len(spread)), check_finite=False)
        return spread, factor, self.pull - dish * self.information[len(self.camera)]
