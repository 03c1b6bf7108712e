"""A slow simulator built on SciPy, which shares no numerics with the package."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm, null_space

import ionmodels as im


def generator(model, values, voltage):
    names = dict(values, V=voltage, exp=np.exp)
    rates = {name: eval(formula, names) for name, formula in model.rates.items()}
    matrix = np.zeros((len(model.states),) * 2)
    for source, target, rate in model.transitions:
        matrix[model.states.index(target), model.states.index(source)] = eval(rate, dict(rates))
    return matrix - np.diag(matrix.sum(axis=0))


def current(model, protocol, times, parameters=None, reversal=-81.61):
    values = {**model.parameters, **(parameters or {})}
    state = null_space(generator(model, values, protocol.holding))[:, 0]
    state, begin, result = state / state.sum(), 0.0, np.full(len(times), np.nan)
    is_open = np.isin(model.states, model.open)
    for duration, start, end in protocol.segments:
        inside = (times >= begin - 1e-9) & (times < begin + duration - 1e-9)
        elapsed = np.append((times[inside] - begin).clip(0), duration)
        states = _segment(model, values, state, start, (end - start) / duration, elapsed)
        voltage = start + (end - start) * elapsed[:-1] / duration
        result[inside] = values["g"] * (states[:-1] @ is_open) * (voltage - reversal)
        state, begin = states[-1], begin + duration
    return result


def _segment(model, values, state, start, slope, elapsed):
    def matrix(time, _=None):
        return generator(model, values, start + slope * time)

    if slope == 0:
        return expm(matrix(0) * elapsed[:, None, None]) @ state
    options = {"t_eval": elapsed, "jac": matrix, "rtol": 1e-10, "atol": 1e-12}
    return solve_ivp(lambda t, x: matrix(t) @ x, (0, elapsed[-1]), state, "LSODA", **options).y.T


def steps(*pairs, **options):
    return im.Protocol([(duration, voltage, voltage) for duration, voltage in pairs], **options)


def random_model(states, seed):
    """A ring with chords, two open states, shared rates and multipliers."""
    rng = np.random.default_rng(seed)
    pairs = {(i, (i + 1) % states) for i in range(states)}
    pairs |= {tuple(rng.choice(states, 2, replace=False)) for _ in range(states)}
    transitions = [
        (f"S{i}", f"S{j}", f"{1 + n % 3} * k{n % 4}") for n, (i, j) in enumerate(sorted(pairs))
    ]
    rates = {f"k{n}": f"a{n} * exp({'-' * (n % 2)}b{n} * V)" for n in range(4)}
    values = {f"a{n}": 10 ** rng.uniform(-2.5, -1) for n in range(4)}
    values |= {f"b{n}": rng.uniform(0.01, 0.04) for n in range(4)}
    return im.Model("random", ["S0", "S2"], transitions, rates, values | {"g": 0.1})


MIXED = im.Protocol(
    [
        (20, -80, -80),
        (150, 40, 40),
        (30, 40, -120),
        (7.33, -120, -120),
        (60, -20, 10),
        (40, -50, -50),
    ]
)
