"""The nonlinear solver, against NumPy and against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ionmodels as im
from ionmodels._circuit import circuit
from ionmodels._circuit.circuit import INPUT, Circuit
from ionmodels._model.expressions.text import parse
from ionmodels._model.expressions.tree import OPERATIONS, ZERO, leaf, walk

X, Y = leaf("state", "x"), leaf("state", "y")
LEAVES = {"x": X, "y": Y, "k": leaf("parameter", "k"), "u": INPUT}


def tree(text):
    return parse(text, "a test", LEAVES.__getitem__)


@pytest.fixture(params=["numbalsoda", "scipy"])
def library(request, monkeypatch):
    if request.param == "numbalsoda":
        pytest.importorskip("numbalsoda")
    else:
        monkeypatch.setattr(circuit, "_numbalsoda_without_gil", lambda: None)


def test_every_operation_is_compiled_as_numpy_has_it():
    cases = {
        "exp(exp(x) - 300 * y) + exp(600 * x) / exp(601 * x)": lambda x, y: (
            np.exp(np.exp(x) - 300 * y) + np.exp(-x)
        ),
        "log(y) * sqrt(y) / abs(x)": lambda x, y: np.log(y) * np.sqrt(y) / abs(x),
        "x^3 + y^-2 + y^x + y^k": lambda x, y: x**3 + y**-2 + y**x + y**1.5,
        "floor(5 * x) - ceil(5 * y)": lambda x, y: np.floor(5 * x) - np.ceil(5 * y),
        "sin(x) + cos(y) * tan(x)": lambda x, y: np.sin(x) + np.cos(y) * np.tan(x),
        "asin(x) + acos(y) * atan(-x)": lambda x, y: np.arcsin(x) - np.arccos(y) * np.arctan(x),
        "if(x < 0 and y >= 0.5, 1, if(x > y or y <= 0.2, 2, 3))": lambda x, y: (
            1 if x < 0 and y >= 0.5 else 2 if x > y or y <= 0.2 else 3
        ),
        "if(not(x == y) and x != 0, x, log(-y))": lambda x, y: x,
    }
    trees = [tree(text) for text in cases]
    assert {node.op for node in walk(*trees)} >= OPERATIONS.keys() - {"divisor"}

    # x and y stand still, so each other state grows by its expression in one ms.
    integrals = {leaf("state", text): each for text, each in zip(cases, trees, strict=True)}
    solve = Circuit({X: ZERO, Y: ZERO, **integrals}).solver({"k": 1.5}, np.ones(2 + len(cases)))
    for x, y in np.random.default_rng(0).uniform([-1, 0.05], 1, (50, 2)):
        found = solve(np.r_[x, y, np.zeros(len(cases))], 0.0, np.array([0.0, 1.0]))[-1, 2:]
        assert_allclose(found, [case(x, y) for case in cases.values()], rtol=1e-10, atol=1e-12)


def test_a_stiff_nonlinear_system_follows_its_closed_form(library):
    """x is logistic and a billion times smaller than y, which clings to the input."""
    system = Circuit({X: tree("k * x * (1 - x / 1e-9)"), Y: tree("1e5 * (u - y)")})
    times = np.linspace(0, 20, 41)
    solve = system.solver({"k": 0.7}, np.array([1e-9, 1.0]))
    x, y = solve(np.array([1e-11, 0.0]), 3.0, times).T
    assert_allclose(x, 1e-9 / (1 + 99 * np.exp(-0.7 * times)), rtol=1e-3)
    assert_allclose(y[1:], 3.0, rtol=1e-5)


def test_many_steps_between_two_samples_are_no_failure(library):
    solve = Circuit({X: Y, Y: -X}).solver({}, np.ones(2))
    assert_allclose(
        solve(np.array([0.0, 1.0]), 0.0, np.array([0.0, 300.0]))[-1, 0], np.sin(300), atol=2e-3
    )


@pytest.mark.parametrize("slope", ["x * x", "sqrt(2 - x) + 1"])
def test_a_solution_that_ends_is_an_error(library, slope):
    solve = Circuit({X: tree(slope)}).solver({}, np.ones(1))
    with pytest.raises(im.SolverError, match="undefined, or too fast"):
        solve(np.ones(1), 0.0, np.array([0.0, 5.0]))


def test_plain_python_gives_the_compiled_slopes():
    """With NUMBA_DISABLE_JIT=1, the trees are evaluated instead."""
    system = Circuit({X: tree("k^2 * exp(x) - u"), Y: tree("if(x > y, x, k / y)")})
    data = np.random.default_rng(0).uniform(1, 2, 20)[: 1 + len(system._invariants)]
    data = np.r_[data, 1, 0, 0.0, 1.5]  # an input with one corner
    x = np.array([0.3, 0.7])
    assert_allclose(system._slopes_by_numpy(x, 0.0, data), system._slopes_at(x, 0.0, data))
