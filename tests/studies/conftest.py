from dataclasses import replace

import numpy as np
import pytest
from export.designs import mixed_design

from heliofringe.geometry.heliostat import Grid, Heliostat, Screws, even_centres
from heliofringe.geometry.sun import Site
from heliofringe.geometry.target import Target
from heliofringe.measurement.result import Measurement, Surfaces
from heliofringe.simulation.mirror import random_heliostat


@pytest.fixture(scope="session")
def invented():
    """Makes the flawless measurement of a random heliostat, without rendering it.

    `design` is a `Heliostat`, or changes to one of `rows` × `columns` rectangles.
    """

    def make(rows=3, columns=3, *, canting=2e-3, slope=6e-4, missing=(), spfs=12, seed=1, design=None, **changes):
        centre, size = np.array([6.0, 55.0, -14.0]), np.array([1.0, 0.8])
        heliostat = design
        if not isinstance(design, Heliostat):
            design = dict(design or {})
            screws = design.pop("screws", Screws(np.array([[-0.3, 0.25], [0.3, 0.25], [0.0, -0.25]]), 1.5e-3))
            grid = Grid(even_centres(columns, 1.02), even_centres(rows, 0.82)[::-1], size)
            facets = grid.facets(design.pop("facet_focal_length_m", None), screws)
            heliostat = replace(Heliostat("T", facets, float(np.linalg.norm(centre))), **design)
        mirror = random_heliostat(heliostat, centre, seed, canting_std=canting, slope_std=slope, missing=missing)
        gaps = np.where(mirror.present, 1.0, np.nan)
        z_m, slopes = ((maps.T * gaps).T for maps in mirror.cell_means(spfs))
        measurement = Measurement(
            Site(37.0, -2.0, 500.0),
            Target(np.zeros(3), np.array([0.0, 1.0, 0.0]), np.array([6.5, 5.5])),
            heliostat,
            centre,
            heliostat.facet_centres_m,
            mirror.canting_normals,
            2e-5 * gaps,
            Surfaces(heliostat.outlines, z_m, slopes, np.isfinite(z_m)),
            np.array([[0.0, -0.95, 0.31]]),
        )
        return replace(measurement, **changes)

    return make


@pytest.fixture(scope="session")
def mixed(invented):
    """The same for a design of unlike facets, without a site."""
    return lambda **changes: invented(**{"design": mixed_design(), "site": None, "spfs": 24} | changes)


@pytest.fixture(scope="session")
def tilted():
    """A measurement with one facet's normal moved by (x, y) mrad."""

    def tilt(measurement, facet, x, y):
        normals = measurement.canting_normals.copy()
        normals[facet, :2] += [1e-3 * x, 1e-3 * y]
        normals[:, 2] = np.sqrt(1 - np.sum(normals[:, :2] ** 2, axis=1))
        return replace(measurement, canting_normals=normals)

    return tilt
