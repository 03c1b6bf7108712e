"""pip installs the package on the newest Python with no compiler, and it runs far from here."""

import os
import shutil
import subprocess

import kemp
import pandas as pd
import pytest

from scripts.pythons import installed_pythons

pytestmark = pytest.mark.release


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    subprocess.run([installed_pythons()[-1], "-m", "venv", folder], check=True)
    return folder


@pytest.fixture(autouse=True)
def writable_again(environment):
    yield
    subprocess.run(["chmod", "-R", "u+w", environment], check=True)


def pip(environment, *arguments):
    settings = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    settings |= {"CC": "false", "CXX": "false", "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
    command = [environment / "bin/pip", "--quiet", *arguments]
    subprocess.run(command, env=settings, cwd=environment, check=True)


def ionmodels(environment, folder, line):
    """Run with no writable home. Root would ignore that, so it gives up its privilege."""
    settings = {"PATH": str(environment / "bin"), "HOME": str(environment), "TMPDIR": str(folder)}
    drop = [shutil.which("setpriv"), "--bounding-set=-dac_override"] if os.getuid() == 0 else []
    command = [*drop, environment / "bin/ionmodels", *line.split()]
    options = {"capture_output": True, "text": True, "timeout": 600}
    return subprocess.run(command, env=settings, cwd=folder, **options)


@pytest.mark.parametrize("source", ["git", "wheel, read-only"])
def test_installed_package_runs(clone, environment, tmp_path, source):
    pip(environment, "uninstall", "--yes", "ionmodels")
    if source == "git":
        pip(environment, "install", f"git+{clone.path.as_uri()}")
    else:
        pip(environment, "wheel", "--no-deps", "--wheel-dir", tmp_path, clone.path)
        pip(environment, "install", *tmp_path.glob("*.whl"))
        for stale in environment.rglob("*.nb[ic]"):
            stale.unlink()
        subprocess.run(["chmod", "-R", "a-w", environment], check=True)
    assert list(environment.glob("lib/*/site-packages/ionmodels/py.typed"))

    for line in [
        "example demo",
        "ensemble demo/study.toml --out results",
        "paper --out paper --repeats 1",
    ]:
        done = ionmodels(environment, tmp_path, line)
        assert done.returncode == 0, done.stderr
    assert pd.read_csv(tmp_path / "results/ranking.csv")["model"][0] == "wang"
    band = pd.read_csv(tmp_path / "paper/case2_band.csv", index_col=["model", "quantity"])
    assert band.loc[("beattie", "width"), "mean"] == pytest.approx(0.075, abs=0.002)
    assert any(environment.rglob("*.nbi")) == (source == "git")

    done = ionmodels(environment, tmp_path, "paper --out dask --scheduler inproc://unused")
    assert done.returncode == 1 and "[dask]" in done.stderr.splitlines()[-1]


def test_real_cell_runs_from_a_new_environment(clone, environment, tmp_path, kemp_data, cell_data):
    pip(environment, "install", clone.path)
    kemp.write_study(tmp_path, kemp_data, cell_data)
    done = ionmodels(environment, tmp_path, "ensemble study.toml --out results")
    assert done.returncode == 0, done.stderr
    kemp.check_results(tmp_path / "results")


def test_book_installs_and_runs_its_lsoda_checks_with_no_compiler(clone, environment, tmp_path):
    pip(environment, "install", f"{clone.path}[book,dask]")
    assert not list(environment.glob("lib/*/site-packages/numbalsoda*"))
    settings = os.environ | {"MPLBACKEND": "Agg", "IONMODELS_CACHE": str(tmp_path)}
    for chapter in "appendix_checks.py", "provenance.py":
        command = [environment / "bin/python", chapter]
        subprocess.run(command, cwd=clone.path / "book", env=settings, check=True)
