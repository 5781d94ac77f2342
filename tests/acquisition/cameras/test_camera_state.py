"""Vendors' names and kinds of node, what the last user left on, and timing."""

import numpy as np
import pytest
from acquisition.fake_camera import OFF_ON, FakeCamera, Scene, assert_fresh

from heliofringe.errors import InputError
from heliofringe.formats.rig.rig_toml import read_profile

ON = ("Boolean", 1, None)
LEFT_ON = {
    "BinningHorizontal": ("Integer", 2, (1, 4, 1)),
    "BinningVertical": ("Enumeration", 1, {"X1": 0, "X2": 1}),
    "DecimationVertical": ("Integer", 2, (1, 2, 1)),
    "DigitalShift": ("Integer", 3, (0, 4, 1)),
    "TestPatternGeneratorSelector": ("Enumeration", 0, {"Sensor": 0, "PipelineStart": 1}),
    "TestPattern": ("Enumeration", 1, {"Off": 0, "Ramp": 1}),
    "TriggerSelector": ("Enumeration", 1, {"FrameStart": 0, "AcquisitionStart": 1}),
    "Gamma": ("Float", 2, (1, 4)),
    "ReverseX": ON,
    "AcquisitionFrameRateEnable": ON,
}
SELECTED = {"TriggerMode": "TriggerSelector", "TestPattern": "TestPatternGeneratorSelector"}
SPEEDS = {"Shutter1_25": 40_000, "Shutter1_100": 10_000, "Shutter1_250": 4_000}


def test_a_known_state_is_set_and_the_users_comes_back_even_after_a_pulled_cable(producer, connect):
    fake = FakeCamera(producer, Scene(), features=LEFT_ON, selected=SELECTED)
    fake.values |= {("TriggerMode", 1): 1, "Width": 32, "OffsetX": 8}
    users = dict(fake.values)
    camera = connect(exposure_s=0.003)
    neutral = {"BinningHorizontal": 1, "DecimationVertical": 1, "Gamma": 1, "Width": 64, ("TestPattern", 1): 0}
    neutral |= dict.fromkeys(("BinningVertical", "DigitalShift", "TestPattern", "ReverseX", ("TriggerMode", 1)), 0)
    assert {name: fake.values[name] for name in neutral} == neutral
    assert_fresh(camera, fake, 1)
    fake.faults.append("unplugged")
    camera.set_exposure(0.002)
    assert_fresh(camera, fake, 1)
    camera.close()
    assert {name: fake.values[name] for name in users} == users and not fake.running


def test_a_camera_that_is_refused_is_left_as_it_was(producer, connect):
    fake = FakeCamera(producer, Scene(), features=LEFT_ON)
    users = dict(fake.values)
    with pytest.raises(InputError, match="gain"):
        connect(gain=99)
    assert fake.values == users


@pytest.mark.parametrize(("name", "words"), [("BinningHorizontal", "stays at 2"), ("TestPattern", "stays at Ramp")])
def test_what_cannot_be_switched_off_is_named_if_it_matters(producer, connect, name, words):
    fake = FakeCamera(producer, Scene(), features=LEFT_ON)
    fake.refused = {"Gamma", name}
    with pytest.raises(InputError, match=f"{name} {words}"):
        connect()
    fake.refused = {"Gamma"}
    assert_fresh(connect(), fake, 1)


def test_limits_that_make_no_sense_do_not_end_the_process(producer, connect):
    features = {"Step": ("Integer", 0, (0, 1, 1)), "DigitalShift": ("Integer", 3, (0, 4, "Step"))}
    fake = FakeCamera(producer, Scene(), trigger=False, features=features | {"Gain": ("Integer", 3, (2, "Step", 1))})
    assert_fresh(connect(), fake, 1)


@pytest.mark.parametrize("kind", ["Category", "Command"])
def test_a_usual_name_on_another_kind_of_node_is_passed_over(producer, connect, kind):
    others = dict.fromkeys(("Gain", "ExposureTime", "Gamma", "OffsetX", "BlackLevelAuto"), (kind, 0, None))
    fake = FakeCamera(producer, Scene(), exposure="ExposureTimeAbs", gain="GainRaw", features=others)
    assert_fresh(connect(exposure_s=0.002, gain=5), fake, 1)
    assert (fake.values["GainRaw"], fake.values["ExposureTimeAbs"]) == (5, 2000)


