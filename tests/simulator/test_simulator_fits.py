"""Fits of plain functions, against closed forms, SciPy and PINTS."""

import math
import threading

import numpy as np
import pandas as pd
import pints
import pints.toy
import pytest
from decays import DECAY, decay, observed, one_decay
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

import ionmodels as im

TIMES = np.linspace(0, 10, 100)
DATA = observed(one_decay)[-1]


def noisy(design, values, share=0.02, seed=0):
    return im.Observations(design, np.random.default_rng(seed).normal(values, share * values.std()))


@pytest.mark.parametrize("seed", range(5))
def test_polynomial_has_the_estimate_and_covariance_of_linear_regression(seed):
    truth = np.random.default_rng(seed).choice([-1, 1], 3) * [0.3, 5, 200]
    data = noisy(TIMES, np.polyval(truth, TIMES), seed=seed)
    model = im.Simulator(lambda p, t: np.polyval([*p.values()], t), {"a": 1, "b": 0, "c": 1})
    fit = im.fit(model, data)
    estimate, covariance = np.polyfit(TIMES, data.values, 2, cov=True)
    errors = np.sqrt(covariance.diagonal())
    assert_allclose(([*fit.parameters.values()] - estimate) / errors, 0, atol=0.01)
    assert_allclose(fit.covariance, covariance, rtol=1e-3)
    powers = np.vander([-5.0, 20.0], 3)
    exact = np.sqrt(np.diag(powers @ covariance @ powers.T))
    assert_allclose(fit.prediction_error(np.array([-5.0, 20.0])), exact, rtol=1e-3)


@pytest.mark.parametrize("options", [{}, {"starts": 1}, {"method": "cmaes", "starts": 1}])
def test_decay_matches_scipy(options):
    fit = im.fit(DECAY, DATA, **options)
    estimate, covariance = curve_fit(
        lambda t, a, tau: a * np.exp(-t / tau), DATA.design, DATA.values
    )
    assert isinstance(fit, im.Fit) and not fit.warnings
    assert_allclose([*fit.parameters.values()], estimate, rtol=1e-5)
    assert_allclose([*fit.standard_errors.values()], np.sqrt(covariance.diagonal()), rtol=1e-3)
    assert fit.rmse == pytest.approx(fit.rmse_on(DATA))
    assert fit.aic == pytest.approx(2 * 200 * np.log(fit.rmse) + 4)


@pytest.mark.parametrize("size", [1e-15, 1e-6, 1e4, -1e12])
def test_unit_of_the_data_does_not_matter(size):
    usual = im.fit(DECAY, DATA)
    fit = im.fit(DECAY, im.Observations(DATA.design, size * DATA.values))
    assert fit.parameters["a"] == pytest.approx(size * usual.parameters["a"], rel=1e-4, abs=0)
    assert fit.standard_errors["tau"] == pytest.approx(usual.standard_errors["tau"], rel=1e-3)


@pytest.mark.parametrize("guess", [1e-5, 1e-7, 1e-12, 1e-30])
@pytest.mark.parametrize("bounds", [{}, {"b": (0, math.inf)}], ids=["either sign", "positive"])
def test_tiny_guess_that_stands_for_zero_is_left_behind(guess, bounds):
    x = np.arange(20.0)
    data = noisy(x, 2 * x + 5)
    line = im.Simulator(lambda p, x: p["a"] * x + p["b"], {"a": 1, "b": guess}, bounds)
    fit = im.fit(line, data, starts=1)
    assert_allclose([*fit.parameters.values()], np.polyfit(x, data.values, 1), rtol=1e-4)


def test_tiny_guess_that_matters_is_kept():
    doses = np.geomspace(1e-10, 1e-7, 30)  # molar
    data = noisy(doses, doses / (3e-9 + doses))
    binding = im.Simulator(lambda p, doses: doses / (p["Kd"] + doses), {"Kd": 1e-9})
    assert im.fit(binding, data, starts=1).parameters["Kd"] == pytest.approx(3e-9, rel=0.05)


def test_several_starts_find_a_frequency_that_one_misses():
    wave = im.Simulator(lambda p, t: np.sin(p["w"] * t), {"w": 0.5}, {"w": (0.1, 10)})
    data = noisy(TIMES, np.sin(2.5 * TIMES))
    assert im.fit(wave, data).parameters["w"] == pytest.approx(2.5, rel=0.01)
    with pytest.warns(im.IdentifiabilityWarning):
        assert im.fit(wave, data, start={"w": 0.1}).rmse > 0.5


