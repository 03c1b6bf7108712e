"""What is wrong with a recording is said, with the option that mends it."""

import re
from dataclasses import replace

import numpy as np
import pytest

import ionmodels as im

UNITS = {"time_unit": "ms", "current_unit": "nA", "reversal": -81.61}


def spoiled(folder, model, name, fault):
    """A reader of a noisy recording with the fault added to it."""
    protocol = im.load_protocol(name)
    data = im.synthesize(model, protocol, noise=0.03, seed=1, times=protocol.times(0.5))
    np.savetxt(folder / "a.txt", np.c_[data.times, data.current + fault(protocol, data.times)])
    return lambda **options: im.read_recording(folder / "a.txt", protocol=name, **UNITS, **options)


def spikes(protocol, times):
    jumps = np.diff(protocol.voltage(times), prepend=-80)
    return np.convolve(jumps * (np.abs(jumps) > 2), 0.05 * np.exp(-np.arange(8)))[: len(times)]


@pytest.mark.parametrize("name", ["d2", "d3", "d4"])
@pytest.mark.parametrize(
    "fault, named, remedy",
    [
        (lambda p, t: 0.1 + 0 * t, "an offset .*offset=0.*option leak", {"leak": True}),
        (lambda p, t: -0.1 + 0 * t, "an offset .*offset=-0", {"offset": -0.1}),
        (lambda p, t: 0.002 * p.voltage(t), "a leak.*option leak", {"leak": True}),
        (spikes, "capacitive spikes.*with mask_ms", {"mask_ms": 5}),
    ],
    ids=["offset", "negative offset", "leak", "spikes"],
)
def test_fault_is_named_and_its_option_mends_it(tmp_path, beattie, name, fault, named, remedy):
    read = spoiled(tmp_path, beattie, name, fault)
    with pytest.warns(UserWarning) as caught:
        fit = im.fit(beattie, read(), starts=4)
    assert fit.warnings == tuple(str(warning.message) for warning in caught)
    assert any(re.search(named, text) for text in fit.warnings)
    mended = read(**remedy)
    assert im.fit(beattie, mended, starts=4).warnings == ()
    left = mended.current - im.simulate(beattie, mended.protocol, times=mended.times)
    # The line from d4's ramp has a standard error of 0.013 nA at +40 mV.
    assert np.sqrt(np.mean(left**2)) < np.hypot(0.03, 2 * 0.013)


def test_offset_is_measured_where_the_protocol_cannot_show_the_leak(beattie, protocols):
    protocol = im.Protocol(np.vstack([(500, -80, -80), protocols[3].segments[6:]]))
    data = im.synthesize(beattie, protocol, noise=0.03, seed=0)
    with pytest.warns(UserWarning, match="offset=") as caught:
        im.fit(beattie, replace(data, current=data.current + 0.1), starts=4)
    advised = re.search(r"offset=([\d.]+)", " ".join(str(w.message) for w in caught))
    assert float(advised[1]) == pytest.approx(0.1, abs=0.015)


def test_wrong_model_is_not_taken_for_a_fault(discrepant):
    assert discrepant.warnings == ()


@pytest.mark.filterwarnings("ignore::ionmodels.IdentifiabilityWarning")
@pytest.mark.parametrize("scale", [0.25, 4])
def test_wrong_conductance_is_not_taken_for_a_fault(beattie, wang_data, scale):
    fit = im.fit(beattie, wang_data[3], fixed={"g": 0.1524 * scale}, starts=4)
    assert not any("at rest" in text for text in fit.warnings)


@pytest.mark.parametrize("fixed", [None, {"g": 0.15}])
def test_zero_current_is_named(beattie, beattie_data, fixed):
    flat = replace(beattie_data[3], current=0 * beattie_data[3].current, name="flat")
    with pytest.raises(im.FitError, match="flat is zero at every sample"):
        im.fit(beattie, flat, fixed=fixed)
    with pytest.raises(im.FitError, match="flat is zero at every sample"):
        im.fit_ensemble(beattie, [beattie_data[2], flat], fixed=fixed, starts=1)
    with pytest.warns(UserWarning):
        together = im.fit(beattie, [beattie_data[2], flat], fixed=fixed, starts=2)
    assert any(w.startswith("flat: the current is zero at every") for w in together.warnings)
