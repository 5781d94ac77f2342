"""Heliostats of any design, as a description gives them and as measurement.h5 keeps them."""

import csv
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from odd_designs import SHAPES, odd_design
from support import normals_of, read_columns, rms

from heliofringe import InputError, read_measurement
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.heliostats.heliostat_tables import heliostat_table
from heliofringe.formats.heliostats.heliostat_toml import read_setting
from heliofringe.formats.results.measurement_h5 import write_measurement
from heliofringe.geometry.frames import angle_between
from heliofringe.measurement.result import Surfaces

CENTRE = np.array([6.0, 55.0, -14.0])
TOWER = {
    "format": 1,
    "site": {"latitude_deg": 34.962276, "longitude_deg": -106.509606, "altitude_m": 1600.0},
    "target": {"centre_m": [0.0, 6.25, 63.5508], "normal": [0.0, 1.0, 0.0], "size_m": [8.0, 8.0]},
}
SQUARE = [[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]]
VERSION_2 = Path(__file__).with_name("version2")


def design_of(folder, **keys):
    table = {"id": "H", "centre_m": CENTRE.tolist(), **keys}
    (folder / "heliostat.toml").write_text(dump_toml({**TOWER, "heliostat": table}))
    return read_setting(folder / "heliostat.toml").heliostat


def pair(first=None, second=None):
    return {
        "facets": [
            {"centre_m": [x, 0.0, 0.0], "outline_m": SQUARE, **(own or {})} for x, own in [(-0.5, first), (0.5, second)]
        ]
    }


@pytest.mark.parametrize("rule", ["off_axis", "on_axis"])
def test_sandias_prescriptions_follow_from_the_rules(rule, data, tmp_path):
    nsttf = data / "sofast_more" / "nsttf"
    with (nsttf / "NSTTF_Heliostats_origin_at_torque_tube.csv").open(encoding="utf-8-sig") as file:
        pivots = {row["Name"]: [float(row[axis]) for axis in "XYZ"] for row in csv.DictReader(file)}
    worst = []
    for path in sorted((nsttf / rule).glob("*.csv")):
        pivot = pivots[path.name.partition("_")[0]]
        keys = {"centre_m": pivot, "pivot_offset_m": 0.1778, "facet_size_m": [1.2192, 1.2192]}
        canting = (
            {"off_axis": {"time": "2024-03-21T13:13:05-06:00"}}
            if rule == "off_axis"
            else {"focal_length_m": float(np.linalg.norm(np.subtract(pivot, TOWER["target"]["centre_m"])) - 0.1778)}
        )
        ours = design_of(tmp_path, facets_file=str(nsttf / "NSTTF_Facet_Centroids.csv"), **keys, **canting)
        theirs = design_of(tmp_path, facets_file=str(path), **keys)
        assert ours.facet_centres_m == pytest.approx(theirs.facet_centres_m) and ours.centre_facet == 12
        worst.append(1e3 * angle_between(ours.design_normals, theirs.design_normals).max())
    print(f"{len(worst)} heliostats; worst facet {max(worst):.4f} mrad")
    assert len(worst) >= 9 and max(worst) < 0.02


