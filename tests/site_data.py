"""Helpers for the captures of a site that another renderer made."""

import shutil
import tomllib

import numpy as np
import tifffile
from support import normals_of, read_columns, rms

from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.geometry.frames import angle_between


def held_to_its_truth(measurement, truth_file, canting_mrad):
    truth, well_seen = read_columns(truth_file), measurement.coverage >= 0.9
    errors = 1e3 * angle_between(measurement.canting_normals, normals_of(truth))
    stated = 1e3 * measurement.canting_uncertainty
    spreads = 1e3 * measurement.slope_std - np.column_stack([truth["slope_std_x_mrad"], truth["slope_std_y_mrad"]])
    print(
        f"{well_seen.sum()} facets: canting {rms(errors[well_seen]):.3f}, slope_std {rms(spreads[well_seen]):.3f}; "
        f"median uncertainty {np.median(stated):.3f} mrad, worst {np.max(errors / stated):.1f} of them"
    )
    assert well_seen.mean() > 0.5
    assert rms(errors[well_seen]) < canting_mrad
    assert rms(spreads[well_seen]) < 0.04
    assert np.all(errors < 3 * stated)
    assert np.median(stated) < 3 * canting_mrad


def copied(data, name, tmp_path):
    folder = shutil.copytree(data / "nights" / name, tmp_path / name, copy_function=shutil.copyfile)
    for each in (folder, *folder.iterdir()):
        each.chmod(0o755)
    return folder


def changed(folder, change, pattern="pose*/*.tif"):
    random = np.random.default_rng(1)
    for path in sorted(folder.glob(pattern)):
        frame = change(tifffile.imread(path).astype(float), random)
        tifffile.imwrite(path, np.rint(frame).clip(0, 1023).astype(np.uint16))


def described(folder, change):
    """Rewrite capture.toml after `change(tables)`."""
    tables = tomllib.loads((folder / "capture.toml").read_text())
    change(tables)
    (folder / "capture.toml").write_text(dump_toml(tables))
    return folder


def darkened(*part):
    """A change for `changed` that puts something dark before these rows and columns."""

    def change(frame, random):
        frame[part] = random.normal(np.percentile(frame, 10), 1.5, frame[part].shape)
        return frame

    return change


def uncalibrated(tables):
    for key in ("focal_px", "principal_px", "distortion"):
        del tables["camera"][key]
