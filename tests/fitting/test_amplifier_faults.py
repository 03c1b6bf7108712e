"""Clipping, delays, wrong units, wrong reversal potentials and short rests are named."""

import pickle
import re
from dataclasses import replace
from pathlib import Path

import axon_files
import numpy as np
import pytest
from noises import bessel, remembering, white

import ionmodels as im
from ionmodels._base.warnings import redirected
from ionmodels._fitting import fit_channel

REVERSAL = -81.61
GRAY_FRANZ = Path(__file__).parents[2] / "book/models/gray_franz.mmt"


def written(path, truth, name="d3", late=0.0, change=lambda current: current):
    """A reader of a file with a fault."""
    protocol = im.load_protocol(name)
    times = protocol.times(0.5)
    current = im.simulate(truth, protocol, times=(times - late).clip(0, times[-1]))
    current = change(current + np.random.default_rng(0).normal(0, 0.03, len(times)))
    np.savetxt(path, np.c_[times, current], "%.7g", ",", header="t (ms),I (nA)", comments="")
    shared = {"protocol": name, "reversal": REVERSAL, "mask_ms": 2}
    return lambda **options: im.read_recording(path, **shared | options)


def only_warning(model, data, **options):
    """A large fault can also leave a parameter unidentified."""
    warnings = fit_channel(model, data, starts=3, **options).warnings
    (warning,) = [warning for warning in warnings if warning.kind != "unidentified"]
    return warning


def worst_error(model, data):
    fit = im.fit(model, data, starts=3)
    return max(abs(fit.parameters[name] / value - 1) for name, value in model.parameters.items())


@pytest.fixture(params=["beattie", "wang"], ids=["right model", "wrong model"])
def truth(request):
    return im.load_model(request.param)


@pytest.mark.parametrize("options", [{}, {"leak": True}], ids=["as it is", "less a leak"])
def test_clipping_is_named_with_its_limits(tmp_path, beattie, truth, options):
    read = written(tmp_path / "cell.csv", truth, change=lambda current: current.clip(-2.5, 2.5))
    warning = only_warning(beattie, read(**options))
    assert warning.kind == "clipping" and warning.effect > 0.05
    assert warning.startswith("cell: the current is clipped at -2.5 and 2.5 nA")


def test_clipping_is_named_under_a_blocker_and_a_fitted_leak(tmp_path, beattie):
    read = written(tmp_path / "cell.csv", beattie, change=lambda current: current.clip(-2.5))
    noise = np.random.default_rng(1).normal
    written(tmp_path / "blocked.csv", beattie, change=lambda c: noise(0, 0.01, len(c)))
    assert only_warning(beattie, read(blocker=tmp_path / "blocked.csv")).kind == "clipping"
    assert only_warning(beattie, read(), leak=True).kind == "clipping"


def test_clipping_is_named_in_joined_sweeps_under_a_blocker(tmp_path, beattie):
    protocol = im.load_protocol("d3")
    twice = im.Protocol(np.vstack([protocol.segments] * 2), protocol.holding)
    within = protocol.times(0.5)
    times = np.array([within, protocol.duration + within])
    voltages = np.array([protocol.voltage(within)] * 2)
    rng = np.random.default_rng(0)
    leak = 0.005 * voltages  # whose subtraction moves the clipped samples to several levels
    channel = im.simulate(beattie, twice, times=times.ravel()).reshape(times.shape)
    currents = rng.normal(channel + leak, 0.03).clip(-2.5)
    table_of_sweeps(tmp_path / "blocked.csv", times, voltages, rng.normal(leak, 0.03))
    read = table_of_sweeps(tmp_path / "cell.csv", times, voltages, currents)
    warning = only_warning(beattie, read(join_sweeps=True, blocker=tmp_path / "blocked.csv"))
    assert warning.startswith("cell: the current is clipped at -2.5 nA")


def test_clipping_is_named_under_noise_that_came_after_it(beattie, protocols):
    data = im.synthesize(beattie, protocols[4], noise=0, seed=0)
    noise = np.random.default_rng(0).normal(0, 0.01, len(data.times))
    clipped = replace(data, current=data.current.clip(-1.8, 1.8) + noise)
    assert only_warning(beattie, clipped).kind == "clipping"


def test_emptying_the_clipped_cells_mends_the_fit(tmp_path, beattie):
    read = written(tmp_path / "a.csv", beattie, change=lambda c: np.where(abs(c) > 2.5, np.nan, c))
    with pytest.warns(UserWarning, match="missing currents"):
        assert worst_error(beattie, read()) < 0.03


