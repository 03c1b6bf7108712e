"""ABF files made here, against a player that works one sample at a time."""

import struct
from dataclasses import replace

import numpy as np
import pytest
from axon_files import (
    BIPHASIC,
    COSINE,
    PULSES,
    RAMP,
    STEP,
    TRIANGLES,
    Epoch,
    Input,
    Output,
    played,
    write,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import ionmodels as im

SWEEPS, SAMPLES = 3, 640
FAMILY = Output(-80, [Epoch(STEP, 20, 300, level_increment=20)])
OTHER = Output(-60, [Epoch(STEP, -120, 100), Epoch(RAMP, -60, 200)])
both_versions = pytest.mark.parametrize("version", [1.83, 2])


def current(seed=0, **options):
    return Input(np.random.default_rng(seed).normal(100, 20, (SWEEPS, SAMPLES)).round(1), **options)


def measured(output, **options):
    """Through a filter of 0.2 ms, with noise."""
    command = played(output, SWEEPS, SAMPLES)
    lagging = lfilter([0.4], [1, -0.6], command - command[:, :1]) + command[:, :1]
    return Input(lagging + np.random.default_rng(1).normal(0, 0.5, command.shape), "mV", **options)


def voltages(path, **options):
    return [r.protocol.voltage(r.times) for r in im.read_sweeps(path, reversal=-88, **options)]


def assert_plays(path, output, **options):
    assert_allclose(voltages(path, **options), played(output, SWEEPS, SAMPLES), atol=1e-6)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cell.abf"


@pytest.mark.parametrize("seed", range(60))
def test_random_epoch_table_reads_back(path, seed):
    rng, version = np.random.default_rng(seed), [1.5, 1.83, 2][seed % 3]
    kinds = [0, STEP, RAMP] + [PULSES, TRIANGLES, COSINE, BIPHASIC] * (version > 1.5)

    def output():
        epochs = [Epoch(STEP, -90, 5)]
        for kind in rng.choice(kinds, rng.integers(9 if version < 2 else 30)):
            level, period = rng.integers(-240, 120) / 2, rng.integers(4, 40)
            increments = rng.integers(-10, 10), rng.integers(-20, 20)
            lengths = period, rng.integers(1, period)
            epochs.append(Epoch(kind, level, rng.integers(70), *increments, *lengths))
        return Output(rng.integers(-100, -20), epochs, keeps=bool(rng.integers(2)))

    count, interval = 1 if version < 1.6 else rng.integers(1, 3), rng.choice([0.02, 0.1, 0.5])
    inputs, outputs = [current(seed + i) for i in range(count)], [output() for _ in range(count)]
    write(path, inputs, outputs, version, interval, is_float=bool(rng.integers(2)))
    for i in range(count):
        sweeps = im.read_sweeps(path, reversal=-88, channel=i)
        assert_allclose([1000 * r.current for r in sweeps], inputs[i].values, rtol=1e-6)
        assert_allclose(sweeps[-1].times, np.arange(SAMPLES) * interval)
        assert_plays(path, outputs[i], channel=f"IN {i}")
        assert [r.protocol.holding for r in sweeps] == [*played(outputs[i], SWEEPS, SAMPLES)[:, 0]]


@both_versions
def test_neo_reads_the_same_samples_from_our_writer(path, version):
    from neo.rawio import AxonRawIO

    inputs = [current(), current(1, number=3)]
    raw = bytearray(write(path, inputs, [FAMILY], version).read_bytes())
    struct.pack_into("<I", raw, 16 if version == 2 else 20, 20181209)  # Neo needs a true date
    path.write_bytes(raw)
    theirs = AxonRawIO(str(path))
    theirs.parse_header()
    samples = theirs.rescale_signal_raw_to_float(theirs.get_analogsignal_chunk(0, 2), "float64")
    assert_allclose(samples.T, [signal.values[2] for signal in inputs], rtol=1e-6)


@both_versions
def test_step_ramp_and_hold_by_hand(path, version):
    write(path, [current()], [OTHER, FAMILY], version)
    found = im.read_recording(path, reversal=-88, sweep=1).protocol
    rows = [(1, -60, -60), (10, -120, -120), (20, -120, -60), (33, -60, -60)]
    assert found == im.Protocol(rows, -60)


@both_versions
def test_kept_level_and_waveform_switched_off(path, version):
    keeps = Output(0, [Epoch(STEP, 40, 200), Epoch(STEP, -80, 200)], keeps=True)
    first, second, _ = voltages(write(path, [current()], [keeps], version))
    assert (first[0], first[-1], second[0], second[-1]) == (0, -80, -80, -80)
    assert_array_equal(
        voltages(write(path, [current()], [replace(FAMILY, is_on=False)], version)), -80
    )


@both_versions
def test_alternating_outputs_rest_in_turn(path, version):
    write(path, [current(), current(1)], [FAMILY, OTHER], version, alternates=True)
    assert [np.ptp(v) for v in voltages(path, channel=0)] == [100, 0, 140]
    assert [np.ptp(v) for v in voltages(path, channel=1)] == [0, 60, 0]


@pytest.mark.parametrize(
    "version, code, name",
    [(1.83, 22, "level"), (1.83, 32, "length"), (1.83, 42, "period"), (1.83, 52, "width")]
    + [
        (2, 22, "level"),
        (2, 32, "length"),
        (2, 62, "level"),
        (2, 112, "length"),
        (2, 212, "width"),
    ],
)
@pytest.mark.parametrize("repeats, values", [(False, [30, 12, 12]), (True, [30, 12, 30])])
def test_user_list_replaces_one_value(path, version, code, name, repeats, values):
    epochs = [Epoch(STEP, -100, 50), Epoch(PULSES, 0, 200, 5, 5, 40, 10)]
    write(path, [current()], [Output(-80, epochs, user_list=(code, "30, 12", repeats))], version)
    for sweep, (found, value) in enumerate(zip(voltages(path), values, strict=True)):
        changed = {name: value} | {f"{name}_increment": 0 for _ in {name} & {"level", "length"}}
        expected = played(Output(-80, [epochs[0], replace(epochs[1], **changed)]), SWEEPS, SAMPLES)
        assert_allclose(found, expected[sweep])


@both_versions
@pytest.mark.parametrize(
    "output, named",
    [
        (replace(FAMILY, trains=True), "a conditioning train"),
        (Output(-80, [Epoch(STEP, 0, 9), Epoch(6, 0, 99)]), "epoch B is a resistance test"),
        (Output(-80, [Epoch(PULSES, 0, 99)]), "epoch A is a train with a period of 0"),
        (replace(FAMILY, user_list=(21, "a, b", False)), "user list 'a, b' is not"),
        (Output(-80, stimulus=("C:\\waves\\ap.atf", 1, 0, 0, 0)), "stimulus file 'ap.atf' must be"),
    ],
)
def test_what_cannot_be_rebuilt_is_named(path, version, output, named):
    with pytest.raises(ValueError, match=f"'Cmd 0' cannot be rebuilt: .*{named}"):
        voltages(write(path, [current()], [output], version))
    flat = im.Protocol([(64, -70, -70)])
    assert_array_equal(voltages(path, protocol=flat), -70)
    monitor = measured(FAMILY)
    with pytest.warns(UserWarning, match=f"{named}.*measured voltage takes its place"):
        found = voltages(write(path, [current(), monitor], [output], version))
    assert_allclose(found, monitor.values, atol=0.051)


@both_versions
@pytest.mark.parametrize("ending", ["atf", "abf"])
@pytest.mark.parametrize("choice, order", [(0, [0, 1, 0]), (-1, [1, 1, 1]), (1, [0, 0, 0])])
def test_stimulus_file_plays_between_the_holds(path, version, ending, choice, order):
    waves = (100 * np.sin(np.arange(SAMPLES) / [[20], [50]])).round(1)
    stimulus = path.with_name(f"wave.{ending}")
    if ending == "abf":
        write(stimulus, [Input(-waves, "mV"), Input(waves, "mV")], [], version)
    else:
        header = (
            'ATF\t1.0\n1\t3\n"Signals="\t"V"\t"V"\n"Time (s)"\t"Trace #1 (mV)"\t"Trace #2 (mV)"'
        )
        table = np.c_[np.arange(SAMPLES) / 1e4, waves.T]
        np.savetxt(stimulus, table, "%g", "\t", header=header, comments="")
    output = Output(-80, stimulus=(f"D:\\Waves\\WAVE.{ending}", 0.5, -30, choice, 1))
    expected = np.full((SWEEPS, SAMPLES), -80.0)
    expected[:, 10:-10] = 0.5 * waves[order, 10:-10] - 30
    assert_allclose(voltages(write(path, [current()], [output], version)), expected, atol=1e-4)
    with pytest.raises(ValueError, match="has another sampling rate"):
        voltages(write(path, [current()], [output], version, interval=0.05))


@both_versions
def test_each_input_gets_its_own_output(path, version):
    off = replace(OTHER, is_on=False)
    assert_plays(write(path, [current(number=5)], [FAMILY], version), FAMILY)
    assert_plays(write(path, [current(number=1)], [FAMILY, OTHER], version), OTHER)
    assert_plays(write(path, [measured(FAMILY), current()], [FAMILY, off], version), FAMILY)
    assert_plays(write(path, [current(), current()], [FAMILY, off], version), off, channel=1)
    write(path, [current(), current(number=2)], [FAMILY, OTHER], version)
    assert_plays(path, OTHER, channel="IN 2")
    write(path, [current(), measured(FAMILY), current(), measured(OTHER)], [FAMILY, OTHER], version)
    assert_plays(path, OTHER, channel=2)
    assert_plays(path, OTHER, channel="Cmd 1")
    with pytest.raises(ValueError, match="set channel to one of 0: 'IN 0', 2: 'IN 2'"):
        voltages(path)
    with pytest.raises(ValueError, match="'IN 1' is in mV, so it is no current"):
        voltages(path, channel=1)
    with pytest.raises(ValueError, match="no channel 'Im'; .*3: 'IN 3', and the outputs 'Cmd 0'"):
        voltages(path, channel="Im")
    loaded = im.load_protocol(path, sweep=2, channel="IN 3")
    assert_allclose(loaded.voltage(), measured(OTHER).values[2], atol=0.051)


def test_doubtful_wiring_is_said_and_can_be_settled(path):
    write(path, [current()], [replace(FAMILY, is_on=False), OTHER])
    with pytest.warns(UserWarning, match="took 'Cmd 0' .* may be 'Cmd 1'"):
        assert_array_equal(voltages(path), -80)
    assert_plays(path, OTHER, channel="Cmd 1")
    write(path, [current(), current()], [FAMILY])  # such as a second copy of one cell's current
    with pytest.warns(UserWarning, match="took 'Cmd 1' .* may be 'Cmd 0'"):
        voltages(path, channel=1)
    assert_plays(path, FAMILY, channel=1, protocol={"file": path, "channel": "Cmd 0"})


def test_measured_voltage_checks_the_command(path):
    assert_plays(write(path, [current(), measured(FAMILY)], [FAMILY]), FAMILY)
    late = Output(-80, [Epoch(STEP, -80, 50), *FAMILY.epochs])
    with pytest.warns(
        UserWarning, match="'IN 1' disagrees with the command at 2.9 ms.*and 2 more warnings"
    ):
        assert_plays(write(path, [current(), measured(late)], [FAMILY]), FAMILY)
    with pytest.warns(UserWarning, match="command is flat, so the measured voltage is used"):
        found = voltages(write(path, [current(), measured(FAMILY)], [Output(-80)]))
    assert_allclose(found, measured(FAMILY).values, atol=0.051)


@both_versions
def test_gap_free_recording_plays_no_epochs(path, version):
    with pytest.warns(UserWarning, match="no waveform, so the voltage is taken to be its holding"):
        assert_array_equal(voltages(write(path, [current()], [FAMILY], version, mode=3)), -80)
    found = voltages(write(path, [current(), measured(OTHER)], [FAMILY], version, mode=3))
    assert_allclose(found, measured(OTHER).values, atol=0.051)


@both_versions
def test_current_clamp_is_refused_as_such(path, version):
    injected = Output(0, [Epoch(STEP, 900, 300)], "pA")
    monitor = Input(played(injected, SWEEPS, SAMPLES) + current().values / 10)
    for inputs, outputs in [
        ([measured(FAMILY)], [injected]),
        ([measured(FAMILY), monitor], [injected]),
        ([measured(FAMILY), monitor], [injected, OTHER]),
        ([current(clamp=1)], [FAMILY]),
    ]:
        write(path, inputs, outputs, version)
        with pytest.raises(ValueError, match="this is a current-clamp recording"):
            voltages(path)
        if inputs[0].unit == "mV":
            with pytest.warns(UserWarning, match="current-clamp .* voltage is the protocol"):
                found = im.load_protocol(path, sweep=0)
            assert_allclose(found.voltage(), inputs[0].values[0], atol=0.051)


def test_absurd_unit_is_questioned_and_can_be_overruled(path):
    write(path, [current(unit="A")], [FAMILY])
    with pytest.raises(ValueError, match="Is its unit really A\\?.*current_unit"):
        voltages(path)
    found = im.read_recording(path, reversal=-88, sweep=0, current_unit="nA")
    assert_allclose(found.current, current().values[0], rtol=1e-6)
    write(path, [current()], [replace(FAMILY, unit="V")])
    with pytest.raises(ValueError, match="Is its unit really V\\?"):
        voltages(path)
    assert_plays(path, FAMILY, voltage_unit="mV")


def test_columns_still_choose_among_currents(path):
    write(path, [current(), current(1)], [FAMILY, OTHER], 1.83)
    assert_plays(path, OTHER, columns=["time", "voltage", "skip", "current"])


@both_versions
def test_file_that_is_cut_off_is_refused(path, version):
    path.write_bytes(write(path, [current()], [FAMILY], version).read_bytes()[:-2000])
    with pytest.raises(ValueError, match="cell.abf: .*cut off"):
        voltages(path)
