"""The keys that describe the design of a scene's heliostats."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, ValidationError

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.toml_tables import FileName, NotNegative, Positive, Size, Table
from heliofringe.formats.heliostats import heliostat_keys
from heliofringe.formats.heliostats.heliostat_keys import MOST_FACETS, Diameter, FacetTable, HeliostatTable, Polygon
from heliofringe.formats.scene_toml.surroundings import Some
from heliofringe.geometry.heliostat import Facet, Heliostat, even_centres
from heliofringe.geometry.outline import Outline, circle, polygon, rectangle
from heliofringe.tracing import fields
from heliofringe.tracing.heliostats import design_shape
from heliofringe.tracing.optics import Optics
from heliofringe.tracing.scene import Copies

_OUTLINE_KEYS = ("facet_size_m", "facet_diameter_m", "facet_outline_m")


class DesignKeys(Table):
    """As in capture.toml, but that a focal length may be "range": each heliostat's distance from its aim point."""

    rows: Some = 1
    columns: Some = 1
    gap_m: Annotated[list[NotNegative], Field(min_length=2, max_length=2)] = Field(default=[0.0, 0.0])
    facets: Annotated[list[FacetTable], Field(min_length=1, max_length=MOST_FACETS)] | None = None
    facets_file: FileName | None = None
    facet_size_m: Size | None = None
    facet_diameter_m: Diameter | None = None
    facet_outline_m: Polygon | None = None
    focal_length_m: Positive | Literal["range"] | None = None
    facet_focal_length_m: Positive | Literal["range"] | None = None

    def design(self, folder: Path) -> Heliostat:
        """Without the focal lengths that depend on the range."""
        canting, curving = (None if isinstance(f, str) else f for f in (self.focal_length_m, self.facet_focal_length_m))
        if self.facets is None and self.facets_file is None:
            return Heliostat("", self._grid(curving), canting)
        keys = {key: getattr(self, key) for key in self.model_fields_set & set(DesignKeys.model_fields)}
        keys |= {"focal_length_m": canting, "facet_focal_length_m": curving}
        try:
            table = HeliostatTable(id="design", centre_m=[0.0, 0.0, 0.0], **keys)
        except ValidationError as failure:
            raise InputError(failure.errors()[0]["msg"].removeprefix("Value error, ")) from None
        return table.build(heliostat_keys.Surroundings(folder))

    def designed(self, design: Heliostat, places: tuple[Array, Array], ranges_m: Array, optics: Optics) -> Copies:
        """The facets of heliostats with these origins and frames. A facet's own normal or focal length prevails."""
        normals = np.broadcast_to(design.design_normals, (len(ranges_m), design.facet_count, 3))
        if self.focal_length_m == "range":
            by_rule = np.array([facet.normal is None for facet in design.facets])
            normals = np.where(by_rule[:, None], fields.range_canting(design, ranges_m), normals)
        own = list(zip(design.outlines, design.design_curvatures.tolist(), strict=True))
        kinds = {kind: number for number, kind in enumerate(dict.fromkeys(own))}
        for_range = (0.5 / ranges_m).tolist() if self.facet_focal_length_m == "range" else [0.0]
        originals = tuple(
            design_shape(outline, curvature or usual, optics) for usual in for_range for outline, curvature in kinds
        )
        firsts = len(kinds) * (np.arange(len(ranges_m)) % len(for_range))
        numbers: Array = firsts[:, None] + [kinds[kind] for kind in own]
        facets = fields.mounted(originals[:1], design.facet_centres_m, normals, *places)
        vertices = np.array([each.origin for each in originals])[numbers.ravel()]
        origins = facets.origins + np.einsum("fij,fj->fi", facets.frames, vertices)
        return Copies(originals, numbers.ravel(), origins, facets.frames)

    def _grid(self, focal_length_m: float | None) -> tuple[Facet, ...]:
        outline = self._outline()
        pitch_x, pitch_y = outline.size_m + self.gap_m
        return tuple(
            Facet(np.array([x, y, 0.0]), outline, focal_length_m=focal_length_m)
            for y in even_centres(self.rows, pitch_y)[::-1]
            for x in even_centres(self.columns, pitch_x)
        )

    def _outline(self) -> Outline:
        if len(given := [key for key in _OUTLINE_KEYS if getattr(self, key) is not None]) > 1:
            raise InputError(f"give `{given[0]}` or `{given[1]}`, not both")
        if self.facet_outline_m is not None:
            return polygon(self.facet_outline_m)
        if self.facet_diameter_m is not None:
            return circle(self.facet_diameter_m)
        if self.facet_size_m is None:
            raise InputError("`facet_size_m` is required but missing")
        return rectangle(self.facet_size_m)
