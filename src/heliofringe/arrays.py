"""The array alias used in annotations. Shapes are stated where an array is declared."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
