"""What happens round every job: its inputs are guarded, and its readers' warnings reach the caller."""

import dataclasses
import inspect
from collections.abc import Callable
from functools import wraps
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar, cast

from heliofringe.formats.basics.files import all_at_once
from heliofringe.formats.basics.journal import journal, log, notify, open_journal
from heliofringe.formats.results.earlier_results import keep_others, maker_of

Job = TypeVar("Job", bound=Callable[..., Any])


def public_job(job: Job) -> Job:
    """A job that uses another calls it through `inspect.unwrap`, so that the guard runs once."""
    signature = inspect.signature(job)

    @wraps(job)
    def run(*arguments: Any, **keywords: Any) -> Any:
        is_outermost = open_journal() is None
        with journal() as own:
            out = signature.bind(*arguments, **keywords).arguments.get("out")
            if isinstance(out, str | PathLike) and _is_a_result(Path(out)):
                with all_at_once():
                    result = job(*arguments, **keywords)
                    kept = keep_others(Path(out).parent, None)
                for sentence in kept:
                    notify(sentence)
            else:
                result = job(*arguments, **keywords)
        if _has_warnings(result):
            new = [message for message in own.messages if message not in result.warnings]
            return (
                dataclasses.replace(result, warnings=type(result.warnings)([*new, *result.warnings])) if new else result
            )
        for message in own.messages if is_outermost else ():
            log.warning(message)
        return result

    run.__module__ = "heliofringe.jobs"  # where pickle must look it up
    return cast("Job", run)


def _is_a_result(out: Path) -> bool:
    """Whether the one file that a job is to write belongs to another command's results."""
    try:
        return out.is_file() and maker_of(out.parent, out.name) is not None
    except OSError:
        return False  # writing will say what is wrong


def _has_warnings(result: Any) -> bool:
    return dataclasses.is_dataclass(result) and any(
        field.name == "warnings" and field.init for field in dataclasses.fields(result)
    )