@pytest.mark.parametrize("late", [1.5, 5, 50, -3])
@pytest.mark.parametrize("name", ["d2", "d3"])
def test_delay_is_named_even_under_the_mask(tmp_path, beattie, truth, name, late):
    read = written(tmp_path / "cell.csv", truth, name, late)
    warning = only_warning(beattie, read())
    assert warning.kind == "delay" and f"delay_ms={late:g}," in warning.remedy
    assert not im.fit(beattie, read(delay_ms=late), starts=3).warnings


def test_taking_the_delay_out_recovers_the_parameters(tmp_path, beattie):
    assert worst_error(beattie, written(tmp_path / "a.csv", beattie, late=5)(delay_ms=5)) < 0.03


def test_delay_that_is_no_whole_number_of_samples_is_found(tmp_path, beattie):
    read = written(tmp_path / "a.csv", beattie, "d2", late=3.1)
    found = float(re.search(r"delay_ms=(\S+),", only_warning(beattie, read()))[1])
    assert found == pytest.approx(3.1, abs=0.05)


@pytest.mark.parametrize("given", [-95, -70])
def test_wrong_reversal_potential_in_one_file_of_a_fit_is_laid_to_that_file(
    tmp_path, beattie, truth, given
):
    sine, steps, staircase = (written(tmp_path / f"{n}.csv", truth, n) for n in ("d2", "d3", "d4"))
    warning = only_warning(beattie, [sine(), steps(reversal=given), staircase()])
    assert warning.kind == "reversal" and warning.startswith("d3: ")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["d3", "d4"])
@pytest.mark.parametrize("given", [-125, -105, -88, -70, -40, 0])
def test_wrong_reversal_potential_is_named_with_the_right_one(
    tmp_path, beattie, truth, name, given
):
    warning = only_warning(beattie, written(tmp_path / "cell.csv", truth, name)(reversal=given))
    assert warning.kind == "reversal"
    assert float(re.search(r"near (\S+) mV", warning)[1]) == pytest.approx(REVERSAL, abs=1)


@pytest.mark.parametrize("factor, mistake", [(1e3, "pA were read as nA"), (1e-3, "nA were read")])
def test_wrong_unit_is_named(tmp_path, beattie, truth, factor, mistake):
    read = written(tmp_path / "cell.csv", truth, change=lambda current: factor * current)
    warning = only_warning(beattie, read())
    assert warning.kind == "unit" and mistake in warning


def test_large_current_that_the_model_expects_is_no_fault(beattie, protocols):
    oocyte = replace(beattie, parameters={**beattie.parameters, "g": 100.0})
    data = im.synthesize(oocyte, protocols[3], noise=20, seed=0)
    assert not im.fit(oocyte, data, starts=1).warnings


def test_several_faults_are_told_apart_and_the_largest_comes_first(tmp_path, beattie):
    read = written(tmp_path / "a.csv", beattie, late=5, change=lambda current: current.clip(-3))
    warnings = fit_channel(beattie, read(reversal=-92), starts=3).warnings
    assert {warning.kind for warning in warnings} == {"clipping", "delay", "reversal"}
    effects = [warning.effect for warning in warnings]
    assert effects == sorted(effects, reverse=True)


def test_effect_is_the_change_that_mending_makes(tmp_path, beattie):
    read = written(tmp_path / "a.csv", beattie)
    wrong, right = fit_channel(beattie, read(reversal=-90), starts=3), im.fit(beattie, read())
    biased, true = (fit.predict(fit.recordings[0]) for fit in (wrong, right))
    change = np.linalg.norm(biased - true) / np.linalg.norm(true)
    assert wrong.warnings[0].effect == pytest.approx(change, rel=0.03)
    assert f"the fitted current by {wrong.warnings[0].effect:.0%}" in wrong.warnings[0]


@pytest.mark.parametrize("number", range(6))
@pytest.mark.parametrize("make", [white, bessel(500), remembering(30)])
def test_sound_recordings_get_no_warning(beattie, truth, protocols, number, make):
    times = protocols[number].times(0.5)
    data = im.synthesize(truth, protocols[number], noise=0, seed=0, times=times)
    noise = 0.03 * make(len(times), 0.5, np.random.default_rng(number))
    coarse = np.round((data.current + noise) / 0.02) * 0.02  # as a poor converter would
    found = fit_channel(beattie, replace(data, current=coarse), starts=3).warnings
    assert {warning.kind for warning in found} <= {"unidentified"}


def test_small_offset_beside_a_large_current_is_no_fault():
    model, sweeps = im.load_model(GRAY_FRANZ), []
    for voltage in range(-90, 41, 10):
        protocol = im.Protocol([(10, -100, -100), (20, voltage, voltage), (10, -100, -100)], -100)
        data = im.synthesize(model, protocol, noise=0.005, seed=voltage + 90)
        sweeps.append(replace(data, current=data.current + 0.003))
    assert not im.fit(model, sweeps, starts=1, free=["g", "V_m", "tau_0"]).warnings


