"""Tables as labs have them: notes, further columns, sweeps, and numbers as people type them."""

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import ionmodels as im

STEPS = im.Protocol([(5, -80, -80), (10, 40, 40), (5, -80, -80)])
T = np.arange(20)
V, PA = STEPS.voltage(T).astype(int), 100 + T
CLEAN = {"Time (ms)": T, "Voltage (mV)": V, "Current (pA)": PA}


def text(columns, separator=","):
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="a.csv"):
        content = text(content) if isinstance(content, dict) else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def read(path, **options):
    return im.read_recording(path, reversal=-88, **options)


def assert_is(recording, picoamps=PA, protocol=STEPS):
    assert_allclose(1000 * recording.current, picoamps)
    assert_array_equal(recording.times, T)
    assert recording.protocol == protocol


ORDINARY = {
    "notes": CLEAN | {"Notes": ["", "", "wash 10 min", *[""] * 17]},
    "identifiers": {"Cell": ["A1"] * 20, "Plate": [7] * 20, "Date": ["2024-01-02"] * 20} | CLEAN,
    "clock": {"Time": [f"12:00:{t:02}" for t in T]} | CLEAN,
    "leak first": {"Leak current (pA)": T * 0 + 5} | CLEAN,
    "leak subtracted": {"t_ms": T, "V_mV": V, "Leak (pA)": T, "Leak-subtracted (pA)": PA},
    "density": CLEAN | {"Current (pA/pF)": PA / 12},
    "measured first": {"t (ms)": T, "Vm (mV)": V + 0.3, "Vcmd (mV)": V, "I (pA)": PA},
    "words": {"Time Ms": T, "Voltage M V": V, "Current (P A)": PA},
    "units in cells": {"t": [f"{t} ms" for t in T], "V": [f"{v}mV" for v in V], "I (pA)": PA},
    "accounts": CLEAN | {"Voltage (mV)": [f"({-v})" if v < 0 else v for v in V]},
    "remark beside": text(CLEAN).replace("101\n", "101,,Cm (pF),12.1\n"),
    "remark in the header": text(CLEAN).replace("(pA)\n", "(pA),,Holding (mV),-80\n"),
    "remark between rows": text(CLEAN).replace("104\n", "104\ndrug on\n"),
    "remark below the header": text(CLEAN).replace("(pA)\n", "(pA)\nSweep 1\n"),
    "numbers in the title": "Cell,7\nRs (MOhm),4.5\n2024\n\n" + text(CLEAN),
    "totals": text(CLEAN) + "Mean,-20,109.5\n\nCm (pF),12.1\nExported by rig 2\n",
    "note over two lines": text(CLEAN).replace("102\n", '102,"wash\nagain"\n'),
    "code fence": f"```csv\n{text(CLEAN)}```\n",
    "row of units": text(CLEAN).replace("(pA)\n", "(pA)\nms,-,-\n"),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_what_is_beside_the_data_is_ignored(saved, name):
    assert_is(read(saved(ORDINARY[name])))


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "cp1253", "shift_jis", "gbk", "euc_kr"])
def test_micro_in_legacy_code_pages(saved, encoding):
    micro = "µ" if encoding in ("cp1252", "cp850") else "μ"
    table = {"t (ms)": T, "V (mV)": V, f"I ({micro}A)": PA / 1e6}
    assert_is(read(saved(text(table).encode(encoding))))


@pytest.mark.parametrize("rows", [700, 60_000])  # by blocks, and straight from the disk
@pytest.mark.parametrize(
    "change",
    [
        lambda t: t,
        lambda t: t.replace("\n", "\r\n").replace(",", ";").replace(".", ","),
        lambda t: 'A 5" pipette\n"open quote\n' + t,
        lambda t: t.replace("\nc1,690.0", "\n#c1,5,5,5,\n\nc1,690.0"),
        lambda t: t.replace(",\nc1,690.0", ',"two\nlines"\nc1,690.0'),
        lambda t: t.replace(",\nc1,690.0", ',"never closed\nc1,690.0').replace(
            ",\nc1,695.0", ',"b\nc1,695.0'
        ),
        lambda t: t + "Total,1e9,5,5,\n",
        lambda t: t.replace("nA", "µA").replace("e-3,", "e-6,").encode("cp1252"),
    ],
)
@pytest.mark.slow
def test_long_table_with_a_late_surprise(saved, rows, change):
    values = np.random.default_rng(0).integers(100, 999, rows)
    body = "".join(f"c1,{i}.0,-80.0,{value}e-3,\n" for i, value in enumerate(values))
    found = read(saved(change(f"Cell,Time (ms),V (mV),I (nA),Notes\n{body}")))
    assert_allclose(found.current, values / 1000)
    assert_array_equal(found.times, np.arange(rows))


