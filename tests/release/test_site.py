"""In Chromium and under a sub-path: the built book, and a site of three short versions."""

import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urldefrag

import pytest
import yaml
from serving import serve

pytestmark = pytest.mark.release
ROOT = Path(__file__).parents[2]
PROBE = """# Probe

```{code-cell}
import ionmodels
```

The answer, $x^2$, is {eval}`ionmodels.ANSWER`.
"""


def commit_short_book(clone, page, answer):
    """A book of two pages, one of which shows a value from its own commit's package."""
    header = (ROOT / "book/index.md").read_text("utf-8").partition("\n# ")[0]
    (clone.path / "book/index.md").write_text("# Short\n")
    (clone.path / f"book/{page}.md").write_text(f"{header}\n{PROBE}")
    toc = f"format: jb-book\nroot: book/index\nchapters:\n  - file: book/{page}\n"
    (clone.path / "_toc.yml").write_text(toc)
    config = yaml.safe_load((ROOT / "_config.yml").read_text("utf-8"))
    config["sphinx"]["config"]["redirects"] = {"book/gone.html": f"book/{page}.html#probe"}
    (clone.path / "_config.yml").write_text(yaml.safe_dump(config))
    with open(clone.path / "ionmodels/__init__.py", "a") as source:
        source.write(f"ANSWER = {answer}\n")
    clone.commit()


@pytest.fixture(scope="module")
def site(clone):
    """The site's address, and its root page from before there was any tag."""
    build = [sys.executable, clone.path / "scripts/build_site.py"]
    commit_short_book(clone, "old", 9)
    subprocess.run(build, check=True)
    untagged = (clone.path / "_site/index.html").read_text()
    clone.git("tag", "v0.9.0")
    commit_short_book(clone, "new", 10)
    clone.git("tag", "v0.10.0")
    commit_short_book(clone, "new", 11)
    subprocess.run(build, check=True)
    with serve(clone.path) as address:
        yield f"{address}/_site", untagged


def check_pages(page, address, folder):
    links, paths = set(), sorted(folder.glob("**/book/*.html"))
    paths = [path for path in paths if "<title>This page has moved" not in path.read_text("utf-8")]
    assert paths
    for name in (path.relative_to(folder).as_posix() for path in paths):
        page.goto(f"{address}/{name}", wait_until="networkidle")
        page.evaluate("() => window.MathJax?.startup?.promise")
        assert re.match(r"Version .+, commit \w+", page.inner_text("#built-from"))
        assert page.evaluate("() => [...document.images].every(i => i.naturalWidth && i.alt)"), name
        icon = page.evaluate("() => document.querySelector('link[rel=icon]').href")
        links.add(icon)
        assert page.locator("mjx-merror, .stderr, .traceback").count() == 0, name
        text = page.inner_text("article")
        if name == "book/file_formats.html":  # it shows these two escapes on purpose
            text = text.replace(r"\x01", "").replace(r"\u7ec6", "")
        leftovers = r"\\[a-zA-Z(\[]|\{eval\}|np\.float|\bnan\b|it/s|<matplotlib"
        assert not re.findall(leftovers, text), name
        sizes = "() => performance.getEntries().map(entry => entry.decodedBodySize || 0)"
        assert sum(page.evaluate(sizes)) <= 4e6, name
        links |= set(page.evaluate("() => [...document.links].map(link => link.href)"))
        page.set_viewport_size({"width": 375, "height": 700})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 375")
        right_edges = "all => all.map(equation => equation.getBoundingClientRect().right)"
        assert max(page.eval_on_selector_all("div.math mjx-math", right_edges), default=0) <= 360
        page.set_viewport_size({"width": 1280, "height": 720})
    for link, anchor in map(urldefrag, links):
        if link.startswith("http://127.0.0.1"):
            target = folder / unquote(link.removeprefix(f"{address}/"))
            assert target.is_file(), link
            assert not anchor or f'id="{unquote(anchor)}"' in target.read_text("utf-8"), anchor


def test_every_page_of_the_book_is_whole(book, page):
    check_pages(page, book, ROOT / "_build/html")


def test_tutorial_shows_its_report_and_links_the_index(book, page):
    page.goto(f"{book}/book/your_own_data.html")
    report = page.frame_locator("iframe")
    assert report.locator("dd").first.inner_text() in page.inner_text("article")
    assert report.locator("path.line").count() > 20
    page.get_by_role("link", name="an index page").click()
    page.get_by_role("link", name="B01").click()
    assert page.inner_text("h1") == "B01"


def test_every_page_of_the_site_is_whole(site, clone, page):
    check_pages(page, site[0], clone.path / "_site")


def test_search_finds_a_term(book, site, page):
    for address, term, found in [
        (book, "autoregressive", "noise_and_discrepancy"),
        (f"{site[0]}/v0.9.0", "answer", "old"),
    ]:
        page.goto(f"{address}/search.html?q={term}")
        page.click(f"#search-results a[href*={found}]")
        page.wait_for_url(f"{address}/book/{found}.html*")


def test_root_leads_to_the_newest_release_or_else_to_main(site, page):
    address, untagged = site
    assert "url=main/" in untagged
    page.goto(f"{address}/")
    page.wait_for_url(f"{address}/v0.10.0/book/index.html")


def test_an_old_address_leads_on_within_its_version(site, page):
    page.goto(f"{site[0]}/v0.9.0/book/gone.html", wait_until="commit")
    page.wait_for_url(f"{site[0]}/v0.9.0/book/old.html#probe")


def test_switcher_keeps_the_page_where_it_can(site, clone, page):
    address = site[0]
    page.goto(f"{address}/main/book/new.html")
    assert "is 11." in page.inner_text("article")
    page.select_option("#version-menu", "v0.10.0")
    page.wait_for_url(f"{address}/v0.10.0/book/new.html")
    assert "is 10." in page.inner_text("article")
    commit = clone.git("rev-parse", "--short=10", "v0.10.0")
    assert page.inner_text("#built-from") == f"Version v0.10.0, commit {commit}"
    page.select_option("#version-menu", "v0.9.0")
    page.wait_for_url(f"{address}/v0.9.0/book/index.html")
