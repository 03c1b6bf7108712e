"""The current of a model under a protocol."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.values import Array
from .._model.gates import Gate, reachable
from .._model.model import Model
from .._model.protocol import Protocol
from .kernels.ramps import LONG_RULE, SHORT_RULE
from .kernels.trace import fill_driving_current, multiply_by_gate
from .sampling import Sampling, plan_sampling

REVERSAL = -81.61  # mV: 5 mM potassium outside and 120 mM inside, at 298 K
SOLVERS = ("exact", "lsoda")
_FASTEST = 1e8  # 1/ms; beyond this, rounding in fast rates swamps the slow ones
# Logarithms that stand for a rate of zero. States that are cut off drain at the
# larger one, so they are empty in the steady state.
_LOG_ZERO, _LOG_DRAIN = -300.0, -150.0


class SolverError(RuntimeError):
    """A simulation failed."""


def simulate(
    model: Model,
    protocol: Protocol,
    *,
    parameters: Mapping[str, float] | None = None,
    times: ArrayLike | None = None,
    reversal: float = REVERSAL,
    solver: str = "exact",
) -> Array:
    """The current in nA, starting from the steady state at the holding potential.

    Parameters
    ----------
    model : Model
    protocol : Protocol
    parameters : mapping, optional
        Values that replace the model's defaults.
    times : array, shape (n,), optional
        In ms, in any order. The default is every 0.1 ms from 0.
    reversal : float
        The reversal potential in mV.
    solver : {"exact", "lsoda"}
        Matrix exponentials on steps and collocation on ramps, or the method of
        Shuttleworth et al.: the LSODA of numbalsoda if that is installed, or else SciPy's.

    Returns
    -------
    array, shape (n,)

    Raises
    ------
    SolverError
        If a rate exceeds 1e8 per ms, or the solver cannot reach its tolerance.
    """
    checks.instance("model", model, Model)
    checks.instance("protocol", protocol, Protocol)
    checks.one_of("solver", solver, SOLVERS)
    sampling = plan_sampling(protocol, None if times is None else protocol._check_times(times))
    reversal = checks.finite("reversal", reversal)
    return solve(model, model._values(parameters), protocol, sampling, reversal, solver)


def solve(
    model: Model,
    values: Mapping[str, float],
    protocol: Protocol,
    sampling: Sampling,
    reversal: float,
    solver: str = "exact",
) -> Array:
    clock, arrays = sampling.clock, protocol._arrays
    _check_speed(model, values, protocol)
    current = np.empty(clock.first[-1])
    fill_driving_current(current, arrays, clock, values["g"], reversal)
    if solver == "lsoda":
        from .lsoda import multiply_by_chain

        gate = model._whole_chain
        rates = gate_rates(model, gate, values)
        solved = multiply_by_chain(current, gate, rates, arrays, clock)
    else:
        rules = LONG_RULE, SHORT_RULE
        solved = all(
            multiply_by_gate(
                current,
                gate.links,
                gate_rates(model, gate, values),
                gate.output,
                arrays,
                clock,
                rules,
            )
            for gate in model._gates
        )
    if not solved:
        raise SolverError(f"the {solver} solver failed for {model.name} on {protocol.name}")
    return current if sampling.chosen is None else current[sampling.chosen]


def gate_rates(model: Model, gate: Gate, values: Mapping[str, float]) -> Array:
    """Each transition's log rate at 0 mV and its signed slope."""
    formulas = [model._bare_formulas[i] for i in gate.formulas.tolist()]
    scales = [
        values[f.prefactor] * m for f, m in zip(formulas, gate.multipliers.tolist(), strict=True)
    ]
    rates = np.array(
        [
            (math.log(scale), f.sign * values.get(f.slope, 0.0)) if scale else (0.0, 0.0)
            for f, scale in zip(formulas, scales, strict=True)
        ]
    )
    if not all(scales):
        zero = np.equal(scales, 0)
        rates[zero, 0] = np.where(_cut_off(gate, zero)[gate.links[zero, 0]], _LOG_DRAIN, _LOG_ZERO)
    return rates


def _cut_off(gate: Gate, zero: Array) -> Array:
    """The states that rates of zero have separated from every open state."""
    adjacent = np.zeros((len(gate.output),) * 2, bool)
    adjacent[tuple(gate.links[~zero].T)] = True
    is_open = np.append(gate.output[:-1] + gate.output[-1], gate.output[-1]) > 0
    joined = reachable(adjacent | adjacent.T)[is_open].any(axis=0)
    if not reachable(adjacent)[joined].all(axis=0).any():
        raise ValueError("with these rates at zero, the model has more than one steady state")
    return np.asarray(~joined)


def _check_speed(model: Model, values: Mapping[str, float], protocol: Protocol) -> None:
    low, high = protocol._voltage_range
    for _, _, name, multiplier in model._links:
        _, prefactor, slope, sign = model._formulas[name]
        voltage = low if sign < 0 else high
        exponent = sign * values.get(slope, 0.0) * voltage
        scale = multiplier * values[prefactor]
        if scale and math.log(scale) + exponent > math.log(_FASTEST):
            raise SolverError(
                f"rate {name} = {model.rates[name]} overflows: it exceeds "
                f"{_FASTEST:g} per ms at {voltage:g} mV"
            )
