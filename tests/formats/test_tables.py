"""Tables as surveyors, spreadsheets and other programs write them."""

import io
import json
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from heliofringe import InputError, jobs, read_measurement
from heliofringe.formats.basics.files import read_text
from heliofringe.formats.basics.journal import journal
from heliofringe.formats.heliostats.layout_csv import read_layout
from heliofringe.formats.tabular import workbook_checks, workbooks
from heliofringe.formats.tabular.csv_reading import read_csv

TWO = [[-9, 55, -16], [0, 55, -16]]


def layout_of(path, receiver=(0, 0, 0)):
    with journal() as said:
        return read_layout(path, receiver_m=receiver, receiver_normal=[0, 1, 0]), " ".join(said.warnings)


def saved(tmp_path, data):
    (path := tmp_path / "layout.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "Hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def open_document(rows):
    office, table = (f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table"))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {office} {table}><office:body><office:spreadsheet>"
            f'<table:table table:name="A">{rows}</table:table></office:spreadsheet></office:body>'
            "</office:document-content>",
        )
    return buffer.getvalue()


def ods_row(values, rows=1, columns=1):
    def cell(value):
        kind = 'string" office:string-value' if isinstance(value, str) else 'float" office:value'
        content = "" if value is None else f'office:value-type="{kind}="{value}"'
        return f'<table:table-cell table:number-columns-repeated="{columns}" {content}/>'

    return f'<table:table-row table:number-rows-repeated="{rows}">{"".join(map(cell, values))}</table:table-row>'


@pytest.mark.parametrize(
    ("name", "ids", "aim", "words"),
    [
        ("layout-headers.csv", ["H-101", "H-102"], [2, 1], ""),
        ("layout-surveyor.csv", ["A1", "A2"], [0, 0], ""),
        ("layout-solarpilot.csv", ["1", "2"], [0, 0], "origin is the tower's foot"),
    ],
)
def test_the_usual_columns_are_known(name, ids, aim, words, data):
    layout, said = layout_of(data / "faults" / "files" / name)
    assert (layout.ids, layout.centres_m.tolist(), layout.aims_uv_m.tolist()) == (ids, TWO, [aim] * 2)
    assert words in said and bool(words) == bool(said)


def test_the_shared_workbook_stray_byte_and_gaps(data):
    folder = data / "faults" / "files"
    assert len(layout_of(folder / "layout.xlsx")[0].ids) == 3
    layout, said = layout_of(folder / "layout-stray-byte.csv")
    assert layout.groups == ["Süd"] * 3 and "Windows-1252" in said and "line 4 has 'Süd'" in said
    heights = read_csv(folder / "points-nan.csv", ["x_m", "y_m", "z_m"], ["nx", "ny", "nz"]).numbers("z_m", np.nan)
    assert (len(heights), np.isnan(heights).sum()) == (288, 3)
    assert jobs.import_points(folder / "points-nan.csv", heliostat=folder / "points-heliostat.toml").seen.all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Name;Rechtswert;Hochwert;Höhe [m]\nA;-9;55;-16\nB;0;55;-16", ""),
        ("HeliostatID,Northing_mm,Easting_mm,Z (cm)\nA,55000,-9000,-1600\nB,55000,0,-1600", ""),
        ("id,East,North,Height in m\n,mm,m,\nA,-9000,55,-16\nB,0,55,-16", ""),
        ("N,Name,X,Y,Z\n1,A,-9,55,-16\n2,B,0,55,-16", "not used: N. In layout.csv, X was taken as east and Y as north"),
        ("id,E,N,Height,Elevation,,\nA,-9,55,4,-16,,\nB,0,55,4,-16,,new", "not used: Height, column 7."),
        (
            "id,east,north,up,group,Aim x,Aim y\nA,-9,55,-16,NaN,1,1\nnan,NaN,nan,#N/A,,,\nB,0,55,-16,,1,1",
            "not used: Aim x, Aim y.",
        ),
    ],
)
def test_other_spellings_and_units(text, words, tmp_path):
    layout, said = layout_of(saved(tmp_path, text))
    assert (layout.ids, layout.groups, layout.centres_m) == (["A", "B"], ["", ""], pytest.approx(np.array(TWO)))
    assert words in said and bool(words) == bool(said)


