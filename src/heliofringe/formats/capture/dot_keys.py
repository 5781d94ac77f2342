"""The keys of capture.toml for a photo of a grid of dots."""

from collections.abc import Callable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from heliofringe.arrays import Array
from heliofringe.dots.grid import DotGrid, Index, KnownDot, dot_grid
from heliofringe.formats.basics.toml_tables import Count, Pair, Table

IndexPair = Annotated[list[Annotated[Count, Field(ge=-10_000, le=10_000)]], Field(min_length=2, max_length=2)]


class DotsTable(Table):
    first: IndexPair
    last: IndexPair
    missing: list[IndexPair] = Field(default=[])

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(last <= first for first, last in zip(self.first, self.last, strict=True)):
            raise ValueError("both indices of `last` must be greater than those of `first`")
        return self

    def build(self) -> DotGrid:
        return dot_grid(_index(self.first), _index(self.last), frozenset(map(_index, self.missing)))


class KnownDotTable(Table):
    pixel_px: Pair
    index: IndexPair


def known_dots(tables: list[KnownDotTable], upright: Callable[[Array], Array]) -> tuple[KnownDot, ...]:
    """`upright` takes pixels (n, 2) as they were given to those of the upright photo."""
    pixels = upright(np.array([table.pixel_px for table in tables]).reshape(-1, 2)).tolist()
    return tuple(KnownDot((x, y), _index(table.index)) for (x, y), table in zip(pixels, tables, strict=True))


def dots_table(grid: DotGrid) -> dict[str, Any]:
    missing = {"missing": sorted(map(list, grid.missing))} if grid.missing else {}
    return {"first": list(grid.first), "last": list(grid.last), **missing}


def known_dot_table(dot: KnownDot) -> dict[str, Any]:
    return {"pixel_px": list(dot.pixel_px), "index": list(dot.index)}


def _index(pair: list[int]) -> Index:
    return pair[0], pair[1]
