"""Whole commands, each in a new process."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import ionmodels as im
from ionmodels._fitting.objective import ChannelObjective
from ionmodels._fitting.search import WithConductance
from ionmodels._fitting.space import Space
from ionmodels._fitting.starts import Starts
from ionmodels._search.cmaes import evolve

from .timing import command

_SIMULATE = "import ionmodels as im; im.simulate(im.load_model('wang'), im.load_protocol('d4'))"
_FIT = "import ionmodels as im; m = im.load_model('beattie'); p = im.load_protocol('d4'); "
_FIT += "im.fit(m, im.synthesize(m, p, noise=0.03, seed=0), starts=1)"
_PAPER = [sys.executable, "-m", "ionmodels", "paper"]
_RUNS = 5


def start_up() -> list[dict]:
    """The median of a few runs."""
    rows = []
    for _ in range(_RUNS):
        with tempfile.TemporaryDirectory() as cache:
            rows += [
                {"work": work}
                | command([sys.executable, "-c", code], NUMBA_CACHE_DIR=cache + folder)
                for work, code, folder in [
                    ("first simulation, compiling", _SIMULATE, "/a"),
                    ("first simulation, cached", _SIMULATE, "/a"),
                    ("first fit, compiling", _FIT, "/b"),
                ]
            ]
    return pd.DataFrame(rows).groupby("work", sort=False).median().reset_index().to_dict("records")


def paper() -> list[dict]:
    command([sys.executable, "-c", _FIT])
    rows = []
    for seed in range(_RUNS):
        with tempfile.TemporaryDirectory() as out:
            ours = command([*_PAPER, "--out", out, "--workers", "2"])
        rows.append(ours | _baseline_start(seed))
    return rows


def literal() -> list[dict]:
    """A slice of the paper's own budget, against the fast search on the same data."""
    with tempfile.TemporaryDirectory() as folder:
        fast, slow = Path(folder, "fast"), Path(folder, "literal")
        part = [*_PAPER, "--repeats", "1", "--protocols", "d2", "d4", "--out"]
        seconds = command([*part, str(fast)])["seconds"]
        literal_seconds = command([*part, str(slow), "--literal"])["seconds"]
        rows = []
        for case in (1, 2):
            ours, theirs = (pd.read_csv(f / f"case{case}_estimates.csv") for f in (fast, slow))
            parameters = ours.loc[:, "evaluations":].columns[1:]
            rows.append(
                {
                    "case": case,
                    "fits": len(ours),
                    "starts": int(theirs["starts"].sum()),
                    "rmse_difference": (ours["rmse"] / theirs["rmse"] - 1).abs().max(),
                    "parameter_difference": (ours[parameters] / theirs[parameters] - 1)
                    .abs()
                    .max(axis=None),
                    "seconds": seconds,
                    "literal_seconds": literal_seconds,
                }
            )
    return rows


def scaling() -> list[dict]:
    """Read a CSV file with a voltage column, and fit it, at growing lengths."""
    model, rows = im.load_model("beattie"), []
    with tempfile.TemporaryDirectory() as folder:
        for blocks in (1, 10, 30):
            parts = [im.random_protocol(seed=i).segments for i in range(blocks)]
            data = im.synthesize(model, im.Protocol(np.vstack(parts)), noise=0.03, seed=0)
            columns = {"time (ms)": data.times, "voltage (mV)": data.protocol.voltage()}
            path = Path(folder, "long.csv")
            table = pd.DataFrame(columns | {"current (nA)": data.current})
            table.to_csv(path, index=False, float_format="%.8g")
            fit = [sys.executable, "-m", "ionmodels", "fit", "beattie", str(path)]
            rows.append({"samples": len(table)} | command([*fit, "--reversal", "-81.61"]))
    return rows


def _baseline_start(seed: int) -> dict[str, float]:
    """The seconds and the evaluations of one random start of CMA-ES on LSODA."""
    model, protocol = im.load_model("beattie"), im.load_protocol("d4")
    objective = ChannelObjective(
        Space(model, {}), [im.synthesize(model, protocol, noise=0.03, seed=0)]
    )
    im.simulate(model, protocol, solver="lsoda")
    rng, begun = np.random.default_rng(seed), time.perf_counter()
    start = Starts(objective.space, objective.space.encode(model.parameters), rng).random()
    whole = WithConductance(objective, "lsoda")
    evolve(whole, whole.extended(start, model.parameters["g"]), rng)
    return {"baseline": time.perf_counter() - begun, "evaluations": objective.evaluations}
