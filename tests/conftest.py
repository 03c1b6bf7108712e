import os
import shutil
from pathlib import Path

import matplotlib
import pytest
from commands import run

import ionmodels as im

matplotlib.use("Agg")


def _folder(variable):
    if not Path(os.environ.get(variable) or "/nonexistent").is_dir():
        pytest.skip(f"{variable} does not name a folder of third-party data")
    return Path(os.environ[variable]).resolve()


@pytest.fixture(scope="session")
def samples():
    return _folder("IONMODELS_SAMPLES")


@pytest.fixture(scope="session")
def cell_data():
    return _folder("IONMODELS_DATA")


@pytest.fixture(scope="session")
def kemp_data():
    return _folder("IONMODELS_KEMP")


@pytest.fixture(scope="session")
def published_models():
    return _folder("IONMODELS_MODELS")


@pytest.fixture(scope="session")
def milnes():
    return _folder("IONMODELS_MILNES")


@pytest.fixture(scope="session")
def sodium():
    return _folder("IONMODELS_SODIUM")


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    assert run("example", folder) == 0
    return folder


@pytest.fixture
def folder(example, tmp_path, monkeypatch):
    """A copy of the example study, as the working folder."""
    monkeypatch.chdir(shutil.copytree(example, tmp_path / "study"))
    return Path.cwd()


@pytest.fixture(scope="session")
def beattie():
    return im.load_model("beattie")


@pytest.fixture(scope="session")
def wang():
    return im.load_model("wang")


@pytest.fixture(scope="session")
def protocols():
    return [im.load_protocol(f"d{i}") for i in range(6)]


@pytest.fixture(scope="session")
def wang_data(wang, protocols):
    return [im.synthesize(wang, p, noise=0.03, seed=i) for i, p in enumerate(protocols)]


@pytest.fixture(scope="session")
def beattie_data(beattie, protocols):
    return [im.synthesize(beattie, p, noise=0.03, seed=i) for i, p in enumerate(protocols)]


@pytest.fixture(scope="session")
def discrepant(beattie, wang_data):
    """The ensemble of Case II."""
    return im.fit_ensemble(beattie, wang_data[1:], seed=0)
