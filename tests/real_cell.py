"""Cells 1, 2, 4 and 5 of Beattie et al. (2018), whose files stay outside the repository."""

from itertools import pairwise
from pathlib import Path

import numpy as np

import ionmodels as im

NAMES = ["sine_wave", "activation_kinetics_1", "activation_kinetics_2", "inactivation", "ap"]
CELSIUS = {16713003: 21.3, 16715049: 21.4, 16713110: 21.4}
FIVE = 16713110
FOUR, FOUR_CELSIUS = 16708060, 21.7  # it is not among the sets that chose the band's form
# The sine-wave fit to cell 5 of Clerx et al. (2019), for comparison only.
PUBLISHED = {"p1": 2.2602e-4, "p2": 6.9926e-2, "p3": 3.4490e-5, "p4": 5.4614e-2, "p5": 8.7332e-2}
PUBLISHED |= {"p6": 8.9333e-3, "p7": 5.1497e-3, "p8": 3.1560e-2, "g": 0.15243}


def paths(name: str, cell: int = FIVE) -> tuple[str, str]:
    """The current's file and the protocol's, inside the folder."""
    current = f"ExperimentalData/{cell}/{name}_{cell}_dofetilide_subtracted_leak_subtracted.mat"
    return current, f"Protocols/{name}_protocol.mat"


def read(root: Path, name: str, cell: int = FIVE) -> im.Recording:
    current, protocol = paths(name, cell)
    return im.read_recording(
        root / current,
        protocol=root / protocol,
        interval=0.1,
        voltage_unit="mV",
        current_unit="nA",
        reversal=im.nernst(outside=4, inside=130, celsius=CELSIUS.get(cell, FOUR_CELSIUS)),
        mask_ms=5,
        name=name,
    )


def beats(root: Path) -> list[tuple[float, float]]:
    """The action potentials, each from its upstroke to the next. The last ends before a step."""
    protocol = im.load_protocol(root / paths("ap")[1], interval=0.1, voltage_unit="mV")
    upstrokes = protocol.times()[1:][np.diff((protocol.voltage() >= -20).astype(int)) == 1]
    return list(pairwise([*upstrokes, 7320]))


def sets(root: Path, cells=CELSIUS):
    """For each cell, three members and the action potentials."""
    for cell in cells:
        sine, *activation, inactivation, ap = (read(root, name, cell) for name in NAMES)
        yield sine, activation, inactivation, ap