@pytest.mark.parametrize(
    "text",
    [
        "Solar azimuth,180.00,deg\nSolar zenith,11.44,deg\nDNI,950.00,W/m2\n\n"
        "Heliostat ID,Pos-x,Pos-y,Pos-z,Aim-x,Aim-y,Aim-z,Total eff,\n"
        "1,-9,55,0,1,0,61,0.8,\n2,0,55,0,0,0,60,0.8,\n3,9,55,0,-1,0,59.5,0.8,\n",
        "Template,In layout,Enabled,Loc. X,Loc. Y,Loc. Z,X focus,Cant vect.,Cant vect.,Aim pt. X,Aim pt. Y,Aim pt. Z,\n"
        ",,,[m],[m],[m],[m],<i>,<j>,[m],[m],[m],\n0,1,1,-9,55,0,NULL,NULL,NULL,1,0,61\n0,1,1,0,55,0,80,0,1,0,0,60\n"
        "0,1,1,9,55,0,80,0,1,-1,0,59.5\n0,1,0,18,55,0,80,0,1,0,0,60\n",
    ],
)
@pytest.mark.parametrize("receiver", [(0, 0, 0), (0, 0, 60), (100, 200, 300)])
def test_solarpilots_exports_stand_round_the_receiver(text, receiver, tmp_path):
    layout, _ = layout_of(saved(tmp_path, text), receiver)
    assert (layout.centres_m - receiver).tolist() == [[-9, 55, -60], [0, 55, -60], [9, 55, -60]]
    assert layout.aims_uv_m.tolist() == [[-1, 1], [0, 0], [1, -0.5]]  # facing north, right is west


def test_a_workbook_is_read_from_the_sheet_that_has_the_table(tmp_path):
    header, rows = (
        [None, "ID", "East", "North", "Up", "Aim u"],
        [[None, 101, *TWO[0], "=1+1"], [], [None, "007", "0", 55.0, "-16,0"]],
    )
    data = workbook(
        Notes=[["see next"]], Hidden=[header, rows[0]], Field=[["Title"], [], header, *rows], Old=[header, rows[0]]
    )
    layout, said = layout_of(saved(tmp_path, data))
    assert (layout.ids, layout.centres_m.tolist()) == (["101", "007"], TWO)
    assert "no saved result, and count as empty: F" in said and "were not: Old." in said
    with pytest.raises(InputError, match="sheet Field, row 3, column Northing: 'far' is not a plain number"):
        layout_of(saved(tmp_path, workbook(Field=[[], ["East", "Northing", "Up"], [1, "far", 3]])))


def test_an_open_document_sheet_is_read_with_its_empty_rest(tmp_path):
    rows = ods_row(["east", "north", "up"]) + ods_row(TWO[0]) + ods_row(TWO[1]) + ods_row([None], 1_048_000, 16_384)
    assert layout_of(saved(tmp_path, open_document(rows)))[0].centres_m.tolist() == TWO


