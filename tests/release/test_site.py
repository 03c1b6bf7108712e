"""The site in Chromium: the whole book at main, and two short tagged books, under a sub-path."""

import os
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urldefrag

import pytest
from serving import browser_page, serve

pytestmark = pytest.mark.release
ROOT = Path(__file__).parents[2]
SHORT_TOC = "format: jb-book\nroot: book/index\nchapters:\n  - file: book/{}\n"
PROBE = """# Probe

```{code-cell}
import ionmodels
```

The answer is {eval}`ionmodels.ANSWER`.
"""


def build_site(clone):
    shared = {"IONMODELS_CACHE": os.environ.get("IONMODELS_CACHE") or str(ROOT / ".cache/book")}
    command = [sys.executable, "scripts/build_site.py"]
    subprocess.run(command, cwd=clone.path, env=os.environ | shared, check=True)


def shorten(clone, page, answer):
    """A book of two pages, one of which shows a value from its own commit's package."""
    header = (ROOT / "book/index.md").read_text("utf-8").partition("\n# ")[0]
    (clone.path / "book/index.md").write_text("# Short\n")
    (clone.path / f"book/{page}.md").write_text(f"{header}\n{PROBE}")
    (clone.path / "_toc.yml").write_text(SHORT_TOC.format(page))
    with open(clone.path / "ionmodels/__init__.py", "a") as source:
        source.write(f"ANSWER = {answer}\n")
    clone.commit()


@pytest.fixture(scope="module")
def site(clone):
    """The address of the site, with main's commit and the root page from before any tag."""
    whole = clone.git("rev-parse", "HEAD")
    shorten(clone, "methods", 9)
    build_site(clone)
    untagged = (clone.path / "_site/index.html").read_text()
    clone.git("tag", "v0.9.0")
    shorten(clone, "methods", 10)
    clone.git("tag", "v0.10.0")
    clone.git("reset", "--hard", whole)
    build_site(clone)
    with serve(clone.path) as address:
        yield f"{address}/_site", whole, untagged


@pytest.fixture
def page():
    with browser_page() as (opened, problems):
        yield opened
        assert problems == []


def test_root_leads_to_the_newest_release_or_else_to_main(site, page):
    address, _, untagged = site
    assert "url=main/" in untagged
    page.goto(f"{address}/")
    page.wait_for_url(f"{address}/v0.10.0/book/index.html")


def test_switcher_keeps_the_page_where_it_can(site, page):
    address = site[0]
    page.goto(f"{address}/main/book/methods.html")
    for tag, answer in ("v0.9.0", 9), ("v0.10.0", 10):
        page.select_option("#version-menu", tag)
        page.wait_for_url(f"{address}/{tag}/book/methods.html")
        assert f"The answer is {answer}." in page.inner_text("article")
        assert f"Version {tag}," in page.inner_text("#built-from")
    page.goto(f"{address}/main/book/case_1.html")
    page.select_option("#version-menu", "v0.9.0")
    page.wait_for_url(f"{address}/v0.9.0/book/index.html")


def test_search_finds_a_term(site, page):
    page.goto(f"{site[0]}/main/search.html?q=autoregressive")
    page.click("#search-results a[href*=noise_and_discrepancy]")
    page.wait_for_url("**/noise_and_discrepancy.html*")


def test_every_page_is_whole(site, clone, page):
    address, commit, _ = site
    names = re.findall(r"book/\w+", (ROOT / "_toc.yml").read_text())
    links = set()
    for name in names:
        page.goto(f"{address}/main/{name}.html", wait_until="networkidle")
        page.evaluate("() => window.MathJax?.startup?.promise")
        assert commit[:10] in page.inner_text("#built-from")
        assert page.evaluate("() => [...document.images].every(i => i.naturalWidth && i.alt)"), name
        assert page.locator("mjx-merror, .stderr, .traceback").count() == 0, name
        leftovers = r"\\[a-zA-Z(\[]|\{eval\}|np\.float|\bnan\b|it/s"
        assert not re.findall(leftovers, page.inner_text("article")), name
        sizes = "() => performance.getEntries().map(entry => entry.decodedBodySize || 0)"
        assert sum(page.evaluate(sizes)) <= 5e6, name
        links |= set(page.evaluate("() => [...document.links].map(link => link.href)"))
        page.set_viewport_size({"width": 375, "height": 700})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 375")
        page.set_viewport_size({"width": 1280, "height": 720})
    for link, anchor in map(urldefrag, links):
        if link.startswith("http://127.0.0.1"):
            target = clone.path / "_site" / unquote(link.removeprefix(f"{address}/"))
            assert target.is_file(), link
            assert not anchor or f'id="{unquote(anchor)}"' in target.read_text("utf-8"), anchor
