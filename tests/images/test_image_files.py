"""Tags, mosaics and raw files, against Pillow, LibRaw's own rendering and closed forms."""

import io
import struct
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import rawpy
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from image_files import STORED, dng, mosaic, tagged
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from heliofringe import InputError
from heliofringe.formats.images import decode_image, decode_picture, decode_tags, encode_tiff, raw
from heliofringe.formats.images.colour import colour_to_grey, is_mosaic, mosaic_to_grey
from heliofringe.formats.images.counts import camera_counts
from heliofringe.geometry.orientation import BY_EXIF

Y, X = np.mgrid[:48, :72]
RAMP = (20 + 2 * X + Y).astype(np.uint8)
LIGHT = 30.0 * RAMP
NAME = Path("photo")
X_TRANS = "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"


def shown(data):
    return decode_tags(data, NAME).orientation.image(decode_image(data, NAME))


@pytest.mark.parametrize("orientation", STORED)
def test_a_photo_is_shown_as_pillow_shows_it(orientation):
    for kind, options in [("PNG", {}), ("JPEG", {"quality": 98}), ("TIFF", {}), ("TIFF", {"compression": "tiff_lzw"})]:
        data = tagged(STORED[orientation](RAMP), kind, orientation, options)
        assert shown(data) == pytest.approx(RAMP.astype(float), abs=2 * (kind == "JPEG"))
    assert np.array_equal(
        ImageOps.exif_transpose(Image.open(io.BytesIO(tagged(STORED[orientation](RAMP), "PNG", orientation)))), RAMP
    )
    view, stored = BY_EXIF[orientation], STORED[orientation](RAMP)
    x, y = view.stored_pixels(np.array([5.0, 9.0]), stored.shape).astype(int)
    assert stored[y, x] == RAMP[9, 5]


@pytest.mark.parametrize("orientation", STORED)
def test_a_raw_file_is_shown_as_libraw_renders_it(orientation):
    data = dng(512 + mosaic(STORED[orientation](LIGHT)), orientation=orientation)
    ours = shown(data)
    assert ours[2:-2, 2:-2] == pytest.approx(0.75 * LIGHT[2:-2, 2:-2], rel=0.003)
    with rawpy.imread(io.BytesIO(data)) as file:
        assert np.corrcoef(ours.ravel(), file.postprocess(gamma=(1, 1))[..., 1].ravel())[0, 1] > 0.99


@pytest.mark.parametrize(
    ("order", "counts", "share"),
    [
        ("GBRG", mosaic(LIGHT, "GBRG"), 0.75),
        (X_TRANS, mosaic(LIGHT, X_TRANS), 7 / 9),
        ("", LIGHT, 1),
        ("", LIGHT[..., None] * [0.5, 1, 0.3], 0.6),
    ],
)
def test_every_kind_of_sensor_gives_its_light_above_black(order, counts, share):
    grey = decode_image(dng(256 + counts, order=order, black=256), NAME)
    assert grey[2:-2, 2:-2] == pytest.approx(share * LIGHT[2:-2, 2:-2], rel=0.02)


def test_a_raw_file_is_cropped_as_its_camera_says_and_clips_at_its_white_level():
    crop = [(50719, "H", 2, (6, 4)), (50720, "H", 2, (60, 40))]
    picture = decode_picture(dng(np.minimum(512 + mosaic(LIGHT), 5000), white=5000, tags=crop), Path("a.DNG"))
    counts, light = camera_counts(picture.channels, 14, picture.full_scale), LIGHT[4:44, 6:66]
    assert counts[2:-2, 2:20] == pytest.approx(0.75 * light[2:-2, 2:20], rel=0.003)
    assert picture.full_scale == 4488 and np.all(counts[light > 4600] == 8191)


def test_a_preview_is_never_read_in_place_of_the_image(monkeypatch):
    with tifffile.TiffWriter(buffer := io.BytesIO()) as file:
        file.write(RAMP[::4, ::4], subifds=1)
        file.write(RAMP)
    assert np.array_equal(decode_image(buffer.getvalue(), NAME), RAMP)
    monkeypatch.setitem(sys.modules, "rawpy", None)
    for data, name in [(dng(LIGHT), "renamed.tif"), (buffer.getvalue(), "a.NEF"), (b"\0\0\0\x18ftypcrx ", "a")]:
        with pytest.raises(InputError, match=r"raw file.*heliofringe\[raw\]"):
            decode_image(data, Path(name))


def test_huge_and_truncated_raw_files_are_refused_by_their_headers(monkeypatch, capfd):
    data = dng(LIGHT)
    huge = data.replace(struct.pack("<HHII", 256, 4, 1, 72), struct.pack("<HHII", 256, 4, 1, 60_000))
    for spoilt, words in [(huge, "60000 × 48 px; the limits"), (data[:-2000], "truncated"), (b"IIRO" * 99, "LibRaw")]:
        with pytest.raises(InputError, match=words):
            decode_image(spoilt, NAME)
    monkeypatch.setattr(raw, "MOST_BYTES", 1000)
    with pytest.raises(InputError, match="a raw file's limit"):
        decode_image(data, NAME)
    assert capfd.readouterr().err == ""


