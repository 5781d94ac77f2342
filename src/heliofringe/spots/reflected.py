"""Tell the heliostats' light on a target from daylight, glows and stains."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from heliofringe.arrays import Array
from heliofringe.spots.blobs import Blob, find_blobs, refitted
from heliofringe.spots.daylight import Excess, LitTarget, NoSpot, with_clearance
from heliofringe.spots.fields import islands_with, smoothed, spread, within
from heliofringe.spots.photos import EDGE_LEVEL
from heliofringe.spots.seams import mend_seams

# Heights over the scatter of the blotches, from spots added to Jülich's targets. A faint spot's own centroid was
# further off than a Gaussian's whatever its shape; no blotch was bright; a very bright spot's centroid needs no fit.
_FAINT, _BRIGHT, _VERY_BRIGHT = 60, 40, 250
_WELL_FITTED = 2.5  # times that scatter; true Gaussians left up to 2
_CLEAR = 4.5  # standard uncertainties; on those targets, spots of 5 grey levels had 5 or more
# Of the daylight. Their blotches reach 1.5 %, and a background photo takes out nearly all of that.
_LEAST_HEIGHT, _LEAST_HEIGHT_ON_BACKGROUND = 0.017, 0.006
_STRONG = 0.3  # of the daylight: more than fresh paint or a speck can add to a white target
_STAIN_EDGE_M = 0.2  # the sun's disc blurs an edge this much from 20 m, and so near a mirror gives a strong spot
_NO_GLOW = 0.95  # of all light, that lies near the spots; the rest is then their halo
_MOST_STAINS = 4


@dataclass(frozen=True, eq=False)
class Reflected:
    """The light of all the spots on a target."""

    excess: Excess
    shape: Array  # (rows, columns) where it lies: the light near the spots, or the `blobs` fitted to them
    blobs: tuple[Blob, ...] = ()
    is_faint: bool = False


def reflected_light(cells: Array, background: Array | None, cell_m: float) -> Reflected:
    """Raises `NoSpot` if there is none."""
    mended = mend_seams([cells] if background is None else [cells, background], cell_m)
    cells, background = mended[0], None if background is None else mended[1]
    for _ in range(_MOST_STAINS):
        reflected = _light_on(LitTarget(cells, background))
        if (stain := _stain(reflected, cell_m)) is None:
            return reflected
        cells = np.where(stain, np.nan, cells)
    raise NoSpot("only patches with sharp edges stand out, which are taken for stains")


def _light_on(target: LitTarget) -> Reflected:
    excess, cells = target.excess(), target.cells
    is_apart = _stands_out(excess, _BRIGHT) and not (excess.lit() & excess.rim).any()
    if is_apart and _stands_out(excess, _VERY_BRIGHT):
        return _as_it_is(excess)
    least = excess.level * (_LEAST_HEIGHT if target.background is None else _LEAST_HEIGHT_ON_BACKGROUND)
    blobs, swell = find_blobs(plain := target.without_background(excess.hidden))
    if spots := [blob for blob in blobs if _is_spot(blob, excess, least)]:
        others, side = [blob for blob in blobs if blob not in spots], max(cells.shape)
        if all(blob.height < _VERY_BRIGHT * excess.scatter for blob in spots):
            spots = refitted(spots, plain - sum(blob.light for blob in others if blob.widths[1] < side / 6))
        glows = sum(blob.light for blob in others if blob.widths[0] > side / 12)
        return _from_blobs(spots, excess, LitTarget(cells - swell - glows, target.background))
    brightest = np.unravel_index(np.where(excess.hidden, -np.inf, excess.smooth).argmax(), cells.shape)
    on_rim = bool(within(excess.rim, 0.1 * min(cells.shape))[brightest])
    # No blob fits a spot that is tiny, in many pieces, or as wide as the target.
    if is_apart or (_stands_out(excess, _BRIGHT) and not on_rim and excess.peak > 2 * _STRONG * excess.level):
        return _as_it_is(excess)
    glow = ", only light that is brightest at the edge" * (on_rim and excess.peak > max(8 * excess.scatter, 3 * least))
    raise NoSpot(f"no spot stands out from the background{glow}")


def _from_blobs(spots: list[Blob], first: Excess, levelled: LitTarget) -> Reflected:
    """Where Gaussians leave only the target's blotches, their centres are surer than the light's own centroid."""
    shape, height = np.sum([blob.light for blob in spots], axis=0), max(blob.height for blob in spots)
    cores, fitted = shape > EDGE_LEVEL * height, levelled.excess_under(shape, first.hidden)
    left, outside = fitted.smooth - smoothed(shape), ~cores & ~first.hidden
    blotches = spread(left[outside]) if outside.mean() > 0.1 else first.scatter
    is_faint = height < min(_FAINT * blotches, max(_STRONG * first.level, _FAINT / 3 * blotches))
    misfit = np.sqrt(np.mean(left[cores & ~first.hidden] ** 2))
    has_lobes = np.mean(outside & (left > max(0.05 * height, 8 * blotches))) > 0.002
    if is_faint or (misfit < _WELL_FITTED * blotches and not has_lobes):
        return Reflected(fitted, shape, tuple(spots), is_faint)
    if first.smooth[first.lit(cores)].sum() > _NO_GLOW * first.smooth[first.lit()].sum():
        return _as_it_is(first)
    return _as_it_is(levelled.excess(cores), cores)


def _stands_out(excess: Excess, times: float) -> bool:
    noise = spread(excess.light[excess.basis.away])
    return excess.peak > max(times * excess.scatter, 8 * noise, _LEAST_HEIGHT * excess.level, 1e-30)


def _as_it_is(excess: Excess, cores: Array | None = None) -> Reflected:
    """Weak islands that stand clear of the unevenness stay: unless specks, they may be single facets' light."""
    lit = excess.lit(cores)
    weak = ~excess.hidden & (excess.smooth > max(EDGE_LEVEL * excess.peak, 8 * excess.scatter))
    weak = islands_with(ndimage.binary_erosion(weak, iterations=2), weak & ~islands_with(excess.rim, weak))
    # Blotches far from the centre would pull a centroid, so light fades out as it sinks to their level.
    fading = np.clip(excess.smooth / max(4 * excess.scatter, 1e-30) - 0.75, 0, 1)
    return Reflected(excess, excess.light * with_clearance(lit | weak) * fading)


