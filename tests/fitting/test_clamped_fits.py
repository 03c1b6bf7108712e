"""Fits, ensembles and bands behind a clamp."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from clamps import GATE, LEVELS, misses, record, stating, steps
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import ionmodels as im
from benchmarks.resistance import SODIUM, family
from ionmodels._base.parallel import Threads
from ionmodels._fitting.clamped.objective import ClampedObjective, Unknowns
from ionmodels._fitting.nuisance import NO_NUISANCE
from ionmodels._fitting.space import Space

FIXTURE = Path(__file__).parents[1] / "fixtures" / "ensemble-v5.npz"
CLAMP = im.Clamp(8, 20, 0.3)
slow = pytest.mark.slow


def far_from(truth):
    """The model with every rate 3 times off, and every slope 30% off."""
    factors = [3, 1.3, 1 / 3, 1 / 1.3] * 3
    pairs = zip(truth.parameters.items(), factors, strict=False)
    return replace(truth, parameters={name: value * by for (name, value), by in pairs})


@pytest.fixture(scope="module")
def ensemble():
    data = [record(CLAMP, name, seed) for seed, name in enumerate(LEVELS)]
    data = [stating(recording, im.Clamp(5, 20, 0.3, dial=8)) for recording in data]
    return im.fit_ensemble(GATE, data, starts=2, fit_clamp=["resistance"])


def test_a_cold_fit_recovers_what_ignoring_the_clamp_gets_wrong():
    data = record(CLAMP)
    fit = im.fit(far_from(GATE), data, starts=3)
    assert max(misses(fit, GATE)) < 3
    assert_allclose(fit.membrane_voltage(data), im.membrane_voltage(GATE, data.protocol), atol=0.1)
    assert [line.get_label() for line in fit.plot_voltage().lines] == ["command", "membrane"]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["filter"], "filter cannot be fitted"),
        (["capacitance"], "unknown setting in fit_clamp"),
        ("resistance", "must be a list"),
        (CLAMP, "must be a list"),
    ],
)
def test_a_setting_that_cannot_be_fitted_is_refused(names, message):
    with pytest.raises(ValueError, match=message):
        im.fit(GATE, stating(record(None), CLAMP), fit_clamp=names)


def test_an_ensemble_of_version_5_opens_with_its_clamps():
    loaded = im.load_ensemble(FIXTURE)
    assert {r.protocol.clamp for r in loaded.recordings} == {im.Clamp(5, 20, 0.3)}
    for fit in loaded.fits:
        assert fit.clamp.loc["resistance", "estimate"] == pytest.approx(8, rel=0.05)
        assert fit.rmse_on(fit.recordings) == pytest.approx(fit.rmse, rel=1e-3)


@slow
@pytest.mark.parametrize("resistance", [2, 15])
@pytest.mark.parametrize("channel", ["hERG", "sodium"])
def test_cold_fits_recover_real_channels_within_their_errors(beattie, channel, resistance):
    clamp = im.Clamp(resistance, 15)
    truth, interval = (beattie, 0.5) if channel == "hERG" else (SODIUM, 0.04)
    protocols = family(clamp, range(-70, 40, 15))
    if channel == "hERG":
        protocols = [im.load_protocol("d4", clamp=clamp)]
    data = [
        im.synthesize(truth, protocol, noise=0.03, seed=i, times=protocol.times(interval))
        for i, protocol in enumerate(protocols)
    ]
    assert max(misses(im.fit(far_from(truth), data, starts=8), truth)) < 3.5


@slow
def test_the_derivatives_are_those_of_the_sensitivity_equations():
    """With next to no capacitance or lag, V solves V = command - R g n (V - E) at every moment."""
    resistance, command, reversal = 10, 20, -85
    names = list(GATE.parameters)

    def voltage_and_current(n, values):
        conductance = values["g"] * n
        v = (command + resistance * conductance * reversal) / (1 + resistance * conductance)
        return v, conductance * (v - reversal)

    def reference(values, times):
        """In complex numbers, so that a tiny imaginary step gives an exact derivative."""

        def rates(v):
            return values["a"] * np.exp(values["b"] * v), values["c"] * np.exp(-values["d"] * v)

        def slope(_, n):
            opening, closing = rates(voltage_and_current(n, values)[0])
            return opening * (1 - n) - closing * n

        opening, closing = rates(reversal)  # where it is held, and so no current flows
        start = [opening / (opening + closing) + 0j]
        n = solve_ivp(slope, (0, 60), start, t_eval=times, rtol=1e-10, atol=1e-12).y[0]
        return voltage_and_current(n, values)[1]

    clamp = im.Clamp(resistance, 0.1, command_lag=1e-4, feedback_lag=1e-4)
    times = np.arange(2.0, 60)  # once the amplifier's 2 µs no longer show
    protocol = im.Protocol([(60, command, command)], reversal, clamp=clamp)
    data = im.Recording(protocol, np.ones(len(times)), reversal, times)
    space = Space(GATE, {}, [protocol])
    objective = ClampedObjective(space, [data], NO_NUISANCE, [], Threads(1))
    x = objective.encode(Unknowns(GATE.parameters, [], [1]))
    expected = []
    for name in names:
        step = 1e-20j * space.stretch(name, GATE.parameters)
        moved = {**GATE.parameters, name: GATE.parameters[name] + step}
        expected.append(reference(moved, times).imag / 1e-20)
    largest = np.abs(expected).max()

    (quick,) = objective.linearised(x).jacobians
    assert np.abs(quick - expected).max() < 0.01 * largest
    objective.is_careful = True
    (careful,) = objective.linearised(x).jacobians
    assert np.abs(careful - expected).max() < 0.001 * largest


@slow
def test_standard_errors_match_the_scatter_of_repeated_fits():
    fits = [im.fit(GATE, record(CLAMP, seed=seed), starts=1) for seed in range(30)]
    assert np.mean(np.square([misses(fit, GATE) for fit in fits])) == pytest.approx(1, abs=0.35)
    other = steps(CLAMP, "down")
    scatter = np.std([fit.predict(other) for fit in fits], axis=0)
    assert fits[0].prediction_error(other).mean() == pytest.approx(scatter.mean(), rel=0.3)


@slow
def test_the_resistance_the_offset_and_the_filter_are_recovered_together():
    true = im.Clamp(8, 20, offset=-4, filter=1)
    stated = im.Clamp(5, 20, filter=2)
    data = [stating(record(true, name, seed), stated) for seed, name in enumerate(LEVELS)]
    fit = im.fit(GATE, data, starts=3, fit_clamp=["resistance", "offset", "filter"])
    table = fit.clamp
    assert (abs(table["estimate"] - [8, -4, 1]) < 3 * table["standard_error"]).all()
    assert max(misses(fit, GATE)) < 3
    assert list(fit.covariance) == list(GATE.parameters)
    assert "resistance" in fit._repr_html_()
    # The estimates stand for the stated values, and for no others.
    assert fit.rmse_on(data) == pytest.approx(0.01, rel=0.05)
    other = steps(im.Clamp(2, 20, offset=1, filter=3))
    assert_allclose(fit.predict(other), im.simulate(GATE, other, parameters=fit.parameters))


@slow
def test_a_resistance_under_compensation_is_found_if_the_dial_is_given():
    data = record(im.Clamp(9, 20, 0.8, dial=6))
    options = {"starts": 2, "fit_clamp": ["resistance"]}
    found = im.fit(GATE, stating(data, im.Clamp(6, 20, 0.8, dial=6)), **options).clamp
    assert abs(found["estimate"].item() - 9) < 3 * found["standard_error"].item()
    with pytest.warns(UserWarning) as caught:
        im.fit(GATE, stating(data, im.Clamp(6, 20, 0.8)), **options)
    assert any("add dial=6 to the clamp" in str(each.message) for each in caught)


@slow
@pytest.mark.parametrize(
    ("true", "name", "stated"),
    [
        (im.Clamp(12, 20, 0.8, dial=12), "resistance", 24),
        (im.Clamp(5, 20, filter=1), "filter", 5),
        (im.Clamp(5, 20, filter=8), "filter", 2),
    ],
)
def test_the_spikes_do_not_trap_a_setting_far_from_its_value(true, name, stated):
    data = stating(record(true), replace(true, **{name: stated}))
    found = im.fit(GATE, data, starts=2, fit_clamp=[name]).clamp
    assert abs(found["estimate"].item() - getattr(true, name)) < 3 * found["standard_error"].item()


@slow
def test_a_setting_that_the_kinetics_can_mimic_gets_a_warning():
    """Far from any reversal, an offset only multiplies each rate."""
    model = replace(GATE, current="100 * g * n", reversal=None)
    data = im.synthesize(model, steps(CLAMP), noise=0.01, seed=0)
    with pytest.warns(UserWarning) as caught:
        fit = im.fit(model, data, starts=1, fit_clamp=["offset"])
    assert not fit.clamp.loc["offset", "identified"]
    assert any("cannot tell the clamp's offset from" in str(each.message) for each in caught)


@slow
def test_the_solvers_error_does_not_pass_for_information():
    """Only the product of a and k matters, however little noise there is."""
    gates = {"n": {"alpha": "k * a * exp(b * V)", "beta": "c * exp(-d * V)"}}
    model = replace(GATE, gates=gates, parameters={**GATE.parameters, "k": 1.0})
    with pytest.warns(im.IdentifiabilityWarning):
        fit = im.fit(model, record(CLAMP, noise=3e-4), starts=1)
    assert set(fit.unidentified) == {"a", "k"}


@slow
def test_a_scale_acts_inside_the_circuit_and_a_leak_outside(tmp_path):
    first = record(CLAMP, "up")
    faded = record(CLAMP, "down", seed=1, g=0.6 * 0.04)
    faded = replace(faded, current=faded.current + 0.002 * faded.protocol.voltage(faded.times))
    fit = im.fit(GATE, [first, faded], starts=2, scales=True, leak=True)
    assert fit.rmse == pytest.approx(0.01, rel=0.05)
    assert_allclose(fit.drift[["scale", "leak"]], [[1, 0], [0.6, 0.002]], rtol=0.01, atol=5e-5)
    assert fit.rmse_on(fit.corrected[1]) == pytest.approx(0.01 / 0.6, rel=0.05)

    again = im.fit(GATE, fit.corrected[1], starts=1)
    im.Ensemble([fit, again]).save(tmp_path / "saved.npz")
    for before, after in zip(
        [fit, again], im.load_ensemble(tmp_path / "saved.npz").fits, strict=True
    ):
        assert after.drift.equals(before.drift)
        assert after.rmse_on(after.corrected) == before.rmse_on(before.corrected)


@slow
def test_every_setting_of_a_clamp_is_saved(tmp_path):
    clamp = im.Clamp(8, 20, 0.5, 0.4, -2, 5, 0.01, 0.005, dial=7, subtracted=True)
    data = [record(clamp, name) for name in LEVELS]
    im.fit_ensemble(GATE, data, starts=1).save(tmp_path / "saved.npz")
    assert {r.protocol.clamp for r in im.load_ensemble(tmp_path / "saved.npz").recordings} == {
        clamp
    }


@slow
def test_a_fault_is_still_named_behind_a_clamp():
    data = record(CLAMP)
    with pytest.warns(UserWarning, match="offset|leak"):
        im.fit(GATE, replace(data, current=data.current + 0.3), starts=1)


@slow
@pytest.mark.every_version
def test_every_band_uses_the_circuit(ensemble):
    ideal = im.synthesize(GATE, steps(None, "down"), noise=0.01, seed=7)
    behind = stating(record(CLAMP, "down", seed=7), ensemble.recordings[0].protocol.clamp)
    for unseen in ideal, behind:
        for kind in {}, {"percentiles": (25, 75)}, {"posterior": 0.9}, {"coverage": 0.9}:
            band = ensemble.predict(unseen, **kind)
            assert band.summary(unseen)["midpoint_rmse"] < 0.02
        assert band.summary(unseen)["coverage"] == pytest.approx(0.9, abs=0.05)
    assert not ensemble.disagreement.is_beyond_noise
    assert ensemble.pooled.clamp["estimate"].item() == pytest.approx(8, rel=0.02)
    with pytest.raises(ValueError, match="another clamp"):
        band.summary(ideal)


@slow
def test_levels_of_compensation_are_different_designs():
    data = [record(im.Clamp(8, 20, level), seed=i) for i, level in enumerate([0, 0.4, 0.8])]
    assert not im.fit_ensemble(GATE, data, starts=1).warnings


@slow
def test_the_likelihood_has_its_own_gradient(ensemble):
    fit = ensemble.fits[0]
    likelihood = fit.log_likelihood(noise=0.01)
    x = 1.02 * np.array([fit.parameters[name] for name in fit.covariance])
    _, gradient = likelihood.evaluateS1(x)
    nudges = 3e-3 * np.diag(x)
    expected = [(likelihood(x + h) - likelihood(x - h)) / (2 * h.sum()) for h in nudges]
    assert_allclose(gradient * x, expected * x, atol=1e-3 * np.abs(expected * x).max())


@slow
def test_cmaes_reaches_the_same_optimum():
    protocol = im.Protocol([(30, 0, 0)], clamp=CLAMP)
    data = im.synthesize(GATE, protocol, noise=0.05, seed=0, times=protocol.times(1.0))
    options = {"free": ["a", "g"], "start": {"a": 0.2}}
    found = im.fit(GATE, data, method="cmaes", **options)
    assert found.rmse == pytest.approx(im.fit(GATE, data, **options).rmse, rel=1e-3)
