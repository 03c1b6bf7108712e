"""The current of a model under a protocol."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, checks, remembered
from .._model import Model, Protocol, Recording, parameter_values, scheme_of
from .._model.protocol import sample_times
from .._model.scheme import SolverError
from .kernels.ramps import LONG_RULE, SHORT_RULE
from .kernels.trace import fill_driving_current, multiply_by_gate
from .lsoda import multiply_by_chain
from .sampling import Sampling, plan_sampling

REVERSAL = -81.61  # mV: 5 mM potassium outside and 120 mM inside, at 298 K
SOLVERS = ("exact", "lsoda")
_RULES = LONG_RULE, SHORT_RULE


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
    values, sampling = _checked(model, protocol, parameters, times)
    checks.one_of("solver", solver, SOLVERS)
    return _current(model, values, protocol, sampling, checks.finite("reversal", reversal), solver)


def synthesize(
    model: Model,
    protocol: Protocol,
    *,
    noise: float,
    seed: Any,
    parameters: Mapping[str, float] | None = None,
    times: ArrayLike | None = None,
    reversal: float = REVERSAL,
) -> Recording:
    """A simulated recording with independent Gaussian noise.

    Parameters
    ----------
    noise : float
        The standard deviation in nA.
    seed : int or sequence of int
        Seeds a PCG-64 generator.
    model, protocol, parameters, times, reversal
        As in `simulate`.
    """
    current = simulate(model, protocol, parameters=parameters, times=times, reversal=reversal)
    current += checks.generator(seed).normal(0, checks.not_negative("noise", noise), len(current))
    return Recording(protocol, current, reversal, times)  # type: ignore[arg-type]


def occupancies(
    model: Model,
    protocol: Protocol,
    *,
    parameters: Mapping[str, float] | None = None,
    times: ArrayLike | None = None,
) -> Array:
    """The share of channels in each state. These arguments are as in `simulate`.

    Returns
    -------
    array, shape (n, states)
        The columns are in the order of ``model.states``.
    """
    values, (clock, chosen) = _checked(model, protocol, parameters, times)
    scheme_of(model).check_speed(values, *protocol.voltage_range)
    chain = scheme_of(model).whole_chain
    links, rates, arrays = chain.links, chain.rates(values), _arrays(protocol)
    shares, outputs = np.ones((len(chain.states), clock.first[-1])), np.eye(len(chain.states))
    outputs[-1, :-1] = -1  # the last state holds what the others do not
    for state, output in zip(chain.states, outputs, strict=True):
        if not multiply_by_gate(shares[state], links, rates, output, arrays, clock, _RULES):
            raise SolverError(f"the exact solver failed for {model.name} on {protocol.name}")
    return shares.T[chosen].clip(0, 1)


def current_at(
    recording: Recording, model: Model, values: Mapping[str, float], solver: str = "exact"
) -> Array:
    """The current at a recording's samples, for values that are already checked."""
    protocol, reversal = recording.protocol, recording.reversal
    return _current(model, values, protocol, _sampling_of(recording), reversal, solver)


@remembered
def _sampling_of(recording: Recording) -> Sampling:
    return plan_sampling(recording.protocol, recording.times)


def _checked(model: Model, protocol: Protocol, parameters: Any, times: Any) -> tuple[Any, Sampling]:
    checks.instance("model", model, Model)
    checks.instance("protocol", protocol, Protocol)
    sampling = plan_sampling(protocol, None if times is None else sample_times(protocol, times))
    return parameter_values(model, parameters), sampling


def _arrays(protocol: Protocol) -> tuple[Array, Array, Array, float]:
    """What the kernels read: edges, start and end voltages, holding potential."""
    return protocol.edges, protocol.segments[:, 1], protocol.segments[:, 2], protocol.holding


def _current(
    model: Model,
    values: Mapping[str, float],
    protocol: Protocol,
    sampling: Sampling,
    reversal: float,
    solver: str,
) -> Array:
    scheme, clock, arrays = scheme_of(model), sampling.clock, _arrays(protocol)
    scheme.check_speed(values, *protocol.voltage_range)
    current = np.empty(clock.first[-1])
    fill_driving_current(current, arrays, clock, values["g"], reversal)
    if solver == "lsoda":
        solved = multiply_by_chain(current, scheme.whole_chain, values, arrays, clock)
    else:
        solved = all(
            multiply_by_gate(current, g.links, g.rates(values), g.output, arrays, clock, _RULES)
            for g in scheme.gates
        )
    if not solved:
        raise SolverError(f"the {solver} solver failed for {model.name} on {protocol.name}")
    return current[sampling.chosen]
