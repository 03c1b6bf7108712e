"""Expressions against Python's own arithmetic, and what is refused."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ionmodels as im
from ionmodels._model.expressions.algebra import simplify
from ionmodels._model.expressions.program import Program
from ionmodels._model.expressions.text import parse, write
from ionmodels._model.expressions.tree import V, leaf

VALUES = {"a": 0.7, "b": 1.9}


def tree(text):
    return parse(text, "it", lambda name: V if name == "V" else leaf("parameter", name))


def computed(root, voltages, by=()):
    return Program([root], by)(VALUES, np.array(voltages, float), 0.0)


def random_text(rng, depth):
    if not depth:
        return rng.choice(["a", "b", "V", "2", "0.5", "3e-1"])
    x, y = (random_text(rng, depth - 1) for _ in range(2))
    forms = [
        "{} + {}",
        "{} - {}",
        "({}) * {}",
        "{} / (4 + ({})**2)",
        "-({}) - ({})",
        "{} * sin({})",
    ]
    forms += ["exp(cos({})) * {}", "sqrt(1 + abs({})) - atan({})", "{} - tanh({})", "max({}, {})"]
    return rng.choice(forms).format(x, y)


@pytest.mark.parametrize("seed", range(30))
def test_reading_writing_simplifying_and_differentiating_keep_the_value(seed):
    text, voltage = random_text(np.random.default_rng(seed), 4), 0.37

    def python(**changes):
        return eval(text, vars(math) | VALUES | {"V": voltage} | changes)

    root = tree(text)
    for form in root, tree(write(root)), *simplify(root):
        assert_allclose(computed(form, [voltage]), python(), rtol=1e-11, atol=1e-12)
    slope = (python(a=0.7 + 1e-6) - python(a=0.7 - 1e-6)) / 2e-6
    assert_allclose(computed(root, [voltage], ["a"])[1:].sum(), slope, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    "text, value",
    [
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("8 / 4 / 2", 1),
        ("log(8, 2) + log10(100)", 5),
        ("piecewise(V < 0, 1, V < 10 and not(V == 7) or V > 99, 2, 3)", 2),
    ],
)
def test_operators_bind_as_in_mathematics(text, value):
    assert_allclose(computed(tree(text), [5]), value)


@pytest.mark.parametrize("offset", [0, 1e-14, -1e-9, 1e-5, 1e-3])
@pytest.mark.parametrize(
    "form", ["(V + 40) / (1 - exp(-(V + 40) / b))", "(V + 40) / (1 - exp(-V / b - 40 / b))"]
)
def test_zero_over_zero_gives_the_limit_and_its_derivative(form, offset):
    value, slope = computed(tree(form), [-40 + offset], ["b"])[:, 0]
    assert_allclose(value, 1.9 + offset / 2, rtol=1e-7)
    assert_allclose(slope, 1, rtol=1e-4)


@pytest.mark.parametrize(
    "rate, cause",
    [
        ("__import__('os').getcwd()", "k is malformed"),
        ("a.real", "expected an operator before '.'"),
        ("a * (V + 1", r"expected '\)' before the end"),
        ("2 a", "expected an operator before 'a'"),
        ("ln(a)", "unknown function 'ln'"),
        ("exp(a, V)", "exp has 2 arguments, and takes 1"),
        ("if(0 < V < 9, a, 1)", 'join two comparisons with "and"'),
        ("a * 1e999", "must be finite"),
        ("a * v", "no value: v"),
        ("a * k", "defined by itself: k -> k"),
        ("a * O", "depends on the state O"),
        ("(" * 101 + "a" + ")" * 101, "levels of nesting exceed"),
        ("-" * 101 + "a", "levels of nesting exceed"),
        ("a" + " + V" * 600, "operations that each need the last exceed"),
        ("a" + " " * 10_000, "characters in rate k exceed"),
        (["a"], "as text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_faulty_expressions_are_explained(rate, cause):
    with pytest.raises(ValueError, match=cause):
        im.Model("m", ["O"], [("C", "O", "k"), ("O", "C", "1")], {"k": rate}, {"a": 1, "g": 1})


def test_rates_that_double_at_every_level_cost_no_more_than_their_text():
    rates = {"k0": "a / (2 + sin(V))"} | {
        f"k{i + 1}": f"sqrt(k{i} * exp(log(k{i})))" for i in range(60)
    }
    model = im.Model("m", ["O"], [("C", "O", "k60"), ("O", "C", "1")], rates, {"a": 1, "g": 1})
    assert_allclose(model.transition_matrix(0)[0, 1], 0.5)


def test_names_of_the_first_model_files_keep_their_meaning():
    """A rate's name is any text, or that of a parameter. A parameter may be called E or exp."""
    rates = {"α 1": "E * exp(exp * V)", "kb": "2 * kb"}
    values = {"E": 0.1, "exp": 0.02, "kb": 0.3, "g": 1}
    model = im.Model("m", ["kb"], [("V", "kb", "α 1"), ("kb", "V", "3 * kb")], rates, values)
    assert_allclose(model.transition_matrix(10)[[0, 1], [1, 0]], [0.1 * math.exp(0.2), 1.8])
    assert model.units == {"E": "1/ms", "exp": "1/mV", "kb": "1/ms", "g": "µS"}


@pytest.mark.parametrize(
    "text, value", [("2^3^2", 512), ("2**3**2", 512), ("if(a > 0 or b > 0 and b < 0, 1, 2)", 1)]
)
def test_chain_that_myokit_reads_otherwise_keeps_its_value_and_is_warned_of(text, value):
    with pytest.warns(UserWarning, match="Myokit reads .* Add brackets") as caught:
        root = tree(text)
    assert [warning.message.kind for warning in caught] == ["ambiguous"]
    assert computed(root, [0.0])[0] == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "(2^3)^2",
        "2^(3^2)",
        "2^-1^2",
        "2^3 * 2^2",
        "if(1 < 0 and 1 > 0 or 1 > 0, 1, 2)",
        "if(1 > 0 or (1 > 0 and 1 < 0), 1, 2)",
    ],
)
def test_other_chains_are_read_as_myokit_does_with_no_warning(text):
    myokit = pytest.importorskip("myokit")
    assert computed(tree(text), [0.0])[0] == pytest.approx(myokit.parse_expression(text).eval())
