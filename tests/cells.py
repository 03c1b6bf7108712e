"""Cells as Myokit files: a small real one, and a passive one that has a closed form."""

from pathlib import Path

BEELER = Path(__file__).parent / "fixtures/beeler-1977.mmt"

# A stimulus charges this membrane, and a leak discharges it with a time constant of 100 ms.
PASSIVE = """[[model]]
membrane.V = {rest}
ion.count = 0

[engine]
time = 0 bind time
    in [{time}]
pace = 0 bind pace

[membrane]
C = {capacitance}
dot(V) = {sign}(leak.I + stimulus) / C
    in [{voltage}]
    label membrane_potential
stimulus = {stimulus}

[leak]
E = {rest} + {shift} * ion.count
I = {conductance} * (membrane.V - E)

[ion]
dot(count) = leak.I

{protocol}
"""
IN_MS = {
    "rest": -80,
    "time": "ms",
    "voltage": "mV",
    "capacitance": 1,
    "sign": "-",
    "conductance": 0.01,
    "shift": 0,
    "stimulus": "-100 * engine.pace",
    "protocol": "[[protocol]]\n1 10 1 2000 0",
}


def passive(folder, **changes):
    path = folder / "passive.mmt"
    path.write_text(PASSIVE.format(**IN_MS | changes))
    return path
