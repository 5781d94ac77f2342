"""Files as people's software saves them read like the clean file, or are refused by name."""

import io
import struct
import zlib
from datetime import datetime
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from support import edit

from heliofringe import InputError, jobs
from heliofringe.formats.basics.files import read_text, safe_name
from heliofringe.formats.basics.times import parse_time
from heliofringe.formats.capture.capture_toml import read_capture
from heliofringe.formats.images import decode_channels
from heliofringe.formats.images.counts import camera_counts
from heliofringe.formats.tabular.csv_reading import read_csv
from heliofringe.formats.tabular.csv_writing import write_rows
from heliofringe.fringes.counts import _apparent_full_scale

COUNTS = np.random.default_rng(0).integers(0, 4096, (21, 33)).astype(np.uint16)
BYTES = (COUNTS >> 4).astype(np.uint8)


def tiff(image, **options):
    tifffile.imwrite(buffer := io.BytesIO(), image, **options)
    return buffer.getvalue()


def opencv(suffix, image, *options):
    return bytes(cv2.imencode(suffix, image, list(options))[1])


def pillow(image, kind, mode=None, **options):
    Image.fromarray(image).convert(mode).save(buffer := io.BytesIO(), kind, **options)
    return buffer.getvalue()


def packed_tiff():
    """Twelve bits to a sample, as the TIFF specification packs them."""
    bits = np.unpackbits(COUNTS.astype(">u2").view(np.uint8).reshape(21, 33, 2), axis=2)[..., 4:].reshape(21, -1)
    strip = np.packbits(bits, axis=1).tobytes()
    tags = {256: 33, 257: 21, 258: 12, 259: 1, 262: 1, 273: 8, 277: 1, 278: 21, 279: len(strip)}
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items())
    return b"II*\0" + struct.pack("<I", 8 + len(strip)) + strip + struct.pack("<H", len(tags)) + entries + bytes(4)


def with_thumbnail():
    with tifffile.TiffWriter(buffer := io.BytesIO()) as file:
        file.write(COUNTS[::4, ::4], subfiletype=1)
        file.write(COUNTS)
    return buffer.getvalue()


TWELVE_BITS = {
    "big-endian": lambda: tiff(COUNTS, byteorder=">"),
    "BigTIFF in tiles": lambda: tiff(COUNTS, bigtiff=True, tile=(16, 16)),
    "LZW": lambda: opencv(".tif", COUNTS, cv2.IMWRITE_TIFF_COMPRESSION, 5),
    "PackBits": lambda: pillow(COUNTS, "TIFF", "I;16", compression="packbits"),
    "packed": packed_tiff,
    "thumbnail": with_thumbnail,
    "left-aligned": lambda: opencv(".png", COUNTS << 4),
    "high bits repeated": lambda: tiff(COUNTS << 4 | COUNTS >> 8),
    "stretched": lambda: tiff(np.rint(COUNTS * (65535 / 4095)).astype(np.uint16)),
    "float counts": lambda: tiff(COUNTS.astype(float)),
    "float to 1": lambda: tiff((COUNTS / 4095).astype(np.float32)),
    "signed": lambda: tiff(COUNTS.astype(np.int32)),
    "RGB": lambda: opencv(".png", np.dstack([COUNTS] * 3)),
    "planes": lambda: tiff(np.array([COUNTS] * 3), photometric="rgb", planarconfig="separate"),
    "PGM": lambda: b"P5\n# camera\n33 21\n4095\n" + COUNTS.astype(">u2").tobytes(),
}
EIGHT_BITS = {
    "BMP": lambda: pillow(BYTES, "BMP", "L"),
    "RGB BMP": lambda: pillow(BYTES, "BMP", "RGB"),
    "RGBA": lambda: pillow(BYTES, "PNG", "RGBA"),
    "grey with alpha": lambda: pillow(BYTES, "PNG", "LA"),
    "palette PNG": lambda: pillow(BYTES, "PNG", "P"),
    "palette TIFF": lambda: pillow(BYTES, "TIFF", "P"),
    "white is zero": lambda: tiff(255 - BYTES, photometric="miniswhite"),
    "text PGM": lambda: opencv(".pgm", BYTES, cv2.IMWRITE_PXM_BINARY, 0),
    "in 16 bits": lambda: tiff(BYTES.astype(np.uint16) * 257),
}


