"""Files and arrays that are easily taken for something else."""

import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from axon_files import STEP, Epoch, Input, Output, write
from numpy.testing import assert_allclose, assert_array_equal

import ionmodels as im
from ionmodels._io.tables.workbook import workbook_text

STEPS = im.Protocol([(10, -100, -100), (20, -20, -20), (10, -100, -100)], -100)
BARE = {"interval": 0.1, "current_unit": "nA", "protocol": STEPS}


def read(path, **options):
    return im.read_sweeps(path, reversal=68, **options)


def noise(columns, mean=-0.1, deviation=0.02, seed=0):
    return np.random.default_rng(seed).normal(mean, deviation, (400, columns))


def table(folder, header, values, separator=",", style="%.6f", mark="."):
    rows = [separator.join(style % value for value in row) for row in values]
    (folder / "t.csv").write_text("\n".join([*header, *rows]).replace(".", mark))
    return folder / "t.csv"


@pytest.mark.parametrize(
    "headings, values",
    [
        ("-80.0,-75.0,-70.0", noise(3)),
        ("-80,-80.5", noise(2)),
        ("40,-120,0,-60", noise(4)),
        ("-0.08,-0.07,-0.06", noise(3, 0.5)),
        ("-80,-75,-70", noise(3, -75, 20)),  # which lie among the samples
        ("-20,-10,0,10,20", noise(5, 0, 20).round()),
        ("0,1,2,3", noise(4)),
        ("0,20", noise(2, 0)),
        ("-20,0,20", noise(3, 0, 20).round()),
    ],
)
@pytest.mark.parametrize("separator, mark", [(",", "."), (";", ","), ("\t", ".")])
def test_numbers_as_headings_name_their_sweeps(tmp_path, headings, values, separator, mark):
    header = ["A title", headings.replace(",", separator)]
    sweeps = read(table(tmp_path, header, values, separator, mark=mark), **BARE)
    assert_allclose([sweep.current for sweep in sweeps], values.T, atol=1e-6)
    assert sweeps[1].name == f"t sweep 1 ({headings.split(',')[1].replace('.', mark)})"


@pytest.mark.parametrize("corner", ["", "0", "time"])
def test_numbers_as_headings_beside_times(tmp_path, corner):
    values = np.c_[np.arange(400) / 10, noise(3)]
    path = table(tmp_path, [f"{corner},-80.0,-70.0,-60.0"], values)
    sweeps = read(path, time_unit="ms", current_unit="nA", protocol=STEPS)
    assert_allclose([sweep.current for sweep in sweeps], values.T[1:], atol=1e-6)


def test_numbers_as_headings_above_a_missing_sample(tmp_path):
    values = noise(3)
    values[0, 0] = np.nan
    with pytest.warns(UserWarning, match="left out 1 missing currents, from line 2"):
        sweeps = read(table(tmp_path, ["-8.0E+01,-75,-70"], values), **BARE)
    assert [len(sweep.times) for sweep in sweeps] == [399, 400, 400]


@pytest.mark.parametrize("header", ["-20 mV,0 mV", "-20,0"])
def test_heading_that_is_no_step_of_its_protocol_is_warned_of(tmp_path, header):
    family = "Sweep,duration_ms,voltage_mV\n0,10,-80\n0,30,-20\n1,10,-80\n1,30,-10\n"
    (tmp_path / "p.csv").write_text(family)
    path = table(tmp_path, [header], noise(2))
    with pytest.warns(UserWarning, match="sweep 1: its heading is 0.*has no such step"):
        first, _ = read(path, **BARE | {"protocol": tmp_path / "p.csv"})
    assert first.warnings == ()


def test_columns_that_pandas_numbered_are_not_taken_for_sweeps(tmp_path):
    values = np.c_[STEPS.times(), STEPS.voltage(), noise(1)]
    pd.DataFrame(values).to_csv(tmp_path / "t.csv", index=False)
    units = {"time_unit": "ms", "voltage_unit": "mV", "current_unit": "nA"}
    (sweep,) = read(tmp_path / "t.csv", columns=["time", "voltage", "current"], **units)
    assert_allclose(sweep.current, values[:, 2])
    with pytest.raises(ValueError, match="cannot tell which column is the current"):
        read(tmp_path / "t.csv", **units)


@pytest.mark.parametrize("seed", range(20))
def test_first_samples_stay_samples(tmp_path, seed):
    """Whole numbers, with a first row of zeros or a spike that decays."""
    columns = 1 + seed % 6
    values = noise(columns, -80, 3, seed)
    if seed % 3 == 1:
        values[0] = 0
    elif seed % 3 == 2:
        values += np.outer(0.6 ** np.arange(400), 500 * np.arange(1, columns + 1))
    path = table(tmp_path, [], values.round(), style="%d")
    sweeps = read(path, columns=["current"] * columns, **BARE)
    assert_array_equal([sweep.current for sweep in sweeps], values.round().T)


