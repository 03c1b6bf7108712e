"""Searching and reading the built book by keyboard, by mouse and by finger.

The tests that take `tab` run in Firefox too, so they use only the methods that `firefox.Page` has.
"""

import re
import time
from urllib.parse import quote

import pytest
from serving import browser_page

pytestmark = pytest.mark.release
PHONE = {"viewport": {"width": 375, "height": 700}, "is_mobile": True, "has_touch": True}
# Like querySelectorAll, but also inside Bokeh's shadow roots.
ALL = """const all = (selector, root = document) => [...root.querySelectorAll("*")].flatMap((e) =>
    [...(e.matches(selector) ? [e] : []), ...(e.shadowRoot ? all(selector, e.shadowRoot) : [])])"""
RANGE = """(({x_range: x, y_range: y}) => [x.start, x.end, y.start, y.end])(
    Bokeh.documents[0].get_model_by_name("currents"))"""
MARKS_IN_VIEW = """all(".highlighted").filter((mark) => {
    const { x, y, width, height } = mark.getBoundingClientRect();
    return mark.contains(document.elementFromPoint(x + width / 2, y + height / 2));
}).map((mark) => mark.textContent.toLowerCase())"""


def run(page, expression):
    return page.evaluate(f"() => {{ {ALL}; return {expression} }}")


def until(page, expression):
    deadline = time.monotonic() + 20
    while not (value := run(page, expression)):
        assert time.monotonic() < deadline, expression
        time.sleep(0.05)
    return value


def centre(page, element):
    """Of the element that this JavaScript gives, once it is in view."""
    run(page, f"{element}.scrollIntoView({{block: 'center', behavior: 'instant'}})")
    box = run(page, f"{element}.getBoundingClientRect().toJSON()")
    return round(box["x"] + box["width"] / 2), round(box["y"] + box["height"] / 2)


def drag(page, x, y, distance=0):
    page.mouse.move(x, y)
    page.mouse.down()
    for step in distance // 2, distance:
        page.mouse.move(x + step, y + step)
    page.mouse.up()


def open_figure(page, book, name):
    page.goto(f"{book}/book/{name}.html")
    until(page, "document.querySelector('.explorer.live') !== null")
    page.evaluate("() => window.MathJax?.startup?.promise.then(() => null)")


def hits(page, book, query):
    page.goto(f"{book}/search.html?q={quote(query)}")
    until(page, "document.querySelector('.search-summary')?.textContent")
    return run(page, "all('#search-results a').map((link) => link.href)")


def only_in(page, fold):
    """Words from one line of code in such a fold, which no other line has together."""
    lines = run(page, f"all('{fold}').flatMap((code) => code.textContent.split('\\n'))")
    others = run(page, "all('article')[0].textContent").lower().splitlines()
    for line in reversed(lines):
        words = re.findall(r"\b[a-z_]{5,}\b", line)
        if len(words) > 1 and sum(all(word in text for word in words) for text in others) == 1:
            return words
    raise AssertionError(f"no line of {fold} is unique")


