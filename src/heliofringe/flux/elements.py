"""The light on one element of a receiver."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from heliofringe.arrays import Array
from heliofringe.flux.layers import Layer
from heliofringe.flux.peaks import Peak, find_peak, finer_window
from heliofringe.tracing.charts import Chart
from heliofringe.tracing.tally import Catch, Window

_MOST_LAYERS = 10
_FINEST = 1e-6  # of the element's size; single precision places no ray more exactly
_WORTH_A_LOOK = 0.01  # of the light: a narrow spot outside the finer windows that holds less is left as it is


@dataclass(frozen=True, eq=False)
class ElementFlux:
    """Incident sunlight on one receiver element's own surface, with row 0 at the top.

    Attributes
    ----------
    label : str
        Its stage's number and its own, as "2.1".
    name : str
        As the scene gives it.
    flux_w_m2 : array (row, column)
        The map.
    axes_m : (array, array)
        u of the columns and v of the rows, in metres from the element's middle.
    area_m2 : float
        Of its surface.
    incident_w, power_w, power_stderr_w : float
        The watts that fall on it; those that it absorbs, with their standard error.
    peak_w_m2, peak_stderr_w_m2 : float
        The highest flux, and its standard error.
    peak_m : array (3,)
        Where that lies, in the scene's frame.
    """

    layers: tuple[Layer, ...]  # the whole element, then finer windows on narrow spots
    offset_m: Array  # (2,) of its middle, on the receiver's map
    incident_w: float
    back_w: float  # of that, on its back
    power_w: float  # absorbed
    power_stderr_w: float
    ray_w: float

    @classmethod
    def of(cls, catch: Catch, offset_m: Array) -> "ElementFlux":
        return cls(
            layers=tuple(Layer(catch.chart, *pair) for pair in zip(catch.windows, catch.cell_power_w, strict=True)),
            offset_m=offset_m,
            incident_w=catch.incident_w,
            back_w=catch.back_w,
            power_w=catch.power_w,
            power_stderr_w=catch.power_stderr_w,
            ray_w=catch.ray_w,
        )

    @property
    def chart(self) -> Chart:
        return self.layers[0].chart

    @property
    def label(self) -> str:
        """Its stage's number and its own, as "2.1"."""
        return self.chart.label

    @property
    def name(self) -> str:
        return self.chart.element.name

    @property
    def title(self) -> str:
        return f"{self.label} ({self.name})" if self.name else self.label

    @property
    def flux_w_m2(self) -> Array:
        return self.layers[0].flux_w_m2

    @property
    def axes_m(self) -> tuple[Array, Array]:
        """u of the columns and v of the rows, from the element's middle."""
        return self.layers[0].axes_m

    @property
    def size_m(self) -> Array:
        return self.chart.size_m

    @property
    def area_m2(self) -> float:
        return float(self.layers[0].areas_m2.sum())

    @property
    def peak_w_m2(self) -> float:
        return 0.0 if self.peak is None else self.peak.flux_w_m2

    @property
    def peak_stderr_w_m2(self) -> float:
        return 0.0 if self.peak is None else self.peak.stderr_w_m2

    @property
    def peak_m(self) -> Array:
        """(3,) where the peak lies, in the scene frame."""
        if self.peak is None:
            return np.full(3, np.nan)
        return (
            self.chart.element.origin + self.chart.element.frame @ self.chart.on_surface(self.peak.place_m[None])[0][0]
        )

    @cached_property
    def peak(self) -> Peak | None:
        """None in the dark."""
        found = [peak for peak in self._open_peaks if peak is not None]
        if len(self.layers) > 1:  # a wide box of a coarser layer may reach beyond a finer one
            found += [peak for layer in self.layers[:-1] if (peak := find_peak(layer, self.ray_w)) and peak.is_resolved]
        return max(found, key=lambda peak: peak.bound_w_m2, default=None)

    @property
    def detail(self) -> Layer | None:
        """The finest window that holds the peak; None if the element's own cells resolve it."""
        if self.peak is None:
            return None
        holding = [
            layer
            for layer in self.layers[1:]
            if np.all(np.abs(self.peak.place_m - layer.window.middle_m) <= layer.window.size_m / 2)
        ]
        return min(holding, key=lambda layer: layer.cell_m.prod(), default=None)

    def added(self, other: "ElementFlux") -> "ElementFlux":
        """With an independent trace's light on the same cells."""
        incident, pairs = self.incident_w + other.incident_w, zip(self.layers, other.layers, strict=True)
        return replace(
            self,
            layers=tuple(replace(own, power_w=own.power_w + more.power_w) for own, more in pairs),
            incident_w=incident,
            back_w=self.back_w + other.back_w,
            power_w=self.power_w + other.power_w,
            power_stderr_w=float(np.hypot(self.power_stderr_w, other.power_stderr_w)),
            ray_w=(self.ray_w * self.incident_w + other.ray_w * other.incident_w) / (incident or 1.0),
        )

    def open_power_w(self, number: int) -> Array:
        """Of one layer's cells, but zero in those that a later one covers. Over all layers it counts each ray once."""
        layer, power = self.layers[number], self.layers[number].power_w.copy()
        for later in self.layers[number + 1 :]:
            power[layer.covered_by(later.window)] = 0
        return power

    def finer_windows(self) -> list[Window]:
        """For the spots that are still narrower than their cells."""
        windows = []
        for number, (layer, peak) in enumerate(zip(self.layers, self._open_peaks, strict=True)):
            if peak is None or peak.is_resolved or layer.cell_m.min() < _FINEST * self.size_m.max():
                continue
            if number == len(self.layers) - 1 or self.open_power_w(number).sum() > _WORTH_A_LOOK * self.incident_w:
                windows.append(finer_window(Layer(layer.chart, layer.window, self.open_power_w(number)), peak))
        return windows[: _MOST_LAYERS - len(self.layers)]

    @cached_property
    def _open_peaks(self) -> list[Peak | None]:
        """Of each layer, outside the later ones."""
        windows = [layer.window for layer in self.layers]
        return [find_peak(layer, self.ray_w, windows[number + 1 :]) for number, layer in enumerate(self.layers)]