def test_offset_near_zero_is_identified_and_a_product_is_not():
    shifted = im.Simulator(lambda p, t: decay(p, t) + p["c"], {"a": 1, "tau": 1, "c": 0})
    assert not im.fit(shifted, DATA).unidentified
    twice = im.Simulator(lambda p, t: p["b"] * decay(p, t), {"a": 1, "b": 1, "tau": 1})
    with pytest.warns(im.IdentifiabilityWarning, match="whole does not identify a, b of"):
        assert im.fit(twice, DATA).parameters["tau"] == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("ends, side", [((0.5, 2), "upper"), ((4, math.inf), "lower")])
@pytest.mark.parametrize("sign", [1, -1])
def test_function_never_sees_a_value_beyond_a_bound(ends, side, sign):
    seen = []

    def noting(p, times):
        seen.append(sign * p["tau"])
        return p["a"] * np.exp(-times / seen[-1])

    bounds = {"tau": sorted(sign * end for end in ends)}
    side = side if sign > 0 else {"upper": "lower", "lower": "upper"}[side]
    with pytest.warns(im.IdentifiabilityWarning, match=f"tau at its {side} bound"):
        fit = im.fit(im.Simulator(noting, {"a": 1, "tau": sign}), DATA, bounds=bounds)
    with pytest.warns(im.IdentifiabilityWarning, match="may be far too large"):
        fit.prediction_error(DATA)
    assert ends[0] <= min(seen) and max(seen) <= ends[1]


@pytest.mark.filterwarnings("ignore::ionmodels.IdentifiabilityWarning")
@pytest.mark.parametrize(
    "slope, ends, side", [(2, (-1, 1), "upper"), (2, (3, 5), "lower"), (-1, (0, 5), "lower")]
)
def test_slope_on_a_bound_says_so_and_keeps_its_prediction_error(slope, ends, side):
    line = im.Simulator(lambda p, t: p["a"] * t, {"a": np.mean(ends)}, {"a": ends})
    fit = im.fit(line, noisy(TIMES, slope * TIMES))
    assert fit.bounds == (f"a at its {side} bound",)
    assert fit.prediction_error(np.ones(1)) == pytest.approx(fit.standard_errors["a"], rel=0.01)


def test_starts_reach_across_bounds_from_zero_and_keep_to_a_given_one():
    seen = []

    def line(p, times):
        seen.append(p["a"])
        return p["a"] * times

    simulator = im.Simulator(line, {"a": 1}, {"a": (0, 1e12)})
    im.fit(simulator, noisy(TIMES, TIMES))
    assert max(seen) > 1e8
    seen.clear()
    im.fit(simulator, noisy(TIMES, 1e4 * TIMES), start={"a": 2})
    assert any(10 < value < 1000 for value in seen)  # on the way up


def test_fixed_and_free_hold_parameters():
    shape = np.exp(-DATA.design / 2)
    best = shape @ DATA.values / (shape @ shape)
    for options in {"fixed": {"tau": 2}}, {"free": ["a"], "start": {"tau": 2}}:
        fit = im.fit(DECAY, DATA, **options)
        assert fit.parameters == pytest.approx({"a": best, "tau": 2}, rel=1e-3)
        assert list(fit.standard_errors) == ["a"]


def test_pints_model_gives_the_likelihood_that_pints_does():
    model, times = pints.toy.LogisticModel(), np.linspace(0, 1000, 100)
    data = noisy(times, model.simulate([0.015, 500], times))
    fit = im.fit(im.Simulator(model, {"r": 0.1, "k": 50}, {"r": (0, 1), "k": (1, 1e4)}), data)
    assert fit.parameters == pytest.approx({"r": 0.015, "k": 500}, rel=0.01)
    problem = pints.SingleOutputProblem(model, times, data.values)
    theirs = pints.GaussianKnownSigmaLogLikelihood(problem, 4)
    assert fit.log_likelihood(noise=4)([0.02, 490]) == pytest.approx(theirs([0.02, 490]))
    assert fit.log_likelihood()([2, 490]) == -math.inf
    with pytest.raises(ValueError, match="LogisticModel has 2 parameters, but 1 are named"):
        im.Simulator(model, {"r": 0.1})
    with pytest.raises(TypeError, match="not its class"):
        im.Simulator(pints.toy.LogisticModel, {"r": 0.1, "k": 50})
    with pytest.raises(im.SolverError, match="takes the design as its times"):
        fit.predict({"time": times})


