import numpy as np
import pytest
from support import SAMPLE, normals_of, read_columns

from heliofringe import read_measurement
from heliofringe.geometry.frames import angle_between
from heliofringe.simulation.night import sample_night


def test_virtual_slopes_are_the_heights_derivatives_and_have_no_mean():
    mirror = sample_night().mirror
    xy = np.random.default_rng(0).uniform(-0.5, 0.5, (500, 2))
    heights, slopes = mirror.shapes[0].heights_and_slopes(xy)
    rises = [mirror.shapes[0].heights_and_slopes(xy + step)[0] - heights for step in 1e-7 * np.eye(2)]
    assert np.transpose(rises) / 1e-7 == pytest.approx(slopes, abs=1e-7)
    assert mirror.cell_means(48)[1].mean(axis=(1, 2)) == pytest.approx(0, abs=2e-7)


def test_the_packaged_sample_measures_as_its_truth(sample_file):
    truth = normals_of(read_columns(SAMPLE / "capture" / "truth" / "facets.csv"))
    assert truth == pytest.approx(sample_night().mirror.canting_normals, abs=1e-9)
    assert angle_between(read_measurement(sample_file).canting_normals, truth).max() < 5e-5
