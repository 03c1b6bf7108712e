"""mypy refuses wrong calls, and accepts right ones."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
import numpy as np
import ionmodels as im
from ionmodels._model import scheme_of

model = im.load_model("beattie")
data = im.synthesize(model, im.load_protocol("d4"), noise=0.03, seed=0)
ensemble = im.fit_ensemble(model, [data, [data, data]], starts=3, leak=True)
ensemble.model.describe().loc["g"]
ensemble.recordings[0].protocol.duration
ensemble.apply(lambda fit: fit.parameters["g"]).lower
decay = im.Simulator(lambda p, times: p["a"] * times, {"a": 1.0}, bounds={"a": (0, 9)})
seen = im.Observations(np.ones(3), [1.0, 2.0, 3.0], name="early")
im.rank_models([im.fit_ensemble(decay, [seen, seen], method="cmaes")])

scheme_of(1, 2, 3)  # wrong
im.fit_ensemble(model, [], strats=3)  # wrong
im.fit_ensemble(model, [], starts="3")  # wrong
im.fit(decay, seen, leak=True)  # wrong
im.fit(decay, data)  # wrong
im.simulate(model, data)  # wrong
im.read_recording("cell.csv", reversl=-88)  # wrong
ensemble.fits[0].paramters  # wrong
ensemble.parameters.to_csv("members.csv", indx=False)  # wrong
"""


@pytest.mark.slow
def test_mypy_refuses_just_the_wrong_calls():
    pytest.importorskip("mypy")
    command = [
        sys.executable,
        "-m",
        "mypy",
        "-c",
        PROGRAM,
        "--config-file",
        "",
        "--ignore-missing-imports",
    ]
    said = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    refused = {int(line) for line in re.findall(r"^<string>:(\d+): error", said.stdout, re.M)}
    lines = enumerate(PROGRAM.splitlines(), 1)
    assert refused == {number for number, line in lines if line.endswith("# wrong")}, said.stdout
