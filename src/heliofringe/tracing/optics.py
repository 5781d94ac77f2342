"""What a surface does to light."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class AngleTable:
    """A share against the angle of incidence, held beyond both ends."""

    angles: tuple[float, ...]
    values: tuple[float, ...]
    stepped: bool = False  # between two rows their mean holds, as in SolTrace; else a straight line


@dataclass(frozen=True)
class Face:
    """One side of a surface. Gaussian errors are σ along each axis; pillbox errors are half-angles."""

    reflectivity: float | AngleTable = 0.0
    slope_error: float = 0.0  # of the normal
    specularity: float = 0.0  # of the leaving ray
    distribution: Literal["gaussian", "pillbox", "diffuse"] = "gaussian"
    transmissivity: float | AngleTable = 0.0
    refractive_index: float = 1.0  # of the medium on this side


@dataclass(frozen=True)
class Optics:
    """By default both faces absorb everything."""

    front: Face = Face()
    back: Face = Face()
    refracts: bool = False

    def passes(self, face: Face) -> float | AngleTable:
        """The share of the light on one of the faces that is not absorbed."""
        return face.transmissivity if self.refracts else face.reflectivity

    def most_passed(self, face: Face) -> float:
        """That share at the best angle."""
        share = self.passes(face)
        return max(share.values) if isinstance(share, AngleTable) else share


ABSORBER = Optics()


def absorber(absorptivity: float, *, one_sided: bool = False) -> Optics:
    """What it does not absorb, it reflects diffusely."""
    face = Face(1 - absorptivity, distribution="diffuse") if absorptivity < 1 else Face()
    return Optics(face, Face() if one_sided else face)
