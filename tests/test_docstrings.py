"""Everything public explains its arguments with their units, what it returns and what it raises."""

import dataclasses
import inspect
import re
import tomllib
import typing

import pytest
from support import ROOT

import heliofringe
from heliofringe import design, jobs

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (heliofringe, jobs, design)
    for name in module.__all__
}
CLASSES = {name: each for name, each in PUBLIC.items() if inspect.isclass(each)}
METHODS = {
    "Measurement": ["resampled"],
    "FluxMap": ["profiles", "intercept", "width_for", "width_stderr", "spot_radius"],
    "Cpc": ["half_width_at", "profile"],
}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)} | {
    f"{name}.{method}": getattr(each, method)
    for name, each in CLASSES.items()
    for method in METHODS.get(each.__name__, [])
}
NEVER_RAISE = {"clear_sky_irradiance", "profiles", "spot_radius", "list_devices"}
UNITS = {
    "_w_m2": "W/m²",
    "_m": "metre",
    "_mm": "millimetre",
    "_mrad": "milliradian|mrad",
    "_deg": "degree",
    "_px": "pixel",
    "_s": "second",
}


def section(thing, title):
    """Its entries' texts by name."""
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", inspect.getdoc(thing) or "", re.M | re.S)
    entries = re.findall(r"^(\S.*)\n((?: {4}.*\n?)+)", found[1] if found else "", re.M)
    return {name: " ".join(text.split()) for head, text in entries for name in head.split(" : ")[0].split(", ")}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_arguments_its_result_and_its_errors(name):
    function = FUNCTIONS[name]
    signature, documented = inspect.signature(function), section(function, "Parameters")
    assert sorted(documented) == sorted(set(signature.parameters) - {"self"})
    for argument, text in documented.items():
        unit = next((words for ending, words in UNITS.items() if argument.endswith(ending)), "")
        assert re.search(unit, text), f"{argument} has no unit"
    assert section(function, "Returns") or signature.return_annotation is None
    assert section(function, "Raises") or function.__name__ in NEVER_RAISE


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_lists_its_public_members_and_has_them(name):
    kind, documented = CLASSES[name], set(section(CLASSES[name], "Attributes"))
    fields = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    assigned = set(re.findall(r"self\.(\w+)", inspect.getsource(kind)))
    assert documented and documented <= fields | assigned | set(dir(kind))
    released = tomllib.loads((ROOT / "tests" / "released_api.toml").read_text(encoding="utf-8"))["members"]
    assert set(released.get(kind.__name__, "").split()) <= documented | set(METHODS.get(kind.__name__, []))


def our_classes(hint):
    own = {hint} if inspect.isclass(hint) and hint.__module__.startswith("heliofringe") else set()
    return own.union(*map(our_classes, typing.get_args(hint)))


@pytest.mark.parametrize("name", jobs.__all__)
def test_a_jobs_result_has_a_public_class(name):
    assert our_classes(typing.get_type_hints(getattr(jobs, name))["return"]) <= set(CLASSES.values())
