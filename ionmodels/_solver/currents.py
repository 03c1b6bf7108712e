"""The current of a model under a protocol."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Notice, SolverError, checks, issue, remembered
from .._model import Model, Protocol, Recording, parameter_values, scheme_of
from .._model.protocol import sample_times
from .chains import chains_for
from .lsoda import fill_current
from .sampling import Sampling, plan_sampling
from .tracing import NO_DRIVING, multiply
from .weights import multiply_by_power, spare_array, weights_at

SOLVERS = ("exact", "lsoda")
_MOST_KEPT = 10**6  # times, with a protocol


def simulate(
    model: Model,
    protocol: Protocol,
    *,
    parameters: Mapping[str, float] | None = None,
    times: ArrayLike | None = None,
    reversal: float | None = None,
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
    reversal : float, optional
        The reversal potential in mV. The default is the model's own, or else -81.61.
    solver : {"exact", "lsoda"}
        Matrix exponentials on steps and collocation on ramps and waveforms, or the method of
        Shuttleworth et al.: the LSODA of numbalsoda if that is installed, or else SciPy's.
        LSODA is the less accurate. Over a rough waveform its errors can add up to 1e-3 nA.
        It takes only one Markov chain, with exponential rates and an ohmic current.

    Returns
    -------
    array, shape (n,)

    Raises
    ------
    SolverError
        If a rate is negative, undefined or too fast, or the solver cannot reach its tolerance.
    """
    values, sampling = _checked(model, protocol, parameters, times)
    checks.one_of("solver", solver, SOLVERS)
    if reversal is not None:
        issue(unused_reversal(model))
    return _current(model, values, protocol, sampling, _reversal(model, reversal), solver)


def synthesize(
    model: Model,
    protocol: Protocol,
    *,
    noise: float,
    seed: Any,
    parameters: Mapping[str, float] | None = None,
    times: ArrayLike | None = None,
    reversal: float | None = None,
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
    return Recording(protocol, current, _reversal(model, reversal), times)  # type: ignore[arg-type]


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
        The columns are in the order of ``model.states``. Each chain or gate adds up to 1.
    """
    values, (course, clock, chosen) = _checked(model, protocol, parameters, times)
    scheme, shares = scheme_of(model), np.ones((len(model.states), clock.samples))
    chains = chains_for(scheme, scheme.whole_chains, values, protocol, scheme.reversal)
    for gate, chain in zip(scheme.whole_chains, chains, strict=True):
        outputs = np.eye(len(gate.states))
        outputs[-1, :-1] = -1  # the last state holds what the others do not
        for state, output in zip(gate.states, outputs, strict=True):
            if not multiply(shares[state], chain._replace(output=output), course, clock):
                raise SolverError(f"the exact solver failed for {model.name} on {protocol.name}")
    return shares.T[chosen].clip(0, None if model.gates else 1)


def current_at(
    recording: Recording, model: Model, values: Mapping[str, float], solver: str = "exact"
) -> Array:
    """The current at a recording's samples, for values that are already checked."""
    protocol, reversal = recording.protocol, recording.reversal
    return _current(model, values, protocol, _sampling_of(recording), reversal, solver)


def unused_reversal(model: Model) -> list[Notice]:
    """A warning, if the model has no place for a reversal potential."""
    if scheme_of(model).has_reversal:
        return []
    text = (
        f"The current of {model.name} has no single reversal potential, so yours is not used. "
        "Check that the model's own suits your solutions."
    )
    return [Notice(text, "unused_reversal")]


def _reversal(model: Model, given: float | None) -> float:
    return scheme_of(model).reversal if given is None else checks.finite("reversal", given)


@remembered
def _sampling_of(recording: Recording) -> Sampling:
    return plan_sampling(recording.protocol, recording.times)


def _checked(model: Model, protocol: Protocol, parameters: Any, times: Any) -> tuple[Any, Sampling]:
    checks.instance("model", model, Model)
    checks.instance("protocol", protocol, Protocol)
    return parameter_values(model, parameters), _sampling_at(protocol, times)


def _sampling_at(protocol: Protocol, times: Any) -> Sampling:
    """Checking the times costs as much as solving, and callers mostly repeat theirs."""
    if times is None:
        return plan_sampling(protocol, None)
    latest = _latest(protocol)
    known, sampling = latest[0]
    if type(times) is not np.ndarray or times.dtype != float or not np.array_equal(times, known):
        sampling = plan_sampling(protocol, known := sample_times(protocol, times))
        if len(known) <= _MOST_KEPT:
            latest[0] = known, sampling
    return sampling


@remembered
def _latest(_: Protocol) -> list[tuple[Any, Any]]:
    return [(None, None)]


def _current(
    model: Model,
    values: Mapping[str, float],
    protocol: Protocol,
    sampling: Sampling,
    reversal: float,
    solver: str,
) -> Array:
    solve = _by_lsoda if solver == "lsoda" else _exactly
    if (current := solve(model, values, protocol, sampling, reversal)) is None:
        raise SolverError(f"the {solver} solver failed for {model.name} on {protocol.name}")
    return current[sampling.chosen]


def _exactly(
    model: Model, values: Mapping[str, float], protocol: Protocol, plan: Sampling, reversal: float
) -> Array | None:
    scheme, (course, clock, _) = scheme_of(model), plan
    gates, terms, driving = scheme.gates, scheme.gate_powers, NO_DRIVING
    chains = chains_for(scheme, gates, values, protocol, reversal)
    # In a lone term, these multiply the current in place, and the first can set the driving force.
    single = [gate for gate, power in terms[0].items() if power == 1 and len(terms) == 1]
    if scheme.conductance_factor and single:
        conductance = scheme.conductance_factor * values[scheme.conductance]
        weights, driving = np.empty((1, clock.samples)), (conductance, reversal)
    else:
        weights, conductance = weights_at(scheme, values, protocol, clock, reversal)
    for gate in single:
        if not multiply(weights[0], chains[gate], course, clock, driving, conductance):
            return None
        driving = NO_DRIVING
    for gate in (gate for gate in range(len(gates)) if gate not in single):
        (opened := spare_array(clock.samples)).fill(1.0)
        if not multiply(opened, chains[gate], course, clock, NO_DRIVING, conductance):
            return None
        for weight, powers in zip(weights, terms, strict=True):
            multiply_by_power(weight, opened, powers.get(gate, 0))
    return weights[0] if len(weights) == 1 else weights.sum(axis=0)


def _by_lsoda(
    model: Model, values: Mapping[str, float], protocol: Protocol, plan: Sampling, reversal: float
) -> Array | None:
    scheme, current = scheme_of(model), np.empty(plan.clock.samples)
    if not (scheme.exponentials and scheme.is_product and len(scheme.chains) == 1):
        raise ValueError(
            'solver="lsoda" takes only one Markov chain, with exponential rates and an ohmic '
            f'current; use solver="exact" for {model.name}'
        )
    (whole,), lines = scheme.whole_chains, scheme.lines(values, *protocol.voltage_range)
    driving = scheme.conductance_factor * values[scheme.conductance], reversal
    solved = fill_current(current, whole, whole.logs(lines), protocol, plan.clock, driving)
    return current if solved else None
