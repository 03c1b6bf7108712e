"""The public functions that solve a model: they check their arguments and choose a solver."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._base import Array, Notice, Seed, SolverError, Values, checks, issue, remembered
from ._circuit.clamp import Run, Stretches, cut_into_stretches
from ._model import Clamp, Model, Protocol, Recording, parameter_values, scheme_of
from ._model.clamp import for_scaled_current
from ._model.conditions import conditioned, partly_applied
from ._model.protocol import sample_times
from ._model.recording import as_read
from ._solver import lsoda, traces
from ._solver.traces import Sampling, plan_sampling

SOLVERS = ("exact", "lsoda")
_MOST_TIMES_KEPT = 10**6  # with each protocol, which is 8 MB

# Where to solve a protocol: under an ideal clamp, or behind an imperfect one.
_Plan = Sampling | Stretches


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

    If the protocol has a `Clamp`, this is the current that the amplifier records.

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
        The reversal potential in mV. The default is `Model.reversal`. A model that has none,
        such as any built-in model, uses -81.61, the paper's value for potassium. These defaults are
        only for simulations: a `Recording` must state its own reversal potential.
    solver : {"exact", "lsoda"}
        "exact" uses matrix exponentials on steps. Where the voltage varies, it solves the
        equations with piecewise polynomials, a method called collocation.
        "lsoda" is the method of Shuttleworth et al. It uses numbalsoda if that is installed, and
        otherwise SciPy. It is less accurate: over a rough waveform its errors can add up to 1e-3
        nA. It takes only one Markov chain, with exponential rates and a current that is
        proportional to ``V - E``.
        A protocol with a `Clamp` always uses a third solver, and this option then has no effect.

    Returns
    -------
    array, shape (n,)

    Raises
    ------
    SolverError
        If a rate is negative, undefined or too fast, or the solver cannot reach its tolerance.
    """
    values = _checked_values(model, protocol, parameters)
    checks.one_of("solver", solver, SOLVERS)
    if reversal is not None:
        issue(unused_reversal(model))
    plan = _checked_plan(protocol, times)
    return _current(model, values, protocol, plan, _reversal(model, reversal), solver)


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
        As in `simulate`. The recording keeps the reversal potential that was used.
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
    reversal: float | None = None,
) -> Array:
    """The share of channels in each state. These arguments are as in `simulate`.

    The reversal potential matters only with a `Clamp`, since the current then moves the voltage.

    Returns
    -------
    array, shape (n, states)
        The columns are in the order of ``model.states``. Each chain or gate adds up to 1.
    """
    values = _checked_values(model, protocol, parameters)
    highest = None if model.gates else 1  # some published gates exceed 1
    plan = _checked_plan(protocol, times)
    if isinstance(plan, Stretches):
        run = _run(model, values, protocol, plan, _reversal(model, reversal))
        return run.occupancies().clip(0, highest)
    shares = traces.solve_occupancies(conditioned(model, protocol, values), protocol, plan)
    if shares is None:
        raise SolverError(f"the exact solver failed for {model.name} on {protocol.name}")
    return shares.T[plan.chosen].clip(0, highest)


def membrane_voltage(
    model: Model,
    protocol: Protocol,
    *,
    parameters: Values | None = None,
    times: ArrayLike | None = None,
    reversal: float | None = None,
) -> Array:
    """The true voltage across the membrane, in mV. These arguments are as in `simulate`.

    With a `Clamp`, it depends on the model's current. Without one, it is the command voltage.
    """
    values = _checked_values(model, protocol, parameters)
    if protocol.clamp is None:
        return protocol.voltage(times)
    return run_at(protocol, times, model, values, _reversal(model, reversal)).voltage()


def current_at(recording: Recording, model: Model, values: Values, solver: str = "exact") -> Array:
    """The current at a recording's samples, for values that are already checked."""
    if clamp := recording.protocol.clamp:
        return run_of(recording, model, values, clamp).current()
    plan = _plan_of(recording)
    return _current(model, values, recording.protocol, plan, recording.reversal, solver)


def run_at(
    protocol: Protocol, times: ArrayLike | None, model: Model, values: Values, reversal: float
) -> Run:
    """The run of a protocol that has a clamp, at a caller's times."""
    return _run(model, values, protocol, _checked_plan(protocol, times), reversal)


def run_of(
    recording: Recording, model: Model, values: Values, clamp: Clamp, scale: float = 1.0
) -> Run:
    """The run of a recording that has a clamp, with ``clamp`` in place of that one.

    The cell carries ``scale`` times the run's current.
    """
    run = _run(model, values, recording.protocol, _plan_of(recording), recording.reversal)
    return run._replace(clamp=for_scaled_current(clamp, scale * as_read(recording).scale))


def unused_reversal(model: Model) -> list[Notice]:
    """A warning, if the model has no place for a reversal potential."""
    if scheme_of(model).has_reversal:
        return []
    text = (
        f"The current of {model.name} has no single reversal potential, so yours is not used. "
        "Check that the driving force in the model's file suits your solutions."
    )
    return [Notice(text, "unused_reversal")]


def _current(
    model: Model, values: Values, protocol: Protocol, plan: _Plan, reversal: float, solver: str
) -> Array:
    if isinstance(plan, Stretches):
        return _run(model, values, protocol, plan, reversal).current()
    ready = conditioned(model, protocol, values)
    if solver == "lsoda":
        current = lsoda.solve_current(model.name, ready, protocol, plan.samples, reversal)
    else:
        current = traces.solve_current(ready, protocol, plan, reversal)
    if current is None:
        raise SolverError(f"the {solver} solver failed for {model.name} on {protocol.name}")
    return current[plan.chosen]


def _run(model: Model, values: Values, protocol: Protocol, plan: _Plan, reversal: float) -> Run:
    assert protocol.clamp and isinstance(plan, Stretches)
    return Run(model, values, protocol, protocol.clamp, reversal, plan)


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
    plan: _Plan


def _checked_plan(protocol: Protocol, times: ArrayLike | None) -> _Plan:
    """The plan for a caller's times.

    Checking them costs as much as solving, and callers mostly repeat theirs. So the last are kept.
    """
    if times is None:
        if protocol.clamp is None:
            return plan_sampling(protocol, None)
        times = protocol.times()
    kept = _last_request(protocol)
    if kept and type(times) is np.ndarray and times.dtype == float:
        last = kept[0]
        if np.array_equal(times, last.times):
            return last.plan
    checked = sample_times(protocol, times)
    plan = _plan(protocol, checked)
    if len(checked) <= _MOST_TIMES_KEPT:
        kept.append(_Request(checked, plan))
    return plan


@remembered
def _last_request(protocol: Protocol) -> deque[_Request]:
    return deque(maxlen=1)


@remembered
def _plan_of(recording: Recording) -> _Plan:
    return _plan(recording.protocol, recording.times)


def _plan(protocol: Protocol, times: Array) -> _Plan:
    return cut_into_stretches(protocol, times) if protocol.clamp else plan_sampling(protocol, times)
