import zipfile

import myokit
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import steps
from scipy.io import savemat

import ionmodels as im

PROTOCOL = im.Protocol([(50, -80, -80), (100, -120, -80), (40, 20, 20), (10, -60.5, -60.5)])
UNITS = {"time_unit": "ms", "voltage_unit": "mV", "current_unit": "nA"}
HEADER = "Time (ms),Voltage (mV),Current (nA)"


def columns(interval=0.1):
    times = PROTOCOL.times(interval)
    return times.round(6), PROTOCOL.voltage(times).round(6), np.sin(times).round(5)


def rows(interval=0.1, scales=(1, 1, 1)):
    table = np.transpose(columns(interval)) * scales
    return "".join(",".join(f"{value:.10g}" for value in row) + "\n" for row in table)


def read(path, content=None, **options):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return im.read_recording(path, reversal=-80, **options)


def assert_is_clean(recording, interval=0.1):
    times, _, current = columns(interval)
    assert_allclose(recording.times, times, atol=1e-9)
    assert_allclose(recording.current, current, atol=1e-12)
    assert_allclose(recording.protocol.segments, PROTOCOL.segments, atol=1e-6)


MESSY = {
    "clean": lambda t: t,
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-be"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda t: "\n".join(
        '"' + r.replace(",", '"|"').replace(".", ",").replace("|", ",") + '"'
        for r in t.splitlines()
    ),
    "upper case": str.upper,
    "lower case": str.lower,
    "stray spaces": lambda t: t.replace(",", " , ").replace("\n", " \n "),
    "spaces only": lambda t: t.replace(",", "   "),
    "empty rows": lambda t: "\n" + t.replace("\n", "\n,,\n\n", 5) + "\n\n",
    "title": lambda t: "Cell 7 at 21 °C, 2024\n\n".encode("cp1252") + t.encode(),
    "comments": lambda t: "# exported\n# " + t + "# end\n",
    "trailing separators": lambda t: t.replace("\n", ",\n"),
    "units row": lambda t: t.replace(HEADER, "time,voltage,current\nms,mV,nA"),
    "underscores": lambda t: t.replace(HEADER, "t_ms,V_mV,I_nA"),
    "unicode minus": lambda t: t.replace("-", "\u2212"),
    "index": lambda t: "".join(f"{i - 1 if i else ''},{r}\n" for i, r in enumerate(t.splitlines())),
}


@pytest.mark.parametrize("interval", [0.1, 0.5])  # long and short tables have different parsers
@pytest.mark.parametrize("change", MESSY)
def test_messy_file_reads_as_the_clean_one(tmp_path, change, interval):
    assert_is_clean(
        read(tmp_path / "a.CSV", MESSY[change](f"{HEADER}\n{rows(interval)}")), interval
    )


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "cp437"])
def test_units_come_from_the_file(tmp_path, encoding):
    text = "time [s],voltage [V],current [µA]\n" + rows(scales=(1e-3, 1e-3, 1e-3))
    assert_is_clean(read(tmp_path / "a.txt", text.encode(encoding)))


@pytest.mark.parametrize("missing", UNITS)
def test_missing_unit_is_asked_for_by_name(tmp_path, missing):
    with pytest.raises(ValueError, match=f"a.csv: .*set {missing}"):
        read(tmp_path / "a.csv", "time,voltage,current\n" + rows(), **UNITS | {missing: None})


def test_headerless_files(tmp_path):
    times, _, current = columns()
    named = ["time", "voltage", "current"]
    assert_is_clean(read(tmp_path / "a.csv", rows(), columns=named, **UNITS))
    with pytest.raises(ValueError, match="option columns"):
        read(tmp_path / "a.csv", **UNITS)
    np.savetxt(tmp_path / "wide.txt", np.random.default_rng(0).normal(size=(5, 1020)))
    with pytest.raises(ValueError, match="and 1,000 more; name each"):
        read(tmp_path / "wide.txt", **UNITS)
    for table in (np.c_[times, current], np.c_[np.arange(len(times)), times, current]):
        np.savetxt(tmp_path / "b.txt", table)
        assert_is_clean(read(tmp_path / "b.txt", protocol=PROTOCOL, **UNITS))
    for mark in ".,":
        text = "\n".join(f"{value:.5f}".replace(".", mark) for value in current)
        assert_is_clean(read(tmp_path / "c.txt", text, protocol=PROTOCOL, interval=0.1, **UNITS))
    with pytest.raises(ValueError, match=r"set interval .*\(0.1 would span"):
        read(tmp_path / "c.txt", protocol=PROTOCOL, **UNITS)
    with pytest.raises(ValueError, match="wrong length"):
        read(tmp_path / "c.txt", protocol=PROTOCOL, interval=0.05, **UNITS)


