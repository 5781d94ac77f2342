"""How many samples per facet side (SPFS) a surface needs before its spot stops changing.

The study follows Iriarte-Cornejo et al., Solar Energy 174 (2018) 312-320.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Literal

import numpy as np
from scipy import ndimage

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.flux.maps import FluxMap, Outline
from heliofringe.flux.prediction import FluxSettings
from heliofringe.measurement.result import Measurement
from heliofringe.spots.comparison import determination
from heliofringe.spots.photos import spot_window
from heliofringe.studies.receiver import check_light, slant_range_m, spot_on_square, whole_spot_grid
from heliofringe.studies.variants import at_density
from heliofringe.workers import Workers

Sampling = Literal["mean", "point"]
SAMPLINGS: tuple[Sampling, ...] = ("mean", "point")
RECEIVERS: tuple[tuple[Outline, float], ...] = (("circle", 0.95), ("square", 0.95), ("circle", 0.68), ("square", 0.68))
USUAL_DENSITIES = (1, 6, 12, 24, 48, 72, 96, 120, 144)
TOLERANCE = 0.01
# The largest difference between two raw profiles is mostly ray noise. The sun blurs every spot three times as much as
# this σ does, so smoothing by it takes most of the noise and about a sixth of the real difference.
SMOOTHING = 0.7e-3


@dataclass(frozen=True, eq=False)
class Trial:
    """One trace, against that of the finest sampling."""

    spfs: int
    profiles_w_m2: Array  # (2, cell) smoothed; along u and v, through the finest spot's centroid
    peak_w_m2: float
    intercepts: Array  # one for each of RECEIVERS
    profile_difference: float  # the largest, as a share of the finest spot's peak
    intercept_difference: float  # the largest, as a share of that intercept
    rms_from_finest_w_m2: float
    rms_from_next_w_m2: float  # NaN for the finest
    r2: float
    difference: float  # the largest of the profile's, the intercept's, and the smoothed maps' RMS over the peak


@dataclass(frozen=True, eq=False)
class Hour:
    sun_direction: Array
    cell_m: float
    places_m: Array  # (cell,) of the profiles
    receiver_widths_m: Array  # one for each of RECEIVERS
    trials: dict[Sampling, list[Trial]]  # by rising density
    floor: Trial  # the finest sampling again, with other rays

    def converged_spfs(self, sampling: Sampling) -> int:
        """The least density that is within the tolerance, as are all finer ones."""
        trials = self.trials[sampling]
        outside = [index for index, trial in enumerate(trials) if not trial.difference <= TOLERANCE]
        return trials[max(outside, default=-1) + 1].spfs


@dataclass(frozen=True, eq=False)
class SpfsStudy:
    """How many samples per facet side a trace needs.

    Attributes
    ----------
    converged_spfs : int
        The fewest that give the spot at every hour.
    densities : sequence of int
        Those that were tried.
    warnings : sequence of str
        What the user should know.
    """

    densities: tuple[int, ...]
    hours: list[Hour]
    sampling: Sampling  # the one for which a density is recommended
    longest_side_m: float  # of any facet
    warnings: tuple[str, ...]

    @property
    def converged_spfs(self) -> int:
        return self.converged(self.sampling)

    def converged(self, sampling: Sampling) -> int:
        """At every hour."""
        return max(hour.converged_spfs(sampling) for hour in self.hours)


def sample_densities(
    measurement: Measurement, suns: Sequence[Array], densities: Sequence[int], settings: FluxSettings, workers: Workers
) -> SpfsStudy:
    """The finest density is the stored one, or that of the settings if it is lower. Denser ones are left out."""
    measurement = at_density(measurement, settings.spfs)
    stored = measurement.surfaces.spfs
    if min(densities, default=1) < 1:
        raise InputError(f"must be at least 1, not {min(densities)}", place="densities")
    check_light(settings)
    traced = (*sorted({int(spfs) for spfs in densities if spfs < stored}), stored)
    done, total = count(1), 2 * len(traced) * len(suns)
    settings = replace(settings, spfs=None)
    warnings: list[str] = []

    def hour(sun: Array) -> Hour:
        side, cell = whole_spot_grid(measurement, sun, settings, workers)

        def spot(how: FluxSettings) -> FluxMap:
            flux = spot_on_square(measurement, sun, side, how, workers, cells=cell)
            workers.report("Tracing each density", next(done), total)
            return flux

        finest = spot(settings)
        warnings.extend(finest.warnings)
        judge = _Judge(finest, SMOOTHING * slant_range_m(measurement) / cell)
        trials: dict[Sampling, list[Trial]] = {}
        for sampling in SAMPLINGS:
            trials[sampling], finer = [judge.trial(stored, finest, None)], finest
            for spfs in traced[-2::-1]:
                flux = spot(replace(settings, spfs=spfs, sampling=sampling))
                trials[sampling].insert(0, judge.trial(spfs, flux, finer))
                finer = flux
        floor = judge.trial(stored, spot(replace(settings, seed=settings.seed + 1)), None)
        return Hour(
            sun_direction=sun,
            cell_m=cell,
            places_m=finest.axes_m[0],
            receiver_widths_m=judge.widths_m,
            trials=trials,
            floor=floor,
        )

    longest_side = float(measurement.heliostat.facet_sizes_m.max())
    study = SpfsStudy(traced, [hour(sun) for sun in suns], settings.sampling, longest_side, ())
    return replace(study, warnings=(*dict.fromkeys(warnings), *_doubts(study)))


class _Judge:
    """Holds the lines, receivers and window that the finest spot sets for all the others."""

    def __init__(self, finest: FluxMap, smoothing_cells: float) -> None:
        self.finest, self.window, self.smoothing_cells = finest, spot_window(finest.flux_w_m2), smoothing_cells
        self.widths_m = np.array([finest.width_for(share, outline) for outline, share in RECEIVERS])
        self.smooth_finest = self._smoothed(finest)

    def trial(self, spfs: int, flux: FluxMap, finer: FluxMap | None) -> Trial:
        smooth, peak = self._smoothed(flux), float(self.smooth_finest.flux_w_m2.max())
        profiles, finest = (np.array([line for _, line in spot.profiles()]) for spot in (smooth, self.smooth_finest))
        outlines, shares = zip(*RECEIVERS, strict=True)
        intercepts = np.array(list(map(flux.intercept, self.widths_m, outlines)))
        profile_difference = float(np.abs(profiles - finest).max() / peak)
        intercept_difference = float(np.abs(intercepts / shares - 1).max())
        return Trial(
            spfs=spfs,
            profiles_w_m2=profiles,
            peak_w_m2=flux.peak_w_m2,
            intercepts=intercepts,
            profile_difference=profile_difference,
            intercept_difference=intercept_difference,
            rms_from_finest_w_m2=self._rms(flux, self.finest),
            rms_from_next_w_m2=np.nan if finer is None else self._rms(flux, finer),
            r2=determination(self.finest.flux_w_m2[self.window], flux.flux_w_m2[self.window]),
            difference=max(profile_difference, intercept_difference, self._rms(smooth, self.smooth_finest) / peak),
        )

    def _smoothed(self, flux: FluxMap) -> FluxMap:
        smooth = ndimage.gaussian_filter(flux.flux_w_m2, self.smoothing_cells)
        return replace(flux, flux_w_m2=smooth, centroid_uv_m=self.finest.centroid_uv_m)

    def _rms(self, first: FluxMap, second: FluxMap) -> float:
        return float(np.sqrt(np.mean((first.flux_w_m2 - second.flux_w_m2)[self.window] ** 2)))


def _doubts(study: SpfsStudy) -> list[str]:
    noise = max(hour.floor.difference for hour in study.hours)
    doubts = []
    if noise > TOLERANCE:
        doubts.append(f"Ray noise alone makes a difference of {noise:.1%}, so a lower density may do. Use more rays.")
    if study.converged_spfs == study.densities[-1]:
        doubts.append("Only the finest sampling is within the tolerance, so the study cannot show that it is enough.")
    return doubts