@pytest.mark.parametrize("name", [*TWELVE_BITS, *EIGHT_BITS])
def test_an_image_gives_the_cameras_counts(name):
    depth, expected = (12, COUNTS) if name in TWELVE_BITS else (8, BYTES)
    data = (TWELVE_BITS | EIGHT_BITS)[name]()
    assert np.array_equal(camera_counts(decode_channels(data, Path(name)), depth), expected)


@given(st.sampled_from(sorted(TWELVE_BITS | EIGHT_BITS)), st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255))))
def test_a_damaged_header_is_read_or_refused(name, damage):
    data = bytearray((TWELVE_BITS | EIGHT_BITS)[name]())
    for place, value in damage[:4]:
        data[place] = value
    try:
        assert decode_channels(bytes(data), Path(name)).ndim == 3
    except InputError as error:
        assert error.file == Path(name)


def test_clipping_shows_whatever_the_alignment_or_colour():
    for top in (4095, 4095 << 4, 1023 << 6):
        assert _apparent_full_scale(np.array([7] + [top] * 20)) == top
    assert _apparent_full_scale(np.array([7] + [4000] * 20)) == np.inf
    assert camera_counts(np.array([[[255, 90, 30], [60, 90, 30]]], np.uint8), 8).tolist() == [[255, 60]]


def test_a_huge_image_is_refused_by_its_header():
    png = bytearray(opencv(".png", BYTES))
    png[16:24] = struct.pack(">II", 30_000, 30_000)
    png[29:33] = zlib.crc32(png[12:29]).to_bytes(4)
    huge_tiff = packed_tiff().replace(struct.pack("<HHII", 256, 4, 1, 33), struct.pack("<HHII", 256, 4, 1, 10**9))
    for data in (bytes(png), b"P5 30000 30000 255 ", huge_tiff):
        with pytest.raises(InputError, match="the limits are 160 megapixels"):
            decode_channels(data, Path("huge"))


def test_jpeg_frames_are_measured_with_a_warning(capture):
    for path in (capture / "pose1").iterdir():
        frame = (tifffile.imread(path) >> 4).astype(np.uint8)
        path.with_suffix(".jpg").write_bytes(opencv(".jpg", frame, cv2.IMWRITE_JPEG_QUALITY, 98))
    edit(capture / "capture.toml", ".tif", ".jpg")
    edit(capture / "capture.toml", "bit_depth = 12", "bit_depth = 8")
    measurement = jobs.measure(capture, spfs=48)
    assert measurement.seen.all() and measurement.warnings[0].startswith("pose1/x0_0.jpg is a JPEG")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("slash", ["\\", "\\\\"])
def test_a_description_saved_on_windows(encoding, slash, capture):
    path = capture / "capture.toml"
    text = path.read_text().replace('id = "T"', 'id = "Jülich"').replace("pose1/", f"pose1{slash}")
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_capture(capture).capture.heliostat.id == "Jülich"


def test_a_workbook_is_not_taken_for_text(tmp_path):
    (tmp_path / "layout.csv").write_bytes(b"PK\3\4\x14\0")
    with pytest.raises(InputError, match="is not a text file"):
        read_text(tmp_path / "layout.csv")


def csv_of(tmp_path, text):
    (tmp_path / "table.csv").write_bytes(text.encode("cp1252"))
    table = read_csv(tmp_path / "table.csv", ["id", "east_m"], ["group"])
    return table.texts("id"), table.numbers("east_m").tolist()


