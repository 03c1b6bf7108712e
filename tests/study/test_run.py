"""A study from Python, and the folders that earlier versions left."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from commands import SHARED, TRAIN, run

import ionmodels as im

FIXTURES = Path(__file__).parents[1] / "fixtures"


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("[!.]*.*")}


def test_python_writes_what_the_command_does_and_prints_nothing(folder, capsys):
    Path("s.toml").write_text(SHARED + TRAIN + 'predict = ["tail.csv"]')
    (cell,) = im.run_study("s.toml", "python")
    assert capsys.readouterr() == ("", "")
    assert cell == im.CellResult("s", Path("python")) and cell.report.is_file()
    assert run("ensemble", "s.toml", "--out", "command") == 0
    assert contents("python") == contents("command")
    assert im.run_study("s.toml", "command")[0].reused


def test_failed_cell_raises_once_the_others_are_written(folder):
    cells = {"bad": TRAIN.replace("d2.csv", "tail.csv"), "good": TRAIN}
    tables = "".join(f'[[cells]]\nname = "{name}"\n{train}' for name, train in cells.items())
    Path("s.toml").write_text(SHARED + tables)
    seen = []
    with ThreadPoolExecutor(1) as pool, pytest.raises(im.StudyError, match="bad: .*tail") as caught:
        im.run_study("s.toml", "out", executor=pool, on_cell=seen.append)
    bad, good = caught.value.results
    assert set(seen) == {bad, good} and bad.errors and not good.errors and good.report.is_file()


def test_warnings_name_their_cell_and_come_after_its_files(folder):
    Path("s.toml").write_text(SHARED + TRAIN.replace("d4", "d2"))
    with pytest.raises(UserWarning, match="s: Members d2 and d2 .2. repeat"):  # as under -W error
        im.run_study("s.toml", "out")
    assert Path("out/report.html").is_file()


def test_other_inputs_need_overwrite(folder):
    Path("s.toml").write_text(SHARED + TRAIN)
    im.run_study("s.toml", "out")
    first = contents("out")
    Path("s.toml").write_text(SHARED + TRAIN + "offset = 0.001")
    with pytest.raises(im.StudyError, match="overwrite=True"):
        im.run_study("s.toml", "out")
    assert contents("out") == first
    im.run_study("s.toml", "out", overwrite=True)
    assert contents("out") != first and not Path("out/earlier").exists()


@pytest.fixture
def half_finished(tmp_path, monkeypatch):
    """Release c8c4dea finished the cell "done", and did not get to "pending"."""
    shutil.unpack_archive(FIXTURES / "results-v1.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    return Path("out/done")


@pytest.mark.parametrize("lost", [[], ["report.html"], [".ionmodels.json", "ranking.csv"]])
@pytest.mark.slow
def test_folder_that_a_release_left_continues_and_loses_nothing(half_finished, lost):
    for name in lost:
        (half_finished / name).unlink()
    table = half_finished / "parameters.csv"  # as if other libraries had rounded otherwise
    table.write_text(pd.read_csv(table).to_csv(index=False, float_format="%.12g"), newline="")
    (half_finished / "cross_validation.csv").unlink()
    before = contents(half_finished)
    with pytest.warns(UserWarning, match="done: .*kept in .*earlier"):
        cells = im.run_study("study.toml", "out", workers=1)
    assert contents(half_finished / "earlier") == before
    assert [cell.report.is_file() for cell in cells] == [True, True]
    old, new = (pd.read_csv(half_finished / f"{at}/parameters.csv") for at in ("earlier", "."))
    pd.testing.assert_frame_equal(old, new, rtol=1e-4)
    assert all(cell.reused for cell in im.run_study("study.toml", "out", workers=1))


def test_users_own_file_is_left_alone(half_finished):
    mine = Path("out/pending/parameters.csv")
    mine.parent.mkdir()
    mine.write_bytes(b"parameter,value\np1,1\n")
    shutil.rmtree(half_finished)
    with pytest.raises(im.StudyError, match="pending: .*exists with other content"):
        im.run_study("study.toml", "out", workers=1)
    assert contents(mine.parent) == {"parameters.csv": b"parameter,value\np1,1\n"}


def test_manifest_cannot_name_a_file_outside_its_folder(half_finished):
    manifest = json.loads((half_finished / ".ionmodels.json").read_text())
    manifest["files"]["../../late.csv"] = ""
    (half_finished / ".ionmodels.json").write_text(json.dumps(manifest))
    with pytest.warns(UserWarning, match="earlier"):
        im.run_study("study.toml", "out", workers=1)
    assert Path("late.csv").is_file()


@pytest.mark.parametrize("name, value", [("executor", ThreadPoolExecutor), ("on_cell", [])])
def test_bad_argument_is_named(folder, name, value):
    with pytest.raises(TypeError, match=f"{name} must be"):
        im.run_study("study.toml", "out", **{name: value})