@pytest.mark.parametrize(
    "cell, cause", [("oops", "not a number"), ("1,5", "4 columns"), ("1\x005", "binary")]
)
@pytest.mark.slow
def test_late_fault_in_a_long_table_is_named_by_its_line(saved, cell, cause):
    lines = ["t (ms),V (mV),I (nA)", *(f"{i}.0,-80.0,0.125" for i in range(90_000))]
    lines[80_000] = f"79999.0,-80.0,{cell}"
    with pytest.raises(ValueError, match=f"line 80001.*{cause}"):
        read(saved("\n".join(lines)))


def test_channels_are_chosen_by_name_or_index_and_sweep_still_counts_columns(saved):
    path = saved({"t (ms)": T, "V (mV)": V, "Cell 1 (pA)": PA, "Cell 2 (pA)": 2 * PA})
    for options in {"channel": 1}, {"channel": "cell 2"}, {"channel": "1"}, {"sweep": 1}:
        assert_is(read(path, **options), 2 * PA)
    for reader in (im.read_recording, im.read_sweeps):
        with pytest.raises(
            ValueError, match=r"set channel to one of 0: 'Cell 1 \(pA\)', 1: "
        ) as error:
            reader(path, reversal=-88)
        assert "sweep" not in str(error.value).split("a.csv")[1]
    with pytest.raises(ValueError, match="no channel 2; the file has 0: 'Cell 1"):
        read(path, channel=2)
    path = saved(ORDINARY["leak first"])
    assert_is(read(path, sweep=1))
    with pytest.warns(UserWarning, match="sweep=0 chose the column 'Leak current"):
        assert_is(read(path, sweep=0), T * 0 + 5)


@pytest.mark.parametrize(
    "labels", [("Sweep 1", "Sweep 2"), ("I1 (pA)", "I2 (pA)"), ("-20 mV", "0 mV")]
)
def test_numbered_columns_are_sweeps(saved, labels):
    path = saved({"t (ms)": T, labels[0]: PA, labels[1]: 2 * PA})
    first, second = im.read_sweeps(path, reversal=-88, protocol=STEPS, current_unit="pA")
    assert_is(second, 2 * PA)
    assert (first.name, second.name) == ("a sweep 0", "a sweep 1")


def test_stacked_sweeps_whose_time_runs_on_or_whose_rows_are_mixed(saved):
    both = {"sweep": np.repeat([7, 3], 20), "V (mV)": [*V, *V], "I (pA)": [*PA, *2 * PA]}
    path = saved(both | {"t (ms)": [*T, *T + 5000]})
    assert_is(read(path, sweep=1, protocol=STEPS), 2 * PA)
    with pytest.raises(ValueError, match="2 sweeps; set sweep to one of 0 to 1"):
        read(path)
    assert len(read(saved(both | {"t (ms)": np.arange(40)})).times) == 40  # one unbroken trace
    order = np.argsort([*T, *T], kind="stable")
    path = saved({k: np.array(v)[order] for k, v in (both | {"t (ms)": [*T, *T]}).items()})
    assert_is(read(path, sweep=1), 2 * PA)


