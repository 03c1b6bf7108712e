"""What ten times as much of one thing costs, with everything else unchanged."""

import contextlib
import io
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

import ionmodels as im
from ionmodels._cli import main
from ionmodels._fitting.objective import ChannelObjective
from ionmodels._fitting.space import Space

from .timing import seconds

Work = dict[str, Callable[[], object]]
_BEATTIE, _D3 = im.load_model("beattie"), im.load_protocol("d3")


def measure() -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        series: list[tuple[str, int, Callable[[int], Work]]] = [
            ("samples", 200_000, _samples),
            ("steps", 100, _steps),
            ("states", 6, lambda n: _solving(_chain(n, 4), _D3)),
            ("parameters of the rates", 8, lambda n: _solving(_chain(21, n // 2), _D3)),
            ("members", 10, _members),
            ("cells", 2, lambda n: _cells(n, Path(folder))),
        ]
        return [row for arguments in series for row in _compare(*arguments)]


def _compare(quantity: str, size: int, make: Callable[[int], Work]) -> list[dict]:
    small, large = make(size), make(10 * size)
    rows = []
    for work in small:
        times = seconds({"small": small[work], "large": large[work]})
        row = {"quantity": quantity, "from": size, "work": work, "seconds": times["large"]}
        row["time_ratio"] = times["large"] / times["small"]
        row["megabytes"] = _megabytes(large[work])
        rows.append(row | {"memory_ratio": row["megabytes"] / _megabytes(small[work])})
    return rows


def _megabytes(call: Callable[[], object]) -> float:
    """The peak that a call adds."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _solving(model: im.Model, protocol: im.Protocol, interval: float = 0.1) -> Work:
    data = im.synthesize(model, protocol, noise=0.03, seed=0, times=protocol.times(interval))
    objective = ChannelObjective(Space(model, {}), [data])
    x = objective.space.encode(model.parameters)
    return {
        "a trace": lambda: im.simulate(model, protocol, times=data.times),
        "a step of a fit": lambda: objective.derivatives(x),
    }


def _samples(count: int) -> Work:
    return _solving(_BEATTIE, _D3, _D3.duration / count)


def _steps(count: int) -> Work:
    """Of 100 ms each, at 10 kHz."""
    voltages = np.random.default_rng(0).uniform(-120, 40, count)
    return _solving(_BEATTIE, im.Protocol(np.c_[np.full(count, 100), voltages, voltages]))


def _chain(states: int, rates: int) -> im.Model:
    """States in a row, which do not split into independent gates."""
    pairs = [pair for i in range(states - 1) for pair in ((i, i + 1), (i + 1, i))]
    transitions = [(f"S{i}", f"S{j}", f"k{n % rates}") for n, (i, j) in enumerate(pairs)]
    formulas = {f"k{n}": f"a{n} * exp({'-' * (n % 2)}b{n} * V)" for n in range(rates)}
    values = {f"a{n}": 0.05 * (1 + n % 4) for n in range(rates)}
    values |= {f"b{n}": 0.02 for n in range(rates)}
    return im.Model("chain", [f"S{states - 1}"], transitions, formulas, values | {"g": 0.1})


def _members(count: int) -> Work:
    """Each on a random protocol at 1 kHz, with the Wang model as the truth."""
    wang, protocols = im.load_model("wang"), [im.random_protocol(seed=i) for i in range(count)]
    data = [im.synthesize(wang, p, noise=0.03, seed=0, times=p.times(1)) for p in protocols]
    with warnings.catch_warnings(action="ignore", category=im.IdentifiabilityWarning):
        fitted = im.fit_ensemble(_BEATTIE, data, starts=2)
    return {
        "the spread": lambda: fitted.predict(data[0]),
        "the calibrated band": lambda: replace(fitted).predict(data[0], coverage=0.9),
        "cross-validation": lambda: fitted.cross_validate(),
    }


def _cells(count: int, folder: Path) -> Work:
    train = ", ".join(f'{{file = "d{i}.csv", protocol = "d{i}"}}' for i in (2, 4))
    study = f'model = "beattie"\nreversal = -81.61\nstarts = 2\ntrain = [{train}]\n'
    path = folder / f"{count}.toml"
    path.write_text(study + "".join(f'[[cells]]\nname = "{i}"\n' for i in range(count)))

    def quietly(*arguments: object) -> None:
        with contextlib.redirect_stdout(io.StringIO()):
            if main([str(argument) for argument in arguments]):
                raise RuntimeError(f"{arguments} failed")

    def run() -> None:
        quietly("ensemble", path, "--workers", 1, "--out", tempfile.mkdtemp(dir=folder))

    quietly("example", folder)
    return {"a study, on one worker": run}
