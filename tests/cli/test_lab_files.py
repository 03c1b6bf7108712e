"""Families of sweeps in studies and on the command line, and the command inspect."""

import numpy as np
import pandas as pd
import pytest
from axon_files import RAMP, STEP, Epoch, Input, Output, played, write
from commands import run
from matplotlib.image import imread
from numpy.testing import assert_allclose

import ionmodels as im
from ionmodels._io.inspection import inspect_file
from ionmodels._study.study_file import read_study

JUNCTION, SAMPLES, TAIL = 4.5, 3200, Epoch(STEP, -120, 500)
FAMILIES = {
    "activation": Output(-80, [Epoch(STEP, -20, 2000, 20), Epoch(STEP, -50, 500), TAIL]),
    "recovery": Output(-80, [Epoch(STEP, 40, 1500), Epoch(STEP, -110, 1000, 30), TAIL]),
}


@pytest.fixture
def cell(tmp_path, monkeypatch, beattie):
    """Two families, on a large leak, and the same under a blocker."""
    monkeypatch.chdir(tmp_path)
    for name, output in FAMILIES.items():
        voltages = played(output, 4, SAMPLES) - JUNCTION
        protocols = [im.Protocol(np.c_[np.ones(SAMPLES), v, v], v[0]) for v in voltages]
        channel = [im.simulate(beattie, p, times=p.times(1), reversal=-88) for p in protocols]
        for file, current in (name, channel + voltages / 50), (f"{name} E4031", voltages / 50):
            inputs = [Input(current, "nA", name="Im"), Input(voltages * 0 + 37, "°C")]
            write(tmp_path / f"{file}.abf", inputs, [output], interval=1, is_float=True)
    return tmp_path


def test_fit_takes_every_sweep_with_its_junction_and_blocker(cell, beattie, capsys):
    files = [f"{name}.abf" for name in FAMILIES]
    flags = ["--reversal", -88, "--junction", JUNCTION, "--channel", "Im", "--starts", 2]
    blockers = [part for name in FAMILIES for part in ("--blocker", f"{name} E4031.abf")]
    for sweeps in [], ["--sweep", "0,2-3"]:
        assert (
            run(
                "fit",
                "beattie",
                *sweeps,
                *files,
                *flags,
                *blockers,
                "--out",
                "a.csv",
                "--overwrite",
            )
            == 0
        )
        assert_allclose(pd.read_csv("a.csv")["estimate"], [*beattie.parameters.values()], rtol=1e-3)
    assert run("fit", "beattie", *files, *flags, *blockers[:2]) == 1
    assert "once for each recording" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:.*differ only by rounding")  # the data have no noise
def test_file_of_sweeps_is_one_member_of_a_study(cell, beattie):
    (cell / "study.toml").write_text(
        f'model = "beattie"\nreversal = -88\nstarts = 2\njunction = {JUNCTION}\nchannel = 0\n'
        'train = [{file = "activation.abf", blocker = "activation E4031.abf"},\n'
        '{file = "recovery.abf", blocker = {file = "recovery E4031.abf"}, sweep = [3, 0, 1]}]\n'
        'predict = [{file = "recovery.abf", blocker = "recovery E4031.abf", sweep = 2}]\n'
    )
    assert run("ensemble", "study.toml", "--out", "out", "--workers", 1) == 0
    ensemble = im.load_ensemble("out/ensemble_beattie.npz")
    assert ensemble.names == ("activation", "recovery")
    assert [r.name for r in ensemble.fits[1].recordings] == [
        f"recovery sweep {i}" for i in (3, 0, 1)
    ]
    assert len(ensemble.fits[0].recordings) == 4
    assert pd.read_csv("out/bands.csv")["midpoint_rmse_nA"].max() < 1e-3
    assert cell / "recovery E4031.abf" in read_study("study.toml").cells[""].sources()


def test_stimulus_file_counts_among_the_inputs_of_a_study(tmp_path):
    write(
        tmp_path / "a.abf", [Input(np.ones((1, 64)))], [Output(stimulus=("C:\\w.atf", 1, 0, 0, 0))]
    )
    (tmp_path / "w.atf").touch()
    (tmp_path / "s.toml").write_text('model = "wang"\nreversal = 0\ntrain = ["a.abf"]')
    assert tmp_path / "w.atf" in read_study(tmp_path / "s.toml").cells[""].sources()


def test_inspect_shows_each_channel_of_an_ambiguous_file(tmp_path, capsys):
    outputs = [FAMILIES["recovery"], Output(-60, [Epoch(RAMP, 0, 300)])]
    inputs = [Input(np.ones((2, SAMPLES)), name=name) for name in ("left", "$\\x$")]
    path = write(tmp_path / "pair.abf", inputs, outputs)
    assert run("inspect", path, "--out", tmp_path / "a.png") == 0
    said = " ".join(capsys.readouterr().out.split())
    for part in ["ABF 2.6", "0: 'left' (current, pA)", "2, of 3,200 samples", "0.1 ms (10 kHz)"]:
        assert part in said
    for part in [
        "holding -80 mV",
        "holding -60 mV",
        "5 ms: 30 ms ramp from -60 to 0 mV",
        "at -80 mV",
    ]:
        assert part in said
    assert imread(tmp_path / "a.png").std() > 0
    panels = inspect_file(path, channel=1, junction=10).panels
    assert [panel.up for panel in panels] == ["voltage (mV)", "current (nA)"]
    assert panels[0].title.startswith(f"{path.name}, read from ")
    assert panels[0].curves[0][1].max() == -10 and len(panels[1].curves) == 2
    assert run("inspect", path, "--channel", 0, "--out", tmp_path / "a.png") == 1  # it exists


@pytest.mark.parametrize(
    "content, said",
    [
        ("t,V,I\n0,-80,1\n0.5,40,7\n", ["set current_unit", "'V': -80 to 40", "steps of 0.5"]),
        ("0,-80,1\n1,40,7\n2,9,3\n", ["option columns", "1 to 7"]),
        ("time,voltage\n0,-80\n1,40\n", ["set time_unit", "-80 to 40"]),
        ("duration_ms,voltage_mV\n5,-80\n9,40\n", ["table of segments", "5 ms: 9 ms at 40 mV"]),
    ],
)
def test_inspect_says_what_is_missing_and_draws_what_there_is(tmp_path, capsys, content, said):
    (tmp_path / "a.csv").write_text(content)
    assert run("inspect", tmp_path / "a.csv", "--out", tmp_path / "a.svg") == 0
    printed = capsys.readouterr().out
    assert all(part in printed for part in said) and (tmp_path / "a.svg").stat().st_size


def test_inspect_fails_where_nothing_is_understood(tmp_path, capsys):
    (tmp_path / "a.abf").write_text("words")
    assert run("inspect", tmp_path / "a.abf") == 1
    assert "not an ABF file" in capsys.readouterr().err
