"""A study that names a heart cell."""

import html
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cells import BEELER
from numpy.testing import assert_allclose
from reports import plot_data, unpacked

import ionmodels as im

HEART = 'heart = {{ file = "cell.mmt", current = "ix1.Ix1", reversal = -88, beats = 10{} }}\n'


def write(folder, top, rest=""):
    """The example study with one model, and with more keys before and after its own."""
    shutil.copy(BEELER, folder / "cell.mmt")
    text = (folder / "study.toml").read_text("utf-8").partition("predict")[0]
    text = text.replace('models = ["beattie", "wang"]', 'model = "beattie"')
    (folder / "study.toml").write_text(top + text + rest, "utf-8")


def test_the_report_and_the_tables_have_what_pace_gives(folder):
    write(folder, HEART.format(", block = 0.25"))
    (result,) = im.run_study("study.toml", "out", workers=1)
    ensemble = im.load_ensemble("out/ensemble_beattie.npz")
    cell = im.load_cell(BEELER, current="ix1.Ix1")
    with pytest.warns(UserWarning, match="No capacitance was given"):
        beats = cell.pace(ensemble, reversal=-88, beats=10, block=0.25)
    spread, interval = beats.apd(90), beats.apd_interval(90)

    table = pd.read_csv("out/apd.csv")
    assert list(table["name"]) == [*ensemble.names, "lower", "centre", "upper"]
    assert_allclose(table["apd90_ms"], [*spread.values, *interval], atol=0.02)
    assert_allclose(pd.read_csv("out/beats_beattie.csv")["d3_mV"], beats.members[1].voltage)
    (answer,) = [text for text in result.answers if text.startswith("Heartbeat")]
    assert f"(APD90) of {spread.lower:.1f} to {spread.upper:.1f} ms" in answer
    assert "with 25% block" in answer and "No capacitance was given" in answer

    plots = plot_data(result.report)
    (figure,) = [f for f in plots["figures"] if f["panels"][-1]["label"] == "current (A/F)"]
    for line, beat in zip(figure["panels"][0]["lines"], beats.members, strict=True):
        drawn = np.interp(beat.times, *unpacked(plots["series"], line["series"]))
        assert line["name"] == beat.name and np.abs(drawn - beat.voltage).max() < 1
    printed = re.search('id="study">(.*?)</pre>', result.report.read_text("utf-8"), re.S)[1]
    assert tomllib.loads(html.unescape(printed))["heart"]["block"] == 0.25

    with open("cell.mmt", "a") as file:
        file.write("\n# changed\n")
    with pytest.raises(im.StudyError, match="other inputs"):
        im.run_study("study.toml", "out", workers=1)


def test_a_plate_has_a_column_with_the_duration_or_the_trouble(folder):
    cells = {
        "calm": "",
        "racing": "heart = { capacitance = 5000, period = 250 }",
        "weak": "heart = { conditions = { stimulus.amplitude = -5 } }",
        "mistaken": "heart = { conditions = { dose = 1 } }",
        "unread": 'heart = { current = "ikr" }',
    }
    listed = "".join(f'[[cells]]\nname = "{k}"\n{v}\n' for k, v in cells.items())
    write(folder, HEART.format(""), listed)
    with pytest.warns(UserWarning, match="the outcome is"), pytest.raises(im.StudyError):
        im.run_study("study.toml", "out", workers=1)
    table = pd.read_csv("out/cells.csv", index_col="cell")
    calm = table.loc["calm"]
    members = pd.read_csv("out/calm/apd.csv").query("kind == 'member'")["apd90_ms"]
    assert_allclose(
        calm[["apd90_least_ms", "apd90_ms", "apd90_greatest_ms"]].astype(float), sorted(members)
    )
    assert table.loc["racing", "outcome"] == "no repolarisation"
    assert table.loc["weak", "outcome"] == "no action potential"
    assert table.drop("calm").filter(like="apd90").isna().all(axis=None)
    assert "unknown condition 'dose'" in table.loc["mistaken", "reason"]
    assert "unknown current 'ikr'" in table.loc["unread", "reason"]
    assert list(table["state"]) == ["ok", "warned", "warned", "failed", "failed"]

    page = Path("out/index.html").read_text("utf-8")
    assert "APD90 (ms)" in page and ">no repolarisation<" in page
    assert f">{members.median():.0f} ({members.min():.0f} to {members.max():.0f})<" in page
    assert "not normal for 2 cells" in page and "scaled to carry the same charge" in page
    racing = Path("out/racing/report.html").read_text("utf-8")
    assert "The outcome is no repolarisation for every member" in racing
