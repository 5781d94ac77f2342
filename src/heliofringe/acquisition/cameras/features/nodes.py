"""A camera's features by name and kind. Every write is read back, and noted so that it can be undone."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from heliofringe.acquisition.cameras.binding import genicam_errors
from heliofringe.acquisition.devices import library

Value = str | float | bool
NUMBER = ("Float", "Integer")
VALUE = (*NUMBER, "Boolean", "Enumeration", "String")


class Nodes:
    """Real descriptions list features that the model lacks, and give usual names to other kinds of node.

    A feature that fails when it is looked at therefore counts as absent. `history` may outlive one connection.
    """

    def __init__(self, node_map: Any, history: list[tuple[str, Value]]) -> None:
        self._map, self._history, self._genapi = node_map, history, library("genicam.genapi")

    def find(self, *names: str, kinds: tuple[str, ...] = VALUE) -> Any:
        """The first of these that the camera has, and that is of one of the `kinds`; or None."""
        for name in names:
            with suppress(*genicam_errors()):
                node = self._map.get_node(name)
                if self.kind(node) in kinds and self._genapi.is_available(node):
                    return node
        return None

    def kind(self, node: Any) -> str:
        return next((kind for kind in (*VALUE, "Command") if isinstance(node, getattr(self._genapi, f"I{kind}"))), "")

    def read(self, name: str) -> Any:
        """None where the feature is absent, or cannot be read."""
        with suppress(AttributeError, *genicam_errors()):
            return self.find(name).value
        return None

    def entries(self, name: str) -> list[str]:
        """Those that an enumeration now offers."""
        with suppress(AttributeError, *genicam_errors()):
            return list(self.find(name, kinds=("Enumeration",)).symbolics)
        return []

    def allowed(self, name: str, *values: Value) -> Value | None:
        """The first of the `values` that is of the feature's kind, as the camera spells it."""
        kind, entries = self.kind(self.find(name)), {entry.lower(): entry for entry in self.entries(name)}
        for value in values:
            if isinstance(value, str) and (kind == "String" or value.lower() in entries):
                return entries.get(value.lower(), value)
            if isinstance(value, bool) and kind == "Boolean":
                return value
            if not isinstance(value, str | bool) and (kind == "Float" or (kind == "Integer" and value == int(value))):
                return float(value) if kind == "Float" else int(value)
        return None

    def choose(self, name: str, *values: Value) -> bool:
        """Whether the feature now has one of these values, of which the first that suits it is tried."""
        if (value := self.allowed(name, *values)) is None:
            return False
        with suppress(*genicam_errors()):
            self.write(self.find(name), value)
        return bool(self.read(name) == value)

    def each_selected(self, selector: str | None) -> Iterator[str]:
        """Selects each entry in turn, and then the one that was selected. Without that selector, yields once."""
        before, entries = (self.read(selector), self.entries(selector)) if selector else (None, [])
        for entry in entries:
            if selector and entry != before and self.choose(selector, entry):
                yield entry
        if selector and before in entries:
            self.choose(selector, before)
        yield before or ""

    def set_nearest(self, node: Any, wanted: float) -> float:
        """Write the allowed value nearest to `wanted`, unless the feature is locked. Returns what it then holds."""
        least, most = node.min, node.max
        wanted = min(max(float(wanted), least), most)
        if self.kind(node) == "Integer":
            step = max(node.inc, 1)
            wanted = least + min(round((wanted - least) / step), (most - least) // step) * step
        if least <= most and self._genapi.is_writable(node):
            self.write(node, wanted)
        return float(node.value)

    def write(self, node: Any, value: Value) -> None:
        if self.read(node.node.name) != value:
            self.remember(node.node.name)
            self._set(node, value)

    def _set(self, node: Any, value: Value) -> None:
        if self.kind(node) == "Integer" and node.inc < 1:  # GenApi would divide by it, and end the process
            raise self._genapi.AccessException(f"{node.node.name} has a step of {node.inc}")
        node.value = value

    def remember(self, *names: str) -> None:
        for name in names:
            # An exposure is written all night, and only its first value matters.
            if (before := self.read(name)) is not None and name not in [each for each, _ in self._history[-1:]]:
                self._history.append((name, before))

    def restore(self) -> None:
        """Undoing the writes in reverse passes through states that the camera has accepted, selectors included."""
        while self._history:
            name, value = self._history.pop()
            with suppress(AttributeError, *genicam_errors()):
                if self.read(name) != value:
                    self._set(self.find(name), value)
