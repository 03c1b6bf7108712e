"""Run every section, or those named, and update the record that the book shows."""

import datetime
import json
import os
import platform
import re
import sys
from importlib import import_module
from pathlib import Path

RECORD = Path(__file__).parent / "record.json"
SECTIONS = {
    "kernels": "kernels.measure",
    "waveforms": "waveforms.traces",
    "waveform_fits": "waveforms.fits",
    "threads": "waveforms.threads",
    "start_up": "commands.start_up",
    "paper": "commands.paper",
    "scaling": "commands.scaling",
    "growth": "growth.measure",
    "plate": "plate.cells",
    "studies": "plate.against_release",
    "report": "plate.report",
    "reading": "reading.measure",
    "staircase": "staircase.measure",
    "loewe": "loewe.measure",
    "simulators": "simulators.measure",
    "imported_agreement": "imported.agreement",
    "imported_beattie": "imported.beattie",
    "imported_gates": "imported.gates",
    "imported_recovery": "imported.recovery",
    "heart": "heart.measure",
    "clamp_traces": "resistance.traces",
    "clamp_fits": "resistance.fits",
    "apd_coverage": "heart.coverage",
    "dependability": "fits.dependability",
    "fits": "fits.speed",
    "release": "release.measure",
    "literal": "commands.literal",
}


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    processor = named[1] if named else platform.machine()
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"{processor}, {os.cpu_count()} cores, {system}"


def main(names: list[str]) -> None:
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"unknown sections {sorted(unknown)}; choose from {', '.join(SECTIONS)}")
    # NumPy reads these when it is first imported.
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")})
    import pandas as pd

    from ionmodels._solver.lsoda import integrator

    if integrator().right_hand_side is None:
        # SciPy's LSODA would take its place, and a slower baseline would flatter us.
        sys.exit("the benchmarks need numbalsoda; see book/contributing.md")

    for name in names or SECTIONS:
        module, function = SECTIONS[name].split(".")
        rows = getattr(import_module(f"benchmarks.{module}"), function)()
        print(f"\n{name}\n{pd.DataFrame(rows).to_string(index=False)}", flush=True)
        record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
        record[name] = {"date": str(datetime.date.today()), "machine": _machine(), "rows": rows}
        RECORD.write_text(json.dumps(record, indent=1) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
