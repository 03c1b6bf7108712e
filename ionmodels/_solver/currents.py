"""The public functions that solve a model: they check their arguments and choose a solver."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Notice, Seed, SolverError, Values, checks, issue, remembered
from .._model import Model, Protocol, Recording, parameter_values, scheme_of
from .._model.conditions import conditioned, partly_applied
from .._model.protocol import sample_times
from . import lsoda, traces
from .traces import Sampling, plan_sampling

SOLVERS = ("exact", "lsoda")
_MOST_TIMES_KEPT = 10**6  # with each protocol, which is 8 MB


def simulate(
    model: Model,
    protocol: Protocol,
    *,
    parameters: Values | None = None,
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
        Values that replace the model's defaults. A condition of the protocol wins over them, so
        a fit's parameters can be simulated at any dose.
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
    values = _checked_values(model, protocol, parameters)
    sampling = _checked_sampling(protocol, times)
    checks.one_of("solver", solver, SOLVERS)
    if reversal is not None:
        issue(unused_reversal(model))
    return _current(model, values, protocol, sampling, _reversal(model, reversal), solver)


def synthesize(
    model: Model,
    protocol: Protocol,
    *,
    noise: float,
    seed: Seed,
    parameters: Values | None = None,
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
    parameters: Values | None = None,
    times: ArrayLike | None = None,
) -> Array:
    """The share of channels in each state. These arguments are as in `simulate`.

    Returns
    -------
    array, shape (n, states)
        The columns are in the order of ``model.states``. Each chain or gate adds up to 1.
    """
    values = _checked_values(model, protocol, parameters)
    sampling = _checked_sampling(protocol, times)
    shares = traces.solve_occupancies(conditioned(model, protocol, values), protocol, sampling)
    if shares is None:
        raise SolverError(f"the exact solver failed for {model.name} on {protocol.name}")
    highest = None if model.gates else 1  # some published gates exceed 1
    return shares.T[sampling.chosen].clip(0, highest)


def current_at(recording: Recording, model: Model, values: Values, solver: str = "exact") -> Array:
    """The current at a recording's samples, for values that are already checked."""
    sampling = _sampling_of(recording)
    return _current(model, values, recording.protocol, sampling, recording.reversal, solver)


def unused_reversal(model: Model) -> list[Notice]:
    """A warning, if the model has no place for a reversal potential."""
    if scheme_of(model).has_reversal:
        return []
    text = (
        f"The current of {model.name} has no single reversal potential, so yours is not used. "
        "Check that the model's own suits your solutions."
    )
    return [Notice(text, "unused_reversal")]


def _current(
    model: Model,
    values: Values,
    protocol: Protocol,
    sampling: Sampling,
    reversal: float,
    solver: str,
) -> Array:
    ready = conditioned(model, protocol, values)
    if solver == "lsoda":
        current = lsoda.solve_current(model.name, ready, protocol, sampling.samples, reversal)
    else:
        current = traces.solve_current(ready, protocol, sampling, reversal)
    if current is None:
        raise SolverError(f"the {solver} solver failed for {model.name} on {protocol.name}")
    return current[sampling.chosen]


def _reversal(model: Model, given: float | None) -> float:
    if given is None:
        return scheme_of(model).reversal
    return checks.finite("reversal", given)


def _checked_values(model: Model, protocol: Protocol, parameters: Values | None) -> Values:
    checks.instance("model", model, Model)
    checks.instance("protocol", protocol, Protocol)
    if protocol.conditions or protocol.before:
        issue(partly_applied(model, [protocol]))
    return parameter_values(model, parameters)


class _Request(NamedTuple):
    times: Array  # a checked copy
    sampling: Sampling


def _checked_sampling(protocol: Protocol, times: ArrayLike | None) -> Sampling:
    """The plan for a caller's times.

    Checking them costs as much as solving, and callers mostly repeat theirs. So the last are kept.
    """
    if times is None:
        return plan_sampling(protocol, None)
    kept = _last_request(protocol)
    if kept and type(times) is np.ndarray and times.dtype == float:
        last = kept[0]
        if np.array_equal(times, last.times):
            return last.sampling
    checked = sample_times(protocol, times)
    sampling = plan_sampling(protocol, checked)
    if len(checked) <= _MOST_TIMES_KEPT:
        kept.append(_Request(checked, sampling))
    return sampling


@remembered
def _last_request(protocol: Protocol) -> deque[_Request]:
    return deque(maxlen=1)


@remembered
def _sampling_of(recording: Recording) -> Sampling:
    return plan_sampling(recording.protocol, recording.times)
