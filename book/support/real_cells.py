"""Read the public hERG recordings of Beattie et al. (2018) and Kemp et al. (2021).

A *data set* is all the recordings of one cell under one condition. It maps the name of each kind
of protocol to a list of recordings, and the last kind is always "action potentials".
"""

import os
from functools import cache
from pathlib import Path

import numpy as np

import ionmodels as im

from .text import listed, say

BEATS = "action potentials"
# Chapters run in book/, so a relative folder is taken from the one above.
_BEATTIE = Path("..", os.environ.get("IONMODELS_DATA") or "data/beattie2018")
_KEMP = Path("..", os.environ.get("IONMODELS_KEMP") or "data/kemp2021")

_BEATTIE_CELLS = {  # the number in the files' names, and the temperature in °C
    "Beattie 1": (16713003, 21.3),
    "Beattie 2": (16715049, 21.4),
    "Beattie 4": (16708060, 21.7),
    "Beattie 5": (16713110, 21.4),
}
_KEMP_CELLS = ["WT 1", "WT 2", "R56Q 1", "R56Q 2", "R56Q 3"]
_WITH_DRUG = " + RPR"
NAMES = ["Beattie 1", "Beattie 2", "Beattie 5"] + [
    cell + condition for cell in _KEMP_CELLS for condition in ("", _WITH_DRUG)
]


def read(name):
    """One data set, or None if its files are absent."""
    try:
        return _read_beattie(name) if name in _BEATTIE_CELLS else _read_kemp(name)
    except FileNotFoundError:
        return None


def read_all():
    """Those of the thirteen data sets that are present, by name. One alone counts as none."""
    found = {name: read(name) for name in NAMES}
    present = {name: recordings for name, recordings in found.items() if recordings}
    return present if len(set(map(cell_of, present))) > 1 else {}


def say_what_is_absent(data_sets):
    absent = [name for name in NAMES if name not in data_sets]
    if absent:
        which = listed(absent) if data_sets else "the real cells"
        say(
            f"**This page was built without the recordings of {which}, so their results "
            "are missing.** Run `make data`, and then `make book`."
        )


def training(data_set):
    """The data set without its action potentials."""
    return {kind: group for kind, group in data_set.items() if kind != BEATS}


def beats(data_set):
    """The recording under the action potentials."""
    return data_set[BEATS][0]


def beat_edges():
    """The times at which the action potentials start, and then the end of the last."""
    protocol = _beattie_protocol("ap")
    is_high = protocol.voltage() >= -20
    starts = protocol.times()[1:][is_high[1:] & ~is_high[:-1]]
    return [*starts, 7320]  # a step follows the last beat


def cell_of(name):
    return name.removesuffix(_WITH_DRUG)


@cache
def _beattie_protocol(name):
    path = _BEATTIE / f"Protocols/{name}_protocol.mat"
    return im.load_protocol(path, interval=0.1, voltage_unit="mV")


def _read_beattie(name):
    number, celsius = _BEATTIE_CELLS[name]

    def recording(protocol):
        file = f"{protocol}_{number}_dofetilide_subtracted_leak_subtracted.mat"
        return im.read_recording(
            _BEATTIE / f"ExperimentalData/{number}/{file}",
            protocol=_beattie_protocol(protocol),
            reversal=im.nernst(outside=4, inside=130, celsius=celsius),
            interval=0.1,
            current_unit="nA",
            mask_ms=5,
            name=protocol,
        )

    return {
        "sine": [recording("sine_wave")],
        "activation": [recording(f"activation_kinetics_{i}") for i in (1, 2)],
        "inactivation": [recording("inactivation")],
        BEATS: [recording("ap")],
    }


@cache
def _kemp_protocols():
    """For each kind of protocol, how its recordings' paths begin, and the protocol."""
    path = _KEMP / "data/Protocols/sine-wave-ramp-protocol.csv"
    sine = im.load_protocol(path, time_unit="s", voltage_unit="mV")

    steps = im.load_protocol(_KEMP / "model-and-protocols/staircase1.mmt").segments
    (at,) = np.flatnonzero(steps[:, 1] == -70)  # this step was played with a ramp in it
    as_played = [(10, -70, -70), (100, -70, -110)]
    staircase = im.Protocol([*steps[:at], *as_played, *steps[at + 1 :]])

    inactivation = im.load_protocol(_KEMP / "model-and-protocols/inactivation-ramp.mmt")
    return {
        "sine": ("SW/sine-wave", sine),
        "staircase": ("Staircase/staircase1", staircase),
        "inactivation": ("Inactivation/inactivation", inactivation),
        BEATS: ("AP/complex-AP", _beattie_protocol("ap")),
    }


def _read_kemp(name):
    variant, number = cell_of(name).split()
    drug = "-RPR" if name.endswith(_WITH_DRUG) else ""
    data_set = {}
    for kind, (stem, protocol) in _kemp_protocols().items():
        recording = im.read_recording(
            _KEMP / f"data/{stem}-{variant}{drug}-cell-{number}.csv",
            protocol=protocol,
            reversal=-93.04,
            junction=4.5,
            mask_ms=1,
            time_unit="ms",
            current_unit="pA",
        )
        data_set[kind] = [recording]
    return data_set
