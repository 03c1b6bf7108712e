"""A small channel behind a clamp, which is quick to solve and to fit."""

from dataclasses import replace

import ionmodels as im

GATE = im.Model(
    "gate",
    current="g * n * (V - E)",
    gates={"n": {"alpha": "a * exp(b * V)", "beta": "c * exp(-d * V)"}},
    parameters={"a": 0.1, "b": 0.04, "c": 0.02, "d": 0.03, "g": 0.04},
    reversal=-85,
)
LEVELS = {
    "up": [-80, 30, -120, -20, -60],
    "down": [-80, -30, 50, -50, -100],
    "across": [-80, 0, -110, 20, -40],
}


def steps(clamp, name="up"):
    return im.Protocol([(40, v, v) for v in LEVELS[name]], name=name, clamp=clamp)


def record(clamp, name="up", seed=0, noise=0.01, **values):
    protocol = steps(clamp, name)
    times = protocol.times(0.1)
    return im.synthesize(GATE, protocol, noise=noise, seed=seed, times=times, parameters=values)


def stating(recording, clamp):
    """The same samples, said to have been made behind another clamp."""
    return replace(recording, protocol=replace(recording.protocol, clamp=clamp))


def misses(fit, truth):
    """How many standard errors each estimate is from the truth."""
    errors = fit.standard_errors.items()
    return [abs(fit.parameters[name] - truth.parameters[name]) / error for name, error in errors]