@pytest.mark.parametrize(
    "header, values",
    [("-80", noise(1)), ("10,10", noise(2)), ("-60,-30,-10,0,40", noise(5, 0, 30).round())],
)
def test_numbers_that_may_be_headings_are_warned_of(tmp_path, header, values):
    with pytest.warns(UserWarning, match="line 1 is read as samples"):
        read(table(tmp_path, [header], values), columns=["current"] * values.shape[1], **BARE)


def test_real_families_have_their_voltages_as_headings(sodium):
    path = sodium / "data/220314_001_ch1_csv/NaIV_25C_0CP.csv"
    sweeps = read(path, **BARE | {"interval": 0.04})
    assert_allclose([sweep.current for sweep in sweeps], pd.read_csv(path).to_numpy().T)
    assert sweeps[-1].name == "NaIV_25C_0CP sweep 23 (35.0)"


def test_unstated_holding_potential_is_warned_of(tmp_path):
    path = tmp_path / "p.csv"
    path.write_text("duration_ms,voltage_mV\n5,-120\n20,-20\n5,-120\n")
    with pytest.warns(UserWarning, match="starts at -120 mV; set holding"):
        protocol = im.load_protocol(path)
    assert protocol.holding == -80
    assert im.load_protocol(path, holding=-120).holding == -120
    protocol.save(path, overwrite=True)  # which then states it
    assert im.load_protocol(path) == protocol
    path.write_text("duration_ms,voltage_mV\n20,-20\n5,-80\n")
    assert im.load_protocol(path).holding == -80


def played(folder, lag=0.0, offset=0.0, duration=40):
    times = np.arange(10 * duration) / 10
    voltage = STEPS.voltage((times - lag).clip(0, 40)) + offset
    voltage += np.random.default_rng(0).normal(0, 0.3, len(times))
    return table(folder, ["Time (ms),Vm (mV),I (nA)"], np.c_[times, voltage, np.sin(times)])


@pytest.mark.parametrize(
    "change, named",
    [
        ({"lag": 6}, "6 ms later; set delay_ms to 6,"),
        ({"lag": -4.5}, "4.5 ms earlier; set delay_ms to -4.5,"),
        ({"offset": -12}, r"voltage is 12 mV lower throughout"),
        ({"lag": 6, "offset": 30}, "To use the file's voltage"),
    ],
)
def test_protocol_that_contradicts_the_file_is_warned_of(tmp_path, change, named):
    with pytest.warns(UserWarning, match=f"its own voltage disagrees with protocol.*{named}"):
        (sweep,) = read(played(tmp_path, **change), protocol=STEPS)
    assert sweep.protocol == STEPS


def test_remedy_for_a_lead_in_works(tmp_path):
    path = played(tmp_path, lag=6, duration=46)
    with pytest.raises(ValueError, match="5.9 ms beyond the protocol.*set delay_ms to 6,"):
        read(path, protocol=STEPS)
    (sweep,) = read(path, protocol=STEPS, delay_ms=6)
    assert_allclose(sweep.current, np.sin(STEPS.times() + 6), atol=1e-6)
    assert_array_equal(sweep.protocol.voltage(sweep.times), STEPS.voltage())
    assert read(played(tmp_path), protocol=STEPS)[0].warnings == ()
    assert read(played(tmp_path, offset=-12), protocol=STEPS, junction=12)[0].warnings == ()


def test_masked_samples_are_left_out():
    current = np.ma.masked_greater(np.arange(400.0), 389)
    times = np.ma.masked_less(STEPS.times(), 0.45)
    assert_array_equal(im.Recording(STEPS, current, 68).times, STEPS.times()[:390])
    assert_array_equal(im.Recording(STEPS, current, 68, times).current, np.arange(5, 390))
    with pytest.raises(ValueError, match="wrong length"):
        im.Recording(STEPS, current[1:], 68)
    with pytest.raises(ValueError, match="times has masked entries"):
        STEPS.voltage(times)
    with pytest.raises(ValueError, match="segments has masked entries"):
        im.Protocol(np.ma.masked_equal(STEPS.segments, -20))


@pytest.mark.parametrize(
    "columns",
    [
        {"start_mV": -80, "end_mV": 20, "duration_ms": 100},
        {"End (V)": 0.02, "Duration (s)": 0.1, "Start (V)": -0.08},
        {"length": 100, "toV": 20, "from V": -80},
        {"a": 100, "b": -80, "c": 20},
    ],
)
def test_headings_of_a_data_frame_are_obeyed(columns):
    assert_allclose(im.Protocol(pd.DataFrame([columns])).segments, [(100, -80, 20)])


@pytest.mark.parametrize("names", [["start_ms", "end_ms", "voltage_mV"], ["V", "duration", "end"]])
def test_headings_of_another_kind_of_table_are_refused(names):
    with pytest.raises(ValueError, match="not a duration, a start and an end"):
        im.Protocol(pd.DataFrame([(1, 2, 3)], columns=names))


