"""A report's answers, against the tables beside it and against what made the data."""

import hashlib
import html
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import SHARED, TRAIN, run
from numpy.testing import assert_allclose
from reports import plot_data, save, unpacked

import ionmodels as im

pytestmark = pytest.mark.filterwarnings("default::UserWarning")


def numbers(pattern, text):
    return [float(word) for word in re.search(pattern.replace("#", r"(-?[\d.]+)"), text).groups()]


def test_terminal_and_report_open_with_the_same_true_answers(folder, capsys):
    study = Path("study.toml").read_text().replace('"beattie", "wang"', '"beattie"')
    Path("s.toml").write_text("starts = 2\n" + study)
    assert run("ensemble", "s.toml", "--out", "out") == 0
    printed = capsys.readouterr().out
    report = html.unescape(Path("out/report.html").read_text("utf-8"))
    said = [line.partition(": ")[2] for line in printed.splitlines()[:5]]
    assert said == re.findall("<dd>(.*)</dd>", report) and len(printed.splitlines()) <= 12
    assert report.index(said[-1]) < report.index("<figure") and "They disagree" in said[2]
    assert numbers("Noise is #", printed) == [0.030]
    cross = pd.read_csv("out/ranking.csv")["cross_rmse"]
    assert_allclose(numbers("fitted to is # nA", printed), cross, rtol=0.005)
    band = pd.read_csv("out/band_beattie_d0.csv")
    width = band["calibrated_upper_nA"] - band["calibrated_lower_nA"]
    time, voltage, widest = numbers(r"widest in d0 at # ms \(at # mV.* it is # nA wide", printed)
    assert_allclose([time, voltage], band.iloc[width.argmax(), :2], atol=0.5)
    assert widest == pytest.approx(width.max(), rel=0.05)
    assert run("ensemble", "s.toml", "--out", "out") == 0
    assert capsys.readouterr().out.splitlines()[:-1] == printed.splitlines()[:-1]


def test_advice_does_not_point_at_a_masked_moment(folder):
    study = Path("study.toml").read_text().replace('"beattie", "wang"', '"beattie"')
    study = study.replace("mask_ms = 2", "mask_ms = 20").partition("predict")[0]
    Path("s.toml").write_text(f'starts = 2\n{study}predict = ["d0"]')
    (cell,) = im.run_study("s.toml", "out")
    protocol = im.load_protocol("d0")
    is_jump = np.abs(protocol.segments[1:, 1] - protocol.segments[:-1, 2]) >= 2
    jumps = protocol.edges[1:-1][is_jump]
    (widest,) = numbers("widest in d0 at # ms", cell.answers[3])
    (advised,) = numbers("resembles d0 near # ms", cell.answers[4])
    assert widest - jumps[jumps <= widest + 1e-6].max() < 20
    assert advised - jumps[jumps <= advised + 1e-6].max() >= 20 - 1e-6
    assert "apart from the masked" in cell.answers[4]


def test_best_model_leads_by_what_the_ranking_says(folder):
    Path("s.toml").write_text(
        SHARED.replace('model = "beattie"', 'models = ["beattie", "wang"]') + TRAIN
    )
    (cell,) = im.run_study("s.toml", "out")
    first, second = pd.read_csv("out/ranking.csv")["cross_rmse"]
    assert numbers("wang is best.* #% below", cell.answers[1]) == [
        round(100 * (1 - first / second))
    ]
    assert "They agree" in cell.answers[2] and "three" in cell.answers[4]
    assert "aims to hold" not in cell.report.read_text("utf-8")


def test_report_holds_what_repeats_the_run(folder):
    name = 'a "quoted"\\ \x7f\nname é'.encode("unicode_escape").decode().replace('"', r"\"")
    train = TRAIN.replace('"d2"}', f'{{file = "d2"}}, name = "{name}", junction = 2, group = "g"}}')
    options = "seed = 5\nmask_ms = 1\nfixed = {p2 = 0.07}\nbounds = {g = [0.01, 1]}\n"
    options += 'predict = ["tail.csv"]\n'
    Path("s.toml").write_text(
        SHARED + options + train.replace(r"\x", r"\u00") + '[[cells]]\nname = "A"\noffset = 0.001'
    )
    (cell,) = im.run_study("s.toml", "out")
    report = cell.report.read_text("utf-8")
    Path("again.toml").write_text(
        html.unescape(re.search('(?s)id="study">(.*?)<', report)[1]), "utf-8"
    )
    (again,) = im.run_study("again.toml", "again")
    for table in "parameters.csv", "band_beattie_tail.csv":
        assert (again.folder / table).read_bytes() == (cell.folder / table).read_bytes()
    without_link, links = re.subn('.*href="../index.html".*\n', "", report)
    assert links == 1 and again.report.read_text("utf-8") == without_link
    for source in "d2.csv", "d4.csv", "tail.csv":
        assert hashlib.sha256(Path(source).read_bytes()).hexdigest() in report
    assert f"numpy {np.__version__}" in report and str(folder) not in report


