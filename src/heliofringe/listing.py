"""Lists in messages."""

from collections.abc import Iterable, Sequence


def first_few(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def facet_numbers(chosen: Iterable[bool]) -> str:
    """`chosen` has one flag for each facet."""
    return ", ".join(str(number) for number, flag in enumerate(chosen, start=1) if flag)
