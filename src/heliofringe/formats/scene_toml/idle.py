"""Keys that are valid but have no effect in their scene. They get warnings, so that such files still open."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from heliofringe.formats.scene_toml.design import DesignKeys
from heliofringe.formats.scene_toml.elements import StageTable
from heliofringe.formats.scene_toml.light import FaceTable, OpticsTable

if TYPE_CHECKING:
    from heliofringe.formats.scene_toml.document import SceneDocument

Idle = Iterator[tuple[str, str]]  # the key, and why


def idle_key_warnings(document: "SceneDocument") -> tuple[str, ...]:
    found = [*_of_document(document), *_of_collector(document)]
    for number, stage in enumerate(document.stages, start=1):
        found += [(f"[[stages]] {number}, {key}", why) for key, why in _of_stage(stage, number, len(document.stages))]
    tables = {"[mirror] ": document.mirror, "[collector] secondary.": getattr(document.collector, "secondary", None)}
    for place, optics in (tables | {f"[optics.{name}] ": table for name, table in document.optics.items()}).items():
        found += [(place + key, why) for key, why in (_of_optics(optics) if optics else ())]
    return tuple(f"{key} has no effect: {why}." for key, why in found)


def _of_document(document: "SceneDocument") -> Idle:
    sun, series = document.sun, document.series
    if sun.shape == "table" and sun.width_mrad is not None:
        yield "[sun] width_mrad", "a table's width is in its angles"
    if document.map.cell_m and document.map.cells:
        yield "[map] cells", "`cell_m` is given too"
    if series and series.period == "day" and "step_days" in series.model_fields_set:
        yield "[series] step_days", "the period is one day"
    used = {element.optics for stage in document.stages for element in stage.elements}
    for name in document.optics:
        if name not in used:
            yield f"[optics.{name}]", f'no element has optics = "{name}", and one without `optics` absorbs'


def _of_collector(document: "SceneDocument") -> Idle:
    collector = document.collector
    given = set() if collector is None else collector.model_fields_set
    if "end_mirrors" in given and "trough_length_m" not in given:
        yield "[collector] end_mirrors", "without `trough_length_m` the CPC is round"
    if not isinstance(collector, DesignKeys) or collector.facets_file is not None:
        return
    facets = collector.facets or []
    if "focal_length_m" in given and not facets and collector.rows * collector.columns == 1:
        yield "[collector] focal_length_m", "it cants facets, and there is only one; `facet_focal_length_m` curves it"
    if "focal_length_m" in given and facets and all(each.normal or not any(each.centre_m[:2]) for each in facets):
        yield "[collector] focal_length_m", "no facet is left for it to cant; `facet_focal_length_m` curves facets"
    if "facet_focal_length_m" in given and facets and all(each.focal_length_m for each in facets):
        yield "[collector] facet_focal_length_m", "every facet has its own"
    if any(collector.gap_m) and collector.rows * collector.columns == 1:
        yield "[collector] gap_m", "there is only one facet; `rows` and `columns` make more"


def _of_stage(stage: StageTable, number: int, count: int) -> Idle:
    if stage.trace_through and number in (1, count):
        yield "trace_through", "sunlight enters the first stage only" if number == 1 else "no stage follows"
    for index, element in enumerate(stage.elements, start=1):
        given = element.model_fields_set
        for key in sorted(given & {"optics", "absorptivity"}) if stage.virtual else ():
            yield f"elements {index}, {key}", "rays cross a virtual stage unchanged"
        if number > 1 and "sunlit" in given:
            yield f"elements {index}, sunlit", "sunlight enters the first stage only"
        if (
            element.surface.kind == "file"
            and element.surface.trough
            and element.surface.file[-4:].lower() not in (".ply", ".csi")
        ):
            yield f"elements {index}, surface.trough", "only a .ply or .csi profile can be drawn along y"


def _of_optics(optics: OpticsTable) -> Idle:
    for prefix, face in (("", optics), ("back.", optics.back)):
        yield from ((prefix + key, why) for key, why in (_of_face(face, optics.refracts) if face else ()))


def _of_face(face: FaceTable, refracts: bool) -> Idle:
    errors = [key for key in ("slope_error_mrad", "specularity_mrad", "tracking_error_mrad") if getattr(face, key)]
    if face.distribution == "diffuse":
        yield from ((key, "a diffuse face sends light everywhere") for key in errors)
    elif (face.transmissivity if refracts else face.reflectivity) == 0:
        yield from ((key, "this face passes no light on") for key in errors)
    elif face.distribution == "pillbox" and not errors:
        yield "distribution", "no error is given"
