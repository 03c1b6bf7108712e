"""Writers of sweeps in each format. Times are in ms, voltages in mV and currents in pA."""

import struct

import h5py
import myokit
import numpy as np
import pandas as pd
from axon_files import Input, write
from scipy.io import savemat

UNITS = {"time_unit": "ms", "voltage_unit": "mV", "current_unit": "pA"}


def _stacked(times, voltages, currents):
    columns = {"Sweep": np.repeat(np.arange(len(currents)) + 1, len(times))}
    columns["Time (ms)"] = np.tile(times, len(currents))
    return pd.DataFrame(columns | {"Vcmd (mV)": voltages.ravel(), "Im (pA)": currents.ravel()})


def _rows(*columns, separator="\t"):
    return "".join(separator.join(map(repr, row)) + "\n" for row in np.transpose(columns).tolist())


def stacked(path, *data):
    _stacked(*data).assign(Cell="A1").to_csv(path, index=False)


def restarting(path, *data):
    _stacked(*data).drop(columns="Sweep").to_csv(path, index=False, sep=";", decimal=",")


def blocks(path, *data):
    parts = _stacked(*data).groupby("Sweep")
    path.write_text(
        "".join(f"Sweep {n}\n{part.iloc[:, 1:].to_csv(index=False)}\n" for n, part in parts)
    )


def wide(path, times, voltages, currents):
    columns = {"t / s": times / 1000}
    for i, (voltage, current) in enumerate(zip(voltages, currents, strict=True)):
        columns |= {f"V{i} / mV": voltage, f"I{i} / nA": current / 1000}
    pd.DataFrame(columns).to_csv(path, sep="\t")


def excel(path, *data):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["Cell 4", "37 °C"]}).to_excel(book, sheet_name="about")
        _stacked(*data).to_excel(book, sheet_name="data", startrow=2, startcol=1, index=False)


def atf(path, times, voltages, currents):
    signals = '\t"Im"\t"Vm"' * len(currents)
    titles = "".join(
        f'\t"Trace #{i + 1} (pA)"\t"Trace #{i + 1} (mV)"' for i in range(len(currents))
    )
    columns = [column for pair in zip(currents, voltages, strict=True) for column in pair]
    head = f'ATF\t1.0\n1\t{1 + len(columns)}\n"Signals="{signals}\n"Time (s)"{titles}\n'
    path.write_text(head + _rows(times / 1000, *columns))


def abf(path, times, voltages, currents):
    inputs = [Input(currents), Input(voltages, "mV")]
    write(path, inputs, [], interval=times[1], is_float=True, mode=3)


def patchmaster(path, times, voltages, currents, by_trace=False):
    text, index = "Series_1_2\n", np.arange(len(times))
    for i, (voltage, current) in enumerate(zip(voltages, currents, strict=True), 1):
        traces = {"I-mon[A]": current / 1e12, "V-mon[V]": voltage / 1e3}
        text += f'Sweep_1_2_{i},  6.11E+04, 16:59:01.969, "IV"\n'
        for n, names in enumerate([[name] for name in traces] if by_trace else [traces], 1):
            text += f"Trace_1_2_{i}_{n}\n" * by_trace
            text += '"Index"' + "".join(f', "Time[s]"  , "{name}"  ' for name in names) + "\n"
            columns = [column for name in names for column in (times / 1000, traces[name])]
            text += _rows(index, *columns, separator=",  ") + "\n"
    path.write_text(text)


def patchmaster_traces(path, *data):
    patchmaster(path, *data, by_trace=True)


def igor(path, times, voltages, currents):
    text = "IGOR\n"
    for i, (voltage, current) in enumerate(zip(voltages, currents, strict=True)):
        for name, values, unit in (f"'wave {i}'", current / 1e12, "A"), (f"b{i}", voltage, "mV"):
            text += f"WAVES/D\t{name}\nBEGIN\n{_rows(values)}END\n"
            text += (
                f'X SetScale/P x 0,{times[1] / 1000},"s", {name}; SetScale y 0,0,"{unit}", {name}\n'
            )
    path.write_text(text.replace("\n", "\r"))


