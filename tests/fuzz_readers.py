"""Damage files at random, and expect a result or a message. For a long run:

python tests/fuzz_readers.py SEED ROUNDS
"""

import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from axon_files import PULSES, RAMP, STEP, Epoch, Input, Output, write
from lab_files import WRITERS, random_sweeps

import ionmodels as im
from ionmodels._base.source import InputError
from ionmodels._io.inspection import inspect_file
from ionmodels._study.study_file import read_study

_FIXTURES = Path(__file__).parent / "fixtures"
_OTHERS_PARSE = ".xlsx", ".mat", ".zip"
_TYPED = [
    "",
    *'\n,;\t "#-.e(µ0x',
    "\n\n",
    "nan",
    "inf",
    "1e308",
    "-1e308",
    "1e-320",
    "1,000",
    "5 ms",
]
_TYPED += ["9" * 30, "\n1,2\n", "Time (s)", "Current (pA)", "Voltage (mV)", "duration", "sweep"]
_WORDS = ["00000000", "ffffffff", "ffffff7f", "0000807f", "0000c07f", "0100", "0200", "0080", "07"]
_TEXTS = {
    "segments.csv": "duration_ms,start_mV,end_mV,holding_mV,Note\n5,-80,-80,-70,a\n9.5,-9,40,,\n",
    "times.csv": "Start (s);End (s);Level (V)\n0;0,5;-0,08\n0,5;2;0,04\n",
    "steps.eph": "V Membrane [mV]  -80\n\nType\tVmemb T/F\tVoltage [mV]\tDuration [ms]\t"
    "Vincrease [mV]\tRep\nSet\tT\t0\t50\t0\t-1\nRamp\tF\t20\t100\t5\t-1\n\nOnline Analysis\n",
    "column.txt": "Current (pA)\n" + "0,5\n12\n-3,25\n" * 9,
}


def fuzz(folder, seed, rounds):
    rng, counts = np.random.default_rng(seed), Counter()
    originals = list(_originals(folder, rng).items())
    for _ in range(rounds):
        path, raw = originals[rng.integers(len(originals))]
        path.write_bytes(_damaged(raw, rng))
        begun = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", UserWarning)
            for read in _readers(path):
                try:
                    read(path)
                    counts["read"] += 1
                except InputError as error:
                    assert _is_deliberate(error), f"{path.name}: {error}"
                    counts["refused"] += 1
        counts["slowest ms"] = max(counts["slowest ms"], int(1000 * (time.process_time() - begun)))
    return counts


def _is_deliberate(error):
    """Whether one of our checks raised it, and not NumPy on something that slipped past them."""
    while isinstance(error, InputError) and error.__cause__:
        error = error.__cause__
    last = traceback.extract_tb(error.__traceback__)[-1]
    is_ours = Path(last.filename).is_relative_to(Path(im.__file__).parent)
    return is_ours and last.line.startswith("raise ")


def _readers(path):
    if path.suffix == ".toml":
        return [im.load_model if "model" in path.name else read_study]
    options = (
        {"interval": 1, "protocol": im.Protocol([(27, 0, 0)])} if "column" in path.name else {}
    )
    return [
        lambda path: im.read_sweeps(path, reversal=-88, **options),
        lambda path: im.load_protocol(path, sweep=0),
        inspect_file,
    ]


def _originals(folder, rng):
    for name, writer in WRITERS.items():
        times, voltages, currents = random_sweeps(rng)
        if not name.endswith(_OTHERS_PARSE):
            count = rng.choice([8, 30, 350])
            writer(folder / name, times[:count], voltages[:2, :count], currents[:2, :count])
    epochs = [Epoch(STEP, -120, 20, 5, 2), Epoch(RAMP, 0, 30), Epoch(PULSES, 9, 40, 0, 0, 10, 4)]
    outputs = [Output(-80, epochs, keeps=True, user_list=(31, "5, 9", True))]
    outputs += [Output(-60, stimulus=("C:\\signals.atf", 1, 0, 0, 1))]
    for version in (1.5, 1.83, 2):
        inputs = [Input(rng.normal(0, 50, (2, 128)), unit) for unit in ("pA", "mV")]
        write(folder / f"version {version}.abf", inputs, outputs, version)
    for name, text in _TEXTS.items():
        (folder / name).write_text(text)
    for name in ("model-v1.toml", "study-v1.toml"):
        (folder / name).write_bytes((_FIXTURES / name).read_bytes())
    return {path: path.read_bytes() for path in sorted(folder.iterdir())}


def _damaged(raw, rng):
    is_binary, raw = b"\0" in raw, bytearray(raw)
    for _ in range(rng.integers(1, 4)):
        # Most of a binary header is empty, and most of a text is like its first lines.
        places = np.flatnonzero(np.frombuffer(bytes(raw), "u1")[: rng.choice([400, 5000, 10**6])])
        at = max(rng.choice(places) - rng.integers(4), 0) if len(places) else 0
        piece = bytes.fromhex(rng.choice(_WORDS)) if is_binary else rng.choice(_TYPED).encode()
        piece = piece if rng.random() < 0.9 else rng.bytes(2)
        if rng.random() < 0.03:
            del raw[at:]
        elif is_binary:
            raw[at : at + len(piece)] = piece
        else:
            raw[at : at + rng.choice([0, 1, 3, 8, 40])] = piece * rng.choice([1, 1, 1, 1, 50])
    return bytes(raw)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(dict(fuzz(Path(scratch), *map(int, sys.argv[1:]))))