def test_recording_is_shown_with_what_was_masked_and_subtracted(folder, beattie, protocols):
    clean = im.synthesize(beattie, protocols[4], noise=0.01, seed=0, times=protocols[4].times(1))
    current = clean.current + 0.002 * (protocols[4].voltage(clean.times) - 10)
    current[900] += 50  # at the step to 40 mV
    save(replace(clean, current=current), "leaky.csv")
    train = TRAIN.replace('"d2.csv", protocol = "d2"', '"leaky.csv", leak = true, mask_ms = 2')
    Path("s.toml").write_text(SHARED + train)
    (cell,) = im.run_study("s.toml", "out")
    row = re.search('(?s)"name">leaky</td>(.*?)</tr>', cell.report.read_text("utf-8"))[1]
    samples, masked, _, noise, leak = map(float, re.findall('data-value="(.*?)"', row)[:5])
    assert samples + masked == len(current) and masked > 0
    assert_allclose([noise, leak], [0.01, 2.0], rtol=0.05)
    data = plot_data(cell.report)
    voltage, below = next(figure for figure in data["figures"] if "zoom" in figure)["panels"]
    left_out, kept = (unpacked(data["series"], line["series"]) for line in below["lines"])
    assert voltage["label"] == "voltage (mV)" and len(kept[0]) == samples
    assert_allclose(left_out[:, left_out[1].argmax()], [900, 50], atol=0.05)


@pytest.mark.parametrize(
    "sizes, leaks, options, said",
    [
        ([1, 1, 1], [0, 0, 0], "", "No fault was found"),
        ([1, 0.5, 1], [0, 0, 0], "", "conductance differs by 50%"),
        ([1, 1, 1], [0, 0, 0.1], "fit_leak = true", "leak and offset of d4 are larger"),
        ([0.03] * 3, [0.01] * 3, "fit_leak = true", "hardly above its noise"),
        ([1, 1, 1], [0, 0, 0], 'predict = [{file = "d3.csv"}]', "No fault was found"),
        ([1, 1, 1], [0, 0, 0], 'predict = [{file = "d3.csv", offset = 1}]', "band holds only"),
    ],
)
def test_fault_of_a_cell_is_its_first_answer(
    folder, beattie, protocols, sizes, leaks, options, said
):
    files = []
    for i, (protocol, size, leak) in enumerate(zip(protocols[2:5], sizes, leaks, strict=True)):
        times, values = protocol.times(1), {"g": 0.1524 * size}
        data = im.synthesize(beattie, protocol, parameters=values, noise=0.03, seed=i, times=times)
        current = data.current + leak * protocol.voltage(times)
        files.append(save(replace(data, current=current), f"{protocol.name}.csv"))
    Path("s.toml").write_text(f"{SHARED}train = {files}\n{options}")
    (cell,) = im.run_study("s.toml", "out")
    assert said in cell.answers[0] and bool(cell.warnings) == ("No fault" not in said)
    assert ("test recording" in cell.answers[3]) == ("offset =" in options)


def test_many_like_warnings_take_one_line_and_are_all_in_the_report(folder, beattie, capsys):
    for name, protocol in ("a", "d2"), ("b", "d4"):
        protocol = im.load_protocol(protocol)
        data = im.synthesize(beattie, protocol, noise=0.03, seed=0, times=protocol.times(2))
        table = pd.read_csv(save(replace(data, current=data.current + 0.3), "one.csv"))
        pd.concat([table.assign(sweep=i) for i in range(4)]).to_csv(f"{name}.csv", index=False)
    Path("s.toml").write_text(SHARED + 'train = ["a.csv", "b.csv"]')
    assert run("ensemble", "s.toml", "--out", "out") == 0
    out, errors = capsys.readouterr()
    assert ["and 3 more warnings" in line for line in errors.splitlines()] == [True, True]
    assert sum(map(int, re.findall(r"In all, (\d+) recordings have this fault", out))) == 8
    assert (
        "Take care" in out and Path("out/report.html").read_text("utf-8").count("<li>b sweep") == 4
    )