@pytest.mark.parametrize(
    ("name", "node", "keys", "held"),
    [
        ("AcquisitionExpTime", ("Integer", 100, (1, 10**6, 1)), {}, 10_000),
        ("ExposureTime", ("Float", 1, (1, 1000), "<Unit>ms</Unit>"), {}, 10),
        ("ExposureTimeRaw", ("Integer", 100, (1, 4095, 1)), {"ExposureTimeBaseAbs": ("Float", 20, (1, 99))}, 500),
        ("Shutter", ("Enumeration", 40_000, SPEEDS), {}, 10_000),
    ],
)
def test_an_exposure_is_set_under_other_names_and_units(producer, connect, told, name, node, keys, held):
    fake = FakeCamera(producer, Scene(), trigger=False, features={"ExposureTime": None, name: node, **keys})
    assert connect(exposure_s=0.01).settings.exposure_s == pytest.approx(0.01)
    assert (fake.values[name], told) == (held, [])


def test_the_profile_names_any_node_for_exposure_and_gain(producer, connect, told):
    fake = FakeCamera(producer, Scene(), exposure="Lines", gain="Boost", trigger=False)
    for keys, words in [
        ({"exposure_s": 0.01}, "exposure_s: the camera has no ExposureTime.* exposure_node"),
        ({"gain": 3}, "gain: the camera has none of Gain, .* gain_node"),
        ({"exposure_node": "Line"}, "exposure_node: the camera has no number called Line"),
    ]:
        with pytest.raises(InputError, match=words):
            connect(**keys)
    connect().close()
    connect(exposure_node="Lines").close()
    assert ["no ExposureTime" in told[0], "no unit for Lines" in told[1]] == [True, True]
    camera = connect(exposure_node="Lines", exposure_unit_s=25e-6, exposure_s=0.01, gain_node="Boost", gain=3)
    assert (fake.values["Lines"], fake.values["Boost"], camera.settings.exposure_s, len(told)) == (400, 3, 0.01, 2)


@pytest.mark.parametrize("switch", ["AcquisitionFrameRateEnable", "AcquisitionFrameRateEnabled", None])
@pytest.mark.parametrize("declared", [True, False])
def test_a_frame_rate_limit_does_not_clip_a_long_exposure(producer, connect, switch, declared):
    features = {"AcquisitionFrameRate": ("Integer", 100, (1, 200, 1)), "Longest": ("Float", 10_000, (0, 10**6))}
    features |= {"ExposureTime": ("Float", 1000, (20, "Longest" if declared else 10**6))} | (
        {switch: ON} if switch else {}
    )
    fake = FakeCamera(producer, Scene(), trigger=False, features=features)

    def limit(name):
        values = fake.values
        values["Longest"] = 10**6 // values["AcquisitionFrameRate"] if values.get(switch, 1) else 10**6
        values["ExposureTime"] = min(values["ExposureTime"], values["Longest"])

    fake.after_write, users = limit, dict(fake.values)
    camera = connect(exposure_s=0.3)
    assert (camera.settings.exposure_s, fake.values["ExposureTime"]) == (0.3, 300_000)
    camera.close()
    assert fake.values == users


def test_an_exposure_beyond_the_cameras_range_is_told(producer, connect, told):
    FakeCamera(producer, Scene(), trigger=False)
    assert connect(exposure_s=3).settings.exposure_s == 1
    assert told == ["the camera cannot expose for 3 s, and exposes for 1 s"]


def test_an_endless_exposure_that_cannot_be_changed_is_not_waited_for(producer, connect):
    fake = FakeCamera(producer, Scene(), features={"ExposureTime": ("Float", 4 * 10**9, (20, 5 * 10**9))})
    fake.deaf = {"ExposureTime"}
    with pytest.raises(InputError, match="ExposureTime stays at 4000 s"):
        connect()


