"""No cache of a study can stop a run, and an output that cannot be written leaves the others."""

from pathlib import Path

import pandas as pd
import pytest
from commands import SHARED, TRAIN, run, run_apart

import ionmodels as im
from ionmodels._study.report.figures import Figures

pytestmark = pytest.mark.filterwarnings("default::UserWarning")
OUTPUTS = {"parameters.csv", "ranking.csv", "ensemble_beattie.npz", "beattie_d2.mmt", "report.html"}


def test_paper_runs_where_its_progress_cannot_be_saved(tmp_path):
    (tmp_path / "file").touch()
    options = {"repeats": 1, "protocols": ["d2", "d4"], "workers": 1}
    with pytest.warns(UserWarning, match="cannot save progress"):
        study = im.paper.run_case(2, cache=tmp_path / "file/pieces", **options)
    assert study.estimates.equals(im.paper.run_case(2, **options).estimates)


@pytest.mark.parametrize("trouble", ["no home can be made", "damaged settings"])
@pytest.mark.slow
def test_study_runs_whatever_the_state_of_the_home_folder(folder, trouble):
    Path("s.toml").write_text(SHARED + TRAIN)
    home = folder / "home"
    if trouble == "damaged settings":
        (home / ".config/myokit").mkdir(parents=True)
        (home / ".config/myokit/myokit.ini").write_bytes(b"\xff[[\0")
    else:
        home.touch()  # which stops the administrator too, as permissions would not
    done = run_apart("ensemble", "s.toml", "--out", "out", HOME=home, USERPROFILE=home)
    assert done.returncode == 0, done.stderr
    assert {path.name for path in Path("out").iterdir()} > OUTPUTS


@pytest.mark.parametrize("blocked", ["parameters.csv", "report.html"])
def test_output_that_cannot_be_written_leaves_the_others(folder, capsys, blocked):
    Path("s.toml").write_text(SHARED + TRAIN)
    Path("out", blocked).mkdir(parents=True)
    assert run("ensemble", "s.toml", "--out", "out") == 1
    assert f"cannot write {blocked}" in capsys.readouterr().err
    assert {path.name for path in Path("out").iterdir() if path.is_file()} > OUTPUTS - {blocked}
    Path("out", blocked).rmdir()
    assert run("ensemble", "s.toml", "--out", "out") == 0 and Path("out", blocked).is_file()


def test_output_that_cannot_be_made_leaves_the_others(folder, capsys, monkeypatch):
    Path("s.toml").write_text(SHARED + TRAIN)
    with monkeypatch.context() as patch:
        patch.setattr(Figures, "packed", lambda _: 1 / 0)
        assert run("ensemble", "s.toml", "--out", "out") == 1
    assert "cannot make report.html" in capsys.readouterr().err
    assert len(pd.read_csv("out/parameters.csv")) == 2 * 9
    assert run("ensemble", "s.toml", "--out", "out") == 0 and Path("out/report.html").exists()
