"""True measurements of virtual heliostats."""

import numpy as np

from heliofringe.geometry.heliostat import Facet, Heliostat
from heliofringe.geometry.outline import circle, polygon, rectangle
from heliofringe.geometry.sun import Site
from heliofringe.geometry.target import Target
from heliofringe.measurement.result import Measurement, Surfaces
from heliofringe.simulation.mirror import random_heliostat

ODD = Heliostat(
    "odd",
    (
        Facet(np.zeros(3), rectangle([1.0, 0.6]), focal_length_m=60.0),
        Facet(np.array([1.2, 0.1, 0.03]), circle(1.0), focal_length_m=80.0),
        Facet(np.array([-1.5, -0.5, 0.0]), polygon([[0, 0], [0.9, 0], [0, 1.4]])),
        Facet(np.array([0.0, 1.0, -0.02]), polygon([[-1, -0.3], [1, -0.3], [1, 0], [0, 0], [0, 0.6], [-1, 0.6]])),
    ),
    50.0,
)


def true_measurement(design, *, canting=1e-3, slope=1e-3, missing=(), uncertainty=1e-5):
    centre = np.array([0.0, 40.0, -30.0])
    mirror = random_heliostat(design, centre, 0, canting_std=canting, slope_std=slope, missing=missing)
    (z_m, slopes), seen = mirror.cell_means(24), mirror.present
    z_m[~seen] = slopes[~seen] = np.nan
    return Measurement(
        site=Site(29.0, -111.0),
        target=Target(np.zeros(3), np.array([0.0, 1.0, 0.0]), np.array([10.0, 10.0])),
        heliostat=design,
        centre_m=centre,
        facet_centres_m=design.facet_centres_m,
        canting_normals=mirror.canting_normals,
        canting_uncertainty=np.where(seen, uncertainty, np.nan),
        surfaces=Surfaces(design.outlines, z_m, slopes, np.isfinite(z_m)),
        pose_normals=np.array([[0.0, -0.8, 0.6]]),
    )
