"""Import a public name on first use, so that `--help` and each command load only what they need."""

from importlib import import_module
from typing import Any


def load(package: str, name: str, homes: dict[str, str]) -> Any:
    if name not in homes:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return getattr(import_module(homes[name]), name)