def test_pints_model_with_two_outputs():
    model, times = pints.toy.LotkaVolterraModel(), np.linspace(0, 3, 40)
    data = noisy(times, model.simulate([3, 2, 3, 2], times))
    simulator = im.Simulator(model, dict.fromkeys("abcd", 2.5), dict.fromkeys("abcd", (1, 5)))
    fit = im.fit(simulator, data, starts=3)
    assert_allclose([*fit.parameters.values()], [3, 2, 3, 2], rtol=0.05)
    assert [len(line.get_xdata()) for line in fit.plot().lines] == [40] * 4
    with pytest.raises(im.SolverError, match=r"wrong shape: \(40, 2\) in place of \(2, 40\)"):
        im.fit(simulator, im.Observations(times, data.values.T))


@pytest.mark.parametrize(
    "design, label",
    [
        ({"dose": 2.0, "hours": TIMES}, "hours"),
        (pd.DataFrame({"hours": TIMES}), "hours"),
        ({"hours": TIMES, "weights": TIMES}, "sample"),
    ],
)
def test_any_design_reaches_the_function_and_labels_the_plot(design, label):
    simulator = im.Simulator(lambda p, d: decay(p, d["hours"]), DECAY.parameters)
    fit = im.fit(simulator, noisy(design, one_decay(TIMES)), starts=1)
    assert fit.parameters["tau"] == pytest.approx(3, rel=0.05)
    assert fit.plot().get_xlabel() == label


def test_function_that_changes_its_arguments_harms_nothing():
    buffer = np.empty(200)

    def careless(p, times):
        times /= p.pop("tau")
        return np.multiply(p["a"], np.exp(-times), out=buffer)

    fit = im.fit(im.Simulator(careless, DECAY.parameters, DECAY.bounds), DATA)
    assert fit.parameters == pytest.approx(im.fit(DECAY, DATA).parameters)


def test_one_thread_calls_the_function_unless_more_are_asked_for():
    threads = set()

    def noting(p, times):
        threads.add(threading.get_ident())
        return decay(p, times)

    simulator, state = im.Simulator(noting, DECAY.parameters), np.random.get_state()[1].copy()
    im.fit_ensemble(simulator, observed(one_decay)).predict(DATA, coverage=0.9)
    alone = im.fit(simulator, DATA)
    assert threads == {threading.get_ident()}
    assert im.fit(simulator, DATA, workers=3).parameters == alone.parameters
    assert (np.random.get_state()[1] == state).all()


@pytest.mark.parametrize("decimals", [2, 3, 5])
def test_function_that_rounds_its_output_gets_the_same_fit(decimals):
    rounded = im.Simulator(lambda p, t: decay(p, t).round(decimals), DECAY.parameters, DECAY.bounds)
    fit, exact = im.fit(rounded, DATA), im.fit(DECAY, DATA)
    at_exact = decay(exact.parameters, DATA.design).round(decimals)
    assert fit.rmse <= 1.005 * np.sqrt(np.mean((at_exact - DATA.values) ** 2))  # one variance
    assert fit.standard_errors == pytest.approx(exact.standard_errors, rel=0.15)
    assert fit.prediction_error(DATA).mean() == pytest.approx(
        exact.prediction_error(DATA).mean(), rel=0.15
    )


def test_best_fit_that_only_one_start_reaches_gets_a_warning():
    needle = im.Simulator(lambda p, t: p["a"] * t + 5 * (abs(p["a"] - 1) > 0.003), {"a": 1})
    with pytest.warns(UserWarning, match="Only one of 24 starts"):
        im.fit(needle, im.Observations(TIMES, TIMES), starts=24)


def test_tables_with_columns_in_another_order_are_refused():
    lines = im.Simulator(lambda p, t: pd.DataFrame({k: p[k] * t for k in "ba"}), {"a": 1, "b": 1})
    table = pd.DataFrame({"a": TIMES, "b": 2 * TIMES})
    with pytest.raises(im.SolverError, match=r"another order than the data's \['a', 'b'\]"):
        im.fit(lines, im.Observations(TIMES, table))
    fit = im.fit(lines, im.Observations(TIMES, table[["b", "a"]]), starts=1)
    assert fit.parameters == pytest.approx({"a": 1, "b": 2})


