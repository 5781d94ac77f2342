"""A field cut into patches that are traced one by one, so that only a few measured surfaces are in memory.

A patch holds heliostats of one group that share a measurement, and every other facet that can shade or block them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.flux.maps import FluxMap, flux_map, grid_shape
from heliofringe.flux.prediction import FluxSettings, sun_shape
from heliofringe.geometry.frames import shortest_rotation, slopes_from_normals, unit
from heliofringe.geometry.outline import Outline
from heliofringe.geometry.target import Target
from heliofringe.measurement.result import Measurement
from heliofringe.studies.field_layout import Layout, rows_by
from heliofringe.studies.variants import at_density, with_slope_errors
from heliofringe.tracing import fields, tracer
from heliofringe.tracing.extents import extent
from heliofringe.tracing.heliostats import design_shape, measured_facets
from heliofringe.tracing.map_frame import map_frame
from heliofringe.tracing.optics import ABSORBER, Face, Optics
from heliofringe.tracing.scene import Copies, Element, Scene, Stage, Sun, target_stage
from heliofringe.tracing.sunshape import LARGEST_GAUSSIAN
from heliofringe.workers import Workers

_LARGEST_PATCH = 128  # heliostats
_BLANK_CELLS = 16  # along a side; they give a design shape's mean height to 1 %
_SEEDS_APART = 2**20  # more than there can be patches


@dataclass(frozen=True, eq=False)
class Conditions:
    sun_direction: Array
    receiver: Target
    settings: FluxSettings
    slope_scales: tuple[float, ...] = (1.0,)
    canting_scale: float = 1.0
    attenuation_per_m: float = 0.0
    shades: tuple[Element, ...] = ()


@dataclass(frozen=True, eq=False)
class Sketch:
    """What planning needs of a measurement, in a few kilobytes."""

    measurement: Measurement  # with one sample for each facet
    steepest_error: float

    @classmethod
    def of(cls, measurement: Measurement) -> "Sketch":
        errors = measurement.slope_errors[measurement.seen]
        provenance = {"simulated": measurement.simulated, "record": measurement.provenance.get("record", {})}
        steepest = np.sqrt(np.max(errors[..., 0] ** 2 + errors[..., 1] ** 2))
        return cls(replace(at_density(measurement, 1), provenance=provenance), float(steepest))


@dataclass(frozen=True, eq=False)
class Patch:
    source: Any  # of the measurement
    group: str
    rows: Array  # (heliostat,) in the layout
    normals: Array  # (heliostat, seen facet, 3)
    origins: Array
    frames: Array
    obstacles: Copies
    rays: int
    seed: int


@dataclass(frozen=True, eq=False)
class PatchLight:
    group: str
    rows: Array
    by_slope_scale: dict[float, FluxMap]
    budgets_w: Array  # (heliostat, kind) as in a Tally, with the slope errors as measured


class Patches:
    """They depend on the layout and the conditions alone, so results are the same wherever they are traced."""

    def __init__(
        self, layout: Layout, groups: Mapping[str, Array], sketches: Mapping[Any, Sketch], conditions: Conditions
    ) -> None:
        self._layout, self._sketches, self._conditions = layout, sketches, conditions
        count, sharing = len(layout.ids), layout.sharing()
        self._aims = conditions.receiver.to_site(layout.aims_uv_m)
        self._origins, self._frames = np.empty((count, 3)), np.empty((count, 3, 3))
        self._halves, self._tilts, self._areas = np.empty((count, 3)), np.empty(count), np.empty(count)
        fields.check_facet_count(sum(len(rows) * len(sketches[key].measurement.seen) for key, rows in sharing.items()))
        runs = [self._stand(rows, sketches[source]) for source, rows in sharing.items()]
        # The crowd counts heliostats in the order of those runs.
        order = np.concatenate(list(sharing.values()))
        self._blanks, self._places = Copies.of(*runs), np.argsort(order)
        bounds = np.array(
            [np.abs(extent(each.surface, each.aperture)[0]).max(axis=0) for each in self._blanks.originals]
        )
        self._crowd = fields.Crowd(
            fields.Boxes(self._origins[order], self._frames[order], self._halves[order]),
            fields.Boxes(self._blanks.origins, self._blanks.frames, bounds[self._blanks.numbers]),
            np.array([np.count_nonzero(sketches[layout.sources[row]].measurement.seen) for row in order]),
        )
        names = {row: name for name, rows in groups.items() for row in rows.tolist()}
        self._cuts = [
            (source, name, rows)
            for (source, name), alike in rows_by((layout.sources[row], names[row]) for row in range(count)).items()
            for rows in np.array_split(alike, -(-len(alike) // _LARGEST_PATCH))
        ]

    def _stand(self, rows: Array, sketch: Sketch) -> Copies:
        """Turn the heliostats that share a measurement to the sun. Returns their facets as obstacles.

        Those have their measured canting and their design shape: what is left out, a millimetre or so of height,
        moves a shadow's edge by no more than that.
        """
        measurement, conditions = sketch.measurement, self._conditions
        design, seen = measurement.heliostat, np.flatnonzero(measurement.seen)
        centres, normals = measurement.facet_centres_m[seen], self._normals(rows, sketch)
        places = fields.tracked(design.mount, self._layout.centres_m[rows], conditions.sun_direction, self._aims[rows])
        middles, halves = np.array([design.outlines[facet].middle_m for facet in seen]), design.facet_sizes_m[seen] / 2
        reach = np.linalg.norm(np.abs(middles) + halves, axis=1).max()
        # Resampling can overshoot the stored slopes.
        steepest = design.design_curvatures.max() * reach + 1.5 * sketch.steepest_error * max(conditions.slope_scales)
        tilts = np.linalg.norm(slopes_from_normals(normals), axis=2).max(axis=1) + steepest
        flat = np.column_stack([np.abs(centres[:, :2] + middles) + halves, np.abs(centres[:, 2])]).max(axis=0)
        self._origins[rows], self._frames[rows] = places
        self._tilts[rows], self._halves[rows] = tilts, flat + reach * tilts[:, None]
        self._areas[rows] = design.areas_m2[seen].sum()
        blanks = [_blank(design.outlines[facet], design.design_curvatures[facet]) for facet in seen]
        frames = shortest_rotation(measurement.canting_normals[seen])
        vertices = centres + np.einsum("fij,fj->fi", frames, [blank.origin for blank in blanks])
        return fields.mounted(blanks if len(set(blanks)) > 1 else blanks[:1], vertices, normals, *places)

    def _normals(self, rows: Array, sketch: Sketch) -> Array:
        return self._layout.canting(rows, sketch.measurement, self._aims[rows], self._conditions.canting_scale)

    def __len__(self) -> int:
        return len(self._cuts)

    def __iter__(self) -> Iterator[Patch]:
        sun, settings = self._conditions.sun_direction, self._conditions.settings
        sun_radius, scatter = sun_shape(settings).largest_angle, LARGEST_GAUSSIAN * 1e-3 * settings.specularity_mrad
        sunlight = self._areas * (self._frames[..., 2] @ sun)
        for number, (source, group, rows) in enumerate(self._cuts):
            in_the_way = self._crowd.in_the_way(
                np.tile(self._places[rows], 2),
                np.concatenate([np.tile(sun, (len(rows), 1)), unit(self._aims[rows] - self._origins[rows])]),
                sun_radius + np.concatenate([np.zeros(len(rows)), 2 * self._tilts[rows] + scatter]),
            )
            yield Patch(
                source=source,
                group=group,
                rows=rows,
                normals=self._normals(rows, self._sketches[source]),
                origins=self._origins[rows],
                frames=self._frames[rows],
                obstacles=self._blanks[in_the_way],
                rays=max(int(np.ceil(settings.rays * (sunlight[rows].sum() / sunlight.sum()))), 1),
                seed=settings.seed * _SEEDS_APART + number,
            )


@lru_cache(maxsize=1024)
def _blank(outline: Outline, curvature: float) -> Element:
    """A facet of its design shape that only obstructs, at no mean height, as measured ones are."""
    shape = design_shape(outline, float(curvature), ABSORBER)
    squares = np.sum((outline.cell_centres(_BLANK_CELLS) - outline.centroid_m) ** 2, axis=-1)
    return replace(shape, origin=shape.origin - [0.0, 0.0, curvature * outline.mean(squares) / 2])


def trace_patch(patch: Patch, measurement: Measurement, conditions: Conditions, workers: Workers) -> PatchLight:
    """Every slope scale gets the same rays, so that their differences hold little noise."""
    settings, receiver = conditions.settings, target_stage(conditions.receiver)
    if settings.spfs is not None:
        measurement = replace(measurement, surfaces=measurement.resampled(settings.spfs, sampling=settings.sampling))
    optics = Optics(Face(settings.reflectivity, specularity=1e-3 * settings.specularity_mrad))
    sun = Sun(conditions.sun_direction, sun_shape(settings), settings.irradiance_w_m2)
    centres, maps, budgets = measurement.facet_centres_m[measurement.seen], {}, {}
    for scale in conditions.slope_scales:
        facets = measured_facets(with_slope_errors(measurement, scale), optics)
        mirrors = Copies.of(
            fields.mounted(facets, centres, patch.normals, patch.origins, patch.frames), patch.obstacles
        )
        scene = Scene(
            sun, (Stage(mirrors), receiver), conditions.shades, attenuation_per_m=conditions.attenuation_per_m
        )
        frame, bundles = map_frame(scene), len(facets) * np.arange(len(patch.rows))
        shape = grid_shape(frame.size_m, settings.cell_m)
        tally = tracer.trace(scene, frame, shape, patch.rays, patch.seed, workers, bundles=bundles)
        maps[scale], budgets[scale] = flux_map(tally, frame), tally.budgets_w
    return PatchLight(patch.group, patch.rows, maps, budgets[1.0])