def test_signals_line_gives_the_channels_of_each_sweep(saved):
    head = 'ATF\t1.0\n1\t5\n"Signals="\t"IN 0"\t"IN 1"\t"IN 0"\t"IN 1"\n"Time (s)"'
    head += '\t"Trace #1 (pA)"' * 2 + '\t"Trace #2 (pA)"' * 2
    rows = text(dict(enumerate([T / 1000, PA, -PA, 2 * PA, -2 * PA])), "\t").partition("\n")[2]
    path = saved(f"{head}\n{rows}", "a.atf")
    assert_is(read(path, sweep=1, channel="IN 0", protocol=STEPS), 2 * PA)
    assert_is(read(path, sweep=0, channel=1, protocol=STEPS), -PA)
    with pytest.raises(ValueError, match="set channel to one of 0: 'IN 0', 1: 'IN 1'"):
        read(path, sweep=1, protocol=STEPS)
    with pytest.warns(UserWarning, match="channel is the option"):
        assert_is(read(path, sweep=2, protocol=STEPS), 2 * PA)


def test_sheets_are_chosen_by_name_or_index(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for name, scale in ("2", 1), ("cell2", 2):
        sheet = book.create_sheet(name)
        for row in [list(CLEAN), *np.c_[T, V, scale * PA].tolist()]:
            sheet.append(row)
        sheet["E3"], sheet["F3"] = "Cm (pF)", 12.1
    book.save(path := tmp_path / "a.xlsx")
    for sheet, scale in ("cell2", 2), (2, 2), ("2", 1), (1, 1):
        assert_is(read(path, sheet=sheet), scale * PA)
    with pytest.raises(ValueError, match="set sheet to one of 1: '2', 2: 'cell2'"):
        read(path)
    with pytest.raises(ValueError, match="no sheet 'cell3'; the file has 0: 'Sheet', 1"):
        read(path, sheet="cell3")


def test_matlab_array_of_unnamed_channels(tmp_path):
    savemat(path := tmp_path / "a.mat", {"d": np.transpose([[PA, V], [2 * PA, V]]), "si": 1000})
    options = {"sweep": 1, "current_unit": "pA", "voltage_unit": "mV"}
    assert_is(read(path, channel=0, **options), 2 * PA)
    assert_is(read(path, columns=["current", "voltage"], **options), 2 * PA)
    with pytest.warns(UserWarning, match="took channel 0 as the current"):
        assert_is(read(path, **options), 2 * PA)


def test_igor_wave_with_no_unit_beside_one_in_amperes(saved):
    body = text({"": [""] * 20, "Im": PA / 1e12, "Vm": V / 1e3}, "\t").partition("\n")[2]
    scale = 'X SetScale/P x 0,0.001,"s", Im; SetScale y 0,0,"A", Im\n'
    assert_is(read(saved(f"IGOR\nWAVES/D\tIm\tVm\nBEGIN\n{body}END\n{scale}", "a.itx")))


def test_measured_voltage_that_disagrees_is_reported(saved):
    with pytest.warns(
        UserWarning, match=r"'Vm \(mV\)' disagrees with the command at 0 ms, with -95"
    ):
        assert_is(read(saved(CLEAN | {"Vm (mV)": V - 15})))


@pytest.mark.parametrize(
    "columns, options, question",
    [
        ({"t (ms)": T, "V (mV)": V, "I (A)": PA}, {}, "119 A.*really A"),
        ({"t (ms)": T, "V (mV)": V, "I": PA / 1e12}, {"current_unit": "nA"}, "really nA"),
        ({"t (ms)": T, "V (mV)": V / 1000, "I (pA)": PA}, {}, "0.08 mV.*really mV"),
        ({"t (ms)": T, "V (V)": V, "I (pA)": PA}, {}, "80 V.*really V"),
    ],
)
def test_absurd_size_gets_a_question_about_the_unit(saved, columns, options, question):
    with pytest.raises(ValueError, match=question):
        read(saved(columns), **options)


def test_current_clamp_is_known_by_its_names_or_its_shape(saved):
    t, rng = np.arange(2000) / 10, np.random.default_rng(0)
    pulse = (t >= 50) & (t < 150)
    charge = -np.expm1(-(t - 50).clip(0, 100) / 15) * np.exp(-(t - 150).clip(0) / 15)
    noisy = 100 * pulse + rng.normal(0, 1, 2000)
    for name, current in ("Injected current (pA)", t), ("Im (pA)", noisy):
        with pytest.raises(ValueError, match="current-clamp"):
            read(saved({"t (ms)": t, "Vm (mV)": -70 + 20 * charge, name: current}))
    resistor = read(saved({"t (ms)": t, "Vm (mV)": -70 + 20 * pulse, "Im (pA)": noisy}))
    assert len(resistor.protocol.segments) == 3


RAMP = im.Protocol([(250, -80, -80), (1000, -80, 40), (0.5, -120, -120)])


@pytest.mark.parametrize(
    "content",
    [
        "Duration (ms),Voltage start (mV),Voltage end (mV)\n250,-80,-80\n1000,-80,40\n.5,-120,-120",
        "Type,Voltage (V),Duration (s)\nSet,-0.08,0.25\nRamp,0.04,1\nSet,-0.12,0.0005",
        "Duration,Level,Kind\n250,-80,step\n1000,40,RAMP\n0.5,-120,Hold",
        "Duration (ms),Voltage (mV),End\n250,-80,\n1000,-80,40\n0.5,-120,",
        "Start (s),End (s),From (mV),To\n0,.25,-80,-80\n.25,1.25,-80,40\n1.25,1.2505,-120,-120",
        'duration_ms,start_mV,end_mV\n250,-80,-80\n"1,000",-80,40\n0.5,-120,-120\nTotal,,',
        "duration_ms;start_mV;end_mV\n250;-80;-80\n1.000;-80;40\n0,5;-120;-120",
        "duration_ms\tstart_mV\tend_mV\n250\t-80\t-80\n1 000\t-80\t40\n0,5\t-120\t-120",
        "Step,Duration,Start,End\n1,250 ms,-80 mV,-80 mV\n2,1 s,-80 mV,0.04 V\n3,500 us,-120,-120",
    ],
)
def test_segment_table_however_it_is_worded(saved, content):
    assert_allclose(im.load_protocol(saved(content)).segments, RAMP.segments)


@pytest.mark.parametrize(
    "content, cause",
    [
        (
            'duration_ms,start_mV,end_mV\n250,-80,-80\n"1,000",40,40',
            "line 3: '1,000' may be 1 or 1000",
        ),
        ("duration_ms;start_mV;end_mV\n250;-80;-80\n1,000;40;40", "'1,000' may be"),
        ("duration_ms;start_mV;end_mV\n250;-80;-80\n1.000;40;40", "'1.000' may be"),
        ("duration_ms,start_mV,end_mV\n250,-80,-80\n1,000,40,40", "line 3 .* a comma"),
        ("duration_ms,start_mV,end_mV\n1,250,-80,-80\n1,500,40,40", "line 2 .* a comma"),
        ("duration_ms,voltage_mV,Notes\n250,-80,a\n1,100,40\n5,0,b", "line 3 .* a comma"),
        ("Type,Voltage,Duration\nSet,-80,250\nSet,40,1,000", "line 3 .* a comma"),
        ("duration_ms,voltage_mV\n250,-80\nfive,40", "line 3: 'five' is not a number"),
        ("duration_ms,voltage_mV,Ramp (mV)\n5,0,40", "both look like the voltage"),
        ("duration_ms,voltage_mV,Mode\n5,0,step\n5,9,ramp", "'Mode' marks ramps"),
        ("duration_ms,voltage_mV,Repeats\n5,0,\n5,0,\n5,9,3", "line 4: repeated groups"),
        ("Start (ms),End (ms),V (mV)\n0,5,-80\n6,9,0", "line 3: it does not start where"),
        ("Time (ms),Start (mV),End (mV)\n5,0,0\n9,0,9", "needs a column of durations"),
        ("duration_ms,Sweep 1 (mV),Sweep 2 (mV)\n5,0,40", "both look like the voltage"),
        ("Type,duration_ms,start_mV,end_mV\nStep,5,-80,0", "line 2: this is called a step"),
        ("duration_ms,voltage_mV\n5,0\nduration_ms,voltage_mV\n5,9", "a second table"),
        ("Length (ms),V (mV),Notes\n250,-80,a\n1,100,40\n5,0,b", "line 3 .* a comma"),
        ("Width (ms),start_mV,end_mV\n1,250,-80,-80\n1,500,40,40", "line 2 .* a comma"),
        ("Length (ms),V (mV)\n250,-80\nthree times\n5,0", "line 3: 'three times' is not"),
        ("duration_ms,voltage_V\n5,-80", "really V"),
    ],
)
def test_doubtful_segment_table_is_refused_with_its_cause(saved, content, cause):
    with pytest.raises(ValueError, match=cause):
        im.load_protocol(saved(content))


def test_protocol_that_rises_by_sweep_goes_with_each_sweep(saved):
    protocol = saved("Type,Voltage,Duration,Vincrease\nSet,-80,5,0\nSet,0,15,20", "p.txt")
    path = saved({"t (ms)": T, "Sweep 1 (pA)": PA, "Sweep 2 (pA)": PA, "Sweep 3 (pA)": PA})
    found = im.read_sweeps(path, reversal=-88, protocol=protocol, sweep=[2, 0])
    assert [(r.name, r.protocol.voltage_range[1]) for r in found] == [
        ("a sweep 2", 40),
        ("a sweep 0", 0),
    ]
    for sweep, cause in (
        ([0, 0], "none twice"),
        ([], "at least one"),
        ([3], "no sweep 3"),
        ("1", "whole"),
    ):
        with pytest.raises(ValueError, match=cause):
            im.read_sweeps(path, reversal=-88, protocol=STEPS, sweep=sweep)
    with pytest.raises(ValueError, match="table of segments, with no current"):
        read(protocol)


def test_junction_moves_every_voltage_and_nothing_else(saved):
    moved = im.Protocol(STEPS.segments - [0, 4.5, 4.5], -84.5)
    for options in {}, {"protocol": STEPS}, {"holding": -80}:
        found = read(saved(CLEAN), junction=4.5, **options)
        assert_is(found, protocol=moved)
        assert found.reversal == -88
    assert im.load_protocol(saved(CLEAN), junction=4.5) == moved


def test_blocker_is_subtracted_sweep_by_sweep(saved):
    def family(first, second, voltage=V):
        return {"t (ms)": T, "V (mV)": voltage, "Sweep 1 (pA)": first, "Sweep 2 (pA)": second}

    path, blocked = saved(family(PA + 7, 2 * PA + V)), saved(family(T * 0 + 7, V), "b.csv")
    first, second = im.read_sweeps(path, reversal=-88, blocker=blocked)
    assert_is(first)
    assert_is(second, 2 * PA)
    assert_is(read(path, sweep=1, blocker=blocked), 2 * PA)
    assert_is(read(path, sweep=1, blocker={"file": blocked, "sweep": 0}), 2 * PA + V - 7)
    assert_is(read(path, sweep=1, blocker=saved({"t (ms)": T, "I (pA)": V}, "b.csv")), 2 * PA)
    for content, cause in [
        (family(T, T, np.where(V > 0, 30, V)), "blocker's voltage disagrees"),
        (family(T, T) | {"t (ms)": 2 * T}, "blocker's times differ"),
        (family(T, T) | {"Sweep 3 (pA)": T}, "blocker has 3 sweeps, but the recording 2"),
    ]:
        with pytest.raises(ValueError, match=f"b.csv: the {cause}"):
            im.read_sweeps(path, reversal=-88, blocker=saved(content, "b.csv"))


LONG = {"Time (ms)": np.arange(40), "V (mV)": [*V, *V], "I (pA)": [*PA, *PA]}


def test_tables_of_settings_and_summaries_are_left_aside(saved):
    above, below = "Cm (pF),Rs (MOhm),Holding (mV)\n12.5,4.1,-80\n\n", "\nPeak at,V,I\n19,40,119\n"
    assert_allclose(1000 * read(saved(above + text(LONG) + below)).current, LONG["I (pA)"])


@pytest.mark.parametrize(
    "header",
    [
        "t (ms),I1 (pA),I2 (pA),V2 (mV),V1 (mV)",
        "t (ms),I (pA) sweep 1,I (pA) sweep 2,Vcmd2 (mV),Vcmd1 (mV)",
    ],
)
def test_voltages_go_with_currents_by_their_numbers(saved, header):
    rows = text(dict(enumerate([T, PA, 2 * PA, V, V * 0 - 80]))).partition("\n")[2]
    assert_is(read(saved(f"{header}\n{rows}"), sweep=1), 2 * PA)


def test_equal_headings_are_sweeps_unless_the_row_above_names_cells(saved):
    rows = text(dict(enumerate([T, V * 0 - 80, PA, V, 2 * PA]))).partition("\n")[2]
    assert_is(read(saved(f"t (ms),V (mV),I (pA),V (mV).1,I (pA).1\n{rows}"), sweep=1), 2 * PA)
    path = saved(f",Cell 1,,Cell 2,\nt (ms),V (mV),I (pA),V (mV),I (pA)\n{rows}")
    assert_is(read(path, channel="Cell 2 I"), 2 * PA)
    with pytest.raises(ValueError, match="several currents"):
        im.read_sweeps(path, reversal=-88)


@pytest.mark.parametrize("names", [("A01", "A02"), ("I 0 uM", "I 1 uM"), ("Baseline", "Drug")])
def test_wells_and_doses_are_not_sweeps(saved, names):
    path = saved({"t (ms)": T, "V (mV)": V} | {f"{name} (pA)": PA for name in names})
    with pytest.raises(ValueError, match="several currents"):
        im.read_sweeps(path, reversal=-88)


@pytest.mark.parametrize(
    "columns, options, remark",
    [
        ({"t (ms)": T, "I (pA)": PA, "Temp (V)": T * 0 + 0.22}, {}, "took 'Temp"),
        (CLEAN, {"interval": 2}, "interval is ignored"),
        (LONG | {"Time (ms)": [*T, *T], "Cell": [*"a" * 20, *"b" * 20]}, {}, "'Cell' differs"),
    ],
)
def test_doubt_is_said(saved, columns, options, remark):
    with pytest.warns(UserWarning, match=remark):
        im.read_sweeps(saved(columns), reversal=-88, **options)


def test_names_are_not_mistaken(saved):
    assert_is(read(saved({"t (ms)": T, "Temp (V)": T * 0 + 0.2, "Vm (mV)": V, "I (pA)": PA})))
    assert_is(read(saved({"t (ms)": T, "V (mV)": V, "I_Na": PA}), current_unit="pA"))
    assert_is(read(saved(LONG | {"SweepNumber": np.repeat([1, 2], 20)}), sweep=1))


def test_matlab_structures_keep_their_own_fields(tmp_path):
    path, units = (
        tmp_path / "a.mat",
        {"time_unit": "ms", "voltage_unit": "mV", "current_unit": "pA"},
    )
    one, two = {"t": T, "V": V, "I": PA}, {"t": T, "V": V * 0 - 80, "I": 2 * PA}
    savemat(path, {"ctrl": one, "drug": two, "params": {"V": -80}})
    assert_is(read(path, channel="ctrl.I", **units))
    savemat(path, {"ctrl": one, "other": {"t": T, "V": two["V"]}})
    assert_is(read(path, **units))
    savemat(path, {"sweeps": [two, one]})
    assert_is(read(path, sweep=1, **units))
    savemat(path, {"sweeps": [one, {name: values[:9] for name, values in two.items()}]})
    with pytest.warns(UserWarning, match="left out sweeps2.I"):
        assert_is(read(path, **units))


def test_further_ways_to_write_a_protocol(saved):
    rows = "1,5,0,-88\n2,5,-80,-88\n2,10,40,-88\n2,5,-80,-88"
    family = saved(f"Sweep,Duration (ms),V (mV),Erev (mV)\n{rows}")
    assert im.load_protocol(family, sweep=1) == STEPS
    with pytest.raises(ValueError, match="2 sweeps; set sweep"):
        im.load_protocol(family)
    corners = saved("t (ms),V (mV)\n0,-80\n5,-80\n5,40\n15,40\n15,-80\n20,-80")
    assert im.load_protocol(corners) == STEPS
    held = saved("Holding potential (mV),-100\nWidth (ms),V (mV)\n5,0")
    assert im.load_protocol(held).holding == -100
    with pytest.warns(UserWarning, match="taken as those of samples"):
        im.load_protocol(saved("Dauer (ms),V (mV)\n250,-80\n500,40\n1000,-120"))
