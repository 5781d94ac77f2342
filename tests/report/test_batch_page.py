from dataclasses import replace

from batch_pages import HOSTILE, invented_plant

from heliofringe.report.plant.batch_report import batch_page

TABLE = "[data-name=heliostats]"


def test_ten_thousand_rows_sort_filter_and_answer_the_map_in_a_real_browser(chromium):
    batch = invented_plant()
    chromium.open(page := batch_page(batch))
    headings = chromium.texts(f"{TABLE} th")
    canting, limits = (headings.index(name) + 1 for name in ("canting error, RMS (mrad)", "limits"))

    def shown():
        return chromium.texts(f"{TABLE} tbody :not([hidden]) td:first-child")

    def sorted_by(column):
        chromium.click(f"{TABLE} th:nth-child({column})")
        return shown()

    def filtered(column, text):
        chromium.type(f"{TABLE} td:nth-child({column}) input", text)
        return shown()

    assert "<img" not in page and shown() == [entry.id for entry in batch.entries[:300]]
    dot = chromium.point('a[href$="/H7/report.html"] circle')
    assert dot[0] == HOSTILE and dot[dot.index("canting error, RMS (mrad)") + 1] == "0.07"
    assert chromium.point('[data-row="missing 0"]')[-1] == "It was hidden."

    assert sorted_by(headings.index("recoverable (W)") + 1)[0] == batch.entries[-11].id
    assert sorted_by(canting)[:6] == ["H0", "H1", "H2", "H3", "H4", "H6"]  # H5 has no figure
    assert sorted_by(canting)[:2] == ["H9998", "H9997"]
    assert len(filtered(canting, ">99.5")) == 48
    assert filtered(limits, "fail") == ["H9990", "H9980", "H9970", "H9960"]
    assert len(chromium.texts("a[data-row]:not(.dimmed)")) == 4
    filtered(canting, "0.8..1.1")
    assert sorted_by(1) == ["H80", "H90", "H100", "H110"]
    chromium.type("[type=search]", "group5 h11")
    assert shown() == ["H110"]


def test_a_failed_capture_with_a_mistyped_place_is_left_off_the_map():
    batch = invented_plant(3)
    lost = [replace(batch.entries[0], status="failed", rank=None, centre_m=(0, north, 0)) for north in (95, 95_000)]
    page = batch_page(replace(batch, entries=batch.entries + lost))
    assert 'data-row="missing 0"' in page and 'data-row="missing 1"' not in page


def test_rows_beyond_the_first_are_shown_on_request(chromium):
    chromium.open(batch_page(invented_plant(320)))
    chromium.click("button.tools")
    assert len(chromium.texts(f"{TABLE} tbody tr:not([hidden])")) == 320
