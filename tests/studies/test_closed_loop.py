"""A crew that knows only the printed sheet recants the virtual heliostat, which is then recorded and measured again."""

import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import small_night

from heliofringe import FluxSettings, jobs
from heliofringe.formats.capture.simulated import write_simulated_capture

PITCH_MM = 1.25
SUN = np.array([0.6, -0.3, 0.74]) / np.linalg.norm([0.6, -0.3, 0.74])


def measured(night, folder):
    write_simulated_capture(folder, night)
    return jobs.measure(folder, report=False, threads=1)


def follow_sheet(sheet, mirror, screws, clockwise_pushes, *, by_gauge=False):
    """Finds facets by row and column and screws by their drawn places, and moves them as printed."""
    design, normals = mirror.design, mirror.canting_normals.copy()
    for card in sheet.split('<div class="card">')[1:]:
        row, column = map(int, re.search(r"Row (\d+) from the top, column (\d+) from your left", card).groups())
        facet = row * design.grid.columns - column
        drawn = np.array(re.findall(r'<g transform="translate\((\S+) (\S+)\)">', card), float)
        # From behind, the drawing's right is the front's left; its y runs down.
        found = np.argmax(-drawn @ (screws / np.linalg.norm(screws, axis=1, keepdims=True)).T, axis=1)
        lines = re.findall(r"<b>(PUSH|PULL|leave)</b></td>" + r"<td[^>]*>([^<]*)</td>" * 3, card)
        assert sorted(found) == list(range(len(lines)))
        forward = np.zeros(len(screws))
        for screw, (action, sense, turns, millimetres) in zip(found, lines, strict=True):
            assert re.fullmatch(r"(\d+)?( \+ )?([1-7]/8)?", turns)
            travel_mm = PITCH_MM * float(sum(map(Fraction, re.findall(r"[\d/]+", turns))))
            travel_mm *= 1 if (sense == "clockwise") == clockwise_pushes else -1
            assert np.sign(travel_mm) == {"PUSH": 1, "leave": 0, "PULL": -1}[action]
            assert travel_mm == pytest.approx(float(millimetres), abs=PITCH_MM / 8 + 0.005)
            forward[screw] = 1e-3 * (float(millimetres) if by_gauge else travel_mm)
        points = Rotation.align_vectors(normals[facet], [0, 0, 1])[0].apply(np.column_stack([screws, 0 * forward]))
        moved = points + np.outer(forward, normals[facet])
        turn, strain = Rotation.align_vectors(moved - moved.mean(axis=0), points - points.mean(axis=0))
        assert strain < 3e-5
        normals[facet] = turn.apply(normals[facet])
    return replace(mirror, canting_normals=normals)


def test_on_axis_with_four_screws(tmp_path):
    night, screws = small_night(), np.array([[-0.35, 0.3], [0.35, 0.3], [0.35, -0.3], [-0.35, -0.3]])
    (tmp_path / "h.toml").write_text(
        f"format = 1\n[heliostat]\nscrews_m = {screws.tolist()}\nscrew_pitch_mm = {PITCH_MM}"
    )
    options = {"heliostat": tmp_path / "h.toml", "settings": FluxSettings(rays=100_000), "sun_direction": SUN}
    before = replace(measured(night, tmp_path / "before"), site=None)
    order = jobs.recant(before, tmp_path, report=False, **options)
    sheet = (tmp_path / "work_order.html").read_text("utf-8")
    mirror, gauged = (follow_sheet(sheet, night.mirror, screws, True, by_gauge=way) for way in (False, True))
    after = replace(measured(replace(night, mirror=mirror, seed=2), tmp_path / "after"), site=None)

    true_error, gauged_error = (each.canting_normals - mirror.design.design_normals for each in (mirror, gauged))
    gauged_error = np.linalg.norm(gauged_error, axis=1)[[step.facet for step in order.adjustments]]
    worst = [before.canting_error.max(), after.canting_error.max(), gauged_error.max()]
    print("worst, mrad: {:.3f} before, {:.3f} after, {:.3f} by gauge".format(*1e3 * np.array(worst)))
    assert worst[0] > 2e-3 and worst[2] < 1e-4
    # Eighths can tilt a facet in steps of one of them over the screws' distance, and the nearest step is taken.
    assert np.all(np.abs(true_error[:, :2]) < 0.5 * PITCH_MM / 8e3 / np.ptp(screws, axis=0) + 2e-5)
    assert np.abs(after.canting_normals - before.canting_normals)[:, :2] == pytest.approx(np.abs(order.moves), abs=3e-5)
    again = jobs.recant(after, **options)
    print(f"{order.gain.now_w:.0f} W; {order.gain.after_w:.0f} W predicted, {again.gain.now_w:.0f} W reached")
    assert again.adjustments == []
    assert again.gain.now_w - order.gain.now_w == pytest.approx(order.gain.gain_w, rel=0.03)
    assert (order.omitted("near_goal"), order.omitted("too_small")) == ([5], [7])
    assert np.flatnonzero(~jobs.difference(before, after).moved).tolist() == [4, 6]


def test_off_axis_with_three_screws_and_no_centre_facet(tmp_path):
    night, screws = small_night(2, 3, pixels=(220, 340)), np.array([[-0.4, 0.1], [0.3, 0.35], [0.2, -0.4]])
    (tmp_path / "h.toml").write_text(
        f"format = 1\n[heliostat]\nscrews_m = {screws.tolist()}\nscrew_pitch_mm = {PITCH_MM}"
    )
    options = {"goal": "off-axis", "sun_direction": SUN, "clockwise": "pulls", "heliostat": tmp_path / "h.toml"}
    before = replace(measured(night, tmp_path / "before"), site=None)
    jobs.recant(before, tmp_path, report=False, settings=FluxSettings(rays=10_000), **options)
    mirror = follow_sheet((tmp_path / "work_order.html").read_text("utf-8"), night.mirror, screws, False, by_gauge=True)
    after = measured(replace(night, mirror=mirror, seed=2), tmp_path / "after")

    # Every facet must now bisect the sun and its own way to the target's centre.
    normal = SUN - after.centre_m / np.linalg.norm(after.centre_m)
    normal /= np.linalg.norm(normal)
    right = np.cross([0, 0, 1], normal) / np.hypot(*normal[:2])
    axes = np.array([right, np.cross(normal, right), normal])
    ways = -(after.centre_m + mirror.design.facet_centres_m @ axes)
    bisectors = SUN + ways / np.linalg.norm(ways, axis=1, keepdims=True)
    bisectors /= np.linalg.norm(bisectors, axis=1, keepdims=True)
    first, second = (
        np.linalg.norm(state.canting_normals @ axes - bisectors, axis=1).max() for state in (before, after)
    )
    print(f"worst, mrad: {1e3 * first:.3f} before, {1e3 * second:.3f} after")
    assert first > 2e-3
    assert second < 1e-4
