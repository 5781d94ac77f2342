"""Find soft patches of light that hardly stand out from the target's own unevenness.

Each is a Gaussian on a polynomial. They are found in the steps between neighbouring blocks of cells, with a loss that
ignores large misfits: the edges of panels, seams and stains then count for little, and sunlight has no sharp edges.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np

from heliofringe.arrays import Array
from heliofringe.geometry.grids import cell_centres
from heliofringe.spots.fields import polynomial_terms, scatter_of_sums
from heliofringe.spots.gaussians import Blocks, Gaussians, exponential, monomials

_DEGREE = 4  # a lower one does not follow the glow on Jülich's lower target, and a higher one takes the spot
_LEAST_GAIN = 8  # in loss; a blob fitted to noise gains up to half of this
_MOST_BLOBS = 5
_START_WIDTHS = (1.0, 1.7, 2.8, 4.5)  # σ in blocks
_FOOT = 0.2  # of a blob's height
_SURROUNDINGS = 3.6  # σ round a spot: the best reach on Jülich's targets
_STREAK_COST = 1.0  # of a row's or column's own level, against the misfit of one block
_WORTH_BENDING = 0.25  # loss for each block, that a higher degree must gain


@dataclass(frozen=True, eq=False, kw_only=True)
class Blob:
    exponent: Array  # (6,) as `Gaussians` has it
    light: Array  # (rows, columns) on the target's cells; negative for a dark stain
    summit: tuple[int, int]  # the cell that shows most of it
    widths: Array  # (2,) σ along its axes, in cells and least first; infinite along a ridge or a slope
    summit_share: float  # of its full height; less than 1 if its centre lies beyond the target
    clarity: float  # the height at the summit, in standard uncertainties
    centre_uncertainty: float  # cells

    @property
    def height(self) -> float:
        return float(self.light[self.summit])


class _Steps:
    """Between the blocks that show."""

    def __init__(self, blocks: Blocks) -> None:
        known, index = blocks.known, np.arange(blocks.known.size).reshape(blocks.shape)
        self.pairs = np.zeros((2, *blocks.shape), bool)  # with the block above, and with that to the left
        self.pairs[0, 1:], self.pairs[1, :, 1:] = known[1:] & known[:-1], known[:, 1:] & known[:, :-1]
        self._ends = np.array([index - blocks.shape[1], index - 1])[self.pairs], np.array([index, index])[self.pairs]

    def of(self, blocks: Array) -> Array:
        return blocks[self._ends[1]] - blocks[self._ends[0]]

    def on_blocks(self, steps: Array) -> Array:
        """The transpose of `of`, as a map."""
        first, second = (np.bincount(end, steps, self.pairs[0].size) for end in self._ends)
        return (second - first).reshape(self.pairs.shape[1:])

    def as_maps(self, steps: Array) -> Array:
        maps = np.zeros((*steps.shape[:-1], *self.pairs.shape))
        maps[..., self.pairs] = steps
        return maps


def find_blobs(cells: Array) -> tuple[list[Blob], Array]:
    """The blobs, and the polynomial under them about a mean of zero. `cells` are NaN where hidden."""
    steps = _Steps(blocks := Blocks(cells))
    terms = steps.of(polynomial_terms(blocks.shape, _DEGREE)[0].reshape(blocks.known.size, -1)[:, 1:])
    if len(terms) < 2 * (terms.shape[1] + 6 * _MOST_BLOBS):
        return [], np.zeros(cells.shape)
    model = _started(blocks, steps.of, terms, []).fitted()
    while len(model.signs) < _MOST_BLOBS:
        richer = _with_another(model, steps).fitted()
        if _overlap(richer) or not model.loss(richer.scale) - richer.loss(richer.scale) >= _LEAST_GAIN:
            break
        model = richer
    blobs = [_blob(model, steps, index, influence, cells) for index, influence in enumerate(model.influences())]
    return blobs, polynomial_terms(cells.shape, _DEGREE)[0][..., 1:] @ model.coefficients


def refitted(spots: list[Blob], cells: Array) -> list[Blob]:
    """To the light itself round the spots, with the lowest polynomial that serves.

    Rain and the panels' edges leave streaks, so each row and column of blocks may have a level of its own. For spots of
    6 grey levels on Jülich's lower target, this leaves two thirds of the error of the fit to the steps.
    """
    blocks = Blocks(cells)
    logarithms = blocks.monomials @ np.transpose([spot.exponent for spot in spots])
    near = blocks.known.ravel() & np.any(logarithms > logarithms.max(axis=0) - _SURROUNDINGS**2 / 2, axis=1)
    streaks = np.hstack(
        [place[near, None] == np.unique(place[near]) for place in np.indices(blocks.shape).reshape(2, -1)]
    )
    if near.sum() < 3 * streaks.shape[1]:
        return spots
    terms, degrees = polynomial_terms(blocks.shape, _DEGREE)

    def observe(values: Array) -> Array:
        return np.concatenate([values[near], np.zeros((streaks.shape[1], *values.shape[1:]))])

    def fit(degree: int) -> Gaussians:
        own = np.vstack([streaks, _STREAK_COST * np.eye(streaks.shape[1])])
        polynomial = observe(terms.reshape(near.size, -1)[:, degrees <= degree])
        return _started(blocks, observe, np.hstack([polynomial, own]), spots).fitted()

    models = [fit(degree) for degree in range(2, _DEGREE + 1)]
    losses = np.array([model.loss(models[-1].scale) for model in models]) / near.sum()
    best = models[int(np.argmax(losses <= losses.min() + _WORTH_BENDING * losses[-1]))]
    places = monomials(cell_centres(blocks.size, *cells.shape))
    return [_moved(spot, exponent, places, cells) for spot, exponent in zip(spots, best.exponents, strict=True)]


def _moved(spot: Blob, exponent: Array, places: Array, cells: Array) -> Blob:
    """A second fit that strays from the first has met an edge, which misleads it and not the first."""
    summit = _summit(logarithm := places @ exponent, cells)
    is_near = np.hypot(*np.subtract(summit, spot.summit)) <= 3 * spot.centre_uncertainty + 1.5
    is_alike = abs(logarithm[summit] - np.log(spot.height)) < np.log(1.6)
    return (
        replace(spot, exponent=exponent, light=exponential(logarithm), summit=summit) if is_near and is_alike else spot
    )


def _started(blocks: Blocks, observe: Callable[[Array], Array], terms: Array, spots: list[Blob]) -> Gaussians:
    exponents = np.reshape([spot.exponent for spot in spots], (-1, 6))
    return Gaussians(
        blocks=blocks,
        observe=observe,
        terms=terms,
        coefficients=np.zeros(terms.shape[1]),
        signs=np.ones(len(spots)),
        exponents=exponents,
    ).with_terms_solved()


def _footprints(model: Gaussians) -> Array:
    """(block, blob) of the compact ones; a glow may have a spot on it."""
    above = np.abs(model.lights) > _FOOT * np.abs(model.lights).max(axis=0)
    return above & (above.mean(axis=0) < 0.35)


def _overlap(model: Gaussians) -> bool:
    """Several blobs would follow a spot's own shape, and then none of them would be clear."""
    return bool(np.any(_footprints(model)[np.abs(model.lights).argmax(axis=0)] & ~np.eye(len(model.signs), dtype=bool)))


