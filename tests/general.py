"""Models of every form, each beside the same equations in plain Python."""

from pathlib import Path

import numpy as np
from numpy import exp
from scipy.integrate import odeint
from scipy.special import exprel

import ionmodels as im

SODIUM = im.load_model(Path(__file__).parent / "fixtures/model-v1-gates.toml")
# A chain with a tied rate, times two weighted gates, an instantaneous factor and a GHK force.
CALCIUM = im.Model(
    "calcium",
    transitions=[
        *[("C", "O", "k1"), ("O", "C", "k2"), ("O", "P", "k3"), ("P", "O", "k4")],
        *[("C", "P", "k1 / 5"), ("P", "C", "k1 / 5 * k2 * k4 / (k1 * k3)")],
    ],
    rates={
        "k1": "a / (1 + exp(-(V - half) / 8))",
        "k2": "0.3 * exp(-V / k)",
        "k3": "0.05",
        "k4": "b + 1e-4 * V",
        "shut": "1 / (1 + exp((V + 30) / 7))",
    },
    gates={"f": {"inf": "shut", "tau": "tau"}, "s": {"inf": "shut", "tau": "8 * tau"}},
    current="g * (O + P) * (w * f + (1 - w) * s^2) / (1 + exp((V - block) / 30)) * ghk(2, 22)",
    parameters={
        "g": 0.2,
        "a": 1,
        "half": -10,
        "k": 40,
        "b": 0.04,
        "tau": 15,
        "w": 0.6,
        "block": 20,
    },
    reversal=70,
)


def sodium(v, x, reversal):
    alpha, beta = 1 / exprel(-(v + 40) / 10), 4 * exp(-(v + 65) / 18)
    slopes = [alpha * (1 - x[0]) - beta * x[0]]
    slopes.append((1 / (1 + exp((v + 62) / 7)) - x[1]) / (8 if v < -40 else 1.5))
    return slopes, 0.5 * x[0] ** 3 * x[1] * (v - reversal)


def calcium(v, x, reversal):
    (o, p, f, s), c = x, 1 - x[0] - x[1]
    k1, k2, k3, k4 = 1 / (1 + exp(-(v + 10) / 8)), 0.3 * exp(-v / 40), 0.05, 0.04 + 1e-4 * v
    shut, scale = 1 / (1 + exp((v + 30) / 7)), 8.314462618 * 295.15 / (2 * 96.48533212)
    slopes = [k1 * c + k4 * p - (k2 + k3) * o, k3 * o + k1 / 5 * c - (k4 + k2 * k4 / k3 / 5) * p]
    force = scale * np.expm1((v - reversal) / scale) / exprel(v / scale)
    opened = (o + p) * (0.6 * f + 0.4 * s**2) / (1 + exp((v - 20) / 30))
    return [*slopes, (shut - f) / 15, (shut - s) / 120], 0.2 * opened * force


def current(equations, states, protocol, times, reversal):
    def advance(x, start, slope, elapsed):
        def derivative(x, t):
            return equations(start + slope * t, x, reversal)[0]

        return odeint(derivative, x, np.r_[0, elapsed], rtol=1e-11, atol=1e-13, mxstep=10**5)[1:]

    (x,), found = advance(np.zeros(states), protocol.holding, 0, [1e5]), []
    for begin, (duration, start, end) in zip(protocol.edges, protocol.segments, strict=False):
        elapsed = (times[(times > begin - 1e-7) & (times < begin + duration - 1e-7)] - begin).round(
            9
        )
        slope = (end - start) / duration
        *xs, x = advance(x, start, slope, np.r_[elapsed.clip(0), duration])
        found += [
            equations(start + slope * t, y, reversal)[1] for t, y in zip(elapsed, xs, strict=True)
        ]
    return np.array(found)


def steps(*pairs):
    return im.Protocol([(duration, voltage, voltage) for duration, voltage in pairs], -100)


# The first model jumps and has 0 / 0 at -40 mV. The second has 0 / 0 at 0 mV.
STEPS = steps(
    (5, -100), (20, -40), (30, 0), (6, -70), (15, -20), (20, -110), (40, 35), (9, -55), (9, 10)
)
RAMPS = im.Protocol([*STEPS.segments[:4], (30, -90, 40), (20, 0, -40), (9, -40, -40)], -100)
_TIMES = np.arange(1201) * 0.1
_VOLTAGES = -35 + 50 * np.sin(_TIMES / 9 - 1.2) + 15 * np.sin(_TIMES / 1.7)
WAVEFORM = im.Protocol(np.c_[np.diff(_TIMES), _VOLTAGES[:-1], _VOLTAGES[1:]], -100)
