"""GenICam's Python binding, made to bear with what real producers answer."""

import re
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

from heliofringe.acquisition.devices import library

# The binding's classes for the GenTL standard's error codes, from -1001 downwards.
_ERRORS = (
    "Error NotInitialized NotImplemented ResourceInUse AccessDenied InvalidHandle InvalidId NoData InvalidParameter Io "
    "Timeout Abort InvalidBuffer NotAvailable InvalidAddress BufferTooSmall InvalidIndex ParsingChunkData InvalidValue "
    "ResourceExhausted OutOfMemory Busy"
)
_CLASSES = {str(-1001 - offset): f"{name}Exception" for offset, name in enumerate(_ERRORS.split())}
# Harvesters asks for these events, and accepts only some ways of saying no. We use none of them.
_OPTIONAL = ("System_register_event", "Interface_register_event", "Device_register_event")


def genicam_errors() -> tuple[type[Exception], ...]:
    """GenApi's and GenTL's have no base in common, and either fails to decode a message that is not UTF-8."""
    return library("genicam.genapi").GenericException, library("genicam.gentl").GenericException, UnicodeDecodeError


def explained(error: BaseException) -> str:
    """Some of GenICam's errors have no message."""
    if isinstance(error, UnicodeDecodeError):
        return error.object.decode("latin-1")
    return str(error).strip() or type(error).__name__


@cache
def make_tolerant() -> None:
    """Every call from `genicam.gentl` into its compiled half goes through one name, which this replaces."""
    gentl: Any = library("genicam.gentl")
    gentl._gentl = _Tolerant(gentl._gentl)


class _Tolerant:
    def __init__(self, compiled: ModuleType) -> None:
        self._compiled = compiled

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._compiled, name)
        if callable(found) and not isinstance(found, type):
            found = self._guarded(found, optional=name in _OPTIONAL)
        setattr(self, name, found)
        return found

    def _guarded(self, function: Callable[..., Any], *, optional: bool) -> Callable[..., Any]:
        compiled = self._compiled

        def call(*arguments: Any, **options: Any) -> Any:
            try:
                return function(*arguments, **options)
            except (UnicodeDecodeError, compiled.GenericException) as error:
                if optional:
                    raise compiled.NotImplementedException(explained(error)) from None
                if not isinstance(error, UnicodeDecodeError):
                    raise
                # Callers tell a harmless answer, such as a time-out, from a fault by its class.
                code = re.search(r"\(ID: (-\d+)\)\s*$", explained(error))
                kind = getattr(compiled, _CLASSES.get(code[1] if code else "", "GenericException"))
                raise kind(explained(error)) from None

        return call