def profile(curve):
    return bytes(128) + struct.pack(">I4sII", 1, b"kTRC", 144, len(curve)) + curve


def srgb_chunk():
    (chunks := PngImagePlugin.PngInfo()).add(b"sRGB", b"\0")
    return {"pnginfo": chunks}


SRGB_PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.mark.parametrize(
    ("kind", "options", "exif", "gamma"),
    [
        ("JPEG", {}, {}, None),
        ("JPEG", {}, {"ColorSpace": 1}, "srgb"),
        ("JPEG", {}, {"ColorSpace": 65535}, None),
        ("PNG", srgb_chunk(), {}, "srgb"),
        *[(kind, {"icc_profile": SRGB_PROFILE}, {}, "srgb") for kind in ("JPEG", "PNG", "TIFF")],
        ("TIFF", {"icc_profile": profile(b"curv" + bytes(8))}, {"ColorSpace": 1}, 1.0),
        ("JPEG", {"icc_profile": profile(b"curv" + struct.pack(">4xIH", 1, 563))}, {}, 2.2),
    ],
)
def test_the_tone_curve_is_the_one_that_the_photo_states(kind, options, exif, gamma):
    assert decode_tags(tagged(RAMP, kind, 1, options, **exif), NAME).gamma == gamma


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF"])
@pytest.mark.parametrize(
    ("time", "offset", "taken"),
    [
        ("2026:03:20 12:30:00", "-07:00", "2026-03-20T12:30:00-07:00"),
        ("2026:03:20 12:30:00", "   :  ", "2026-03-20T12:30:00"),
        ("0000:00:00 00:00:00", "+01:00", None),
    ],
)
def test_the_time_is_the_one_that_the_photo_states(kind, time, offset, taken):
    found = decode_tags(tagged(RAMP, kind, DateTimeOriginal=time, OffsetTimeOriginal=offset), NAME).taken
    assert (found and found.isoformat()) == taken


def test_a_recorded_frame_was_taken_in_the_middle_of_its_exposures():
    data = encode_tiff(RAMP, {"began": "2026-03-20T12:30:00+00:00", "ended": "2026-03-20T12:30:04+00:00"})
    assert decode_tags(data, NAME).taken == datetime.fromisoformat("2026-03-20T12:30:02Z")


EXIF = {"DateTimeOriginal": "2026:03:20 12:30:00", "OffsetTimeOriginal": "-07:00", "ColorSpace": 1}
FILES = [
    dng(LIGHT),
    *(tagged(RAMP, kind, 6, {"icc_profile": SRGB_PROFILE}, **EXIF) for kind in ("JPEG", "PNG", "TIFF")),
]


@given(
    st.sampled_from(FILES), st.lists(st.tuples(st.integers(0, 1200), st.integers(0, 255)), max_size=12), st.booleans()
)
def test_a_damaged_file_is_read_or_refused_by_name(data, damage, cut):
    spoilt = bytearray(data)
    for place, value in damage:
        spoilt[place % len(data)] = value
    spoilt = bytes(spoilt[: len(data) // (1 + cut)])
    try:
        assert decode_tags(spoilt, NAME).orientation in BY_EXIF.values()
        assert np.isfinite(decode_image(spoilt, NAME)).all()
    except InputError as error:
        assert error.file == NAME


@given(st.sampled_from(["RGGB", "BGGR", "GRBG", "GBRG"]), st.floats(0, 0.85), st.floats(0, 0.85), st.integers(0, 1))
def test_any_mosaic_is_recognised_and_gives_even_grey_in_place(order, red, blue, odd):
    light = LIGHT[odd:, odd:]
    counts = np.random.default_rng(0).normal(mosaic(light, order, {"R": red, "G": 1, "B": blue}), 3)
    assert is_mosaic(counts[None])
    grey = mosaic_to_grey(counts, None)
    assert grey[2:-2, 2:-2] == pytest.approx((2 + red + blue) / 4 * light[2:-2, 2:-2], abs=8)
    assert not is_mosaic(grey[None])


def test_noise_gaps_and_uneven_rows_are_no_mosaic():
    gaps, rows = LIGHT * (X % 12 > 0) * (Y % 12 > 0), LIGHT * (1 + 0.03 * (Y % 2))
    noise = np.random.default_rng(0).random(LIGHT.shape)
    assert not any(is_mosaic(image[None]) for image in (gaps, rows, noise, 0 * noise, noise[:1, :1]))


@pytest.mark.parametrize("full_scale", [255, 4095, None])
def test_one_clipped_colour_clips_the_pixel(full_scale):
    light = 1.5 * RAMP
    colours, sites = (
        np.minimum(each, 255).astype(np.uint8) for each in (light[..., None] * [0.5, 1, 0.4], mosaic(light))
    )
    for grey in (colour_to_grey(colours, full_scale), mosaic_to_grey(sites, full_scale)):
        assert np.all(grey[light > 258] == 255) and np.all(grey[light < 248] < 200)
