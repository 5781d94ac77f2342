import ast
from collections import Counter

import pytest
from support import ROOT

import heliofringe

LAYERS = [
    "geometry",
    "fringes",
    "dots",
    "calibration",
    "measurement",
    "simd",
    "tracing",
    "flux",
    "spots",
    "simulation",
    "studies",
]
LAYERS += ["formats", "acquisition", "report", "jobs", "cli"]
PACKAGE = ROOT / "src" / "heliofringe"


def imports_of(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    later = tuple(f"heliofringe.{name}." for name in LAYERS[LAYERS.index(layer) + 1 :])
    assert [name for name in imports_of(layer) if f"{name}.".startswith(later)] == []


@pytest.mark.parametrize("layer", [name for name in LAYERS[: LAYERS.index("formats")] if name != "simd"])
def test_numerics_do_no_input_output_or_plotting(layer):
    assert not {name.split(".")[0] for name in imports_of(layer)} & {
        "matplotlib",
        "h5py",
        "tifffile",
        "pathlib",
        "rich",
    }


def test_every_public_name_resolves():
    for module in (heliofringe, heliofringe.jobs):
        assert all(getattr(module, name) is not None for name in module.__all__)


def test_no_folder_has_more_than_25_modules():
    counts = Counter(path.parent.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
    assert {folder: count for folder, count in counts.items() if count > 25} == {}


def test_every_job_is_guarded_however_often_it_is_looked_up():
    for name in heliofringe.jobs.__all__ * 2:
        assert getattr(heliofringe.jobs, name).__module__ == "heliofringe.jobs"
