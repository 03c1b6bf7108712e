"""Old addresses, in a small Sphinx project with the book's extension."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.release
EXTENSIONS = Path(__file__).parents[2] / "book/_extensions"
PAGES = {
    "index": ".. toctree::\n\n   book/kept\n   book/new\n",
    "book/kept": "Kept\n====\n\nStays\n-----\n",
    "book/new": "New\n===\n\nFirst\n-----\n\nSecond\n------\n",
}


def build(folder, redirects):
    (folder / "book").mkdir()
    for name, text in PAGES.items():
        (folder / f"{name}.rst").write_text(text)
    (folder / "conf.py").write_text(
        f"import sys; sys.path.append({str(EXTENSIONS)!r})\n"
        f"extensions, redirects = ['redirects'], {redirects!r}\n"
    )
    command = [sys.executable, "-m", "sphinx", "-qW", "--keep-going", folder, folder / "html"]
    return subprocess.run(command, capture_output=True, text=True)


def test_old_pages_and_headings_lead_on_even_from_disk(tmp_path, page):
    redirects = {
        "book/old.html": "book/new.html",
        "book/old.html#renamed": "book/new.html#second",
        "book/kept.html#moved": "book/new.html#first",
        "book/kept.html#renamed": "book/kept.html#stays",
    }
    assert build(tmp_path, redirects).returncode == 0
    root = (tmp_path / "html").as_uri()
    unlisted = {"book/old.html#first": "book/new.html#first", "book/kept.html": "book/kept.html"}
    for scripts, moves in (True, redirects | unlisted), (False, {"book/old.html": "book/new.html"}):
        tab = page.context.browser.new_page(java_script_enabled=scripts, offline=True)
        for old, new in moves.items():
            tab.goto(f"{root}/{old}", wait_until="commit")
            tab.wait_for_url(f"{root}/{new}")


def test_a_redirect_that_cannot_work_fails_the_build(tmp_path):
    redirects = {
        "book/a.html": "book/stale.html",
        "book/b.html": "book/new.html#third",
        "book/c.html#heading": "book/new.html",
        "book/kept.html": "book/new.html",
        "book/new.html#first": "book/kept.html",
    }
    (tmp_path / "html/book").mkdir(parents=True)
    (tmp_path / "html/book/stale.html").write_text("from an earlier build")
    done = build(tmp_path, redirects)
    assert done.returncode
    assert [line.split()[1] for line in done.stderr.splitlines()] == list(redirects)
