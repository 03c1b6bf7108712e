"""In Chromium: the built book's interactive figures, enlargements, downloads and folds."""

import re

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.release


def explorer(page, book, name):
    page.goto(f"{book}/book/{name}.html")
    if page.locator("figure").get_by_text("Missing:").count():
        pytest.skip("the book was built without the real cell")
    page.locator(".explorer.live").scroll_into_view_if_needed()


def model(page, name, expression):
    return page.evaluate(f"Bokeh.documents[0].get_model_by_name({name!r}).{expression}")


def stated_width(page, members):
    readout = page.locator(".explorer").get_by_text(f"The spread of {members} members").inner_text()
    return float(re.search(r"[\d.]+(?= nA)", readout)[0])


def download(page, table):
    with page.expect_download() as started:
        page.click(f"#tab-{table} a[download]")
    assert started.value.suggested_filename == f"{table}.csv"
    return pd.read_csv(started.value.path(), index_col=0)


def test_slider_moves_the_estimates_and_the_spread_as_the_tables_say(book, page):
    page.goto(f"{book}/book/appendix_tables.html")
    spreads, estimates = download(page, "case1-band"), download(page, "case1-parameters")
    widths = spreads.query("quantity == 'width'")["mean"]
    slopes = estimates.query("protocol == 'd5' and parameter == 'p2'")["mean"]
    explorer(page, book, "case_1")
    for factor in 0.25, 0.5, 1, 2, 4:
        page.get_by_text(f"factor λ {factor:.2f}").wait_for()
        assert stated_width(page, 5) == pytest.approx(widths[factor], abs=0.001)
        drawn = model(page, "estimate d5", "data_source.data.y[0]")
        assert drawn == pytest.approx(slopes[factor])
        for _ in range(4):
            page.get_by_role("slider").press("ArrowRight")


def test_the_front_page_has_one_slider_which_closes_the_spread_on_the_truth(book, page):
    explorer(page, book, "index")
    figure = page.locator(".explorer")
    assert figure.locator("input, button, .bk-tool-icon").count() == 1
    assert figure.bounding_box()["height"] < 420

    def widths():
        """As stated, as drawn, and the furthest that the spread's top is from the truth."""
        stated = re.search(r"[\d.]+(?= nA)", figure.get_by_text("nA wide").inner_text())[0]
        times, lower, upper, truth = (
            np.array(model(page, "curves", f"data.{name}.join()").split(","), float)
            for name in ("t", "lower", "upper", "truth")
        )
        drawn = np.trapezoid(upper - lower, times) / np.ptp(times)
        assert float(stated) == pytest.approx(drawn, abs=0.002)
        return drawn, np.abs(upper - truth).max()

    wrong = widths()
    figure.get_by_role("slider").fill("8")
    figure.get_by_text("none: the model is right").wait_for()
    assert np.all(np.array(widths()) < np.array(wrong) / 10)


@pytest.mark.parametrize("name", ["case_2", "real_cell"])
def test_dragging_zooms_and_members_switch_off(book, page, name):
    explorer(page, book, name)
    members = 5 if name == "case_2" else 3
    whole = stated_width(page, members)
    page.locator(".explorer").get_by_role("checkbox").nth(2).uncheck()
    assert stated_width(page, members - 1) < 0.9 * whole

    def seen():
        return model(page, "currents", "x_range.end") - model(page, "currents", "x_range.start")

    before, plot = seen(), page.locator(".explorer .bk-events").last
    plot.scroll_into_view_if_needed()
    box = plot.bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 200, steps=5)
    page.mouse.up()
    assert seen() < before / 4
    page.locator(".explorer").locator(".bk-btn").last.click()
    assert seen() > 8000


@pytest.mark.parametrize("name", ["index", "case_1", "case_2"])
def test_a_picture_stands_in_without_javascript_and_in_print(book, page, name):
    explorer(page, book, name)
    picture = page.locator(".explorer img")
    assert not picture.is_visible()
    page.emulate_media(media="print")
    assert picture.is_visible() and len(picture.get_attribute("alt")) > 40
    plain = page.context.browser.new_page(java_script_enabled=False)
    plain.goto(page.url)
    assert plain.locator(".explorer img").is_visible()


@pytest.mark.parametrize("width", [390, 1280])
def test_a_figure_enlarges_and_closes(book, page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(f"{book}/book/methods.html")
    small = page.locator("article figure img").first
    small.click()
    assert page.locator("dialog img").bounding_box()["width"] > 1.5 * small.bounding_box()["width"]
    page.get_by_role("button", name="Close", exact=True).click()
    page.locator("dialog img").wait_for(state="detached")


def test_a_download_has_the_table_unrounded(book, page):
    page.goto(f"{book}/book/case_2.html")
    table = download(page, "case2")
    shown = page.locator("#tab-case2 tbody tr").first.locator("td").all_inner_texts()
    width = table.loc[shown[0], "width (nA)"]
    assert f"{width:.3g}" == shown[1] and width != float(shown[1])


def test_a_solution_unfolds_with_its_code(book, page):
    page.goto(f"{book}/book/case_1.html", wait_until="networkidle")
    solution = page.locator(".solution").first
    folded = solution.bounding_box()["height"]
    solution.locator(".admonition-title").click()
    page.wait_for_function("document.querySelector('.solution').offsetHeight > 200")
    assert folded < 80 and solution.locator(".cell_input").is_visible()


def test_slider_moves_the_block_and_lengthens_the_beats(book, page):
    explorer(page, book, "heart_cell")

    def state():
        text = page.locator(".explorer").get_by_text("The members give an APD90").inner_text()
        least, greatest, true = map(float, re.findall(r"(?<!APD)\b\d+", text)[:3])
        times, voltages = (
            np.array(model(page, "curves", f"data.{k}.map(x => [...x]).at(-1)"))
            for k in ("xs", "ys")
        )
        assert least < true < greatest
        assert times[voltages > -73].max() == pytest.approx(true, abs=5)  # the drawn truth
        return true

    half = state()
    for _ in range(5):
        page.get_by_role("slider").press("ArrowLeft")
    page.get_by_text("Block 0%").wait_for()
    assert state() < half - 30