def igor_matrices(path, times, voltages, currents):
    text = "IGOR\n"
    for name, values, unit in ("one", currents, "pA"), ("volts", voltages, "mV"):
        text += f"WAVES/N=({len(times)},{len(values)})\t{name}\nBEGIN\n{_rows(*values)}END\n"
        text += f'X SetScale/I x 0,{times[-1]},"ms", {name}; SetScale/P y 0,1,"V", {name}\n'
        text += f'X SetScale d 0,0,"{unit}", {name}\n'
    path.write_text(text)


def winwcp(path, times, voltages, currents, status=b"ACCEPTED"):
    sectors = -(-len(times) // 128)
    fields = {"VER": 9, "NBH": 1024, "ADCMAX": 32767, "NC": 2, "NBA": 2, "NBD": sectors}
    fields |= {"NR": len(currents), "NP": len(times), "DT": times[1] / 1000}
    for i, (name, unit) in enumerate([("Im", "pA"), ("Vm", "mV")]):
        fields |= {f"YN{i}": name, f"YU{i}": unit, f"YO{i}": 1 - i, f"YG{i}": 100 / 32767}
        fields |= {f"YZ{i}": 0, f"YR{i}": 0}
    raw = "".join(f"{key}={value}\r\n" for key, value in fields.items()).encode().ljust(1024, b"\0")
    for voltage, current in zip(voltages, currents, strict=True):
        raw += (status + b"TEST" + struct.pack("<5f", 0, 0, times[1] / 1000, 10, 1)).ljust(
            1024, b"\0"
        )
        samples = np.rint(np.c_[voltage * 100, current * 10]).astype("<i2")
        raw += samples.tobytes().ljust(512 * sectors, b"\0")
    path.write_bytes(raw)


def matlab(path, times, voltages, currents):
    savemat(path, {"t": times, "V": voltages, "I": currents.T, "noise": np.ones(2 * len(times))})
    return UNITS


def abfload(path, times, voltages, currents):
    about = {
        "recChNames": np.array(["IN 0", "IN 1"], object),
        "recChUnits": np.array(["mV", "pA"], object),
    }
    savemat(
        path,
        {"d": np.transpose([voltages, currents], (2, 0, 1)), "si": 1000 * times[1], "h": about},
    )


def matlab_73(path, times, voltages, currents):
    """HDF5 behind MATLAB's 512 bytes of text, with the axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        arrays = {"d": np.stack([currents, voltages], axis=1), "si": [[1000 * times[1]]]}
        for name, array in (arrays | {"note": np.full((5000, 1), 65, "u2")}).items():
            file[name] = array
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if name == "note" else "double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return UNITS | {"channel": 0}


def datalog(path, times, voltages, currents):
    log = myokit.DataLog({"engine.time": times, "engine.pace": times * 0}, "engine.time")
    for i, (voltage, current) in enumerate(zip(voltages, currents, strict=True)):
        log[f"{i}.membrane.V"], log[f"{i}.ikr.IKr"] = voltage, current / 1000
    log.save_csv(str(path)) if path.suffix == ".csv" else log.save(str(path))


WRITERS = {
    "stacked.csv": stacked,
    "restarting.csv": restarting,
    "blocks.txt": blocks,
    "wide.tsv": wide,
    "book.xlsx": excel,
    "signals.atf": atf,
    "measured.abf": abf,
    "sweeps.asc": patchmaster,
    "traces.asc": patchmaster_traces,
    "waves.itx": igor,
    "matrices.itx": igor_matrices,
    "records.wcp": winwcp,
    "named.mat": matlab,
    "abfload.mat": abfload,
    "hdf5.mat": matlab_73,
    "log.csv": datalog,
    "log.zip": datalog,
}


def random_sweeps(rng):
    """Times, and voltages and currents with a row for each sweep."""
    samples, interval = rng.choice([40, 256, 900]), rng.choice([0.02, 0.1, 0.25, 2])
    voltages = np.full((rng.integers(1, 5), samples), -80.0)
    for row in voltages:
        for start in np.sort(rng.choice(np.arange(5, samples - 5, 5), 4, replace=False)):
            slope = rng.choice([0, 0, 0.01, -0.02])
            row[start:] = rng.integers(-1200, 600) / 10 + slope * np.arange(samples - start)
    currents = rng.normal(0, 300, voltages.shape).round(1)
    return (np.arange(samples) * interval).round(9), voltages.round(2), currents
