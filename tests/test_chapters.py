"""The forms that let a chapter read alike on the web and in JupyterLab."""

import ast
import os
import re
import subprocess
import sys
from itertools import takewhile
from pathlib import Path

import jupytext
import pytest
import yaml

BOOK = Path(__file__).parents[1] / "book"
NOTEBOOKS = sorted(
    {path.stem for path in BOOK.glob("*.py")}
    | {path.stem for path in BOOK.glob("*.md") if "{code-cell}" in path.read_text("utf-8")}
)
PARTS = yaml.safe_load((BOOK.parent / "_toc.yml").read_text("utf-8"))["parts"]
CHAPTERS = [
    Path(chapter["file"]).name
    for part in takewhile(lambda part: part["caption"] != "The end", PARTS)
    for chapter in part["chapters"]
]


def text_of(name):
    return (BOOK / f"{name}.md").read_text("utf-8")


def cells(name, suffix="md"):
    return jupytext.read(BOOK / f"{name}.{suffix}").cells


def names(node, use):
    """Those that are read, or those that are set in the notebook's own scope."""
    if isinstance(node, ast.Name):
        return {node.id} if isinstance(node.ctx, use) else set()
    if use is ast.Store and isinstance(node, ast.FunctionDef | ast.comprehension):
        return {getattr(node, "name", "")}
    return set().union(*(names(child, use) for child in ast.iter_child_nodes(node)))


def is_folded(cell):
    return bool({"hide-input", "hide-cell", "remove-input"} & set(cell.metadata.get("tags", [])))


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_chapter_and_its_twin_are_the_same(name):
    md, py = (
        [(c.cell_type, c.source, c.metadata.get("tags"), c.metadata.get("jupyter")) for c in found]
        for found in (cells(name), cells(name, "py"))
    )
    assert md == py, "run: make pair"


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_prose_uses_nothing_private(name):
    """The linters read the cells, but take the prose for comments."""
    assert not [role for role in re.findall(r"\{eval\}`([^`]*)`", text_of(name)) if "._" in role]


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_no_cell_changes_a_name_that_earlier_prose_uses(name):
    """After running all cells, JupyterLab evaluates the prose last."""
    used = set()
    for cell in cells(name):
        if cell.cell_type == "code":
            assert not used & names(ast.parse(cell.source), ast.Store), cell.source
        for role in re.findall(r"\{eval\}`([^`]*)`", cell.source):
            used |= names(ast.parse(role), ast.Load)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_figures_tables_and_equations_are_named_and_referred_to_in_their_chapter(name):
    text = text_of(name)
    figures = re.findall(r":::\{figure\}\n:name: (fig-\S+)\n:alt: \S", text)
    tables = re.findall(r":::\{table\}\n:name: (tab-\S+)\n", text)
    equations = re.findall(r"^\$\$ \((eq-\S+)\)$", text, re.M)
    assert (len(figures), len(tables)) == (text.count("{figure}"), text.count("{table}"))
    assert len(equations) * 2 == text.count("$$")
    assert set(re.findall(r"\{(?:numref|eq)\}`(\S+?)`", text)) == {*figures, *tables, *equations}


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_what_is_folded_on_the_web_is_folded_in_the_notebook(name):
    for cell in cells(name):
        assert is_folded(cell) == cell.metadata.get("jupyter", {}).get("source_hidden", False)


@pytest.mark.parametrize("name", [name for name in NOTEBOOKS if name != "index"])
def test_only_drawing_and_solutions_are_folded(name):
    """The front page may fold more, since it only repeats what the chapters show."""
    for cell in filter(is_folded, cells(name)):
        work = re.findall(r"\bim\.(?:fit|simulate|synthesize|paper)|\.predict\(", cell.source)
        assert not work or cell.source.startswith("# Solution"), cell.source


def test_front_page_shows_its_figure_before_any_code():
    code = [cell for cell in cells("index") if cell.cell_type == "code"]
    assert is_folded(code[0]) and "explore.dial(" in code[0].source


@pytest.mark.parametrize("name", CHAPTERS)
def test_chapter_opens_with_its_question_and_closes_with_its_answer(name):
    text = text_of(name)
    assert "**The question.**" in text.partition("```{code-cell}")[0]
    assert re.findall(r"^## (.*)", text, re.M)[-2] == "The answer"


@pytest.mark.parametrize("name", CHAPTERS)
def test_chapter_has_a_figure(name):
    assert ":::{figure}" in text_of(name)


@pytest.mark.parametrize("name", CHAPTERS)
def test_chapter_ends_with_solved_exercises(name):
    exercises = text_of(name).partition("\n## Exercises\n")[2]
    asked = exercises.count("{admonition} Exercise")
    assert 1 <= asked <= 3 and "\n## " not in exercises
    assert exercises.count("# Solution to") == exercises.count("dropdown solution") == asked


@pytest.mark.slow
def test_tutorial_can_be_pasted_in_order(tmp_path):
    """Into bash, and then its visible cells into Python."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    commands = re.findall(r"```shell\n(.*?)```", text_of("your_own_data"), re.S)
    shown = (c for c in cells("your_own_data") if c.cell_type == "code" and not is_folded(c))
    (tmp_path / "cells.py").write_text("\n".join(cell.source for cell in shown), "utf-8")
    script = "".join(commands) + "python ../cells.py"
    settings = {"cwd": tmp_path, "env": os.environ | {"PATH": path, "MPLBACKEND": "Agg"}}
    subprocess.run(["bash", "-e"], input=script, text=True, check=True, **settings)
    for name in "d4.png", "fit.png", "results/report.html", "plate/index.html":
        assert (tmp_path / "demo" / name).is_file()
    assert (tmp_path / "demo/plate/cells.csv").read_text().count(",ok,") == 3


def test_citations_match_the_bibliography():
    entries = re.findall(
        r"author = \{([^,]+),.*?year = \{(\w+)\}.*?doi = \{(.*?)\}",
        (BOOK / "references.bib").read_text("utf-8"),
        re.S,
    )
    text = "".join(path.read_text("utf-8") for path in BOOK.glob("*.md"))
    cited = re.findall(r"\[([\w']+)[^\[\]]*?(\d{4}[a-z]?)\)?\]\(https://doi\.org/([^)]+)\)", text)
    assert len(cited) == text.count("doi.org") and "{cite" not in text
    assert set(cited) == set(entries)