def broken(result):
    """A decay that gives something else wherever the data would take it."""
    return lambda p, times: result(times) if p["tau"] > 2 else decay(p, times)


@pytest.mark.parametrize("method", ["auto", "cmaes"])
@pytest.mark.parametrize(
    "function, named",
    [
        (lambda p, t: p["b"], "raised KeyError: 'b', for whole with a = 1, tau = 1"),
        (lambda p, t: 1 / 0, "raised ZeroDivisionError"),
        (lambda p, t: np.sqrt(5 - t), "returned NaN at index 100"),
        (lambda p, t: 1 / t, "returned inf at index 0"),
        (lambda p, t: np.ma.masked_less(t, 1), "returned NaN at index 0"),
        (lambda p, t: t[1:], "wrong length: 199 values in place of 200"),
        (lambda p, t: 1.0, "wrong length: 1 values in place of 200"),
        (lambda p, t: None, "must be real numbers, not None"),
        (lambda p, t: t + 1j, "complex numbers"),
        (lambda p, t: np.random.default_rng().normal(t), "two different results"),
        (broken(lambda t: t[:5]), "wrong length: 5 values"),
        (broken(lambda t: t.no_such_thing), "raised AttributeError"),
        (broken(lambda t: t * np.nan), "ended next to values for which .* returned NaN"),
    ],
)
def test_broken_function_gives_an_error_and_no_result(function, named, method):
    with pytest.raises((im.SolverError, im.FitError), match=named):
        im.fit(
            im.Simulator(function, DECAY.parameters, DECAY.bounds), DATA, method=method, starts=1
        )


def test_search_steps_back_from_nan_far_from_the_optimum_and_says_so():
    holed = im.Simulator(
        lambda p, t: decay(p, t) * (np.nan if p["tau"] > 10 else 1), DECAY.parameters, DECAY.bounds
    )
    with pytest.warns(UserWarning, match="stepped back from .* NaN") as caught:
        fit = im.fit(holed, DATA)
    assert caught[0].message.kind == "not_finite"
    assert fit.parameters == pytest.approx(im.fit(DECAY, DATA).parameters, rel=1e-4)
    with pytest.raises(im.SolverError, match="returned inf at index 0, for this design"):
        fit.predict(np.array([-1e6]))


@pytest.mark.parametrize(
    "call, named",
    [
        (lambda: im.Observations(TIMES, [1, np.nan]), "NaN at index 1; leave a missing value out"),
        (lambda: im.Observations(TIMES, []), "not empty"),
        (lambda: im.Observations(TIMES, ["1", "2"]), "must be real numbers"),
        (lambda: im.Simulator("decay", {"a": 1}), "function must take"),
        (lambda: im.Simulator(decay, [1, 1]), "mapping of names to values"),
        (lambda: im.Simulator(decay, {"a": 1}, {"b": (0, 1)}), "unknown decay parameter 'b'"),
        (
            lambda: im.Simulator(decay, {"a": 5}, {"a": (0, 1)}),
            "a is 5, which is beyond its bounds",
        ),
        (lambda: im.fit(decay, DATA), "wrap a function or a PINTS model in Simulator"),
        (lambda: im.fit(DECAY, DATA.values), "must be Observations, not ndarray"),
        (lambda: im.fit(im.load_model("beattie"), DATA), "must be a Recording, not Observations"),
        (lambda: im.fit(DECAY, DATA, leak=True), "leak is only for a channel"),
        (lambda: im.fit(DECAY, DATA, start={"tau": 500}), "tau is beyond its bounds"),
        (lambda: im.fit(DECAY, DATA, fixed={"a": 1, "tau": 1}), "nothing to fit"),
        (
            lambda: im.fit(DECAY, im.Observations(TIMES[:2], [1, 2])),
            "needs at least 3.* there are 2",
        ),
        (lambda: im.fit(DECAY, DATA).predict(TIMES, times=TIMES), "takes no times"),
        (lambda: im.fit(DECAY, DATA).export("decay.mmt"), "only a channel can be exported"),
    ],
)
def test_bad_input_is_named(call, named):
    with pytest.raises((ValueError, TypeError), match=named):
        call()
