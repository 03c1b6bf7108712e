"""With NUMBA_DISABLE_JIT=1 the solvers run as plain Python, and give the same numbers."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import ionmodels as im

STEPS = im.Protocol([(30, 40, 40), (5, -110, -110), (15, -40, -40)])
RAMPS = im.Protocol([(20, -80, 40), (20, 40, 40), (20, 40, -100)])
VOLTAGES = -20 + 5 * np.sin(np.arange(701) / 40)
WAVEFORM = im.Protocol(np.c_[np.full(700, 0.1), VOLTAGES[:-1], VOLTAGES[1:]])


def results():
    beattie = im.load_model("beattie")
    models = {
        "two gates": beattie,
        "a chain": im.load_model("wang"),
        "any rates": im.load_model(Path(__file__).parents[1] / "fixtures/model-v1-gates.toml"),
    }
    found = {}
    for name, model in models.items():
        found[f"{name}, steps"] = im.simulate(model, STEPS)
        found[f"{name}, uneven times"] = im.simulate(model, STEPS, times=[0.3, 7.77, 31, 49.1])
        found[f"{name}, ramps"] = im.simulate(model, RAMPS)
        found[f"{name}, waveform"] = im.simulate(model, WAVEFORM)
    found["lsoda"] = im.simulate(beattie, RAMPS, solver="lsoda")
    data = im.synthesize(beattie, RAMPS, parameters={"p1": 5e-4}, noise=1e-4, seed=0)
    fit = im.fit(beattie, data, free=["p1", "g"], starts=1, seed=0, workers=1)
    found["fit"] = np.array([fit.parameters["p1"], fit.parameters["g"], fit.rmse])
    return found


def test_plain_python_gives_the_compiled_numbers(tmp_path):
    path = tmp_path / "results.npz"
    command = [sys.executable, "-W", "error::RuntimeWarning", __file__, path]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "compiling" not in done.stderr, done.stderr

    compiled = results()
    with np.load(path) as saved:
        plain = dict(saved)
    assert_allclose(plain.pop("fit"), compiled.pop("fit"), rtol=1e-6)
    # The two may use different libraries' LSODA, which agree only to its accuracy.
    assert_allclose(plain.pop("lsoda"), compiled.pop("lsoda"), atol=1e-5)
    for name, expected in compiled.items():
        assert_allclose(plain[name], expected, atol=1e-10 * np.abs(expected).max(), err_msg=name)


if __name__ == "__main__":
    np.savez(sys.argv[1], **results())
