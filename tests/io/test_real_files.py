"""Other people's files, which are read in place."""

import myokit
import numpy as np
import pytest
import real_cell
from myokit.formats.axon import AbfFile
from numpy.testing import assert_allclose, assert_array_equal

import ionmodels as im


def test_protocol_files(samples, protocols):
    assert im.load_protocol(samples / "staircase-ramp.eph") == protocols[4]
    assert_array_equal(
        im.load_protocol(samples / "SpaceFillingProtocol19.txt").segments, protocols[3].segments[1:]
    )
    atf = im.load_protocol(samples / "staircase-ramp.atf", time_unit="s", voltage_unit="mV")
    assert_allclose(atf.segments, protocols[4].segments, atol=1e-6)

    times, voltage = np.loadtxt(samples / "protocol-maxdiff.csv", delimiter=",", skiprows=1).T
    sampled = im.load_protocol(samples / "protocol-maxdiff.csv", time_unit="ms", voltage_unit="mV")
    assert_allclose(sampled.voltage(times), voltage, atol=1e-6)
    assert len(sampled.segments) < 100
    with pytest.raises(ValueError, match="set time_unit"):
        im.load_protocol(samples / "protocol-maxdiff.csv")

    steps = im.load_protocol(samples / "pr4-inactivation.mmt")
    times = steps.times(1.0) + 0.05
    theirs = myokit.load_protocol(str(samples / "pr4-inactivation.mmt")).value_at_times(times)
    assert_array_equal(steps.voltage(times), theirs)


def test_synthetic_traces_of_others_match_our_simulation(samples, beattie):
    options = {"time_unit": "ms", "current_unit": "nA"}
    data = im.read_recording(
        samples / "synthetic_data_longap_0.csv", protocol="d0", reversal=-81.61, **options
    )
    assert np.median(np.abs(data.current - im.simulate(beattie, data.protocol))) < 0.7 * 0.03
    data = im.read_recording(
        samples / "dataHH.csv", protocol="d4", reversal=-85, interval=0.5, **options
    )
    assert_array_equal(data.current, np.loadtxt(samples / "dataHH.csv"))
    assert_allclose(
        list(im.fit(beattie, data).parameters.values()),
        list(beattie.parameters.values()),
        rtol=0.01,
    )


@pytest.mark.parametrize("name, interval", [("abf-v1.abf", 0.1), ("abf-v2.abf", 0.05)])
def test_every_abf_sweep(samples, name, interval):
    file = AbfFile(str(samples / name))
    for sweep in range(file.sweep_count()):
        data = im.read_recording(samples / name, reversal=-80, sweep=sweep)
        assert_allclose(data.current * 1000, file.channel(0)[1][sweep], rtol=1e-6)
        assert_allclose(data.protocol.voltage(data.times), file.da(0)[1][sweep])
        assert_allclose(np.diff(data.times), interval)
    with pytest.raises(ValueError, match="set sweep"):
        im.read_recording(samples / name, reversal=-80)


def test_sine_wave_fit_matches_the_published_one(samples, cell_data, beattie):
    zipped = im.read_recording(samples / "cell-5.zip", reversal=-88.36, mask_ms=5)
    for data in (zipped, real_cell.read(cell_data, "sine_wave")):
        assert dict(im.fit(beattie, data).parameters) == pytest.approx(
            real_cell.PUBLISHED, rel=0.01
        )


def test_unidentifiable_member_is_named(cell_data, beattie):
    data = [real_cell.read(cell_data, name) for name in ("activation_kinetics_1", "inactivation")]
    with pytest.warns(
        im.IdentifiabilityWarning, match="activation_kinetics_1 does not identify .*g of"
    ):
        ensemble = im.fit_ensemble(beattie, data)
    assert not ensemble.fits[1].unidentified