@pytest.mark.parametrize("blank", ["30,NaN,NaN", ",NaN,NaN,1", "30,,"])
def test_sweep_that_was_stopped_early_is_trimmed(tmp_path, blank):
    rows = [f"{t:g},{v:g},{t:g},1" for t, v in zip(STEPS.times(), STEPS.voltage(), strict=True)]
    header = "time (ms),voltage (mV),current (nA),cell"
    (tmp_path / "t.csv").write_text("\n".join([header, *rows[:300], *[blank] * 100]))
    with pytest.warns(UserWarning, match="ends early, at line 301; left out the 100 missing"):
        (sweep,) = read(tmp_path / "t.csv")
    assert_allclose(sweep.current, STEPS.times()[:300])
    assert sweep.protocol.segments.tolist() == [[10, -100, -100], [20, -20, -20]]


def test_formats_that_are_not_read_are_named(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"TraceHeader": {"TR_Time": [0, 1]}}, indent=1))
    for name in "run_1.dat", "cell.dat", "cell.pul", "cell.ibw":
        (tmp_path / name).write_bytes(bytes(range(256)))
    named = {"run.json": "SyncroPatch", "run_1.dat": "SyncroPatch", "cell.dat": "HEKA"}
    for name, kind in (named | {"cell.ibw": "Igor"}).items():
        with pytest.raises(ValueError, match=f"{name}: this is .*{kind}"):
            read(tmp_path / name)


def test_note_that_every_row_shares_is_not_copied_whole(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time (ms)", "Voltage (mV)", "Current (nA)", "Note"])
    for time in range(100):
        book.active.append([time, -80, 0.1, "note " * 400])
    book.save(tmp_path / "t.xlsx")
    assert len(workbook_text(tmp_path / "t.xlsx", None)[1]) < 100 * 250
    assert read(tmp_path / "t.xlsx")[0].current.tolist() == [0.1] * 100


def test_log_with_too_many_columns_is_refused_from_its_header(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("structure.txt", "200000\n2\nd\ntime\n")
    with pytest.raises(ValueError, match="200,000 columns exceed the limit"):
        read(tmp_path / "t.zip")


def flat(level):
    return level + np.random.default_rng(0).normal(0, 0.1, (1, 640))


def test_abf_1_cannot_hold_the_waveform_of_a_fourth_output(tmp_path):
    outputs = [Output(holding, [Epoch(STEP, 30, 300)]) for holding in (-60, -70, -80, -90)]
    path = write(tmp_path / "a.abf", [Input(flat(50)) for _ in outputs], outputs, version=1.84)
    assert read(path, channel=1)[0].protocol.voltage_range == (-70, 30)
    with pytest.warns(UserWarning, match="ABF 1 cannot hold a waveform for 'Cmd 3'"):
        read(path, channel=3)


@pytest.mark.parametrize("size, samples", [(-9.9, 300), (5, 300), (-3, 20)])
def test_small_measured_pulse_replaces_a_flat_command(tmp_path, size, samples):
    measured = flat(-70)
    measured[0, 200 : 200 + samples] += size
    path = write(tmp_path / "a.abf", [Input(flat(20)), Input(measured, "mV")], [Output(-70)])
    with pytest.warns(UserWarning, match="the measured voltage is used"):
        (sweep,) = read(path)
    assert_allclose(sweep.protocol.voltage(sweep.times), measured[0], atol=0.11)


@pytest.mark.parametrize("version, gain, switch", [(1.83, 1050, 1410), (2, 1024 + 48, 512 + 138)])
def test_conditioner_counts_only_if_it_is_on(tmp_path, version, gain, switch):
    path = write(tmp_path / "a.abf", [Input(np.full((1, 640), 100.0))], [Output(-70)], version)
    content = bytearray(path.read_bytes())
    content[gain : gain + 4] = np.float32(10).tobytes()
    for is_on, nanoamperes in (0, 0.1), (1, 0.01):
        content[switch] = is_on
        path.write_bytes(content)
        assert_allclose(read(path)[0].current, nanoamperes, rtol=1e-6)


def test_idle_output_of_current_is_no_current_clamp(tmp_path):
    protocol = im.Protocol([(64, -70, -70)], -70)
    path = write(tmp_path / "a.abf", [Input(flat(5))], [Output(0, unit="nA")], mode=3)
    assert read(path, protocol=protocol)[0].protocol == protocol
    with pytest.raises(ValueError, match="no voltage; give its protocol"):
        read(path)
    write(path, [Input(flat(5)), Input(flat(-70), "mV")], [Output(0, unit="nA")], mode=3)
    assert read(path, protocol=protocol)[0].protocol == protocol
    with pytest.raises(ValueError, match="current-clamp"):
        read(path)


def test_advice_on_a_signal_with_no_unit_works(tmp_path):
    path = write(tmp_path / "a.abf", [Input(flat(5), "")], [Output(-70, [Epoch(STEP, 0, 300)])])
    with pytest.raises(ValueError, match="set channel to one of 0: 'IN 0', and current_unit"):
        read(path)
    for choice in {"channel": 0}, {"columns": ["time", "current"]}:
        (sweep,) = read(path, current_unit="pA", **choice)
        assert sweep.protocol.voltage_range == (-70, 0)
        assert sweep.current.mean() == pytest.approx(0.005, abs=1e-4)
