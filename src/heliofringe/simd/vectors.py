"""Three-vectors of stand-ins."""

from collections.abc import Iterator
from typing import Any

from heliofringe.simd.values import Value, where


class Vector:
    """Products with a number or another vector are taken part by part; `@` is the dot product."""

    def __init__(self, x: Any, y: Any, z: Any) -> None:
        self.x, self.y, self.z = x, y, z

    def __iter__(self) -> Iterator[Any]:
        return iter((self.x, self.y, self.z))

    def __add__(self, other: "Vector") -> "Vector":
        return Vector(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.x - other.x, self.y - other.y, self.z - other.z)

    def __mul__(self, other: Any) -> "Vector":
        x, y, z = other if isinstance(other, Vector) else (other, other, other)
        return Vector(self.x * x, self.y * y, self.z * z)

    def __neg__(self) -> "Vector":
        return Vector(-self.x, -self.y, -self.z)

    def __abs__(self) -> "Vector":
        return Vector(abs(self.x), abs(self.y), abs(self.z))

    def __matmul__(self, other: "Vector") -> Value:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def to(self, kind: str) -> "Vector":
        return Vector(*(part.to(kind) for part in self))

    def unit(self) -> "Vector":
        return self * (1 / (self @ self + 1e-30).sqrt())

    def renormalised(self) -> "Vector":
        """For one that is nearly of unit length: a Newton step, without a root."""
        return self * (1.5 - 0.5 * (self @ self))

    def where(self, condition: Value, other: "Vector") -> "Vector":
        return Vector(*(where(condition, own, theirs) for own, theirs in zip(self, other, strict=True)))


class Matrix:
    def __init__(self, *rows: Vector) -> None:
        self.rows = rows

    def __matmul__(self, vector: Vector) -> Vector:
        return Vector(*(row @ vector for row in self.rows))

    def __abs__(self) -> "Matrix":
        return Matrix(*map(abs, self.rows))

    def moved(self, point: Vector, shift: Vector) -> Vector:
        """`self @ point + shift`, in the order that fuses every product with a sum."""
        rows = zip(self.rows, shift, strict=True)
        return Vector(*(own + row.x * point.x + row.y * point.y + row.z * point.z for row, own in rows))

    @property
    def transposed(self) -> "Matrix":
        return Matrix(*(Vector(*column) for column in zip(*self.rows, strict=True)))
