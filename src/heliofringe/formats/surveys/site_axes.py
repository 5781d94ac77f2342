"""The axes in which a site was surveyed."""

from dataclasses import replace
from typing import Literal

import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.target import Target

Axes = Literal["east-north-up", "west-south-up"]


def signs(axes: Axes) -> Array:
    """The factors that take a vector to east, north and up, or back."""
    return np.array([-1.0, -1.0, 1.0]) if axes == "west-south-up" else np.ones(3)


def site_target(target: Target, axes: Axes) -> Target:
    return replace(target, centre_m=signs(axes) * target.centre_m, normal=signs(axes) * target.normal)
