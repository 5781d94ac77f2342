"""Write a scene as a SolTrace project. What SolTrace cannot hold is refused by name."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.polynomial import Polynomial

from heliofringe.arrays import Array
from heliofringe.errors import InputError
from heliofringe.formats.basics.files import write_text
from heliofringe.formats.exports.placements import local_origin
from heliofringe.formats.exports.soltrace_pieces import Piece, needs_splitting, scene_pieces
from heliofringe.formats.soltrace.element_shapes import analytic_fields, aperture_fields
from heliofringe.formats.soltrace.frames import z_rotation_deg
from heliofringe.formats.soltrace.reading import DISTRIBUTIONS
from heliofringe.formats.soltrace.surface_files import LETTERS, fed_text, node_points
from heliofringe.geometry.frames import roll_rotation
from heliofringe.tracing.apertures import Aperture, Rectangle, Sector
from heliofringe.tracing.optics import AngleTable, Face, Optics
from heliofringe.tracing.receivers import with_default_receivers
from heliofringe.tracing.scene import Element, Scene, Stage, Sun
from heliofringe.tracing.surfaces import CpcWall, GridSurface, Profile, Quadric, Surface, SurfaceFile

_AIM_DISTANCE = 1000.0  # far, so that the desktop program's six digits keep the direction


def write_project(path: Path, scene: Scene, *, surface_files: dict[Element, str] | None = None) -> None:
    """Surface files go beside it, named after it, but for the elements whose `surface_files` are there already."""
    if scene.shades:
        raise InputError("SolTrace has no element that only casts a shadow; leave out the tower's and the receiver's")
    if scene.attenuation_per_m:
        raise InputError("SolTrace has no atmospheric attenuation; set it to 0")
    writer = _Writer(re.sub(r"[^\w-]", "_", path.stem, flags=re.ASCII), surface_files or {})
    stages = _stages(scene)
    body = [_row("STAGE LIST COUNT", len(stages)), *(line for stage in stages for line in writer.stage(stage))]
    optics = [_row("OPTICS LIST COUNT", len(writer.optics))]
    for pair, name in writer.optics.items():
        optics += [_row("OPTICAL PAIR", name), *_face(pair.front), *_face(pair.back)]
    for source, name in writer.files.items():
        write_text(path.with_name(name), source.text)
    write_text(path, "\n".join(["# SOLTRACE VERSION 3.1.0 INPUT FILE", *_sun(scene.sun), *optics, *body, ""]))


def _row(*fields: object) -> str:
    return "\t".join(
        f"{field + 0.0:.14g}" if isinstance(field, float) else str(int(field) if isinstance(field, bool) else field)
        for field in fields
    )


def _stages(scene: Scene) -> list[Stage]:
    """A receiver that the sun passes through gets a stage of its own."""
    first, *later = scene.stages
    lit, unlit = (tuple(element for element in first.elements if element.sunlit == flag) for flag in (True, False))
    stages = [replace(first, elements=lit), *([Stage(unlit, name="receiver")] if unlit else []), *later]
    unmarked = tuple(
        replace(stage, elements=tuple(replace(e, receives=False) for e in stage.elements)) for stage in stages
    )
    taken = with_default_receivers(replace(scene, stages=unmarked)).stages
    marks = ([e.receives for stage in each for e in stage.elements] for each in (stages, taken))
    if next(marks) != next(marks) or not all(element.receives for element in unlit):
        raise InputError("a project's receivers are the absorbers of its last stage, and this scene's are others")
    return stages


def _sun(sun: Sun) -> list[str]:
    shape, width = sun.shape, 1e3 * sun.shape.width
    rows = [] if shape.radiance is None else (shape.radiance.T * [1e3, 1 / shape.radiance[1].max()]).tolist()
    letter = {"gaussian": "g", "pillbox": "p", "table": "d"}[shape.kind]
    return [
        _row("SUN", "PTSRC", sun.lamp is not None, "SHAPE", letter, "SIGMA", width, "HALFWIDTH", width),
        _row(
            "XYZ", *(sun.direction if sun.lamp is None else sun.lamp.position_m).tolist(), "USELDH", 0, "LDH", 0, 0, 0
        ),
        _row("USER SHAPE DATA", len(rows)),
        *(_row(*row) for row in rows),
    ]


def _face(face: Face) -> list[str]:
    tables = [_table_rows(share) for share in (face.reflectivity, face.transmissivity)]
    shares = [
        share.values[0] if isinstance(share, AngleTable) else share
        for share in (face.reflectivity, face.transmissivity)
    ]
    letter = next(letter for letter, name in DISTRIBUTIONS.items() if name == face.distribution)
    errors = [1e3 * face.slope_error, 1e3 * face.specularity]
    switches = [part for rows in tables for part in (bool(rows), len(rows))] if any(tables) else []
    return [
        _row("OPTICAL", letter, 3, 1, 4, *shares, *errors, face.refractive_index, *[0] * 5, *switches),
        *tables[0],
        *tables[1],
    ]


def _table_rows(share: float | AngleTable) -> list[str]:
    if not isinstance(share, AngleTable):
        return []
    angles, values = np.array(share.angles), np.array(share.values)
    if not share.stepped:  # SolTrace does not interpolate, so it gets a row for every degree
        angles = np.union1d(angles, np.radians(np.arange(91)))
        values = np.interp(angles, share.angles, share.values)
    return [f"{1e3 * angle:.12g} {value:.12g}" for angle, value in zip(angles, values, strict=True)]


def _within_soltraces_reach(element: Element) -> Element:
    """The same mirror in a form that SolTrace traces rightly: concave, and more curved along x than y."""
    surface, aperture = element.surface, element.aperture
    symmetric = (
        aperture.centre_x == 0
        if isinstance(aperture, Rectangle)
        else isinstance(aperture, Sector) and aperture.opening == 2 * np.pi
    )
    if not isinstance(surface, Quadric) or surface.d == 0 or 0 <= surface.b <= surface.a:
        return element
    if surface.a * surface.b < 0 or not symmetric:
        raise InputError(
            "SolTrace loses rays on a saddle, and on this convex or y-curved surface with such an aperture"
        )
    if min(surface.a, surface.b) < 0:
        optics = replace(element.optics, front=element.optics.back, back=element.optics.front)
        flipped = Quadric(-surface.a, -surface.b, -surface.c)
        return _within_soltraces_reach(
            replace(element, frame=element.frame * [1, -1, -1], surface=flipped, optics=optics)
        )
    aperture = Rectangle(aperture.height, aperture.width) if isinstance(aperture, Rectangle) else aperture
    turned = Quadric(surface.b, surface.a, surface.c)
    return replace(element, frame=element.frame @ roll_rotation(np.pi / 2), aperture=aperture, surface=turned)


def _polynomial_file(profile: Profile) -> SurfaceFile:
    """An asphere as a polynomial in the radius, because SolTrace ignores aspheric terms."""
    places, degree = np.linspace(profile.start, profile.end, len(profile.z_m)), 20
    curve = Polynomial.fit(places, profile.z_m, list(range(0, degree + 1, 2)), domain=[-profile.end, profile.end])
    terms = curve.coef.astype(float) / profile.end ** np.arange(degree + 1)
    return SurfaceFile(".ply", "".join(f"{value:.17g}\n" for value in (degree, *terms)))


@dataclass
class _Writer:
    stem: str
    ready: dict[Element, str]
    optics: dict[Optics, str] = field(default_factory=dict)
    files: dict[SurfaceFile, str] = field(default_factory=dict)
    sampled: dict[GridSurface, SurfaceFile] = field(default_factory=dict)
    pieces: dict[tuple[Aperture, Surface], list[tuple[Piece, Surface]]] = field(default_factory=dict)

    def stage(self, stage: Stage) -> list[str]:
        origin = local_origin(stage.elements[0].origin if stage.elements else np.zeros(3))
        parts = [part for element in stage.elements for part in self._parts(element)]
        header = ["STAGE", "XYZ", *origin.tolist(), "AIM", *np.add(origin, [0, 0, 1]).tolist(), "ZROT", 0]
        header += ["VIRTUAL", stage.virtual, "MULTIHIT", stage.multi_hit]
        header += ["ELEMENTS", len(parts), "TRACETHROUGH", stage.trace_through]
        name = " ".join(stage.name.split())[:200] or "stage"
        elements = map(_within_soltraces_reach, parts)
        return [_row(*header), name, *(self._element(element, element.origin - origin) for element in elements)]

    def _parts(self, element: Element) -> list[Element]:
        if element in self.ready or not needs_splitting(element):
            return [element]
        if (shape := (element.aperture, element.surface)) not in self.pieces:
            self.pieces[shape] = scene_pieces(*shape)
        return [replace(piece.of(element), surface=surface) for piece, surface in self.pieces[shape]]

    def _element(self, element: Element, place: Array) -> str:
        aperture, surface, file = element.aperture, element.surface, ""
        if isinstance(surface, CpcWall):
            raise InputError("SolTrace has no CPC surface")
        if isinstance(surface, GridSurface | Profile):
            file = self.ready.get(element) or self._file(surface.source or self._sampled(element))
            suffix = Path(file).suffix
            outline = aperture_fields(aperture, strip=isinstance(surface, Profile) and surface.along != "r")
            if suffix == ".csi" and outline[0] == "c":
                outline = "a", [0.0, outline[1][0] / 2, 360.0]
            shape: tuple[str, list[float], str, list[float]] = (*outline, LETTERS[suffix], [])
        else:
            shape = analytic_fields(aperture, surface)
        name = self.optics.setdefault(replace(element.optics, refracts=False), f"optics {len(self.optics) + 1}")
        # The rotation goes with the direction as it will be read back, to its last digit.
        origin, aim = (
            np.array(_row(*point.tolist()).split(), float)
            for point in (place, place + _AIM_DISTANCE * element.frame[:, 2])
        )
        turn = z_rotation_deg((aim - origin) / np.linalg.norm(aim - origin), element.frame[:, 0])
        outline_fields, surface_fields = ([letter, *[*terms, *[0] * 8][:8]] for letter, terms in (shape[:2], shape[2:]))
        return _row(
            1,
            *origin.tolist(),
            *aim.tolist(),
            turn,
            *outline_fields,
            *surface_fields,
            file,
            name,
            1 if element.optics.refracts else 2,
            " ".join(element.name.split())[:200],
        )

    def _file(self, source: SurfaceFile) -> str:
        return self.files.setdefault(source, f"{self.stem}_{len(self.files) + 1}{source.suffix}")

    def _sampled(self, element: Element) -> SurfaceFile:
        surface = element.surface
        if isinstance(surface, Profile):
            return _polynomial_file(surface)
        assert isinstance(surface, GridSurface)
        if surface not in self.sampled:
            self.sampled[surface] = SurfaceFile(".fed", fed_text(node_points(surface, element.aperture).reshape(-1, 3)))
        return self.sampled[surface]
