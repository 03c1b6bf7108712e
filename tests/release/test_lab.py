"""A chapter opens as a notebook in JupyterLab, runs, and follows its settings."""

import re
import subprocess
import sys

import pytest
from serving import browser_page

pytestmark = pytest.mark.release


@pytest.fixture
def lab(clone, tmp_path, monkeypatch):
    for name in "JUPYTER_CONFIG_DIR", "JUPYTER_RUNTIME_DIR", "JUPYTERLAB_WORKSPACES_DIR":
        monkeypatch.setenv(name, str(tmp_path / name))
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1"]
    command = [sys.executable, clone.path / "scripts/open_lab.py", *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            found = (re.search(r"http://127.0.0.1:\S+token=\w+", line) for line in server.stderr)
            yield next(filter(None, found))[0]
        finally:
            server.terminate()
            server.communicate()


def open_lab(page, address, height):
    page.set_default_timeout(180_000)
    page.set_viewport_size({"width": 1280, "height": height})
    page.goto(address)
    page.get_by_text("| Idle").wait_for()


def run_all(page):
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.get_by_text("Run All Cells", exact=True).click()


def test_front_page_runs_with_other_settings(lab):
    with browser_page() as (page, _):
        open_lab(page, lab, 4000)
        page.locator(".jp-CodeCell .cm-content", has_text="one fit for each").click()
        page.keyboard.press("Control+End")
        page.keyboard.insert_text("\nspread = im.Ensemble(ensemble.fits[:2]).predict(heartbeats)")
        run_all(page)
        sentence = page.get_by_text(re.compile(r"spread holds the true current at only \d+%"))
        assert "only 34%" not in sentence.inner_text()
        slider = page.get_by_role("slider")
        slider.fill("8")
        assert "right" in slider.get_attribute("aria-valuetext")


def test_chapter_has_its_captions_references_folds_and_controls(lab):
    with browser_page() as (page, _):
        open_lab(page, lab.replace("index.md", "case_2.md"), 900)
        run_all(page)
        page.locator(".explorer").get_by_text("The spread of 5 members").wait_for()
        page.get_by_label("d3").uncheck()
        page.locator(".explorer").get_by_text("The spread of 4 members").wait_for()
        answer = page.locator(".jp-MarkdownCell details p").last
        answer.wait_for(state="attached")
        assert not answer.is_visible()
        text = page.inner_text(".jp-Notebook").replace("\N{NO-BREAK SPACE}", " ")
        assert re.search(r"Figure 1:\s*\w", text) and re.search(r"Figure 1(?!:)", text)
        assert re.search(r"Table 1:\s*\w", text) and "Shuttleworth et al." in text
        assert not re.findall(r"\b(?:fig|tab|eq)-\w+|open_shares", text)
