"""Studies and commands with a clamp, and what the report says without one."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from clamps import GATE, LEVELS, record
from commands import run
from reports import plot_data, save

import ionmodels as im
from ionmodels._study.study_file import read_study

MODEL = """current = "g * n * (V - E)"
gates.n = { alpha = "a * exp(b * V)", beta = "c * exp(-d * V)" }
parameters = { a = 0.1, b = 0.04, c = 0.02, d = 0.03, g = 0.04 }
"""
slow = pytest.mark.slow


def study(folder, clamp, lines="", size=1.0):
    """A study of a right model, whose recordings were made behind this clamp."""
    (folder / "gate.toml").write_text(MODEL)
    files = []
    for seed, name in enumerate(LEVELS):
        data = record(clamp, name, seed)
        files.append(save(replace(data, current=size * data.current), folder / f"{name}.csv"))
    text = f'model = "gate.toml"\nreversal = -85\nstarts = 2\nmask_ms = 1\ntrain = {files}\n'
    (folder / "study.toml").write_text(text + lines)
    return folder / "study.toml"


def test_settings_are_inherited_one_by_one(tmp_path):
    (tmp_path / "study.toml").write_text(
        """model = "beattie"
        reversal = -85
        clamp = { resistance = 5, capacitance = 15 }
        predict = ["d0"]
        [[cells]]
        name = "A"
        clamp = { resistance = 7 }
        train = ["a.csv", { file = "b.abf", clamp = "file" }, { file = "c.csv", clamp = false }]
        """
    )
    cell = read_study(tmp_path / "study.toml").cells["A"]
    own = {"resistance": 7, "capacitance": 15}
    assert [entry["clamp"] for entry in cell.train] == [own, own | {"from_file": True}, False]
    assert "clamp" not in cell.predict[0]


@slow
def test_an_ignored_resistance_is_named_with_its_size(tmp_path):
    with pytest.warns(UserWarning):
        (cell,) = im.run_study(study(tmp_path, im.Clamp(3, 10)), tmp_path / "out", workers=1)
    (warning,) = [each for each in cell.warnings if each.kind == "series_resistance"]
    assert float(re.search(r"roughly (\S+) MΩ", warning)[1]) == pytest.approx(3, rel=0.2)
    peak = max(np.abs(record(im.Clamp(3, 10), name, noise=0).current).max() for name in LEVELS)
    moved = re.search(r"5 MΩ .* move the voltage by (\S+) mV.*option clamp", cell.answers[0])
    assert float(moved[1]) == pytest.approx(5 * peak, rel=0.05)
    assert "series resistance" in cell.answers[4]


@slow
@pytest.mark.parametrize("size", [1, 0.05])
def test_an_ideal_clamp_gets_no_warning_and_a_small_current_no_mention(tmp_path, size):
    (cell,) = im.run_study(study(tmp_path, None, size=size), tmp_path / "out", workers=1)
    assert ("series resistance" in cell.answers[0]) == (size == 1)


@slow
def test_a_study_with_a_clamp_recovers_the_model_and_gives_the_voltages_error(tmp_path):
    clamp = im.Clamp(8, 20, 0.5)
    lines = "clamp = { resistance = 6, capacitance = 20, compensation = 0.5, dial = 8 }\n"
    path = study(tmp_path, clamp, lines + 'fit_clamp = ["resistance"]')
    (cell,) = im.run_study(path, tmp_path / "out", workers=1)
    table = pd.read_csv(cell.folder / "pooled.csv").query("fit == 'as recorded'")
    assert table["estimate"].tolist() == pytest.approx([*GATE.parameters.values(), 8], rel=0.03)

    data = record(clamp, "down")
    errors = im.membrane_voltage(GATE, data.protocol) - data.protocol.voltage()
    largest = np.abs(errors[data.times % 40 > 1]).max()
    said = re.search(r"up to (\S+) mV from its command, in down", cell.answers[0])
    assert float(said[1]) == pytest.approx(largest, rel=0.05)
    assert "They agree" in cell.answers[2]
    figures = plot_data(cell.report)["figures"]
    assert "membrane" in {line["name"] for each in figures for line in each["panels"][0]["lines"]}
    assert "fit_clamp = [" in cell.report.read_text("utf-8")


@slow
def test_poor_fits_behind_a_wrong_resistance_point_to_fitting_it(tmp_path):
    path = study(tmp_path, im.Clamp(10, 10), "clamp = { resistance = 4, capacitance = 10 }")
    (cell,) = im.run_study(path, tmp_path / "out", workers=1)
    assert "Because of the stated resistance" in cell.answers[0]
    assert "estimate the resistance, set the option fit_clamp" in cell.answers[2]


@slow
def test_the_flags_simulate_and_fit_behind_a_clamp(tmp_path):
    model = tmp_path / "gate.toml"
    model.write_text(MODEL)
    record(None).protocol.save(tmp_path / "up.csv")
    shared = "--reversal", -85, "--clamp", "resistance=8", "--clamp", "capacitance=20"
    files = [tmp_path / "none.csv", tmp_path / "most.csv"]
    for file, level in zip(files, [0, 0.8], strict=True):
        own = "--clamp", f"compensation={level}", "--noise", 0.01, "--out", file
        assert run("simulate", model, tmp_path / "up.csv", *shared, *own) == 0
    own = "--clamp", "compensation=0.8", "--membrane", "--out", tmp_path / "membrane.csv"
    assert run("simulate", model, tmp_path / "up.csv", *shared, *own) == 0
    protocol = record(im.Clamp(8, 20, 0.8)).protocol
    membrane = pd.read_csv(tmp_path / "membrane.csv")["membrane_mV"]
    assert membrane.tolist() == pytest.approx(im.membrane_voltage(GATE, protocol), abs=1e-6)

    own = "--clamp", "compensation=0,0.8", "--fit-clamp", "resistance", "--starts", 2
    outputs = "--out", tmp_path / "fit.csv", "--plot", tmp_path / "fit.png"
    assert run("fit", model, *files, *shared, *own, *outputs) == 0
    estimates = pd.read_csv(tmp_path / "fit.csv")["estimate"].tolist()
    assert estimates == pytest.approx([*GATE.parameters.values(), 8], rel=0.03)