def test_other_formats(tmp_path):
    times, voltage, current = columns()
    table = pd.DataFrame(dict(zip(HEADER.split(","), columns(), strict=True)))
    table.to_excel(tmp_path / "a.xlsx", startrow=2)
    assert_is_clean(read(tmp_path / "a.xlsx"))
    savemat(
        tmp_path / "a.mat",
        {"t": times, "V": voltage, "I": current, "rate": 1e4},
        do_compression=True,
    )
    assert_is_clean(read(tmp_path / "a.mat", **UNITS))
    log = myokit.DataLog(
        {"engine.time": times / 1000, "membrane.V": voltage, "ikr.IKr": current}, "engine.time"
    )
    log.save(str(tmp_path / "a.zip"))
    assert_is_clean(read(tmp_path / "a.zip", time_unit="s"))
    atf = 'ATF\t1.0\n1\t4\n"Comment=x"\n"Time (ms)"\t"Cmd (mV)"\t"Trace #1 (nA)"\t"Trace #2 (nA)"\n'
    atf += "".join(f"{t}\t{v}\t0\t{i}\n" for t, v, i in zip(*columns(), strict=True))
    assert_is_clean(read(tmp_path / "a.atf", atf, sweep=1))
    with pytest.raises(ValueError, match="set sweep"):
        read(tmp_path / "a.atf")


@pytest.mark.parametrize("interval", [0.1, 0.5])
@pytest.mark.parametrize(
    "row, cause",
    [
        ("{},,0.1", "voltage is missing"),
        ("{},-80,oops", "'oops' is not a number"),
        ("{},-80,inf", "current is infinite"),
        ("{},-80,1,2", "4 columns"),
        ("0,-80,1", "time does not increase"),
    ],
)
def test_broken_row_is_named_by_file_line_and_cause(tmp_path, row, cause, interval):
    lines = ["title", "", HEADER, *rows(interval).splitlines()]
    lines[9] = row.format(lines[9].split(",")[0])
    with pytest.raises(ValueError, match=f"a.csv: line 10.*{cause}"):
        read(tmp_path / "a.csv", "\n".join(lines))


def test_missing_currents_are_left_out_with_a_warning(tmp_path):
    lines = [HEADER, *rows().splitlines()]
    lines[3], lines[5] = "0.2,-80,", "0.4,-80,NaN"
    with pytest.warns(UserWarning, match="left out 2 missing currents, from line 4"):
        recording = read(tmp_path / "a.csv", "\n".join(lines))
    assert_array_equal(recording.current, np.delete(columns()[2], [2, 4]))


def test_contradictory_and_suspicious_units(tmp_path):
    with pytest.raises(ValueError, match="in nA, but current_unit is pA"):
        read(tmp_path / "a.csv", f"{HEADER}\n{rows()}", current_unit="pA")
    with pytest.warns(UserWarning, match="check time_unit"):
        read(tmp_path / "a.csv", "t,v,i\n" + rows(scales=(1e-3, 1, 1)), protocol=PROTOCOL, **UNITS)


@pytest.mark.parametrize("ending", ["csv", "abf", "mat", "zip", "xlsx", "atf", "mmt", "eph"])
@pytest.mark.parametrize(
    "content",
    [b"", b"words only", np.random.default_rng(0).bytes(3000)],
    ids=["empty", "words", "noise"],
)
def test_rubbish_gets_a_message_with_the_file(tmp_path, ending, content):
    (tmp_path / f"bad.{ending}").write_bytes(content)
    for reader in (read, im.load_protocol):
        with pytest.raises(ValueError, match=f"bad.{ending}: "):
            reader(tmp_path / f"bad.{ending}")


