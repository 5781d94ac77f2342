import hashlib
import json
import shutil
import tomllib
from contextlib import suppress
from pathlib import Path

import cv2
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SAMPLE

import heliofringe
from heliofringe import InputError, jobs, read_measurement
from heliofringe.formats.basics import files
from heliofringe.formats.basics.toml_text import dump_toml
from heliofringe.formats.images import decode_image, encode_png, encode_tiff
from heliofringe.formats.results.measurement_h5 import write_measurement

IMAGE = np.random.default_rng(0).integers(0, 4096, (20, 30), np.uint16)


def contents(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: found.update({name: item[()]}) if isinstance(item, h5py.Dataset) else None)
    return found


def test_a_measurement_survives_being_read_and_written(sample_file, tmp_path):
    write_measurement(tmp_path / "again.h5", read_measurement(sample_file))
    np.testing.assert_equal(contents(tmp_path / "again.h5"), contents(sample_file))


def test_a_measurement_states_version_units_settings_and_inputs(sample_file):
    with h5py.File(sample_file) as file:
        assert (file.attrs["format"], file.attrs["software_version"]) == (2, heliofringe.__version__)
        assert [file[name].attrs["units"] for name in ("surfaces/z_m", "surfaces/slope_x")] == ["m", "1"]
        provenance = json.loads(file["provenance"][()])
    assert provenance["settings"] == {"spfs": 144, "integration": "least-squares"}
    assert len(provenance["input_sha256"]) == 49
    for name, digest in provenance["input_sha256"].items():
        assert hashlib.sha256((SAMPLE / "capture" / name).read_bytes()).hexdigest() == digest


@pytest.mark.parametrize("damage", ["newer", "truncated", "flipped bit", "missing dataset"])
def test_a_measurement_that_cannot_be_read_whole_is_refused(damage, sample_file, tmp_path):
    path, data = Path(shutil.copy(sample_file, tmp_path)), bytearray(sample_file.read_bytes())
    with h5py.File(path, "r+") as file:
        data[file["surfaces/slope_x"].id.get_chunk_info(3).byte_offset + 100] ^= 1
        if damage == "newer":
            file.attrs["format"] = 3
        if damage == "missing dataset":
            del file["target/normal"]
    if damage in ("truncated", "flipped bit"):
        path.write_bytes(data[: len(data) // 2] if damage == "truncated" else data)
    with pytest.raises(InputError, match=r"measurement\.h5: .*(newer|damaged|target/normal)"):
        read_measurement(path)


def test_an_export_cannot_replace_its_measurement(sample_file):
    with pytest.raises(InputError, match="the measurement itself"):
        jobs.export(sample_file, sample_file)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    files.write_text(tmp_path / "result", "old")
    with pytest.raises(KeyboardInterrupt), files.atomic(tmp_path / "result") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result", "old")]


def test_an_import_never_replaces_other_frames(tmp_path):
    files.write_new_files(tmp_path, {"frame": b"raw"})
    with pytest.raises(InputError, match="exists already"):
        files.write_new_files(tmp_path, {"another": b"new", "frame": b"different"})
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"raw"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_may_carry_a_byte_order_mark(encoding, tmp_path):
    (tmp_path / "file").write_text("Jülich", encoding=encoding)
    assert files.read_text(tmp_path / "file") == "Jülich"


@pytest.mark.parametrize(
    "encode",
    [
        encode_tiff,
        encode_png,
        lambda image: encode_png(np.dstack([image] * 3)),
        lambda image: bytes(cv2.imencode(".tif", image)[1]),
    ],
    ids=["zip", "png", "grey as colour", "lzw"],
)
def test_images_keep_their_counts(encode):
    assert np.array_equal(decode_image(encode(IMAGE), Path("image")), IMAGE)


@pytest.mark.parametrize("encode", [encode_tiff, encode_png])
def test_an_image_cut_anywhere_is_refused_quietly(encode, capfd):
    data = encode(IMAGE)
    for length in range(0, len(data), 7):
        with pytest.raises(InputError):
            decode_image(data[:length], Path("image"))
    assert capfd.readouterr().err == ""


@given(st.integers(0, 1200), st.integers(1, 255))
def test_a_changed_byte_in_a_png_never_gives_other_counts(place, change):
    data = bytearray(encode_png(IMAGE))
    data[place % len(data)] ^= change
    with suppress(InputError):
        assert np.array_equal(decode_image(bytes(data), Path("image")), IMAGE)


@given(st.text(), st.floats(allow_nan=False))
def test_written_toml_reads_back(text, number):
    document = {"format": 1, "table": {"id": text, "rows": [[number, 1.5]] * 20}, "poses": [{"lit": True}] * 2}
    assert tomllib.loads(dump_toml(document)) == document


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"camera": "display_rectangular.h5"}, "display_rectangular.h5: Camera/intrinsic_mat: this dataset is missing"),
        ({"display": "Facet_NSTTF.json"}, "Facet_NSTTF.json: is truncated, damaged, or not an HDF5 file"),
        ({"facet": "Ensemble_lab_6x4.json"}, "Ensemble_lab_6x4.json: v_facet_corners"),
    ],
)
def test_a_wrong_sofast_file_is_named(wrong, words, cli, data, tmp_path):
    names = {
        "camera": "camera_sofast_downsampled.h5",
        "display": "display_distorted_2d.h5",
        "orientation": "spatial_orientation.h5",
        "facet": "Facet_NSTTF.json",
    }
    options = [part for key, name in (names | wrong).items() for part in (f"--{key}", data / "sofast" / name)]
    status, message = cli("import", "sofast", data / "sofast" / "measurement_facet.h5", *options, "-o", tmp_path)
    assert status == 2 and words in message
    assert not any(tmp_path.iterdir())
