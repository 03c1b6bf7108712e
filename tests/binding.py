"""A channel that a drug blocks, and an independent solution of it."""

import numpy as np
from scipy.linalg import expm, null_space

import ionmodels as im

VALUES = {"a": 0.02, "b": 0.05, "c": 0.004, "d": 0.04, "kon": 2e-4, "koff": 1e-3, "g": 0.1}
ROWS = [(100, -80, -80), (900, 20, 20), (300, -40, -40), (200, -120, -120), (500, 0, 0)]
STEPS = im.Protocol(ROWS, name="steps")
TIMES = STEPS.times(2.0)
REVERSAL = -85.0


def blocked(binding="kon * D^hill", *, dose="0", **more):
    """C <-> O <-> B. The dose is a named number if it is text, and otherwise a parameter."""
    rates = {"k1": "a * exp(b * V)", "k2": "c * exp(-d * V)"}
    parameters = VALUES | ({"hill": 0.8} if "hill" in binding else {}) | more
    (rates if isinstance(dose, str) else parameters)["D"] = dose
    transitions = [("C", "O", "k1"), ("O", "C", "k2"), ("O", "B", binding), ("B", "O", "koff")]
    return im.Model("blocked", ["O"], transitions, rates, parameters, reversal=REVERSAL)


def dosed(dose, before=None, protocol=STEPS):
    start = {} if before is None else {"D": before}
    return im.Protocol(protocol.segments, protocol.holding, f"D{dose}", {"D": dose}, start)


def record(model, protocol, seed=0, noise=0.01, **parameters):
    times = protocol.times(2.0)
    return im.synthesize(
        model, protocol, noise=noise, seed=seed, times=times, parameters=parameters
    )


def generator(voltage, dose, hill=1.0, **changed):
    """The matrix of d(C, O, B)/dt."""
    p = VALUES | changed
    k1 = p["a"] * np.exp(p["b"] * voltage)
    k2 = p["c"] * np.exp(-p["d"] * voltage)
    on = p["kon"] * dose**hill
    return np.array([[-k1, k2, 0], [k1, -k2 - on, p["koff"]], [0, on, -p["koff"]]])


def by_expm(during, before, protocol=STEPS, interval=2.0):
    """The occupancies under steps, from functions that give the matrix at a voltage."""
    (state,) = null_space(before(protocol.holding), rcond=1e-13).T
    state = state / state.sum()
    states = []
    for duration, voltage, _ in protocol.segments:
        step = expm(interval * during(voltage))
        for _ in range(round(duration / interval)):
            states.append(state)
            state = step @ state
    return np.array(states)
