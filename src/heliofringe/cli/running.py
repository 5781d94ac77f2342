"""What happens round every command: the text encoding, its readers' warnings, and options named as they are typed."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, get_args

from typer.models import ArgumentInfo, OptionInfo

from heliofringe.cli import options
from heliofringe.cli.terminal import tell_warnings
from heliofringe.errors import InputError
from heliofringe.formats.basics.journal import journal
from heliofringe.formats.basics.text_decoding import check_encoding

_OTHER_WORDS = {"cell_size": "cell_m"}  # places in errors that do not begin like their option


def as_command(command: Callable[..., None], *, reads_text: bool) -> Callable[..., None]:
    parameters = dict(inspect.signature(command).parameters)
    if reads_text:
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters["encoding"] = inspect.Parameter("encoding", keyword, default=None, annotation=options.Encoding)

    @wraps(command)
    def run(*, encoding: str | None = None, **given: Any) -> None:
        try:
            if encoding is not None:
                check_encoding(encoding)
            with journal(encoding):
                command(**given)
                tell_warnings()
        except InputError as error:
            if error.file is None:
                error.place = _as_typed(error.place, parameters)
            raise

    run.__dict__["__signature__"] = inspect.Signature(list(parameters.values()))
    run.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    return run


def _as_typed(place: str, parameters: Mapping[str, inspect.Parameter]) -> str:
    """Jobs name their arguments, or describe them: `receiver width` is `--receiver-width-m`."""
    key = place.replace(" ", "_")
    key = _OTHER_WORDS.get(key, key)
    names = [name for name in parameters if key in (name, f"{name}s")]
    names = names or [name for name in parameters if name.startswith(f"{key}_")]
    if len(names) != 1 or (flag := _flag(parameters[names[0]])) is None:
        return place
    return flag if place == names[0] else f"{place} ({flag})"


def _flag(parameter: inspect.Parameter) -> str | None:
    """None for a positional argument."""
    for info in get_args(parameter.annotation):
        if isinstance(info, ArgumentInfo):
            return None
        if isinstance(info, OptionInfo) and isinstance(info.default, str):  # it holds the first declared name
            return info.default
    return "--" + parameter.name.replace("_", "-")
