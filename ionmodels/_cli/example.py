"""A small study on synthetic recordings."""

from pathlib import Path

from .._base.files import csv_text
from .._io.models import load_model
from .._io.traces import load_protocol
from .._model.recording import synthesize
from .._study.results import write_files
from .._study.tables import frame
from .messages import printable

_STUDY = """\
# The recordings are synthetic: the Wang model plus noise, sampled at 2 kHz.
version = 1
name = "example"
models = ["beattie", "wang"]

# Potassium in mM and the temperature. Or give the potential in mV: reversal = -81.6
outside = 5
inside = 120
celsius = 24.85

mask_ms = 2  # leave out the capacitive spike after each jump

train = [
  { file = "d2.csv", protocol = "d2" },
  { file = "d3.csv", protocol = "d3" },
  { file = "d4.csv", protocol = "d4" },
]
predict = [
  { file = "d0.csv", protocol = "d0" },  # with data, to check the band against
  { protocol = "tail.csv" },             # without
]
"""
_TAIL = "duration_ms,start_mV,end_mV\n200,-80,-80\n300,20,20\n500,-50,-50\n200,-80,-80\n"


def example(folder: Path, overwrite: bool) -> None:
    """Write a small study that runs as it is."""
    texts = {"study.toml": _STUDY, "tail.csv": _TAIL}
    for seed, name in enumerate(["d0", "d2", "d3", "d4"]):
        protocol = load_protocol(name)
        data = synthesize(
            load_model("wang"), protocol, noise=0.03, seed=seed, times=protocol.times(0.5)
        )
        columns = {"Time (s)": data.times / 1000, "Current (pA)": (data.current * 1000).round(1)}
        texts[f"{name}.csv"] = csv_text(frame(columns), "%.10g")
    write_files(folder, {name: text.encode() for name, text in texts.items()}, overwrite)
    command = f"ionmodels ensemble {folder / 'study.toml'} --out {folder / 'results'}"
    print(printable(f"Now run: {command}"))