EIGHT_SWEEPS = [
    [(100, -80, -80), (1000, 40, 40), (20, -120, -120), (600, v, v), (400, -40, -40)]
    for v in range(-100, 41, 20)
]


def in_a_row(model, rest, sweeps=EIGHT_SWEEPS, reversal=REVERSAL):
    """The times, voltages and currents of some sweeps, with ``rest`` ms between them."""
    length = im.Protocol(sweeps[0]).duration
    whole = im.Protocol([part for sweep in sweeps for part in [*sweep, (rest, -80, -80)]])
    times = np.arange(0, length, 0.5) + (length + rest) * np.arange(len(sweeps))[:, None]
    options = {"noise": 0.03, "seed": 0, "times": times.ravel(), "reversal": reversal}
    current = im.synthesize(model, whole, **options).current
    return times, whole.voltage(times.ravel()).reshape(times.shape), current.reshape(times.shape)


def table_of_sweeps(path, times, voltages, currents):
    numbers = np.repeat(np.arange(len(times)), times.shape[1])
    table = np.c_[numbers, times.ravel(), voltages.ravel(), currents.ravel()]
    np.savetxt(path, table, "%.9g", ",", header="sweep,t (ms),V (mV),I (nA)", comments="")
    return lambda **options: im.read_sweeps(path, **{"reversal": REVERSAL} | options)


def test_short_rests_are_named_and_joining_the_sweeps_mends_them(tmp_path, beattie, truth):
    read = table_of_sweeps(tmp_path / "steps.csv", *in_a_row(truth, 200))
    warning = only_warning(beattie, read())
    assert warning.kind == "short_rest" and warning.startswith("steps: the rest of 200 ms")
    (whole,) = read(join_sweeps=True, mask_ms=1)
    assert whole.protocol.duration == pytest.approx(8 * 2120 + 7 * 200)
    assert truth != beattie or worst_error(beattie, whole) < 0.05


@pytest.mark.parametrize("rest", [50, 150, 300])
def test_tail_that_a_short_rest_leaves_is_not_called_an_offset(tmp_path, beattie, rest):
    sweeps = [
        [(50, -80, -80), (600, v, v), (150, -50, -50), (60, -115, -115), (100, -45, -45)]
        for v in range(-30, 51, 20)
    ]
    times, voltages, currents = in_a_row(im.load_model("kemp"), rest, sweeps, reversal=-90)
    read = table_of_sweeps(tmp_path / "a.csv", times, voltages, currents)
    assert only_warning(beattie, read(reversal=-90)).kind == "short_rest"


def test_long_rests_and_a_clock_that_leaves_them_out_get_no_warning(tmp_path, beattie):
    times, voltages, currents = in_a_row(beattie, 20_000)
    for clock in times, 0.5 * np.arange(times.size).reshape(times.shape):
        read = table_of_sweeps(tmp_path / "a.csv", clock, voltages, currents)
        assert not im.fit(beattie, read(), starts=3).warnings


@pytest.mark.parametrize("version", [1.83, 2])
def test_sweeps_of_an_axon_file_are_joined_by_its_clock(tmp_path, version):
    currents = np.arange(3 * 640).reshape(3, 640) / 10
    inputs = [axon_files.Input(currents, unit="pA")]
    path = axon_files.write(tmp_path / "a.abf", inputs, [], version)
    protocol = im.Protocol([(64, 0, 0)])
    whole = im.read_recording(path, reversal=0, protocol=protocol, join_sweeps=True)
    assert whole.times == pytest.approx(0.1 * np.arange(3 * 640))
    assert whole.current == pytest.approx(currents.ravel() / 1000)


def test_real_axon_file_gives_the_interval_that_its_protocol_set(samples):
    with redirected():
        whole = im.read_recording(samples / "abf-v2.abf", reversal=0, join_sweeps=True)
    starts = whole.times[np.r_[True, np.diff(whole.times) > 1]]
    assert starts == pytest.approx(5000 * np.arange(37))


def test_sweeps_that_cannot_be_joined_are_refused(tmp_path, beattie):
    times, voltages, currents = in_a_row(beattie, 200)
    read = table_of_sweeps(tmp_path / "a.csv", times, voltages, currents)
    with pytest.raises(ValueError, match="in order from 0, with none left out"):
        read(join_sweeps=True, sweep=[0, 2])
    read = table_of_sweeps(tmp_path / "a.csv", times - times[:, :1], voltages, currents)
    with pytest.raises(ValueError, match="needs the time at which each sweep starts"):
        read(join_sweeps=True)


