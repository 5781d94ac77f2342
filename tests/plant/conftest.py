import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from support import edit

from heliofringe import jobs
from heliofringe.formats.results.measurement_h5 import write_measurement
from heliofringe.geometry.heliostat import Grid, Heliostat, even_centres
from heliofringe.geometry.sun import Site
from heliofringe.geometry.target import Target
from heliofringe.jobs.batching import tries
from heliofringe.measurement.result import Measurement, Surfaces
from heliofringe.simulation.mirror import random_heliostat


@pytest.fixture
def measured(tmp_path):
    """Writes the true measurement of a virtual heliostat, 3 m square, and returns its file's name."""

    def write(name, *, seed=0, canting=0.0, slope=0.0, side=3, focal=50.0, facet_focal=None, missing=(), designed=True):
        size, centre, x = np.full(2, 3 / side), np.array([0.0, 40.0, -30.0]), even_centres(side, 3 / side)
        design = Heliostat(name, Grid(x, x[::-1], size).facets(facet_focal), focal)
        mirror = random_heliostat(design, centre, seed, canting_std=canting, slope_std=slope, missing=missing)
        z_m, slopes = mirror.cell_means(8)
        measurement = Measurement(
            Site(29.0, -111.0),
            Target(np.zeros(3), np.array([0.0, 1.0, 0.0]), np.array([10.0, 10.0])),
            design if designed else Heliostat(name, Grid(x, x[::-1], size).facets()),
            centre,
            design.facet_centres_m,
            mirror.canting_normals,
            np.zeros(side**2),
            Surfaces(design.outlines, z_m, slopes, np.ones(z_m.shape, bool)),
            np.array([[0.0, -1.0, 0.0]]),
            provenance={"simulated": True},
        )
        write_measurement(tmp_path / name, measurement)
        return name

    return write


@pytest.fixture
def layout(tmp_path):
    """Writes a layout from its header's further columns and its rows."""

    def write(columns, *rows):
        lines = [f"east_m,north_m,up_m,{columns}", *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "layout.csv").write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / "layout.csv"

    return write


@pytest.fixture(scope="session")
def campaign(_small_capture, tmp_path_factory):
    """Two captures, and their batch's results. `b`'s design is out of focus, so recanting to it is worth less.

    `a` fails its limit, and `b` passes.
    """
    folder = tmp_path_factory.mktemp("campaign")
    for name in "ab":
        shutil.copytree(_small_capture, folder / "in" / name)
    edit(folder / "in" / "a" / "capture.toml", 'id = "T"', 'id = "=<b>$1"')
    edit(folder / "in" / "b" / "capture.toml", "focal_length_m = 5", "focal_length_m = 9")
    for name, limit in (("a", 0.5), ("b", 50)):
        with (folder / "in" / name / "capture.toml").open("a") as file:
            file.write(f"\n[heliostat.limits]\ncanting_rms_mrad = {limit}\n")
    options = {"spfs": 48, "report": False, "receiver_width_m": 1.2}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tries, "call_apart", lambda work, task, limit_s: work(task))
        result = jobs.batch(folder / "in", folder / "out", threads=1, **options)
    return SimpleNamespace(captures=folder / "in", out=folder / "out", options=options, result=result)
