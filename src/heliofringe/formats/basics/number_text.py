"""Arrays as lines of text."""

from heliofringe.arrays import Array


def number_lines(pattern: str, rows: Array) -> str:
    """A line in the %-style `pattern` for each of the `rows`."""
    return f"{pattern}\n" * len(rows) % tuple(rows.ravel().tolist())