class TestInBothBrowsers:
    @pytest.fixture(scope="class", params=["chromium", "firefox"])
    @staticmethod
    def browser(request):
        from firefox import firefox_page  # whose library only the release tests need

        with (browser_page if request.param == "chromium" else firefox_page)() as opened:
            yield opened

    @pytest.fixture
    def tab(self, browser):
        page, problems = browser
        problems.clear()
        page.set_viewport_size({"width": 1280, "height": 720})
        yield page
        assert problems == []

    def test_a_hit_opens_at_its_words_in_folded_code(self, book, tab):
        tab.goto(f"{book}/book/case_1.html")
        words = only_in(tab, "details .cell_input")
        found = hits(tab, book, " ".join(words))
        tab.goto(found[-1])  # the words must outlast a look at another hit
        tab.goto(next(link for link in found if "case_1" in link))
        until(tab, f"{words}.every((word) => {MARKS_IN_VIEW}.includes(word))")

    @pytest.mark.parametrize(
        ("name", "label", "readings"),
        [
            ("index", "Error", ["conductance × 0.25", "conductance × 0.3", "conductance × 4"]),
            ("case_1", "λ", ["0.25", "0.30", "4.00"]),
            ("heart_cell", "Block", ["0%", "10%", "90%"]),
        ],
    )
    def test_a_slider_obeys_the_keys_and_says_its_value(self, book, tab, name, label, readings):
        open_figure(tab, book, name)
        slider = "all('[type=range], [role=slider]')[0]"
        assert label in run(tab, f"{slider}.ariaLabel ?? ''")
        run(tab, f"{slider}.focus()")
        readouts = [""]
        for key, reading in zip(["Home", "ArrowRight", "End"], readings, strict=True):
            tab.keyboard.press(key)
            assert run(tab, f"{slider}.ariaValueText") == reading
            readout = "Bokeh.documents[0].get_model_by_name('readout').text"
            readouts.append(until(tab, f"{readout} !== {readouts[-1]!r} && {readout}"))

    def test_the_chosen_views_button_undoes_a_drag(self, book, tab):
        open_figure(tab, book, "case_2")
        view = run(tab, RANGE)
        drag(tab, *centre(tab, "all('.bk-events').at(-1)"), 60)
        until(tab, f"{RANGE}[0] > {view[0]}")
        drag(tab, *centre(tab, "all('.bk-btn.bk-active')[0]"))
        until(tab, f"{RANGE}.every((edge, i) => edge === {view}[i])")

    def test_an_enlarged_figure_keeps_the_keys_and_the_wheel_and_shows_close(self, book, tab):
        tab.set_viewport_size({"width": 600, "height": 300})
        tab.goto(f"{book}/book/methods.html")
        tab.evaluate("() => MathJax.startup.promise.then(() => null)")
        run(tab, "document.documentElement.dataset.theme = 'dark'")
        drag(tab, *centre(tab, "all('.enlarge img').sort((a, b) => b.height - a.height)[0]"))
        until(tab, "all('.enlarged img')[0]?.complete")
        before = run(tab, "scrollY")
        tab.keyboard.press("PageDown")
        until(tab, "all('.enlarged')[0].scrollTop")
        tab.keyboard.press("End")
        for _ in range(2):
            tab.mouse.wheel(0, 2000)
            time.sleep(0.2)
        assert run(tab, "scrollY") == before

        close = "all('.enlarged button')[0]"
        box = run(tab, f"{close}.getBoundingClientRect().toJSON()")
        assert run(tab, f"document.elementFromPoint({box['x'] + 9}, {box['y'] + 9}) === {close}")
        ink, ground = (
            [*map(float, re.findall(r"[\d.]+", run(tab, f"getComputedStyle({close}).{part}")))]
            for part in ("color", "backgroundColor")
        )
        assert len(ground) == 3 and abs(sum(ink) - sum(ground)) > 450  # opaque, and unlike
        tab.keyboard.press("Escape")
        until(tab, "!all('.enlarged').length")

    def test_copying_by_keyboard_keeps_the_focus_in_sight(self, book, tab):
        tab.goto(f"{book}/book/api.html")
        button = "document.querySelector('.copybtn')"
        tab.keyboard.press("Tab")
        run(tab, f"{button}.focus()")
        until(tab, f"getComputedStyle({button}).opacity === '1'")
        tab.keyboard.press("Enter")
        until(tab, f"{button}.matches('.success')")
        assert run(tab, f"document.activeElement === {button}")


def test_a_name_typed_as_in_code_finds_its_entry_first(book, page):
    page.goto(hits(page, book, "im.load_cell")[0])
    until(page, f"{MARKS_IN_VIEW}.includes('load_cell') && scrollY > 2000")
    hits(page, book, "nernst")
    first = """(query) => {
        DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = false; // each would fetch a page
        Search.output.replaceChildren();
        Search.query(query);
        return Search.output.querySelector("a").hash;
    }"""
    for query, entry in {
        "im.fit_ensemble": "fit_ensemble",
        "ionmodels.fit_ensemble": "fit_ensemble",
        "fit_ensemble()": "fit_ensemble",
        "im.fit(model, data)": "fit",
        "im.Fit": "Fit",
        "ensemble.predict": "Ensemble.predict",
        "fit.predict": "Fit.predict",
        "im.paper.run_case": "paper.run_case",
        "Band.charge": "Band.charge",
        "spread.width": "Band.width",
    }.items():
        assert page.evaluate(first, query) == f"#ionmodels.{entry}", query


def test_a_hit_opens_at_another_form_of_its_word_and_spares_the_equations(book, page):
    page.goto(f"{book}/book/case_1.html?highlight=exercising")
    page.evaluate("() => MathJax.startup.promise")
    until(page, f"{MARKS_IN_VIEW}.includes('exercises')")
    page.goto(f"{book}/book/case_1.html?highlight=lambda")
    page.evaluate("() => MathJax.startup.promise")
    assert page.locator(".math.highlighted").count()
    assert not page.locator(".math:not(:has(mjx-container))").count()


