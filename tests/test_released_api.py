"""What was released keeps working. `released_api.toml` is the record; optional things may be added to the product."""

import ast
import inspect
import tomllib
import typing
from dataclasses import dataclass
from pathlib import Path

import pytest
import typer
from typer.main import get_command

import heliofringe
import heliofringe.design
from heliofringe.cli import app

RELEASED = tomllib.loads(Path(__file__).with_name("released_api.toml").read_text(encoding="utf-8"))


def member(owner, name):
    """A module's name, a class's method, or the type of its field or property."""
    if inspect.ismodule(owner):
        return getattr(owner, name)
    for base in owner.__mro__:
        if name in inspect.get_annotations(base):
            return typing.get_type_hints(base)[name]
    found = getattr(owner, name)
    getter = getattr(found, "fget", None) or getattr(found, "func", None)
    return typing.get_type_hints(getter)["return"] if getter else found


def item_type(hint):
    """Of a list, a tuple, a dictionary's values or an optional value."""
    arguments = [each for each in typing.get_args(hint) if each not in (..., type(None))]
    return item_type(arguments[-1]) if arguments else hint


def find(path):
    """Follow public names only, so that modules may move. `name()` is what a call returns."""
    found = heliofringe
    for name in path.split(".")[1:]:
        found = member(item_type(found), name.removesuffix("()"))
        if name.endswith("()"):
            found = typing.get_type_hints(found)["return"]
    return found


def signature_text(function):
    def bare(parameter):
        default = parameter.default
        named = inspect.isroutine(default)
        return parameter.replace(annotation=parameter.empty, default=Name(default.__name__) if named else default)

    parameters = [bare(each) for each in inspect.signature(function).parameters.values() if each.name != "self"]
    return str(inspect.Signature(parameters))[1:-1]


class Name(str):
    __repr__ = str.__str__


@dataclass(frozen=True)
class Parameter:
    position: int | None = None
    by_name: bool = True
    default: str | None = None  # None where it is required
    values: int = 1  # words that it takes on the command line


def python_parameters(text):
    arguments = ast.parse(f"def f({text}): ...").body[0].args
    positional = arguments.posonlyargs + arguments.args
    defaults = [None] * (len(positional) - len(arguments.defaults)) + arguments.defaults + arguments.kw_defaults
    parameters = {
        each.arg: Parameter(
            position=index if each in positional else None,
            by_name=each not in arguments.posonlyargs,
            default=default and ast.unparse(default),
        )
        for index, (each, default) in enumerate(zip(positional + arguments.kwonlyargs, defaults, strict=True))
    }
    rest = {"*": arguments.vararg, "**": arguments.kwarg}
    return parameters | {stars: Parameter(default="") for stars, present in rest.items() if present}


def command_text(command):
    def word(each):
        is_option = each.param_type_name == "option"
        values = 0 if is_option and each.is_flag else each.nargs
        text = "|".join(each.opts + each.secondary_opts) + ("" if values == 1 else f":{values}")
        return text if each.required else f"[{text}]"

    return " ".join(map(word, command.params))


def command_parameters(text):
    parameters, position = {}, 0
    for word in text.split():
        names, _, values = word.strip("[]").partition(":")
        is_option = names.startswith("-")
        parameter = Parameter(
            position=None if is_option else position, default="" if word[0] == "[" else None, values=int(values or 1)
        )
        parameters |= dict.fromkeys(names.split("|"), parameter)
        position += not is_option
    return parameters


def breaks(released, present):
    """Why a call that worked may now fail, or do something else."""
    found = [
        f"{name} is new and required" for name, new in present.items() if name not in released and new.default is None
    ]
    for name, old in released.items():
        if (new := present.get(name)) is None:
            found.append(f"{name} is gone")
        elif old.position not in (None, new.position):
            found.append(f"{name} has moved")
        elif old.default not in (None, new.default):
            found.append(f"{name} has lost its default")
        elif (old.by_name and not new.by_name) or old.values != new.values:
            found.append(f"{name} is given in another way")
    return found


def missing_members(owner, names):
    def has(name):
        fields = (inspect.get_annotations(base) for base in getattr(owner, "__mro__", ()))
        return hasattr(owner, name) or any(name in each for each in fields)

    return [name for name in names.split() if not has(name)]


@pytest.mark.parametrize("path", RELEASED["signatures"])
def test_released_calls_still_work(path):
    present = signature_text(find(f"heliofringe.{path}"))
    assert breaks(python_parameters(RELEASED["signatures"][path]), python_parameters(present)) == []


@pytest.mark.parametrize("path", RELEASED["members"])
def test_released_members_are_still_there(path):
    assert missing_members(item_type(find(f"heliofringe.{path}")), RELEASED["members"][path]) == []


@pytest.mark.parametrize("path", RELEASED["returns"])
def test_jobs_return_the_same_kind(path):
    hint, kind = find(f"heliofringe.jobs.{path}()"), RELEASED["returns"][path]
    # Only a capture that lists several heliostats, which no release could read, gives `Measurements`.
    hint = heliofringe.Measurement if hint == heliofringe.Measurement | heliofringe.Measurements else hint
    assert (typing.get_origin(hint) or hint).__name__ == kind


@pytest.mark.parametrize("name", RELEASED["exports"])
def test_released_names_are_still_exported(name):
    module, names = find(name), RELEASED["exports"][name]
    assert set(names.split()) <= set(module.__all__) and missing_members(module, names) == []


@pytest.mark.parametrize("words", RELEASED["commands"])
def test_released_commands_still_work(words):
    command = get_command(app)
    for word in words.split()[1:]:
        command = command.commands[word]
    assert breaks(command_parameters(RELEASED["commands"][words]), command_parameters(command_text(command))) == []


def test_an_input_error_tells_file_place_and_cause():
    error = heliofringe.InputError("why", file="a.toml", place="[site]")
    assert isinstance(error, ValueError) and (error.file, error.place, error.cause) == ("a.toml", "[site]", "why")


@pytest.mark.parametrize(
    ("present", "expected"),
    [
        (lambda a, b=1, d=0, *, c=2, e=None: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["b has moved"]),
        (lambda a, b=1, *, c=2, d: 0, ["d is new and required"]),
        (lambda a, b=3, *, c: 0, ["b has lost its default", "c has lost its default"]),
        (lambda a, /, b=1, *, c=2: 0, ["a is given in another way"]),
    ],
)
def test_the_comparison_of_calls_catches_what_breaks(present, expected):
    assert breaks(python_parameters("a, b=1, *, c=2"), python_parameters(signature_text(present))) == expected


def test_the_comparison_of_commands_and_members_catches_what_breaks():
    changed = typer.Typer(add_completion=False)

    @changed.command()
    def command(second: str, first: str, seed: int = typer.Option(), fast: bool = False): ...

    present = command_parameters(command_text(get_command(changed)))
    expected = ["--seed is new and required", "first has moved", "second has moved", "--rays is gone"]
    assert breaks(command_parameters("first second [--rays]"), present) == expected
    assert missing_members(Parameter, "position gone") == ["gone"]