def test_unpacked_size_is_refused_before_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr("ionmodels._base.checks.MAX_BYTES", 100_000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.bin", bytes(200_000))
    savemat(tmp_path / "a.mat", {"T": np.zeros(50_000)}, do_compression=True)
    for name in ("a.zip", "a.mat"):
        with pytest.raises(ValueError, match="unpacked bytes exceed"):
            read(tmp_path / name)


def load_samples(path, times, voltage):
    np.savetxt(path, np.c_[times, voltage], header="time_ms voltage_mV")
    return im.load_protocol(path)


@pytest.mark.slow
@pytest.mark.parametrize("i", range(6))
def test_sampled_built_in_protocols_become_their_segments(tmp_path, protocols, i):
    protocol = protocols[i]
    loaded = load_samples(tmp_path / "p.txt", protocol.times(), protocol.voltage())
    assert len(loaded.segments) <= len(protocol.segments)
    assert_allclose(loaded.voltage(), protocol.voltage(), atol=1e-6)
    assert_allclose(
        im.simulate(im.load_model("wang"), loaded),
        im.simulate(im.load_model("wang"), protocol),
        atol=1e-5,
    )


def test_rounded_times_and_voltages_still_give_steps_and_ramps(tmp_path):
    times, voltage, _ = columns()
    loaded = load_samples(tmp_path / "p.txt", times.astype("f4"), (voltage + 0.001).round(1))
    assert_allclose(loaded.segments, PROTOCOL.segments, atol=0.11)


def test_one_sample_pulse_stays_a_step(tmp_path):
    protocol = steps((30, -80), (0.1, 40), (30, -80), (0.1, 0), (30, 20))
    assert load_samples(tmp_path / "p.txt", protocol.times(), protocol.voltage()) == protocol


def test_waveform_with_uneven_times_keeps_every_sample(tmp_path):
    times = np.r_[0, np.random.default_rng(0).uniform(0.05, 0.3, 2000).cumsum()]
    voltage = -30 + 50 * np.sin(times / 10)
    assert_allclose(
        load_samples(tmp_path / "p.txt", times, voltage).voltage(times), voltage, atol=1e-6
    )


def test_step_lists(tmp_path):
    files = {
        "a.csv": "Duration (s);Start (mV);End (mV)\n0,05;-80;-80\n0,1;-80;20\n0,01;-80;-80",
        "a.txt": "Type\tVoltage\tDuration\nSet\t-80\t50\nRamp\t20\t100\nSet\t-80\t10\n",
        "a.eph": "V Membrane [mV]  -80\n\nType\tVmemb T/F\tVoltage [mV]\tDuration [ms]\n"
        "Set \tT\t0\t50\nRamp\tF\t20\t100\nSet \tT\t50\t10\n\nOnline Analysis Settings\nName\tType",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
        assert im.load_protocol(tmp_path / name) == im.Protocol(
            [(50, -80, -80), (100, -80, 20), (10, -80, -80)]
        )
    (tmp_path / "a.mmt").write_text("[[protocol]]\n-80 0 10 15 2\n")
    assert im.load_protocol(tmp_path / "a.mmt") == steps((10, -80), (5, 0), (10, -80))
    (tmp_path / "a.csv").write_text("duration_ms,start_mV,end_mV\n5,0,0\n-5,0,0")
    with pytest.raises(ValueError, match="line 3: the duration -5"):
        im.load_protocol(tmp_path / "a.csv")


def test_mask_covers_the_time_after_each_jump(tmp_path):
    recording = read(tmp_path / "a.csv", f"{HEADER}\n{rows()}", mask_ms=5)
    masked = np.r_[500:550, 1500:1550, 1900:1950]
    assert_allclose(recording.times, np.delete(columns()[0], masked))


def test_leak_is_removed_with_the_leak_ramp(tmp_path, beattie, protocols):
    times, channel = protocols[4].times(1.0), im.simulate(beattie, protocols[4])[::10]
    leaky = channel + 0.002 * (protocols[4].voltage(times) + 10)
    np.savetxt(tmp_path / "a.txt", np.c_[times, leaky])
    assert_allclose(
        read(tmp_path / "a.txt", protocol="d4", leak=True, **UNITS).current, channel, atol=5e-3
    )
    with pytest.raises(ValueError, match="no recorded leak ramp"):
        read(tmp_path / "a.txt", protocol=steps((15_400, 0)), leak=True, **UNITS)


@pytest.mark.parametrize("cell", ["about 0", "0.o", "#DIV/0!", "#REF!"])
def test_mistake_in_the_first_cell_is_not_taken_for_a_header(tmp_path, cell):
    text = f"{HEADER}\n{cell}{rows()[1:]}"
    with pytest.raises(ValueError, match="line 2: .* is not a number"):
        read(tmp_path / "a.csv", text, columns=["time", "voltage", "current"], **UNITS)
