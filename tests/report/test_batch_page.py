import numpy as np
from report.browser import run_in_browser

from heliofringe.report.batch_report import batch_page
from heliofringe.studies.campaign import Batch, BatchEntry, ranked

HOSTILE = "<img src=x onerror=alert(1)>"


def plant(count=10_000):
    """Invented figures. Every thousandth heliostat is not measured."""
    gains = np.random.default_rng(0).permutation(count) * 0.5 - 100
    entries = [
        BatchEntry(
            capture=f"group{number // 20}",
            status="failed" if number % 1000 == 999 else "measured",
            id=HOSTILE if number == 7 else f"H{number}",
            subfolder=f"H{number}",
            taken="2026-03-01T23:10:05-07:00",
            centre_m=(10.0 * (number % 100) + 5 * (number // 100 % 2), 80 + 12.0 * (number // 100), 0.0),
            recoverable_w=None if number % 1000 == 999 else 2 * gains[number],
            power_now_w=20_000.0,
            receiver_width_m=3.0,
            canting_error_rms_mrad=None if number == 5 else number / 100,
            slope_error_mrad=1.0,
            coverage=0.99,
            acceptance=None if number % 1000 == 999 else "fail" if number % 10 == 0 else "pass",
            order_steps=12 if number % 10 == 0 else None,
            messages=("It was hidden.",) * (number % 1000 == 999),
        )
        for number in range(count)
    ]
    return Batch(ranked(entries), ())


SCRIPT = """
    const table = document.querySelector("[data-name=heliostats]"), heads = [...table.tHead.rows[0].cells];
    const column = (start) => heads.findIndex((head) => head.textContent.startsWith(start));
    const shown = () => [...table.querySelectorAll("tbody :not([hidden]) td:first-child")].map((td) => td.textContent);
    const type = (input, value) => ((input.value = value), input.dispatchEvent(new Event("input")), shown());
    const sort = (start) => (heads[column(start)].querySelector("button").click(), shown());
    const filter = (start, value) => type(table.tHead.querySelectorAll("input")[column(start)], value);
    const seen = { first: shown(), dot: pointAt(document.querySelector('a[href$="/H7/report.html"] circle')) };
    seen.cross = pointAt(document.querySelector('[data-row="missing 0"]'));
    seen.rising = sort("canting"), seen.falling = sort("canting");
    seen.losing = sort("recoverable"), seen.named = sort("heliostat");
    seen.above = filter("canting", ">99.5"), seen.both = filter("limits", "fail");
    seen.lit = document.querySelectorAll("a[data-row]:not(.dimmed)").length;
    filter("limits", ""), seen.range = filter("canting", "1..1.02"), filter("canting", "");
    table.closest("section").querySelector("button.tools").click(), seen.more = shown().length;
    seen.found = type(table.closest("section").querySelector("[type=search]"), "h987 group493");
    return seen;
"""


def test_ten_thousand_rows_sort_filter_and_answer_the_map_in_a_real_browser(tmp_path):
    batch = plant()
    page = batch_page(batch)
    seen = run_in_browser(page, SCRIPT, tmp_path)
    assert "<img" not in page and seen["first"] == [entry.id for entry in batch.entries[:300]]
    assert seen["dot"][0] == HOSTILE and seen["dot"][seen["dot"].index("canting error, RMS (mrad)") + 1] == "0.07"
    assert seen["cross"][-1] == "It was hidden."
    assert seen["rising"][:6] == ["H0", "H1", "H2", "H3", "H4", "H6"] and seen["falling"][:2] == ["H9998", "H9997"]
    assert seen["losing"][0] == batch.entries[-11].id and seen["named"][9:12] == ["H9", "H10", "H11"]
    assert len(seen["above"]) == 48 and seen["both"] == ["H9960", "H9970", "H9980", "H9990"] and seen["lit"] == 4
    assert seen["range"] == ["H100", "H101", "H102"] and seen["more"] == 1200
    assert seen["found"] == [f"H987{digit}" for digit in range(10)]