def test_warnings_are_strings_whose_kinds_last(tmp_path, beattie):
    late = written(tmp_path / "late.csv", beattie, late=1.5)()
    gap = written(tmp_path / "gap.csv", beattie, "d4", change=lambda c: np.r_[np.nan, c[1:]])
    with pytest.warns(UserWarning) as caught:
        ensemble = im.fit_ensemble(beattie, [late, gap()], starts=2)
    assert [warning.message.kind for warning in caught] == ["missing", "delay"]
    ensemble.save(tmp_path / "saved.npz")
    for again in im.load_ensemble(tmp_path / "saved.npz"), pickle.loads(pickle.dumps(ensemble)):
        (warning,) = again.warnings
        assert isinstance(warning, str) and warning == str(caught[1].message)
        assert (warning.kind, again.recordings[1].warnings[0].kind) == ("delay", "missing")


def test_wrong_model_of_a_current_that_never_reverses_is_not_a_wrong_reversal_potential():
    model = im.load_model(GRAY_FRANZ)
    bent = replace(model, current=f"({model.current}) / (1 + exp((V + 10) / 25))")
    assert "reversal" not in sodium_kinds(model, sodium_family(bent))
    shifted = [replace(sweep, reversal=50) for sweep in sodium_family(model)]
    assert sodium_kinds(model, shifted, free=["g", "V_m"]) == {"reversal"}


def sodium_family(truth, highest=20, late=0.0):
    sweeps = []
    for i, voltage in enumerate(range(-60, highest + 1, 10)):
        protocol = im.Protocol([(8, -120, -120), (15, voltage, voltage), (4, -120, -120)], -120)
        times = protocol.times(0.02)
        current = im.simulate(truth, protocol, times=(times - late).clip(0))
        noise = np.random.default_rng(i).normal(0, 0.02, len(times))
        sweeps.append(im.Recording(protocol, current + noise, truth.reversal, times))
    return sweeps


def sodium_kinds(model, sweeps, **options):
    warnings = fit_channel(model, sweeps, starts=1, **options).warnings
    return {warning.kind for warning in warnings} - {"unidentified"}


@pytest.mark.slow
@pytest.mark.parametrize("late", [0.4, 1, 3])
def test_delay_of_a_sodium_current_is_named(late):
    model = im.load_model(GRAY_FRANZ)
    warning = only_warning(model, sodium_family(model, late=late))
    found = float(re.search(r"delay_ms=([\d.]+)", warning)[1])
    assert round(abs(found - late) / 0.02) <= 1  # samples


@pytest.mark.slow
@pytest.mark.parametrize("late", [0.3, 0.5, 1.5, 3.02, -1.5])
def test_delay_of_evenly_spaced_sodium_pulses_is_found_between_samples(late):
    """A delay that is wrong by one period matches the edges of the current too."""
    model = im.load_model(GRAY_FRANZ)
    pulses = (-110, -40), (-80, -20), (-72, 0), (-90, 20), (-76, -50), (-100, 50), (-110, 85)
    levels = [step for a, b in pulses for step in [(30, a), (10, b), (20, -110)]]
    protocol = im.Protocol([(length, v, v) for length, v in levels], -110)
    times = protocol.times(0.05)
    current = im.simulate(model, protocol, times=(times - late).round(9).clip(0, times[-1]))
    noise = np.random.default_rng(0).normal(0, 0.03, len(times))
    warning = only_warning(model, im.Recording(protocol, current + noise, model.reversal, times))
    assert float(re.search(r"delay_ms=(\S+),", warning)[1]) == pytest.approx(late, abs=0.005)


def test_leak_of_a_sodium_current_is_not_a_wrong_sign():
    model = im.load_model(GRAY_FRANZ)
    leaky = [
        replace(sweep, current=sweep.current + 0.01 * sweep.protocol.voltage(sweep.times))
        for sweep in sodium_family(model, highest=40)
    ]
    assert sodium_kinds(model, leaky) == {"leak"}


def test_leak_is_not_called_an_offset_where_rest_shows_only_one_voltage(beattie):
    protocol = im.Protocol(np.vstack([(500, -80, -80), im.load_protocol("d3").segments[6:]]))
    data = im.synthesize(beattie, protocol, noise=0.03, seed=0, times=protocol.times(0.5))
    leak = 0.002 * protocol.voltage(data.times)
    warning = only_warning(beattie, replace(data, current=data.current + leak))
    assert warning.kind == "leak" and "a leak of 2 nS, and a current of -0.16 nA" in warning


def test_offset_of_a_scaled_recording_is_given_as_it_was_recorded(beattie, beattie_data):
    faded = replace(beattie_data[4], current=0.6 * beattie_data[4].current + 0.1)
    warning = only_warning(beattie, [beattie_data[3], faded], scales=True)
    assert float(re.search(r"offset=([\d.]+)", warning)[1]) == pytest.approx(0.1, abs=0.005)
