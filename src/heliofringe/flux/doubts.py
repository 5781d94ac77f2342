"""What a reader of a flux map should be warned of."""

from collections.abc import Iterator

import numpy as np

from heliofringe.flux.elements import ElementFlux
from heliofringe.flux.maps import FluxMap
from heliofringe.tracing.surfaces import FLAT, Quadric

_LARGEST_ERROR = 0.04  # of a peak or a width; beyond it, one trace in a hundred is 10 % off
_COARSE, _NOISY = 0.9, 1.25  # the brightest cell over the peak
_NOTABLE = 0.05  # of an element's light


def doubts(flux: FluxMap, *, own_cells: bool) -> tuple[str, ...]:
    if flux.incident_w <= 0:
        return ()
    return (*_of_rays(flux), *_of_cells(flux.brightest, own_cells), *_of_sides(flux))


def _of_rays(flux: FluxMap) -> Iterator[str]:
    errors = {"peak flux": flux.peak_stderr_w_m2 / flux.peak_w_m2}
    if not flux.is_linear and np.isfinite(width := flux.width_for(0.95)):
        errors["width that catches 95 %"] = flux.width_stderr(0.95) / width
    name, error = max(errors.items(), key=lambda item: item[1])
    if error > _LARGEST_ERROR:
        wanted = float(f"{2 * flux.rays * (error / _LARGEST_ERROR) ** 2:.1g}")
        yield (
            f"Too few rays reach the receiver: the {name} has a standard error of {error:.0%}. "
            f"With about {wanted:,.0f} rays (--rays), it would be safely within 10 % of the true value."
        )


def _of_cells(element: ElementFlux, own_cells: bool) -> Iterator[str]:
    assert element.peak is not None
    layer, peak = element.layers[0], element.peak.flux_w_m2
    brightest, cells = float(layer.flux_w_m2.max()), " × ".join(f"{side:.3g}" for side in layer.cell_m)
    reads = f"the brightest reads {brightest / 1e3:,.4g} kW/m², and the peak is {peak / 1e3:,.4g}"
    if not element.peak.is_resolved:
        finest = (element.detail or layer).cell_m.min()
        yield (
            f"The spot is narrower than the finest cells, of {finest:.2g} m, so the peak flux is a lower bound and the "
            "widths are upper bounds. A sun without width and perfect mirrors focus to a point."
        )
    elif own_cells and brightest < _COARSE * peak and element.detail is not None:
        yield f"The map's cells of {cells} m are too coarse for the spot: {reads}. Finer ones gave the figures."
    elif own_cells and brightest > _NOISY * peak:
        yield f"The map's cells of {cells} m hold too few rays, and are noisy: {reads}, from a mean over many cells."


def _of_sides(flux: FluxMap) -> Iterator[str]:
    notable = [each for each in flux.elements if each.incident_w > _NOTABLE * flux.incident_w / len(flux.elements)]
    if behind := [each for each in notable if each.chart.element.surface == FLAT and each.back_w > each.incident_w / 2]:
        yield (
            f"The light reaches the back of receiver element{'s' * (len(behind) > 1)} {_listed(behind)}, and counts "
            "there. The map is seen from the front; check which way it faces."
        )
    tubes = [each for each in notable if isinstance(surface := each.chart.element.surface, Quadric) and surface.closed]
    if both := [each for each in tubes if _NOTABLE < each.back_w / each.incident_w < 1 - _NOTABLE]:
        yield (
            f"Light falls on both the inside and the outside of tube {_listed(both)}, and its map adds the two; "
            "check whether it is meant to enter by an open end."
        )


def _listed(elements: list[ElementFlux]) -> str:
    return ", ".join(each.title for each in elements[:5]) + ", …" * (len(elements) > 5)
