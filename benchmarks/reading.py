"""Reading a long CSV file into a recording, against pandas reading it into a table."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ionmodels as im

_ROWS, _ROUNDS = 10_000_000, 5


def measure() -> list[dict]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.csv"
        for name, (table, options) in _cases().items():
            table.to_csv(path, index=False)
            calls = {
                "pandas": lambda: _pandas(path),
                "ionmodels": lambda options=options: im.read_recording(
                    path, reversal=-88, **options
                ),
            }
            best = {reader: np.full(2, np.inf) for reader in calls}
            for _ in range(_ROUNDS):
                for reader, call in calls.items():
                    begun = _clocks()
                    call()
                    best[reader] = np.minimum(best[reader], _clocks() - begun)
            ratios = best["ionmodels"] / best["pandas"]
            row = {"columns": name, "rows": len(table), "seconds": best["ionmodels"][0]}
            rows.append(row | {"ratio": ratios[0], "processor_ratio": ratios[1]})
    return rows


def _pandas(path: Path) -> None:
    with warnings.catch_warnings(action="ignore"):  # of the notes' mixed types
        pd.read_csv(path)


def _clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])


def _cases() -> dict[str, tuple[pd.DataFrame, dict]]:
    """The staircase, over and over, at 10 kHz."""
    rng, times = np.random.default_rng(0), (np.arange(_ROWS) * 0.1).round(1)
    staircase = im.load_protocol("d4")
    protocol = im.Protocol(
        np.tile(staircase.segments, (int(times[-1] // staircase.duration) + 1, 1))
    )
    command = protocol.voltage(times).round(2)
    table = pd.DataFrame({"Time (ms)": times, "Current (pA)": rng.normal(200, 30, _ROWS).round(2)})
    notes = np.where(np.arange(_ROWS) % 100_000, "", "wash")
    measured = (command + rng.normal(0, 0.2, _ROWS)).round(2)
    return {
        "time, current": (table, {"protocol": protocol}),
        "time, current, command": (table.assign(**{"Voltage (mV)": command}), {}),
        "time, current, command, notes": (
            table.assign(**{"Voltage (mV)": command}, Notes=notes),
            {},
        ),
        "time, current, measured voltage": (table.assign(**{"Voltage (mV)": measured}), {}),
    }
