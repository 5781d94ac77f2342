"""Flux maps, and the figures read from them."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.elements import ElementFlux
from heliofringe.flux.layers import Layer, resampled
from heliofringe.geometry.grids import cell_axes
from heliofringe.tracing.map_frame import MapFrame
from heliofringe.tracing.scene import Scene
from heliofringe.tracing.tally import Losses, Tally
from heliofringe.workers import SERIAL, Workers

Outline = Literal["circle", "square"]
MOST_CELLS = 4096  # along a side


@dataclass(frozen=True, eq=False)
class FluxMap:
    """Incident sunlight on a receiver, with row 0 at the top.

    A flat receiver is seen from its front, a tube is unrolled along u, and elements that do not lie in one plane are
    unfolded side by side.

    Attributes
    ----------
    flux_w_m2 : array (row, column)
        The map.
    axes_m : (array, array)
        u of its columns and v of its rows, in metres.
    size_m, cell_m : array (2,)
        Of the map and of a cell, along u and v.
    elements : sequence of ElementFlux
        Each element on its own surface.
    incident_w, power_w, power_stderr_w : float
        The watts that fall on the receiver; those that it absorbs, with their standard error.
    peak_w_m2, peak_stderr_w_m2 : float
        The highest flux on any element, without the bias of noise or of the cells; and its standard error.
    centroid_m : array (3,)
        The light's centre in the site frame.
    centroid_uv_m, rms_width_uv_m : array (2,)
        Its centre and its RMS width on the map.
    losses_w : Losses
        Where the rest of the sunlight went.
    rays : int
        How many struck the first stage.
    setup_seconds, trace_seconds : float
        Neither includes start-up, compiling or the report.
    warnings : sequence of str
        What the user should know.
    """

    size_m: Array  # (2,) along u and v
    kind: Literal["flat", "tube", "unfolded"]
    flux_w_m2: Array  # (rows, columns)
    elements: tuple[ElementFlux, ...]
    power_w: float  # absorbed
    power_stderr_w: float
    centroid_m: Array  # (3,) site frame; centroids and widths come from the rays, not the cells
    centroid_uv_m: Array
    rms_width_uv_m: Array
    losses_w: Losses
    rays: int
    setup_seconds: float
    trace_seconds: float
    warnings: tuple[str, ...] = ()

    @property
    def axes_m(self) -> tuple[Array, Array]:
        """u of the columns and v of the rows."""
        return cell_axes(self.size_m, *self.flux_w_m2.shape)

    @property
    def cell_m(self) -> Array:
        return self.size_m / self.flux_w_m2.shape[::-1]

    @property
    def is_tube(self) -> bool:
        return self.kind == "tube"

    @property
    def is_linear(self) -> bool:
        """A tube, a long strip or an unfolded receiver, on which circles about the centre mean nothing."""
        return self.kind != "flat" or bool(self.size_m.max() > 4 * self.size_m.min())

    @property
    def incident_w(self) -> float:
        """Light that one element reflects onto another counts on both."""
        return sum(element.incident_w for element in self.elements)

    @cached_property
    def brightest(self) -> ElementFlux:
        """The element with the peak."""
        return max(self.elements, key=lambda element: (element.peak_w_m2, *element.offset_m))

    @property
    def peak_w_m2(self) -> float:
        """The highest incident flux on any element, without the bias of noise or of the cells' size."""
        return self.brightest.peak_w_m2

    @property
    def peak_stderr_w_m2(self) -> float:
        return self.brightest.peak_stderr_w_m2

    @property
    def sent_w(self) -> float:
        """The power that would fall on a large enough receiver."""
        return self.power_w + self.losses_w.reflection + self.losses_w.spillage

    def profiles(self) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """The flux along the two lines through the centroid.

        Returns
        -------
        ((array, array), (array, array))
            u in metres with its flux in W/m², and the same for v.
        """
        return profiles(self.flux_w_m2, self.axes_m, self.cell_m, self.centroid_uv_m)

    def intercept(self, width_m: float, outline: Outline = "circle") -> float:
        """The share of the light leaving the mirrors that an outline catches. What misses the receiver is not caught.

        Parameters
        ----------
        width_m : float
            Its diameter or side in metres.
        outline : str
            "circle" or "square", centred on the receiver.

        Returns
        -------
        float
            From 0 to 1.

        Raises
        ------
        InputError
            If the outline is neither.
        """
        widths, shares = self.intercept_curve(outline)
        return float(np.interp(width_m, widths, shares))

    def width_for(self, intercept: float, outline: Outline = "circle") -> float:
        """The width of the outline that has this intercept.

        Parameters
        ----------
        intercept : float
            The share of the light leaving the mirrors, from 0 to 1.
        outline : str
            "circle" or "square", centred on the receiver.

        Returns
        -------
        float
            The diameter or side in metres; NaN if the receiver is too small for it.

        Raises
        ------
        InputError
            If the outline is neither.
        """
        widths, shares = self.intercept_curve(outline)
        return float(np.interp(intercept, shares, widths, right=np.nan))

    def width_stderr(self, intercept: float, outline: Outline = "circle") -> float:
        """The standard error of `width_for`, as a count of rays would have it.

        Parameters
        ----------
        intercept : float
            The share of the light leaving the mirrors, from 0 to 1.
        outline : str
            "circle" or "square", centred on the receiver.

        Returns
        -------
        float
            In metres.

        Raises
        ------
        InputError
            If the outline is neither.
        """
        ray_w = sum(each.ray_w * each.incident_w for each in self.elements) / (self.incident_w or np.nan)
        widths, shares = self.intercept_curve(outline)
        error = np.sqrt(max(intercept * (1 - intercept), 0) * ray_w / (self.sent_w or np.nan))
        low, high = np.interp([intercept - error, min(intercept + error, shares[-1] * (1 - 1e-9))], shares, widths)
        return float((high - low) / 2) if intercept <= shares[-1] else np.nan

    def spot_radius(self, share: float = 0.95) -> float:
        """The radius of the circle on the receiver's centre that holds a share of the incident power.

        Parameters
        ----------
        share : float
            From 0 to 1.

        Returns
        -------
        float
            In metres.
        """
        if self.incident_w <= 0 or self.is_linear:
            return np.nan
        return self.width_for(share * self.incident_w / self.sent_w) / 2

    def intercept_curve(self, outline: Outline = "circle") -> tuple[Array, Array]:
        """Rising widths, and the intercept of each. Every place counts with the finest cells that it has."""
        if outline not in get_args(Outline):
            raise InputError(f'must be "circle" or "square", not {outline!r}', place="outline")
        if outline not in self._curves:
            curves = [
                _enclosed(layer, element.open_power_w(number), element.offset_m, outline)
                for element in self.elements
                for number, layer in enumerate(element.layers)
            ]
            widths = np.unique(np.concatenate([widths for widths, _ in curves]))
            widths = widths[:: 1 + len(widths) // 50_000]
            power = np.sum([np.interp(widths, *curve) for curve in curves], axis=0)
            self._curves[outline] = widths, power / max(self.sent_w, 1e-300)
        return self._curves[outline]

    @cached_property
    def _curves(self) -> dict[str, tuple[Array, Array]]:
        return {}


def profiles(
    flux_w_m2: Array, axes_m: tuple[Array, Array], cell_m: Array, through_m: Array
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """(u, flux) and (v, flux) along the two lines through a point."""
    (u, v), (centre_u, centre_v) = axes_m, np.nan_to_num(through_m)
    rows = np.maximum(1 - np.abs(v - np.clip(centre_v, v[-1], v[0])) / cell_m[1], 0)
    columns = np.maximum(1 - np.abs(u - np.clip(centre_u, u[0], u[-1])) / cell_m[0], 0)
    return (u, rows @ flux_w_m2), (v[::-1], (flux_w_m2 @ columns)[::-1])


def _enclosed(layer: Layer, power_w: Array, offset_m: Array, outline: Outline) -> tuple[Array, Array]:
    """Even widths about the receiver's centre, and the layer's power within each."""
    middle, cell, (u, v) = np.abs(layer.window.middle_m + offset_m), layer.cell_m, layer.axes_m
    nearest, farthest = (
        (middle - layer.window.size_m / 2).max().clip(0),
        np.linalg.norm(middle + layer.window.size_m / 2),
    )
    step, (rows, columns) = max(cell.min() / 8, (farthest - nearest) / 50_000), np.nonzero(power_w)
    rings = np.zeros(int((farthest - nearest) / step) + 2)
    u, v, power = u[columns] + offset_m[0], v[rows] + offset_m[1], power_w[rows, columns]
    # Each cell is split into a lattice of points, no two of which share a row or a column.
    for index in range(13):
        across = np.abs(u + ((index + 0.5) / 13 - 0.5) * cell[0])
        up = np.abs(v + ((5 * index + 2) % 13 + 0.5 - 6.5) / 13 * cell[1])
        reach = np.hypot(across, up) if outline == "circle" else np.maximum(across, up)
        rings += np.bincount(((reach - nearest) / step).astype(int) + 1, power, len(rings)) / 13
    return 2 * (nearest + step * np.arange(len(rings))), np.cumsum(rings)


def grid_shape(size_m: Array, cell_m: float) -> tuple[int, int]:
    """Rows and columns that cover a receiver with cells of about this size."""
    if not (np.isfinite(cell_m) and cell_m * MOST_CELLS >= size_m.max()):
        raise InputError(f"must be at least {size_m.max() / MOST_CELLS:.2g} m on this receiver", place="cell size")
    columns, rows = np.maximum(np.rint(size_m / cell_m), 1).astype(int).tolist()
    return rows, columns


def flux_map(
    tally: Tally, receiver: MapFrame, warnings: tuple[str, ...] = (), shape: tuple[int, int] | None = None
) -> FluxMap:
    """`shape` is the map's, where the receiver has several elements."""
    elements = tuple(map(ElementFlux.of, tally.catches, receiver.offsets_m))
    flux = elements[0].flux_w_m2
    if len(elements) > 1:
        flux = np.zeros(shape := shape or flux.shape)
        for element in elements:
            cells, own = resampled(element.layers[0], element.offset_m, receiver.size_m, shape)
            flux[cells] += own
    spots = [
        (catch.incident_w, catch.centroid_m, catch.centroid_uv_m + offset, catch.rms_width_uv_m)
        for catch, offset in zip(tally.catches, receiver.offsets_m, strict=True)
    ]
    return FluxMap(
        size_m=receiver.size_m,
        kind=receiver.kind,
        flux_w_m2=flux,
        elements=elements,
        power_w=tally.power_w,
        power_stderr_w=tally.power_stderr_w,
        **_moments(spots),
        losses_w=tally.losses_w,
        rays=tally.rays,
        setup_seconds=tally.setup_seconds,
        trace_seconds=tally.seconds,
        warnings=warnings + tally.warnings,
    )


def _moments(spots: list[tuple[float, Array, Array, Array]]) -> dict[str, Any]:
    """Of several spots together. Each has its power, its centroid in space and on the map, and its widths."""
    lit = [spot for spot in spots if spot[0] > 0] or [(1.0, *spots[0][1:])]
    weights, places, middles, widths = map(np.array, zip(*lit, strict=True))
    middle = np.average(middles, 0, weights)
    variance = np.average(widths**2 + (middles - middle) ** 2, 0, weights)
    return {"centroid_m": np.average(places, 0, weights), "centroid_uv_m": middle, "rms_width_uv_m": np.sqrt(variance)}


def added(first: FluxMap, second: FluxMap) -> FluxMap:
    """The light of two independent traces on the same cells of one receiver."""
    spots = [(flux.incident_w, flux.centroid_m, flux.centroid_uv_m, flux.rms_width_uv_m) for flux in (first, second)]
    return replace(
        first,
        flux_w_m2=first.flux_w_m2 + second.flux_w_m2,
        elements=tuple(own.added(other) for own, other in zip(first.elements, second.elements, strict=True)),
        power_w=first.power_w + second.power_w,
        power_stderr_w=float(np.hypot(first.power_stderr_w, second.power_stderr_w)),
        **_moments(spots),
        losses_w=Losses(*np.add(astuple(first.losses_w), astuple(second.losses_w)).tolist()),
        rays=first.rays + second.rays,
        setup_seconds=first.setup_seconds + second.setup_seconds,
        trace_seconds=first.trace_seconds + second.trace_seconds,
        warnings=tuple(dict.fromkeys(first.warnings + second.warnings)),
    )


def trace_flux(
    scene: Scene, cells: float | tuple[int, int] | None, rays: int, seed: int, workers: Workers = SERIAL
) -> FluxMap:
    """On these cells alone: their size in metres, their (rows, columns), or None for the usual."""
    # Commands that only measure also use this module's types, and need no compiler.
    from heliofringe.flux.mapping import Mapper

    return Mapper(scene, cells, workers).flux(rays, seed)
