"""A heliostat's screws, from any TOML file with capture.toml's [heliostat] table."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from heliofringe.errors import InputError
from heliofringe.formats.capture_schema import FORMAT
from heliofringe.formats.heliostat_keys import HeliostatTable
from heliofringe.formats.toml_tables import Table, TomlSource
from heliofringe.geometry.heliostat import Heliostat, Screws

EXAMPLE = "`screws_m = [[-0.4, 0.4], [0.4, 0.4], [0.0, -0.4]]` and `screw_pitch_mm = 1.5`"
_USED = ("rows", "columns", "facet_size_m", "screws_m", "screw_pitch_mm")
_PASSED_OVER = {*HeliostatTable.model_fields, "centre_wgs84"} - set(_USED)


class _Document(Table):
    heliostat: HeliostatTable


def read_screws(path: Path, measured: Heliostat) -> Screws:
    """Only the screws need be given, so one file serves a whole type. Any layout in it must be the measured one."""
    source = TomlSource.read(path)
    source.check_format(FORMAT, required=True)
    given = source.data.get("heliostat")
    if not isinstance(given, dict):
        raise InputError(f"needs a [heliostat] table with keys like {EXAMPLE}", file=path)
    layout = {"rows": measured.rows, "columns": measured.columns, "facet_size_m": measured.facet_size_m.tolist()}
    table = {"id": "screws", "centre_m": [0.0, 0.0, 0.0], "gap_m": [0.0, 0.0], **layout}
    table |= {key: value for key, value in given.items() if key not in _PASSED_OVER}
    described = replace(source, data={"heliostat": table}).validated(_Document, FORMAT).heliostat
    for key, value in layout.items():
        if not np.allclose(getattr(described, key), value, rtol=0.02 if key == "facet_size_m" else 0):
            with source.at(_Document, "heliostat", key):
                raise InputError(f"is {getattr(described, key)}, and the measured heliostat has {value}")
    screws = described.build().screws
    if screws is None:
        raise InputError(f"has no screws; add keys like {EXAMPLE}", file=path, place="[heliostat]")
    return screws
