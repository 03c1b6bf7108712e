import shutil
from pathlib import Path

import kemp
import myokit
import numpy as np
import pandas as pd
import pytest
from commands import SHARED, TRAIN, run
from numpy.testing import assert_allclose

import ionmodels as im
from ionmodels._cli import main
from ionmodels._study.study_file import read_study

pytestmark = pytest.mark.filterwarnings("default::UserWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_example_runs_as_it_is(folder):
    assert run("ensemble", "study.toml", "--out", "out") == 0
    assert list(pd.read_csv("out/ranking.csv")["model"]) == ["wang", "beattie"]
    conductances = pd.read_csv("out/parameters.csv").query("model == 'wang' and parameter == 'g'")
    assert_allclose(conductances["estimate"], 0.1524, rtol=0.02)
    assert len(pd.read_csv("out/cross_validation.csv")) == 2 * 3 * 4
    band = im.load_ensemble("out/ensemble_beattie.npz").predict(
        im.load_protocol("tail.csv"), coverage=0.9
    )
    assert_allclose(
        pd.read_csv("out/band_beattie_tail.csv")["calibrated_upper_nA"], band.upper, rtol=1e-8
    )
    report = Path("out/report.html").read_text("utf-8")
    assert "Model ranking" in report and "calibrated" in report
    assert report.index('<h2 id="model-1">Model wang') < report.index("Model beattie</h2>")


def test_results_are_kept_until_asked(folder, capsys):
    Path("s.toml").write_text(SHARED + TRAIN + 'predict = ["tail.csv"]')
    command = "ensemble", "s.toml", "--out", "out"
    assert run(*command) == run(*command) == 0
    assert "already finished" in capsys.readouterr().out
    first = Path("out/parameters.csv").read_text()

    Path("out/report.html").unlink()
    Path("out/.ionmodels.json").write_text("{")
    assert run(*command) == 0 and Path("out/report.html").exists()
    assert "damaged" in capsys.readouterr().err

    Path("out/ranking.csv").write_text("my notes")
    assert run(*command) == 0 and Path("out/earlier/ranking.csv").read_text() == "my notes"

    Path("d2.csv").write_text(Path("d2.csv").read_text().replace("(pA)", "(nA)"))
    Path("s.toml").write_text(SHARED + TRAIN)
    assert run(*command) == 1 and Path("out/parameters.csv").read_text() == first
    assert run(*command, "--overwrite") == 0 and Path("out/parameters.csv").read_text() != first
    assert not Path("out/band_beattie_tail.csv").exists()


@pytest.mark.slow
def test_bad_file_fails_its_own_cell_only(folder, capsys):
    Path("broken.csv").write_text("Time (s),Current (pA)\n0,1\n0.1,oops\n")
    cells = {
        "good": TRAIN,
        "bad": TRAIN.replace("d2.csv", "broken.csv"),
        "gone": TRAIN.replace("d2.csv", "x.csv"),
    }
    Path("s.toml").write_text(
        SHARED + "".join(f'[[cells]]\nname = "{k}"\n{v}' for k, v in cells.items())
    )
    assert run("ensemble", "s.toml", "--out", "out", "--workers", 2) == 1
    errors = capsys.readouterr().err
    assert "broken.csv: line 3" in errors and "2 of 3 cells failed" in errors
    assert [path.name for path in Path("out").glob("*/")] == ["good"]
    for name in ("broken.csv", "x.csv"):
        shutil.copy("d2.csv", name)
    assert run("ensemble", "s.toml", "--out", "out", "--workers", 1) == 0
    assert "good: already finished" in capsys.readouterr().out
    assert pd.read_csv("out/bad/parameters.csv")["estimate"].equals(
        pd.read_csv("out/good/parameters.csv")["estimate"]
    )


def test_names_stay_text_and_warnings_reach_the_report(folder):
    name = "=1+1<script>$^$/../x"
    Path("step.csv").write_text("duration_ms,voltage_mV\n500,0\n")
    assert run("simulate", "beattie", "step.csv", "--noise", 0.01, "--out", "one.csv") == 0
    train = TRAIN.replace('"d2.csv", protocol = "d2"', f'"one.csv", name = "{name}", holding = -80')
    Path("s.toml").write_text(f'{SHARED}[[cells]]\nname = "../{name}"\n{train}')
    assert run("ensemble", "s.toml", "--out", "out") == 0
    (cell,) = Path("out").glob("*/")
    report = (cell / "report.html").read_text("utf-8")
    assert "<script>" not in report and "x does not identify" in report
    assert pd.read_csv(cell / "parameters.csv")["training"][0] == f"'{name}"


def test_version_1_study_and_model_files_run(folder):
    for name in ("study-v1.toml", "model-v1.toml"):
        shutil.copy(FIXTURES / name, name)
    assert run("ensemble", "study-v1.toml", "--out", "out") == 0
    ensemble = im.load_ensemble("out/A1/ensemble_mine.npz")
    assert ensemble.names == ("staircases", "d3")
    assert list(ensemble.parameters["b4"]) == [0.03, 0.03]
    assert ensemble.fits[0].recordings[0].reversal == -81.0


@pytest.mark.parametrize(
    "text, named",
    [
        (TRAIN + 'model = "beattie"', "reversal"),
        (SHARED + TRAIN + "celsius = 20", "either reversal"),
        (SHARED + TRAIN + "valence = 2", "either reversal"),
        (SHARED + TRAIN + "mask = 5", "'mask'"),
        (SHARED + TRAIN + f"mask_ms = {10**400}", "mask_ms is too large"),
        (SHARED + TRAIN + 'mask_ms = "5"', "mask_ms must be a number"),
        (SHARED + TRAIN + "fixed = {q1 = 1}", "q1"),
        (SHARED + TRAIN.replace('"d4"', '"d9"'), "d9 is not a file"),
        (SHARED + 'train = ["d2.csv", "d4.csv"]', "no voltage"),
        (SHARED + 'train = [{file = "d2.csv", protocol = "d2"}]', "at least two"),
        (SHARED + "train = [3]", "must be a table"),
        (SHARED + TRAIN + '[[cells]]\nname = "a"\n[[cells]]\nname = "A"', "share the folder"),
        (SHARED + TRAIN + "version = 2", "version 1"),
        (SHARED, "train"),
        ("model = ", "s.toml"),
    ],
)
def test_mistake_in_a_study_gives_one_line(folder, capsys, text, named):
    Path("s.toml").write_text(text)
    assert run("ensemble", "s.toml", "--out", "out") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line and not Path("out").exists()


def test_simulate_then_fit(folder, capsys):
    assert (
        run(
            "simulate",
            "beattie",
            "d4",
            "--set",
            "g=0.3",
            "--every",
            1,
            "--noise",
            0.01,
            "--out",
            "a.csv",
        )
        == 0
    )
    assert run("simulate", "beattie", "d4", "--out", "a.csv") == 1
    assert run("fit", "beattie", "a.csv") == 1
    assert "reversal" in capsys.readouterr().err
    conditions = "--outside", 5, "--inside", 120, "--celsius", 24.85
    assert run("fit", "beattie", "a.csv", *conditions, "--fix", "p2=0.0699", "--out", "a.mmt") == 0
    assert myokit.load_model("a.mmt").get("channel.g").eval() == pytest.approx(0.3, rel=0.01)
    capsys.readouterr()
    assert run("simulate", "wang", "tail.csv") == 0
    printed = np.loadtxt(capsys.readouterr().out.splitlines()[1:], delimiter=",")
    assert_allclose(
        printed[:, 2], im.simulate(im.load_model("wang"), im.load_protocol("tail.csv")), rtol=1e-9
    )


def test_fit_prints_units_and_errors_and_draws(folder, capsys):
    data = "d4.csv", "--protocol", "d4", "--reversal", -81.61, "--starts", 1
    assert run("fit", "wang", *data, "--plot", "a.svg", "--out", "a.csv") == 0
    name, estimate, error, unit, _ = capsys.readouterr().out.splitlines()[-2].split()
    assert (name, unit) == ("g", "uS") and abs(float(estimate) - 0.1524) < 4 * float(error) < 0.001
    assert "residual (nA)" in Path("a.svg").read_text() and Path("a.csv").is_file()
    assert run("fit", "wang", *data, "--plot", "a.gif") == 1
    assert "--plot" in capsys.readouterr().err


CALCIUM = {"outside": 2, "inside": 1e-4, "celsius": 22, "valence": 2}


def test_valence_on_the_command_line(folder):
    flags = [word for name, value in CALCIUM.items() for word in (f"--{name}", value)]
    assert run("simulate", "beattie", "d3", *flags, "--every", 1, "--out", "a.csv") == 0
    assert run("fit", "beattie", "a.csv", *flags, "--starts", 2, "--out", "a.mmt") == 0
    channel = myokit.load_model("a.mmt").get("channel")
    assert channel.get("E").eval() == pytest.approx(125.9, abs=0.05)
    assert channel.get("g").eval() == pytest.approx(0.1524, rel=1e-3)


def test_valence_in_a_study_is_inherited_and_overridden(folder):
    shared = "".join(f"{name} = {value}\n" for name, value in CALCIUM.items())
    cells = {"calcium": "", "anion": "valence = -1", "stated": "reversal = 60"}
    tables = "".join(f'[[cells]]\nname = "{name}"\n{own}\n' for name, own in cells.items())
    Path("s.toml").write_text(f'model = "beattie"\n{shared}{TRAIN}{tables}')
    reversals = [cell.train[0]["reversal"] for cell in read_study(Path("s.toml")).cells.values()]
    assert reversals == pytest.approx([125.9, -251.9, 60], abs=0.05)


@pytest.mark.slow
def test_real_cell_runs_through_to_its_report(kemp_data, cell_data, tmp_path):
    kemp.write_study(tmp_path, kemp_data, cell_data)
    assert run("ensemble", tmp_path / "study.toml", "--out", tmp_path / "out") == 0
    kemp.check_results(tmp_path / "out")


def test_a_flag_spelt_as_in_python_gets_its_right_spelling(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["inspect", "cell.csv", "--current_unit", "pA"])
    assert "as in --current-unit" in capsys.readouterr().err


@pytest.mark.parametrize("arguments", [[], ["paper"], ["simulate", "wang", "d0", "--set", "g"]])
def test_usage_mistake_gives_one_line(capsys, arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert len(capsys.readouterr().err.splitlines()) == 1