def test_a_workbook_beyond_the_limits_is_refused_before_it_is_read(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(corners := io.BytesIO())
    for data in (corners.getvalue(), open_document(ods_row([1], 1_000_000, 1000))):
        with pytest.raises(InputError, match="the limit is 20,000,000 cells"):
            layout_of(saved(tmp_path, data))
    for module, limit, words in (
        (workbook_checks, "MOST_UNPACKED_BYTES", "unpacks to"),
        (workbooks, "MOST_BYTES", "holds"),
    ):
        monkeypatch.setattr(module, limit, 1000)
        with pytest.raises(InputError, match=f"layout.csv: {words} 0 MiB"):
            layout_of(saved(tmp_path, corners.getvalue()))


SOUND = workbook(Field=[["id", "east", "north", "up"], ["A", *TWO[0]], ["B", *TWO[1]]])


@given(st.booleans(), st.lists(st.tuples(st.integers(0, 5000), st.sampled_from(b'019AZ<>"/ \0')), max_size=3))
def test_a_damaged_workbook_is_read_or_refused(tmp_path_factory, within, damage):
    def damaged(data):
        data = bytearray(data)
        for place, value in damage:
            data[place % len(data)] = value
        return bytes(data)

    with zipfile.ZipFile(io.BytesIO(SOUND)) as sound, zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in sound.namelist():
            archive.writestr(name, damaged(sound.read(name)) if "sheet1" in name else sound.read(name))
    path = saved(tmp_path_factory.getbasetemp(), buffer.getvalue() if within else damaged(SOUND))
    try:
        assert np.isfinite(layout_of(path)[0].centres_m).all()
    except InputError as error:
        assert error.file == path


@given(
    st.permutations(range(4)),
    st.sampled_from(["Point,Easting,Northing,Elevation", "id,east_m,north_m,up_m", "NAME,E (m),N (m),Z"]),
    st.lists(st.tuples(*[st.floats(-1e4, 1e4)] * 3), min_size=1, max_size=3),
    st.sampled_from([",", ";", "\t", "workbook"]),
)
def test_a_layout_reads_the_same_however_it_is_saved(tmp_path_factory, order, header, places, way):
    rows = [
        [row[index] for index in order]
        for row in [header.split(","), *([f"H{n}", *place] for n, place in enumerate(places))]
    ]
    text = "\n".join(way.join(str(cell).replace(".", "," if way == ";" else ".") for cell in row) for row in rows)
    layout, said = layout_of(saved(tmp_path_factory.getbasetemp(), workbook(Field=rows) if way == "workbook" else text))
    assert layout.centres_m == pytest.approx(np.array(places), abs=1e-9) and layout.ids[0] == "H0" and not said


@given(
    st.lists(
        st.tuples(st.sampled_from(["Süd", "Peña", "25 °C", "„groß“ Ü", "plain"]), st.booleans()), min_size=1, max_size=5
    )
)
def test_a_line_in_another_encoding_does_not_garble_the_rest(tmp_path_factory, lines):
    data = b"\n".join(text.encode("cp1252" if is_stray else "utf-8") for text, is_stray in lines)
    with journal() as said:
        assert read_text(saved(tmp_path_factory.getbasetemp(), data)).split("\n") == [text for text, _ in lines]
    assert len(said.warnings) == any(is_stray and not text.isascii() for text, is_stray in lines)


def test_a_stray_byte_does_not_garble_its_own_line(tmp_path):
    assert read_text(saved(tmp_path, "Süd,25".encode() + b"\xb0")) == "Süd,25°"


@given(st.binary(max_size=30), st.sampled_from([None, "utf-8", "gbk", "utf-16"]))
def test_any_bytes_are_text_or_refused(tmp_path_factory, data, encoding):
    path = saved(tmp_path_factory.getbasetemp(), data)
    try:
        with journal(encoding):
            assert "\0" not in read_text(path).encode().decode()
    except InputError as error:
        assert error.file == path


def test_the_encoding_can_be_stated(cli, tmp_path):
    text = "id,east,north,up\nŘeka,1,2,3"
    assert layout_of(saved(tmp_path, f"# encoding: cp1250\n{text}".encode("cp1250")))[0].ids == ["Řeka"]
    (scene := tmp_path / "scene.toml").write_bytes('format = 1\n"Řeka" = 1'.encode("cp1250"))
    assert "Øeka: unknown key" in cli("trace", scene, "-o", tmp_path)[1]
    assert "Řeka: unknown key" in cli("trace", scene, "-o", tmp_path, "--encoding", "cp1250")[1]
    assert "line 2: is not utf-8 text, as was stated" in cli("trace", scene, "-o", tmp_path, "--encoding", "utf-8")[1]
    assert "--encoding: 'ansii' is no known" in cli("trace", scene, "-o", tmp_path, "--encoding", "ansii")[1]


def test_a_readers_warning_reaches_terminal_summary_and_measurement(cli, capture, tmp_path):
    (capture / "capture.toml").write_bytes(b"# at 25 \xb0C\n" + (capture / "capture.toml").read_bytes())
    status, message = cli("measure", capture, "-o", tmp_path, "--spfs", 48, "--no-report")
    (warning,) = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    assert (status, message) == (0, f"warning: {warning}\n") and "Windows-1252" in warning
    assert read_measurement(tmp_path / "measurement.h5").warnings == (warning,)
