"""Imported models at the command line and in a study."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import run
from general import RAMPS, STEPS
from numpy.testing import assert_allclose

import ionmodels as im

MODELS = Path(__file__).parents[2] / "book/models"
pytestmark = pytest.mark.filterwarnings("default::UserWarning")


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(MODELS, tmp_path / "lab"))
    for name, protocol in ("steps", STEPS), ("ramps", RAMPS):
        protocol.save(f"{name}.csv")
        options = "--current", "isi.Is", "--set", "g_s=0.2", "--noise", 0.001
        assert (
            run(
                "simulate",
                "beeler_reuter.mmt",
                f"{name}.csv",
                *options,
                "--out",
                f"{name}_data.csv",
            )
            == 0
        )


def test_model_command_lists_currents_and_parameters(capsys):
    assert run("model", MODELS / "beeler_reuter.mmt") == 1
    assert "choose from ina.INa, isi.Is" in capsys.readouterr().err
    assert run("model", MODELS / "beeler_reuter.mmt", "--current", "isi.Is") == 0
    shown = capsys.readouterr().out
    assert "g_s * d * f * (V - E)" in shown and "mS/cm^2" in shown and "isi.Ca_i" in shown


def test_fit_takes_a_current_free_parameters_and_bounds(lab, capsys):
    chosen = "--current", "isi.Is", "--free", "g_s,d_alpha_1", "--bound", "d_alpha_1=0.1:1"
    data = "steps_data.csv", "--protocol", "steps.csv", "--reversal", 127.7
    assert run("fit", "beeler_reuter.mmt", *data, *chosen, "--out", "fit.csv") == 0
    table = pd.read_csv("fit.csv", index_col=0).dropna(subset="standard_error")
    assert list(table.index) == ["g_s", "d_alpha_1"]
    assert_allclose(table["estimate"], [0.2, 0.1], rtol=0.05)
    assert "d_alpha_1 at its lower bound" in capsys.readouterr().err


def test_a_study_ranks_imported_models_and_its_ensembles_need_no_file(lab):
    Path("study.toml").write_text(
        """models = ["gray_franz.mmt", { file = "beeler_reuter.mmt", current = "isi.Is" }]
        current = "ina.INa"
        reversal = 127.6978
        free = ["g", "g_s", "V_h"]
        bounds = { V_h = [-90, 0] }
        starts = 1
        train = [
          { file = "steps_data.csv", protocol = "steps.csv" },
          { file = "ramps_data.csv", protocol = "ramps.csv" },
        ]"""
    )
    assert run("ensemble", "study.toml", "--out", "out", "--workers", 1) == 0
    assert pd.read_csv("out/ranking.csv")["model"].tolist() == [
        "beeler_reuter isi.Is",
        "gray_franz",
    ]
    assert "isi.Ca_i = 1e-07" in Path("out/report.html").read_text("utf-8")
    Path("beeler_reuter.mmt").unlink()
    ensemble = im.load_ensemble("out/ensemble_beeler_reuter_isi_Is.npz")
    assert_allclose(ensemble.parameters["g_s"], 0.2, rtol=1e-3)
    assert np.all(ensemble.cross_validate() < 0.0011)