def _is_spot(blob: Blob, excess: Excess, least: float) -> bool:
    """A glow is brightest at the target's edge. So is a spot that the edge cuts, but that is strong and compact."""
    side, strength = max(excess.hidden.shape), blob.height / max(excess.level, 1e-30)
    if blob.clarity < _CLEAR or blob.height <= least:
        return False
    narrowest = side / 35 if blob.height < 3 * least else side / 70
    if strength < _STRONG and not narrowest < blob.widths[0] <= blob.widths[1] < min(side / 3, 7 * blob.widths[0]):
        return False  # a speck, a streak along a seam, or the daylight's own swell
    is_wide = blob.widths[1] > side / 6
    if not within(excess.rim, min(blob.widths[0], side / 5) / 2 if is_wide else side / 40)[blob.summit]:
        return True
    extent = np.ptp(np.argwhere(blob.light > blob.height / 2), axis=0).max()
    return (strength > _STRONG and extent < side / 3) or (strength > 1 and blob.summit_share > 0.8)


def _stain(reflected: Reflected, cell_m: float) -> Array | None:
    """The cells of the brightest patch, if it is weak and has sharp edges."""
    excess = reflected.excess
    smooth = np.where(excess.hidden | (reflected.shape <= 0.2 * reflected.shape.max()), 0, excess.smooth)
    height = smooth.max()
    if 3 * cell_m > _STAIN_EDGE_M or min(smooth.shape) < 60 or not 0 < height < _STRONG * excess.level:
        return None
    patch = islands_with(smooth == height, excess.smooth > height / 2)
    inside = ndimage.binary_erosion(patch)
    inner, outer = inside & ~ndimage.binary_erosion(inside), within(patch, 2) & ~within(patch, 1) & ~excess.hidden
    if not outer.any():
        return None
    # These two rings lie three cells apart, across which a Gaussian of σ = 4 cells falls by 0.43 of its height.
    is_sharp = not inner.any() or np.median(excess.light[inner]) - np.median(excess.light[outer]) > 0.6 * height
    return within(patch, 3) if is_sharp else None
