"""Which of a header's columns is which, by the names and units that people and their programs use."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

_US_FOOT_M = 1200 / 3937
# By the unit that ends one of our names: the others that a heading may state, and the factor from each.
_UNITS = {
    "m": dict.fromkeys(["m", "metre", "metres", "meter", "meters", "masl"], 1.0)
    | {"km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "inch": 0.0254, "inches": 0.0254}
    | {"ft": 0.3048, "feet": 0.3048, "usft": _US_FOOT_M, "ftus": _US_FOOT_M},
    "deg": {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "dd": 1.0, "rad": 180 / math.pi},
    "px": {"px": 1.0, "pixel": 1.0, "pixels": 1.0},
    "mrad": {"mrad": 1.0, "rad": 1e3, "urad": 1e-3},
}
_SLOPE_UNITS = {"rad": 1.0, "mrad": 1e-3, "urad": 1e-6}
_IDLE_WORDS = re.compile(r"\b((utm|wgs|etrs) ?\d*[ns]?|grid|coord|coordinate|koordinate|in(?= \w))\b")
_BRACKETED = re.compile(r"[\[(<][^\d]{0,12}[\])>]")
_POINT = "point pointid pointname pointno pointnumber label tag number no nr punkt punktnummer punto"

# Without unit, spaces or accents; the likeliest first.
_NAMES = {
    "id": f"heliostatid heliostat heliostatname heliostatnumber heliostatno name {_POINT}",
    "name": f"id {_POINT}",
    "group": "groupname groupid sector gruppe grupo",
    "measurement": "measurementfile",
    "east_m": "easting xeast eastx xeasting eastingx posx locx ost ostwert rechtswert este",
    "north_m": "northing ynorth northy ynorthing northingy posy locy nord nordwert hochwert norte",
    "up_m": "zup upz posz locz positionz z elevation elev altitude alt hohe hoehe cota altura ellipsoidalheight "
    "ellipsoidheight orthometricheight height h u",
    "latitude_deg": "lat breite latitud",
    "longitude_deg": "lon long lng lange longitud",
    "epsg": "epsgcode srid",
    "aim_u_m": "aimpointu",
    "aim_v_m": "aimpointv",
    "aim_east_m": "aimx aimptx aimpointx aimeasting",
    "aim_north_m": "aimy aimpty aimpointy aimnorthing",
    "aim_up_m": "aimz aimptz aimpointz aimelevation",
    "photo": "image picture",
    "x_px": "pixelx imagex px",
    "y_px": "pixely imagey py",
    "distance_m": "range slopedistance",
    "facet": "facetid facetindex facetnumber facetno",
    # The last of each are those of Sandia's canting prescriptions.
    **{f"{axis}_m": f"pos{axis} centre{axis} center{axis} faceupfacetorigin{axis}" for axis in "xyz"},
    **{f"n{axis}": f"normal{axis} {axis}normal faceupsurfacenormal{axis}" for axis in "xyz"},
    **{f"slope_{axis}": f"{axis}slope dzd{axis}" for axis in "xy"},
}
# Letters that mean this only together: a lone N may count the rows.
_PAIRS = {
    ("east_m", "north_m"): [("e", "n"), ("positionx", "positiony"), ("x", "y")],
    ("x_px", "y_px"): [("u", "v"), ("column", "row"), ("col", "row"), ("x", "y")],
}


@dataclass(frozen=True)
class Column:
    index: int
    heading: str  # as the file has it
    stem: str = ""  # the heading's words, without its unit
    scale: float = 1.0  # to the unit of our name
    has_unit: bool = False


def plain_name(heading: str) -> str:
    """`East (m)` is `east_m`."""
    letters = unicodedata.normalize("NFKD", heading[:200].replace("°", " deg ")).lower().replace("μ", "u")
    return re.sub(r"[\W_]+", "_", "".join(c for c in letters if not unicodedata.combining(c))).strip("_")


def is_unit(cell: str) -> bool:
    return (
        cell == "-" or bool(_BRACKETED.fullmatch(cell)) or any(plain_name(cell) in units for units in _UNITS.values())
    )


def match_columns(headings: Sequence[str], wanted: Sequence[str]) -> dict[str, Column]:
    """Our own names go first, so that no other name takes their column."""
    words = [_words(heading) for heading in headings]
    found: dict[str, Column] = {}

    def find(name: str, stem: str) -> Column | None:
        taken = {column.index for column in found.values()}
        readings = (_reading(name, own, Column(index, headings[index].strip())) for index, own in enumerate(words))
        fitting = [each for each in readings if each.stem == stem and each.index not in taken]
        return min(fitting, key=lambda each: plain_name(each.heading) != name, default=None)

    def take(name: str, stems: Sequence[str]) -> None:
        if name not in found and (column := next(filter(None, (find(name, stem) for stem in stems)), None)):
            found[name] = column

    paired = {name for pair in _PAIRS for name in pair}
    for name in wanted:
        own = find(name, _reading(name, name.split("_"), Column(0, name)).stem)
        if own is not None and (own.has_unit or len(own.stem) > 1 or name not in paired):
            found[name] = own
    for name in wanted:
        take(name, [stem for stem in _NAMES.get(name, "").split() if len(stem) > 1 or stem == "z"])
    for pair, spellings in _PAIRS.items():
        for stems in spellings if set(pair) <= set(wanted) else ():
            first, second = (find(name, stem) for name, stem in zip(pair, stems, strict=True))
            if first and second and not set(pair) & set(found):
                found |= dict(zip(pair, (first, second), strict=True))
    for name in wanted:
        take(name, _NAMES.get(name, "").split())
    return found


def _words(heading: str) -> list[str]:
    text = re.sub(r"\bus (survey )?f(ee|oo)?t$", "usft", plain_name(heading).replace("_", " "))
    return text.split() if text == "in layout" else _IDLE_WORDS.sub("", text).split()


def _reading(name: str, words: list[str], column: Column) -> Column:
    """The column as it would be read if it held `name`."""
    units = _SLOPE_UNITS if name.startswith("slope_") else _UNITS.get(name.rpartition("_")[2], {})
    if len(words) > 1 and words[-1] in units:
        return replace(column, stem="".join(words[:-1]), scale=units[words[-1]], has_unit=True)
    return replace(column, stem="".join(words))
