from pathlib import Path

import pandas as pd
import pytest
from commands import SHARED, run
from drifting import LEAKS, SCALES, drifted
from numpy.testing import assert_allclose

import ionmodels as im
from ionmodels._analysis import findings

pytestmark = pytest.mark.filterwarnings("default::UserWarning")
TRAIN = """train = [
    {file = "d2.csv", protocol = "d2", group = "pair"},
    {file = "d3.csv", protocol = "d3", group = "pair"},
    {file = "d4.csv", protocol = "d4"},
    {file = "d5.csv", protocol = "d5"},
]
"""


@pytest.fixture(autouse=True)
def files(beattie, protocols, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for data in drifted(beattie, [*protocols[2:], protocols[0]], scales=[*SCALES[:4], 0.85]):
        columns = {"Time (ms)": data.times, "Voltage (mV)": data.protocol.voltage(data.times)}
        pd.DataFrame(columns | {"Current (nA)": data.current}).to_csv(
            f"{data.name}.csv", index=False
        )


def test_study_reports_known_rundown_and_leak():
    options = 'fit_leak = true\nfit_scales = true\npredict = [{file = "d0.csv", protocol = "d0"}]\n'
    Path("s.toml").write_text(SHARED + options + TRAIN)
    (cell,) = im.run_study("s.toml", "out")
    drift = pd.read_csv("out/drift.csv")
    assert_allclose(drift["scale"], SCALES[:4], atol=0.003)
    assert_allclose(drift["leak_uS"], LEAKS[:4], atol=3e-5)
    assert drift["falls"].all() and "conductance falls" in cell.report.read_text("utf-8")
    assert "falls by" in cell.answers[0] and "conductance falls by" in cell.warnings[-1]
    pooled = pd.read_csv("out/pooled.csv", index_col=["parameter", "fit"])["estimate"]
    assert 0.75 * 0.1524 < pooled["g", "as recorded"] < 0.95 * 0.1524
    assert pooled["g", "with drift"] == pytest.approx(0.1524, rel=0.01)
    band = pd.read_csv("out/band_beattie_d0.csv").query("time_ms < 600")
    assert (band["observed_nA"] - band["centre_nA"]).abs().mean() < 0.04  # its leak is gone


def test_leak_of_a_predicted_recording_does_not_hide_the_error(beattie):
    step = im.Protocol([(500, -80, -80), (4000, 0, 0), (500, -120, -120)])
    step.save("step.csv")
    data = im.synthesize(beattie, step, parameters={"g": 0.06}, noise=0.03, seed=0)
    pd.DataFrame({"t (ms)": data.times, "I (nA)": data.current}).to_csv("weak.csv", index=False)
    options = 'fit_leak = true\npredict = [{file = "weak.csv", protocol = "step.csv"}]\n'
    Path("s.toml").write_text(SHARED + options + TRAIN)
    im.run_study("s.toml", "out")
    assert_allclose(
        pd.read_csv("out/band_beattie_weak.csv")["observed_nA"], data.current, atol=0.02
    )


def test_study_outlives_a_failed_joint_fit(monkeypatch):
    def fail(ensemble):
        raise im.FitError("no luck")

    monkeypatch.setattr(findings, "measure_drift", fail)
    Path("s.toml").write_text(SHARED + "fit_leak = true\n" + TRAIN)
    (cell,) = im.run_study("s.toml", "out")
    assert "could not be measured: no luck" in cell.report.read_text("utf-8")
    assert Path("out/pooled.csv").exists() and not Path("out/drift.csv").exists()


def test_fit_command_prints_leaks_and_scales(capsys):
    table = pd.read_csv("d4.csv")
    table.assign(**{"Current (nA)": table["Current (nA)"] / 2}).to_csv("half.csv", index=False)
    options = "--protocol", "d4", "--reversal", -81.61, "--starts", 1, "--fit-leak", "--fit-scales"
    assert run("fit", "beattie", "d4.csv", "half.csv", *options) == 0
    name, scale, leak, _ = capsys.readouterr().out.splitlines()[-1].split()
    assert name == "half" and float(scale) == pytest.approx(0.5, rel=1e-3)
    assert float(leak) == pytest.approx(LEAKS[2] / 2, rel=0.02)
