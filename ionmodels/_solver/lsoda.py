"""The reference solver: LSODA, as Shuttleworth et al. (2024) use it.

It integrates the whole Markov chain, less its last state, and starts afresh on each segment so that
it cannot step over a short pulse. LSODA is from Petzold (1983), SIAM Journal on Scientific and
Statistical Computing 4, 136-148. We call numbalsoda's if that is installed, or else SciPy's.

It is a check on the other solvers, and has only the method for the steady state in common.
"""

import math
from functools import cache
from typing import NamedTuple
from typing import Protocol as Interface

import numba
import numpy as np

from .._base import Array, SolverError, Values
from .._model.conditions import Conditioned
from .._model.exponentials import Line, as_exponential
from .._model.expressions.algebra import simplify
from .._model.expressions.tree import ZERO, Node, V, leaf, number, substitute
from .._model.protocol import TIME_TOLERANCE, Protocol
from .._model.scheme import Scheme
from .integrators import SLOPES_SIGNATURE, Lsoda, numbalsoda, odeint
from .kernels.sample_times import SampleTimes, first_sample_from, sample_time
from .segments import SegmentTable, segment_at, segments_of

_TOLERANCE = 1e-8  # absolute and relative, as in the paper
_SAME_TIME = 1e-9  # ms; LSODA refuses an output closer than rounding to its start
_LONGEST_GAP = 0.25  # ms; numbalsoda gives up after 500 steps between two outputs

# The right-hand side gets all that it needs in one array of floats, `data`. It starts with:
_UNKNOWNS = 0  # n, the number of states less one
_TRANSITIONS = 1
_VOLTAGE_SLOPE = 2  # mV per ms
_HEADER_SIZE = 3
# A record for each transition follows:
_SOURCE = 0
_TARGET = 1
_RATE = 2  # per ms, at the segment's start
_STEEPNESS = 3  # of the rate's logarithm, per mV
_RECORD_SIZE = 4


class _Callback(Interface):
    @property
    def address(self) -> int | None: ...


class Integrator(NamedTuple):
    lsoda: Lsoda
    right_hand_side: _Callback | None  # as a C function, for numbalsoda only


class _Channel(NamedTuple):
    steady_state: Array  # (n,), at the holding potential
    data: Array  # for the right-hand side
    logs: Array  # (transitions, 2), as in `Gate.log_rates`
    conductances: Array  # (n + 1,) in µS: the total is conductances . (x_1, ..., x_n, 1)
    reversal: float  # mV


def solve_current(
    name: str, model: Conditioned, protocol: Protocol, samples: SampleTimes, reversal: float
) -> Array | None:
    """The current in nA at the samples, or None if LSODA fails."""
    scheme, values, before = model
    lines = _lines(scheme, values, protocol.voltage_range)
    start_lines = lines if before is None else _lines(scheme, before, (protocol.holding,) * 2)
    conductance = _conductance(scheme, values, reversal)
    if not (lines and start_lines and conductance is not None and len(scheme.chains) == 1):
        raise ValueError(
            'solver="lsoda" takes only one Markov chain, with exponential rates and an ohmic '
            f'current; use solver="exact" for {name}'
        )
    (gate,) = scheme.whole_chains
    logs = gate.log_rates(lines)
    start_logs = gate.log_rates(start_lines)
    holding_rates = np.exp(start_logs[:, :1] + start_logs[:, 1:] * protocol.holding)
    steady_state = gate.steady_state(holding_rates)[0, :-1].copy()
    header = len(steady_state), len(logs), 0.0
    records = np.c_[gate.links, logs]
    channel = _Channel(
        steady_state=steady_state,
        data=np.r_[header, records.ravel()],
        logs=logs,
        conductances=conductance * gate.output,
        reversal=reversal,
    )

    lsoda, right_hand_side = integrator()
    address = 0
    if right_hand_side and right_hand_side.address:
        address = right_hand_side.address
    current = np.empty(samples.size)
    if not _integrate(current, samples, segments_of(protocol), channel, lsoda, address):
        return None
    return current


def _lines(scheme: Scheme, values: Values, voltages: tuple[float, float]) -> list[Line] | None:
    """Each rate as a line, or None unless all are exponential in the voltage.

    A rate such as kon * D^hill is one only once its constants have their values.
    """
    if scheme.exponentials is not None:
        return scheme.rate_lines(values, *voltages)
    ends = np.array(voltages)
    scheme.check_rates(scheme.rate_program(values, ends, scheme.reversal), ends)
    lines = []
    for rate in _with_values(scheme.rates, values):
        if rate == ZERO:
            lines.append((0.0, 0.0))
        elif exponential := as_exponential(rate):
            lines.append(exponential.line({}))
        else:
            return None
    return lines


