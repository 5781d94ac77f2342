"""Mono, Bayer, RGB and YUV frames, from the wire to grey counts."""

import numpy as np
import pytest
from acquisition.fake_camera import FakeCamera, Scene, assert_fresh
from acquisition.wire import YUV_ORDERS, bits_of, on_the_wire

from heliofringe.acquisition.cameras.pixel_formats import best_first, layout_of, unpack
from heliofringe.acquisition.exposure import peak, settle_exposure
from heliofringe.errors import InputError

MONO = [f"Mono{kind}" for kind in "8 10 10p 10Packed 12 12p 12Packed 14 14p 16".split()]  # noqa: SIM905
BAYER = ["BayerRG8", "BayerGR10p", "BayerGB10Packed", "BayerBG12", "BayerRG12p", "BayerGR12Packed", "BayerRG16"]
RGB = ["RGB8", "RGB8Packed", "BGR8", "BGRA8Packed", "RGB12Packed", "RGB10p"]
TINT = np.array([0.55, 1.0, 0.45])


def ramp(bits, top=0.9):
    y, x = np.indices((48, 64))
    return (2**bits - 1) * top * (0.3 + 0.7 * (x + y) / 110)


def through_the_wire(counts, name, padding=0):
    return unpack(on_the_wire(np.rint(counts).astype(np.uint16), name, padding), layout_of(name), 64, 48, padding)


@pytest.mark.parametrize("padding", [0, 5])
@pytest.mark.parametrize("name", MONO)
def test_every_mono_format_arrives_exact_with_or_without_padding(name, padding):
    counts = Scene(bits_of(name)).counts
    assert np.array_equal(through_the_wire(counts, name, padding).grey, counts)
    assert unpack(on_the_wire(counts, name, padding)[:-1], layout_of(name), 64, 48, padding) is None


def test_packed_formats_are_read_as_harvesters_reads_those_that_it_knows(producer):
    from harvesters.util.pfnc import Dictionary

    data = np.random.default_rng(0).integers(256, size=120, dtype=np.uint8)
    for name, count in (("Mono10p", 96), ("Mono12p", 80), ("Mono12Packed", 80)):
        theirs = Dictionary.get_proxy(symbolic=name).expand(data)
        assert np.array_equal(unpack(data.tobytes(), layout_of(name), count, 1, 0).grey[0], theirs)


@pytest.mark.parametrize("name", [*BAYER, *RGB, *YUV_ORDERS])
def test_a_tinted_scene_gives_a_grey_in_proportion_and_a_clipped_colour_clips_it(name):
    bits, inner = bits_of(name), np.s_[2:-2, 2:-2]
    picture = through_the_wire(ramp(bits)[..., None] * TINT, name, padding=3)
    weights = [0.25, 0.5, 0.25] if name in BAYER else [1 / 3] * 3 if name in RGB else [0.299, 0.587, 0.114]
    share = TINT @ ([0.2126, 0.7152, 0.0722] if "709" in name else weights)
    assert picture.grey[inner] == pytest.approx(share * ramp(bits)[inner], abs=1.2)
    assert picture.colour_peak == pytest.approx(1 / share, abs=0.07)

    full_scale, bright = 2**bits - 1, ramp(bits, 1.3)
    clipped = through_the_wire((bright[..., None] * TINT).clip(0, full_scale), name).grey == full_scale
    assert clipped[bright > 1.03 * full_scale].all() and not clipped[bright < 0.9 * full_scale].any()


def test_the_best_format_is_the_one_that_hides_least():
    colour = [
        "Mono8",
        "YUV422Packed",
        "RGB8Packed",
        "BayerRG8",
        "BayerRG12Packed",
        "BayerRG12",
        "Coord3D_C16",
        "Mono8s",
    ]
    assert best_first(colour) == ["BayerRG12", "BayerRG12Packed", "BayerRG8", "Mono8", "RGB8Packed", "YUV422Packed"]
    assert best_first(["Mono8", "Mono16", "Mono10Packed", "Mono12p"]) == ["Mono12p", "Mono10Packed", "Mono16", "Mono8"]


@pytest.mark.parametrize("name", ["Mono10Packed", "Mono14p"])
def test_a_camera_with_only_a_packed_format_records(producer, connect, name):
    fake = FakeCamera(producer, Scene(bits_of(name)), formats=(name,), trigger=False)
    fake.padding = 5
    assert_fresh(camera := connect(), fake, 1)
    assert camera.settings.full_scale == 2 ** bits_of(name) - 1


@pytest.mark.parametrize("name", ["BayerRG12p", "RGB8Packed", "YUV422Packed"])
def test_a_colour_camera_is_exposed_for_its_strongest_colour(producer, connect, name):
    bits = bits_of(name)

    def scene(exposure_s):
        return (ramp(bits, exposure_s / 0.01)[..., None] * TINT).clip(0, 2**bits - 1).astype(np.uint16)

    FakeCamera(producer, scene, formats=(name,), trigger=False)
    camera = connect()
    settle_exposure(camera, lambda: peak(camera.grab()), 1.0)
    assert camera.settings.exposure_s == pytest.approx(0.008, rel=0.08)


@pytest.mark.parametrize(
    ("formats", "asked", "words"),
    [(("Coord3D_C16",), None, "PixelFormat offers Coord3D_C16, and a Mono"), (("Mono8",), "Mono12", "among Mono8")],
)
def test_a_format_that_cannot_be_used_is_refused(producer, connect, formats, asked, words):
    FakeCamera(producer, Scene(), formats=formats)
    with pytest.raises(InputError, match=f"pixel_format: .*{words}"):
        connect(pixel_format=asked)