def _with_another(model: Gaussians, steps: _Steps) -> Gaussians:
    """A round blob where one explains most, as a start."""
    blocks, pull = model.blocks, steps.on_blocks(model.misfit.clip(-2 * model.scale, 2 * model.scale))
    answers = np.array(
        [cv2.GaussianBlur(pull, (0, 0), width, borderType=cv2.BORDER_CONSTANT) * width**2 for width in _START_WIDTHS]
    )
    taken = cv2.dilate(_footprints(model).any(axis=1).reshape(pull.shape).view(np.uint8), np.ones((3, 3), np.uint8))
    which, block = divmod(int((np.abs(answers) * (1 - taken)).argmax()), pull.size)
    x, y = blocks.monomials[block, 1:3]
    exponent = np.array([-x * x - y * y, 2 * x, 2 * y, -1, 0, -1]) / (2 * (_START_WIDTHS[which] * blocks.side) ** 2)
    shape = steps.of(np.exp(blocks.monomials @ exponent))
    exponent[0] += np.log(max(abs(float(shape @ model.misfit)) / max(float(shape @ shape), 1e-9), model.scale))
    signs = np.append(model.signs, np.copysign(1, answers[which].flat[block]))
    return replace(model, signs=signs, exponents=np.vstack([model.exponents, exponent]))


def _blob(model: Gaussians, steps: _Steps, index: int, influence: Array, cells: Array) -> Blob:
    exponent, cell = model.exponents[index], 2 / max(cells.shape)
    places = monomials(cell_centres(model.blocks.size, *cells.shape))
    summit = _summit(logarithm := places @ exponent, cells)
    bend = -np.array([[2 * exponent[3], exponent[4]], [exponent[4], 2 * exponent[5]]])
    curvatures = np.linalg.eigvalsh(bend)[::-1]
    widths = np.where(curvatures > 1e-3, curvatures.clip(1e-3) ** -0.5 / cell, np.inf)
    share, by_exponent = 0.0, places[summit][None]
    if np.isfinite(widths).all():
        x, y = centre = np.linalg.solve(bend, exponent[1:3])
        share = float(np.exp(logarithm[summit] - monomials(centre) @ exponent))
        by_exponent = np.vstack([by_exponent, np.linalg.solve(bend, [[0, 1, 0, 2 * x, y, 0], [0, 0, 1, 0, x, 2 * y]])])
    unevenness = steps.as_maps(model.weights * model.misfit)
    height, *place = scatter_of_sums(steps.as_maps(by_exponent @ influence), unevenness, float(steps.pairs.mean()))
    return Blob(
        exponent=exponent,
        light=model.signs[index] * exponential(logarithm),
        summit=summit,
        widths=widths,
        summit_share=share,
        clarity=1 / max(height, 1e-9),
        centre_uncertainty=float(np.hypot(*place)) / cell if place else np.inf,
    )


def _summit(logarithm: Array, cells: Array) -> tuple[int, int]:
    return divmod(int(np.where(np.isnan(cells), -np.inf, logarithm).argmax()), cells.shape[1])
