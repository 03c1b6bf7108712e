"""The files that must stay in step with each other."""

import ast
import re
import tomllib
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import yaml
from commands import run
from packaging.requirements import Requirement

import ionmodels as im

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_every_folder_says_what_it_is_for():
    for module in ROOT.glob("ionmodels/**/__init__.py"):
        assert ast.get_docstring(ast.parse(module.read_text("utf-8"))), module


def test_private_attributes_stay_within_their_folder():
    for folder in (path for path in (ROOT / "ionmodels").iterdir() if path.is_dir()):
        texts = [path.read_text("utf-8") for path in folder.rglob("*.py")]
        nodes = [node for text in texts for node in ast.walk(ast.parse(text))]
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {ast.unparse(node.target) for node in nodes if isinstance(node, ast.AnnAssign)}
        own |= {"_asdict", "_fields", "_make", "_replace", "_exit"}  # public in Python's library
        if folder.name == "_method":  # a member is a Fit
            own |= {"_free", "_words", "_samples_and_unknowns"}
        reached = {
            node.attr
            for node in nodes
            if isinstance(node, ast.Attribute)
            and ast.unparse(node.value) not in ("self", "super()")
        }
        assert {name for name in reached if re.match("_[a-z]", name)} <= own, folder.name


def test_environment_file_installs_the_project_with_every_extra_that_needs_no_compiler():
    dependencies = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert f"python{PROJECT['requires-python']}" in dependencies
    ((line,),) = [item["pip"] for item in dependencies if isinstance(item, dict)]
    requirement = Requirement(line.replace("-e .", "ionmodels"))
    assert requirement.extras == set(PROJECT["optional-dependencies"]) - {"lsoda"}


def test_benchmarks_import_what_exists():
    for path in ROOT.glob("benchmarks/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("ionmodels"):
                assert {alias.name for alias in node.names} <= {*dir(import_module(node.module))}


def test_citation_has_the_package_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == PROJECT["version"]


def test_reference_lists_every_public_name():
    listed = re.findall(r"\.\. auto\w+:: (\w+)", (ROOT / "book/api.md").read_text("utf-8"))
    assert set(listed) - {"ionmodels"} == set(im.__all__) - {"paper"}


@pytest.mark.slow
def test_examples_in_the_reference_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("example", "demo") == 0
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "book/api.md").read_text("utf-8"), re.S)
    names, state = {}, np.random.get_state()
    exec("\n".join(blocks), names)
    np.random.set_state(state)
    assert (np.diff(names["activation"]) > 0).all() and (np.diff(names["availability"]) < 0).all()
    assert names["draws"].shape == (1, 1000, 9) and names["cell"].report.is_file()


def test_readme_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    names = {}
    exec(code, names)
    assert 0 < names["band"].width.mean() < 1