def _conductance(scheme: Scheme, values: Values, reversal: float) -> float | None:
    """The g in µS, if the current is g * (open states) * (V - E). Otherwise it is None."""
    if scheme.is_product:
        return scheme.conductance_factor * values[scheme.conductance]
    if not (scheme.has_plain_gating and scheme.conductances) or V in scheme.conductances[0].leaves:
        return None
    at_unit_force = scheme.weight_program(values, np.array([reversal + 1]), reversal).item()
    if not math.isfinite(at_unit_force):
        raise SolverError("the current is undefined or infinite")
    return float(at_unit_force)


def _with_values(trees: list[Node], values: Values) -> list[Node]:
    numbers = {leaf("parameter", name): number(value) for name, value in values.items()}
    return simplify(*(substitute(tree, numbers) for tree in trees))


@cache
def integrator() -> Integrator:
    """numbalsoda's LSODA with the right-hand side that it calls, or SciPy's with none."""
    lsoda = numbalsoda()
    if lsoda is None:
        return Integrator(_scipy_lsoda, None)
    return Integrator(lsoda, numba.cfunc(SLOPES_SIGNATURE)(_fill_slopes.py_func))


@numba.njit
def _fill_slopes(time: float, x: Array, slopes: Array, data: Array) -> None:
    """The right-hand side: set ``slopes`` to dx/dt, at a time since the segment's start."""
    n = int(data[_UNKNOWNS])
    voltage_slope = data[_VOLTAGE_SLOPE]
    last_occupancy = 1.0
    for i in range(n):
        last_occupancy -= x[i]
        slopes[i] = 0.0
    for transition in range(int(data[_TRANSITIONS])):
        record = _HEADER_SIZE + _RECORD_SIZE * transition
        source = int(data[record + _SOURCE])
        target = int(data[record + _TARGET])
        rate = data[record + _RATE]
        if voltage_slope != 0:
            rate *= math.exp(data[record + _STEEPNESS] * voltage_slope * time)
        flow = rate * (x[source] if source < n else last_occupancy)
        if source < n:
            slopes[source] -= flow
        if target < n:
            slopes[target] += flow


@numba.njit(nogil=True)
def _integrate(
    out: Array,
    samples: SampleTimes,
    segments: SegmentTable,
    channel: _Channel,
    lsoda: Lsoda,
    address: int,
) -> bool:
    """Set ``out``, of shape (samples.size,), to the current. False if LSODA fails."""
    x, data, logs, conductances, reversal = channel
    first = 0
    for index in range(len(segments.starts)):
        begin, end, voltage, slope = segment_at(segments, index)
        duration = end - begin
        last = samples.size
        if index + 1 < len(segments.starts):  # a sample on a jump belongs to the segment after it
            last = first_sample_from(samples, end - TIME_TOLERANCE, first)
        data[_VOLTAGE_SLOPE] = slope
        for transition in range(len(logs)):
            record = _HEADER_SIZE + _RECORD_SIZE * transition
            data[record + _RATE] = math.exp(logs[transition, 0] + logs[transition, 1] * voltage)

        # Ask for the state at each sample and at the segment's end, with more times in long gaps.
        times = np.zeros(last - first + int(duration / _LONGEST_GAP) + 3)
        sample_rows = np.empty(last - first + 1, np.int64)
        row = 0
        for i in range(first, last + 1):
            time = min(sample_time(samples, i) - begin, duration) if i < last else duration
            while time - times[row] > _SAME_TIME:
                times[row + 1] = min(time, times[row] + _LONGEST_GAP)
                row += 1
            sample_rows[i - first] = row

        states, is_solved = lsoda(address, x, times[: row + 1], data, _TOLERANCE, _TOLERANCE)
        x = states[row].copy()
        if not (is_solved and math.isfinite(x.sum())):
            return False
        for i in range(first, last):
            conductance = conductances[-1]
            for k in range(len(x)):
                conductance += conductances[k] * states[sample_rows[i - first], k]
            out[i] = conductance * (voltage + slope * (sample_time(samples, i) - begin) - reversal)
        first = last
    return True


@numba.njit
def _scipy_lsoda(
    address: int, x: Array, times: Array, data: Array, rtol: float, atol: float
) -> tuple[Array, bool]:
    """SciPy's LSODA with numbalsoda's signature, so that compiled code can call either."""
    with numba.objmode(states="float64[:, ::1]", is_solved="boolean"):
        states, is_solved = _odeint(x, times, data, rtol, atol)
    return states, is_solved


def _odeint(x: Array, times: Array, data: Array, rtol: float, atol: float) -> tuple[Array, bool]:
    return odeint(_slopes_at, x, times, data, rtol, atol)


def _slopes_at(x: Array, time: float, data: Array) -> Array:
    slopes = np.empty(len(x))
    _fill_slopes(time, x, slopes, data)
    return slopes