def test_a_hit_opens_at_the_rarer_of_two_words_that_are_far_apart(book, page):
    page.goto(f"{book}/book/api.html?highlight=model+excel")
    until(page, f"{MARKS_IN_VIEW}.includes('excel')")


def test_a_hit_unfolds_a_solution(book, page):
    page.goto(f"{book}/book/case_1.html")
    words = only_in(page, ".solution .cell_input")
    page.goto(f"{book}/book/case_1.html?highlight={'+'.join(words)}")
    until(page, f"{words}.every((word) => {MARKS_IN_VIEW}.includes(word))")
    assert page.locator(".solution:not(.toggle-hidden)").count() == 1


def test_the_magnifier_is_beside_the_typed_text(book, page):
    for name, form in ("search", ".bd-search-container"), ("book/api", "#pst-search-dialog"):
        page.goto(f"{book}/{name}.html")
        page.keyboard.press("Control+k")
        icon, field = (page.locator(f"{form} {part}").bounding_box() for part in ("i", "input"))
        assert icon["x"] + icon["width"] <= field["x"]


class TestOnAPhone:
    @pytest.fixture(scope="class")
    @staticmethod
    def phone():
        with browser_page(**PHONE) as (page, problems):
            yield page
            assert problems == []

    def test_a_swipe_over_a_plot_scrolls_unless_the_toolbar_says_zoom(self, book, phone):
        open_figure(phone, book, "case_2")
        screen = phone.context.new_cdp_session(phone)

        def swipe():
            """How far the page scrolled."""
            x, y = centre(phone, "all('.bk-events').at(-1)")
            before = run(phone, "scrollY")
            for step, kind in enumerate(["Start", *["Move"] * 5, "End"]):
                points = [] if kind == "End" else [{"x": x - 6 * step, "y": y - 20 * step}]
                event = {"type": f"touch{kind}", "touchPoints": points}
                screen.send("Input.dispatchTouchEvent", event)
                time.sleep(0.1 if step == 5 else 0.02)  # at rest, so that the page does not glide
            return run(phone, "scrollY") - before

        view = run(phone, RANGE)
        assert swipe() > 50 and run(phone, RANGE) == view
        phone.locator("[class*=box-zoom]").tap()
        until(phone, "Bokeh.documents[0].get_model_by_name('box zoom').active")
        swipe()
        until(phone, f"{RANGE}[0] > {view[0]}")

    def test_every_views_button_is_on_the_screen(self, book, phone):
        open_figure(phone, book, "case_2")
        edges = run(phone, "all('.bk-btn').map((button) => button.getBoundingClientRect().right)")
        assert max(edges) <= run(phone, "all('.explorer.live')[0].getBoundingClientRect().right")

    def test_printed_columns_do_not_wrap(self, book, phone):
        phone.goto(f"{book}/book/your_own_data.html")
        table = "all('.stream pre').find((output) => output.textContent.includes('estimate'))"
        assert run(phone, f"getComputedStyle({table}).whiteSpace") == "pre"

    def test_the_contents_close_after_a_choice(self, book, phone):
        phone.goto(f"{book}/book/api.html")
        phone.locator(".secondary-toggle").tap()
        phone.locator("dialog[open] .toc-h2 > a").nth(3).tap()
        until(phone, "!all('dialog[open]').length")
        until(phone, "Math.abs(all(':target')[0].getBoundingClientRect().top - 60) < 60")
        phone.locator(".primary-toggle").tap()
        phone.locator("dialog[open] a.current").tap()
        until(phone, "!all('dialog[open]').length")

    @pytest.mark.parametrize("name", ["appendix_tables", "clamp"])  # computed, and Markdown
    def test_just_the_wide_tables_say_that_they_scroll(self, book, phone, name):
        phone.goto(f"{book}/book/{name}.html")
        tables = """all("article table").map(({ parentElement: box }) => [
            box.scrollWidth > box.clientWidth + 1,
            getComputedStyle(box.previousElementSibling ?? box, "::after").content.includes("→"),
        ])"""
        assert until(phone, f"{tables}.some(([wide]) => wide)")
        until(phone, f"{tables}.every(([wide, says]) => wide === says)")