@pytest.mark.parametrize(
    "text",
    [
        "id,east_m\nÄ 1,1.5\nB,-2\n",
        "sep=;\r\nFeld, Nord\r\n\r\nEast (m);ID;Notiz\r\n1,5;Ä 1;x\r\n;;\r\n-2;B\r\n",
        "ID\tEAST_M\t\r Ä 1 \t1,5\t\r\rB\t-2,0E0\t",
        '"id", "east_m"\n"Ä 1", "1,5"\n# moved in May\n"B", "-2"',
    ],
)
def test_a_table_as_spreadsheets_save_it(text, tmp_path):
    assert csv_of(tmp_path, text) == (["Ä 1", "B"], [1.5, -2.0])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,east_m\nA,1,5", "line 2: has 3 cells, but the header has 2; decimal commas need"),
        ("id;east_m\nA;1.234,5", "line 2, column east_m: '1.234,5' is not a plain number"),
        ("id;east_m\nA;1,234\nB;1.5", "line 2, column east_m: '1,234' has a comma, but line 3 has a point"),
        ("Title\nid,est_m\nA,1", "line 2: there is no column `east_m`; is it `est_m`?"),
        ("id,east_m,groups\nA,1,near", "unknown column `groups`; did you mean `group`?"),
        ("id,east_m\nA,1\n\nB,", "line 4, column east_m: is empty"),
        ("id,east_m\nA,nan", "is not a plain number"),
        ("id,east_m\n", "no rows below the header"),
    ],
)
def test_an_ambiguous_table_is_refused(text, words, tmp_path):
    with pytest.raises(InputError) as refusal:
        csv_of(tmp_path, text)
    assert words in str(refusal.value)


@given(st.text('id east_m,;\t"\r\n1.-#\0é', max_size=40))
def test_any_text_below_a_header_is_read_or_refused(tmp_path_factory, text):
    try:
        ids, numbers = csv_of(tmp_path_factory.getbasetemp(), f"id;east_m\n{text}")
        assert len(ids) == len(numbers) and np.isfinite(numbers).all()
    except InputError as error:
        assert error.file.name == "table.csv"


@given(st.text("'=+-@<b>1;,\"./\\é", min_size=1, max_size=8))
def test_an_id_stays_text_in_tables_and_file_names(tmp_path_factory, name):
    path = tmp_path_factory.getbasetemp() / "ids.csv"
    write_rows(path, ["id", "east_m"], [[name, -1.5]])
    assert path.read_text(encoding="utf-8").splitlines()[1].lstrip('"')[0] not in "=+-@"
    assert read_csv(path, ["id", "east_m"]).texts("id") == [name]
    file = safe_name(name)
    assert (
        Path(file).name == file
        and file[0] not in ".-"
        and not set(file) & set('<>"\\=')
        and file != safe_name(name + "/")
    )


@pytest.mark.parametrize(
    "text",
    [
        "2026-06-21T12:10+02:00",
        "2026-06-21 10:10Z",
        "2026-06-21T10:10:00 UTC",
        "2026-06-21 12:10 europe/berlin",
        "2026-06-21T12:10+02:00[Europe/Berlin]",
        "2026-06-21T03:10 America/Phoenix",
    ],
)
def test_a_time_has_an_offset_or_a_named_zone(text):
    assert parse_time(text) == datetime.fromisoformat("2026-06-21T10:10Z")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2026-06-21T12:10", "needs a UTC offset or a time zone"),
        ("2026-06-21T12:10 MST", "not a time zone's full name"),
        ("2026-06-21T12:10 Europe/Berln", "did you mean Europe/Berlin"),
        ("2026-10-25T02:30 Europe/Berlin", "came twice"),
        ("2026-03-29T02:30 Europe/Berlin", "was skipped"),
        ("2026-06-21T12:10+01:00[Europe/Berlin]", "the offset is not that of"),
        ("01/02/2026 12:10 UTC", "is not a date and time"),
        ("2026-06-21 UTC", "is not a date and time"),
    ],
)
def test_no_time_zone_is_guessed(text, words):
    with pytest.raises(InputError, match=words):
        parse_time(text)