@pytest.mark.parametrize(("warm_up_s", "retries"), [(0.03, 0), (0.4, 2)])
def test_the_first_trigger_waits_until_the_stream_is_ready(producer, connect, warm_up_s, retries):
    fake = FakeCamera(producer, Scene())
    fake.warm_up_s = warm_up_s
    camera = connect(retries=retries, timeout_s=0.5)
    camera.set_exposure(0.002)  # restarts the stream
    assert_fresh(camera, fake, 1)
    assert camera.settings.trigger == "software"


def test_a_camera_that_says_when_it_is_ready_is_asked(producer, connect):
    status = {"AcquisitionStatusSelector": ("Enumeration", 0, {"FrameActive": 0, "FrameTriggerWait": 1})}
    fake = FakeCamera(producer, Scene(), features=status | {"AcquisitionStatus": ON})
    fake.warm_up_s = 0.3
    assert_fresh(connect(retries=0, timeout_s=2), fake, 1)


def test_the_profile_sets_the_link_and_any_other_node(producer, connect, tmp_path):
    features = {"GevSCPSPacketSize": ("Integer", 1500, (576, 9000, 4)), "GevSCPD": ("Integer", 0, (0, 10**5, 1))}
    features |= {"BlackLevelSelector": ("Enumeration", 0, {"Red": 0, "Blue": 1}), "BlackLevel": ("Float", 0, (0, 99))}
    features |= {"Fan": ("Enumeration", 0, OFF_ON), "DigitalShift": ("Integer", 0, (0, 4, 1)), "Led": ON}
    fake = FakeCamera(
        producer, Scene(), trigger=False, features=features, selected={"BlackLevel": "BlackLevelSelector"}
    )
    (tmp_path / "rig.toml").write_text(
        "format = 1\n[device]\npacket_size_bytes = 8190\npacket_delay_ticks = 400\nnodes = [\n"
        '{ Fan = "on", Led = false, DigitalShift = 2, BlackLevel = 5 },'
        '{ BlackLevelSelector = "Blue", BlackLevel = 7 }]'
    )
    camera = connect(**read_profile(tmp_path / "rig.toml").tables.device.model_dump())
    keys = "GevSCPSPacketSize", "GevSCPD", "Fan", "Led", "DigitalShift", "BlackLevel", ("BlackLevel", 1)
    assert [fake.values[key] for key in keys] == [8192, 400, 1, 0, 2, 5, 7]
    camera.close()
    assert [fake.values[key] for key in keys] == [1500, 0, 0, 1, 0, 0, 0]
    fake.deaf = {"Led"}
    for wanted, words in [
        ({"packet_size_bytes": 16000}, "packet_size_bytes: .* range is 576 to 9000"),
        ({"nodes": {"Fun": 1}}, "nodes, Fun: the camera has no such feature"),
        ({"nodes": {"Fan": True}}, "nodes, Fan: takes Off, On, not True"),
        ({"nodes": {"DigitalShift": 1.5}}, "takes a whole number"),
        ({"nodes": {"DigitalShift": 9}}, "nodes, DigitalShift: the camera refuses 9"),
        ({"nodes": {"Led": False}}, "reads back True"),
    ]:
        with pytest.raises(InputError, match=words):
            connect(**wanted)


@pytest.mark.parametrize(
    ("nodes", "words"), [("{ Width = 9 }", "`region_px`"), ("{ Fan = [1] }", "Fan should be"), ("3", "table")]
)
def test_wrong_nodes_in_a_profile_are_named(tmp_path, nodes, words):
    (tmp_path / "rig.toml").write_text(f"format = 1\n[device]\nnodes = {nodes}")
    with pytest.raises(InputError, match=f"nodes.*{words}"):
        read_profile(tmp_path / "rig.toml")


@pytest.mark.parametrize("name", ["Width", "PixelFormat", "PayloadSize", "AcquisitionStart", "AcquisitionStop"])
def test_a_camera_that_lacks_what_is_needed_is_refused_with_its_name(producer, connect, name):
    FakeCamera(producer, np.zeros, features={name: None})
    with pytest.raises(InputError, match=f"has no {name}"):
        connect()
