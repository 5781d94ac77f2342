"""A heliostat whose surface is known in closed form."""

import csv
from dataclasses import replace

import numpy as np
from export.designs import mixed_design
from scipy.spatial.transform import Rotation

from heliofringe import Measurement
from heliofringe.geometry.frames import unit
from heliofringe.geometry.grids import cell_centres
from heliofringe.geometry.heliostat import Grid, Heliostat, even_centres
from heliofringe.geometry.mount import Mount
from heliofringe.geometry.target import Target
from heliofringe.measurement.result import Surfaces

SUN = (0.5, -0.4, 0.7)
SIZE = np.array([1.2, 0.8])


def height(x, y, wavelength=0.6):
    k = 2 * np.pi / wavelength
    return x * x / 200 + y * y / 160 + x * y / 900 + 1e-3 / k * np.cos(k * x)


def slopes(x, y, wavelength=0.6):
    return np.stack([x / 100 + y / 900 - 1e-3 * np.sin(2 * np.pi / wavelength * x), y / 80 + x / 900], axis=-1)


def normals(x, y):
    return unit(np.concatenate([-slopes(x, y), np.ones((*np.shape(x), 1))], axis=-1))


def known_heliostat(unseen=(2,), spfs=48, wavelength=0.6, shift=(0, 0, 0)):
    """2 × 2 facets on a tilt-roll mount, with no site. A corner of each was filled in."""
    x, y = (even_centres(2, pitch) for pitch in SIZE + 0.05)
    design = Heliostat(
        "<b>=1+1", Grid(x, y[::-1], SIZE).facets(45.0), 50.0, mount=Mount("tilt-roll", pivot_offset_m=0.2)
    )
    canting = unit(design.design_normals + 1e-3 * np.array([[2, -1, 0], [-1, 1, 0], [0, 2, 0], [-1, -2, 0]]))
    xy = cell_centres(SIZE, spfs, spfs)
    z = height(*np.moveaxis(xy, -1, 0), wavelength)
    measured = (xy[..., 0] < 0.3) | (xy[..., 1] < 0.2)
    maps = [np.stack([each] * 4) for each in (z - z.mean(), slopes(*np.moveaxis(xy, -1, 0), wavelength), measured)]
    for values, nothing in zip((canting, *maps), (np.nan, np.nan, np.nan, False), strict=True):
        values[[number - 1 for number in unseen]] = nothing
    target = Target(np.add(shift, [0.0, 0.0, 20.0]), unit([0.1, 1.0, -0.2]), np.array([5.0, 4.0]))
    centre, poses = np.add(shift, [12.0, 45.0, 2.0]), np.zeros((0, 3))
    return Measurement(
        None,
        target,
        design,
        centre,
        design.facet_centres_m,
        canting,
        np.zeros(4),
        Surfaces(design.outlines, *maps),
        poses,
    )


def mixed_surface(outline, xy):
    """Heights and slopes of the same surface, less its mean slope and its mean height over this outline."""
    fine = outline.cell_centres(192)
    tilt = outline.mean(slopes(*np.moveaxis(fine, -1, 0)))
    level = outline.mean(height(*np.moveaxis(fine, -1, 0)) - fine @ tilt)
    return height(*np.moveaxis(xy, -1, 0)) - xy @ tilt - level, slopes(*np.moveaxis(xy, -1, 0)) - tilt


def known_mixed(spfs=48):
    """That surface on facets that all differ."""
    base = known_heliostat()
    design = mixed_design(base.centre_m, base.target.centre_m)
    errors = 1e-3 * np.array([[2, -1, 0], [-1, 1, 0], [0, 0, 0], [0, 2, 0], [-1, -2, 0]])
    z, rises = zip(*(mixed_surface(each, each.cell_centres(spfs)) for each in design.outlines), strict=True)
    measured = np.array([outline.inside(spfs) for outline in design.outlines])
    return replace(
        base,
        heliostat=design,
        facet_centres_m=design.facet_centres_m,
        canting_normals=unit(design.design_normals + errors),
        canting_uncertainty=np.zeros(5),
        surfaces=Surfaces(design.outlines, np.array(z), np.array(rises), measured),
    )


def z_up(vectors):
    """From Tonatiuh's x east, y up, z south."""
    return vectors[..., [0, 2, 1]] * [1, -1, 1]


def facet_rotation(measurement, number):
    """The shortest one, as the conventions define the facet frame."""
    return Rotation.align_vectors([measurement.canting_normals[number - 1]], [[0, 0, 1]])[0]


def read_placements(path):
    """Each node's translation and rotation."""
    with path.open(newline="") as file:
        header, *rows = csv.reader(file)
    numbers = {row[0]: np.array(row[2:], float) for row in rows}
    degrees = {"angle_deg": True, "angle_rad": False}[header[-1]]
    return {node: (row[:3], Rotation.from_rotvec(row[3:6] * row[6], degrees)) for node, row in numbers.items()}