def test_the_off_axis_rule_follows_the_surveys_axes(tmp_path):
    keys = {"id": "H", "rows": 3, "columns": 3, "facet_size_m": [1.0, 1.0], "gap_m": [0.02, 0.02]}
    rule = {"time": "2026-06-21T09:00 America/Denver"}
    usual = design_of(tmp_path, **keys, off_axis={**rule, "aim_m": [1.0, 6.0, 60.0]})
    turned = {**keys, "centre_m": (CENTRE * [-1, -1, 1]).tolist(), "off_axis": {**rule, "aim_m": [-1.0, -6.0, 60.0]}}
    (tmp_path / "turned.toml").write_text(dump_toml({**TOWER, "axes": "west-south-up", "heliostat": turned}))
    assert read_setting(tmp_path / "turned.toml").heliostat.design_normals == pytest.approx(usual.design_normals)
    assert usual.design_normals[4] == pytest.approx([0, 0, 1], abs=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (pair(second={"centre_m": [0.4, 0.0, 0.0]}), "facets 1 and 2 overlap, by 10"),
        (pair(second={"outline_m": [SQUARE[i] for i in (0, 2, 1, 3)]}), r"2, outline_m.*crosses"),
        (pair({"outline_m": [[0.0, 0.0], [1.0, 0.0], [2.0, 0.0]]}), "encloses no area"),
        (pair({"outline_m": (1000 * np.array(SQUARE)).tolist()}), "1000 × 1000 is no facet's size in metres"),
        (pair({"centre_m": [-500.0, 0.0, 0.0]}, {"centre_m": [500.0, 0.0, 0.0]}), "both in metres"),
        (pair({"outline_m": (np.array(SQUARE) - [2, 0]).tolist()}), "far from the facet's centre"),
        (pair({"centre_m": [-0.5, 0.0, 11.6]}), "facet 1 stands 11.6 m out of the plane"),
        (pair({"normal": [0.0, -0.9, 0.4]}), "heliostat frame"),
        (pair({"diameter_m": 1.0}), "`outline_m` or `diameter_m`, not both"),
        ({"facets": [{"centre_m": [0.0, 0.0, 0.0]}]}, "facet 1: has no outline"),
        ({**pair(), "rows": 1}, "`rows` or `facets`, not both"),
        ({**pair(), "off_axis": {"time": "2026-06-21T12:00"}}, "UTC offset"),
        ({**pair(), "off_axis": {"time": "2026-06-21T01:00-06:00"}}, "off_axis.*below the horizon"),
        ({"facets_file": "none.csv", "facet_size_m": [1.0, 1.0]}, r"none\.csv: no such file"),
    ],
)
def test_a_design_that_cannot_be_is_refused(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        design_of(tmp_path, **keys)


def test_a_table_of_facets_is_read_in_the_order_of_its_numbers(tmp_path):
    (tmp_path / "facets.csv").write_text("facet;x_m;y_m;z_m\n2;0,6;0;0\n1;-0,6;0;0,01\n")
    design = design_of(tmp_path, facets_file="facets.csv", facet_diameter_m=1.0, focal_length_m=50.0)
    assert design.facet_centres_m.tolist() == [[-0.6, 0, 0.01], [0.6, 0, 0]]
    assert design.design_normals[:, 0] == pytest.approx([0.006, -0.006], abs=1e-6)
    assert design.areas_m2 == pytest.approx(np.pi / 4)


def same_design(one, other):
    assert one.outlines == other.outlines
    for name in ("facet_centres_m", "design_normals", "design_curvatures", "areas_m2"):
        assert getattr(one, name) == pytest.approx(getattr(other, name), abs=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_any_design_survives_a_description_and_a_measurement_file(shape, tmp_path):
    design = odd_design(shape, 3, CENTRE)
    same_design(design_of(tmp_path, **heliostat_table(design, CENTRE)), design)
    maps = np.zeros((design.facet_count, 4, 4))
    measurement = replace(
        read_measurement(VERSION_2 / "measurement.h5"),
        heliostat=design,
        facet_centres_m=design.facet_centres_m,
        canting_normals=design.design_normals,
        canting_uncertainty=maps[:, 0, 0],
        uncertainty_budget={},
        surfaces=Surfaces(design.outlines, maps, np.stack([maps, maps], axis=-1), maps == 0),
    )
    write_measurement(tmp_path / "m.h5", measurement)
    same_design(read_measurement(tmp_path / "m.h5").heliostat, design)


def test_version_2_opens_whole(tmp_path):
    """version2/measurement.h5 is a simulated measurement of version2/heliostat.toml."""
    old, facets = read_measurement(VERSION_2 / "measurement.h5"), read_columns(VERSION_2 / "facets.csv")
    design = old.heliostat
    same_design(design, read_setting(shutil.copy(VERSION_2 / "heliostat.toml", tmp_path / "h.toml")).heliostat)
    assert [facet.outline.diameter_m for facet in design.facets] == [None, 1.0, None]
    assert [facet.screws and facet.screws.pitch_m for facet in design.facets] == [0.0015, None, None]
    assert (design.off_axis.time.isoformat(), design.off_axis.aim_m.tolist()) == (
        "2026-03-20T10:00:00-07:00",
        [0, 0, 1],
    )
    assert design.limits == {"canting_rms_mrad": 1.0} and old.record.capture == "capture" and old.simulated
    assert old.canting_normals == pytest.approx(normals_of(facets), abs=1e-9)
    assert rms(1e3 * old.slope_std[:, 0] - facets["slope_std_x_mrad"]) < 1e-4
