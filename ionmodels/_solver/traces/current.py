"""A model's current from its gates.

The current is a sum of terms. Each term is a product of powers of the gates' open probabilities,
times a weight that depends on the voltage alone: conductance, rectification and driving force.
"""

from collections.abc import Sequence
from functools import lru_cache
from threading import get_ident

import numpy as np

from ..._base import Array, SolverError, Values, remembered
from ..._model.conditions import Conditioned
from ..._model.gates import Gate
from ..._model.protocol import TIME_TOLERANCE, Protocol
from ..._model.scheme import Scheme
from ..chains import exponential_chain, starting_from, tabulated_chain, zero_rates
from ..kernels.chain import Chain
from ..kernels.sample_times import SampleTimes
from ..powers import multiply_by_power
from ..rate_splines import RateSplines, Voltages, fit_rate_splines
from .driving import NO_DRIVING, OhmicDriving
from .open_probability import solve_open_probability
from .sampling import Sampling
from .waveform_table import CELL_WIDTH, waveform_interval

_SPLINE_WIDTH = 5.0  # mV in a piece, before any is cut
_SPLINE_TOLERANCE = 3e-7  # on a piece's last Chebyshev coefficient, which overstates its error
_WAVEFORM_MARGIN = 1.2 * CELL_WIDTH  # mV; a waveform's table reaches beyond its voltages
_TYPICAL_DRIVING_FORCE = 100.0  # mV, to guess a conductance from a weight
_MOST_SAMPLES_KEPT = 2**19  # in the spare array of each thread, which is then 4 MB


def solve_current(
    model: Conditioned, protocol: Protocol, sampling: Sampling, reversal: float
) -> Array | None:
    """The current in nA at all of ``sampling.samples``, or None if the solver fails."""
    scheme, values, _ = model
    chains = _chains(model, scheme.gates, protocol, reversal)
    size = sampling.samples.size
    term_powers = scheme.gate_powers

    # Gates that appear once, in the only term, can multiply the current in place.
    in_place = []
    if len(term_powers) == 1:
        in_place = [gate for gate, power in term_powers[0].items() if power == 1]

    # Either way we get about how large the conductance is, which sets the tolerance on ramps.
    if scheme.conductance_factor and in_place:  # the first of them writes the ohmic weight too
        conductance = scheme.conductance_factor * values[scheme.conductance]
        driving = OhmicDriving(conductance, reversal)
        terms = np.empty((1, size))
    else:
        driving = NO_DRIVING
        terms, conductance = _weights(scheme, values, protocol, sampling.samples, reversal)

    for gate in in_place:
        if not solve_open_probability(terms[0], chains[gate], sampling, driving, conductance):
            return None
        driving = NO_DRIVING  # it is in the current now

    for gate, chain in enumerate(chains):
        if gate in in_place:
            continue
        opened = _spare_array(size)
        opened.fill(1.0)
        if not solve_open_probability(opened, chain, sampling, NO_DRIVING, conductance):
            return None
        for term, powers in zip(terms, term_powers, strict=True):
            multiply_by_power(term, opened, powers.get(gate, 0))
    return terms[0] if len(terms) == 1 else terms.sum(axis=0)


def solve_occupancies(model: Conditioned, protocol: Protocol, sampling: Sampling) -> Array | None:
    """Each state's occupancy, with shape (states, samples), or None if the solver fails.

    An occupancy is the open probability that the chain would have if only that state were open.
    """
    scheme = model.scheme
    gates = scheme.whole_chains
    chains = _chains(model, gates, protocol, scheme.reversal)
    states = sum(len(gate.states) for gate in gates) + len(scheme.settled)
    occupancies = np.ones((states, sampling.samples.size))
    for state, share in scheme.settled.items():
        occupancies[state] = share
    for gate, chain in zip(gates, chains, strict=True):
        outputs = np.eye(len(gate.states))
        outputs[-1, :-1] = -1  # the last state holds what the others do not
        for state, output in zip(gate.states, outputs, strict=True):
            only_this_open = chain._replace(output=output)
            if not solve_open_probability(occupancies[state], only_this_open, sampling):
                return None
    return occupancies


def _chains(
    model: Conditioned, gates: Sequence[Gate], protocol: Protocol, reversal: float
) -> list[Chain]:
    """Each gate's chain. Raises SolverError if a rate cannot be solved on this protocol."""
    scheme, values, before = model
    if scheme.exponentials is not None:
        lines = scheme.rate_lines(values, *protocol.voltage_range)
        chains = [exponential_chain(gate, gate.log_rates(lines)) for gate in gates]
        if before is None:
            return chains
        lines = scheme.rate_lines(before, protocol.holding, protocol.holding)
        starts = [exponential_chain(gate, gate.log_rates(lines)) for gate in gates]
        return list(map(starting_from, starts, chains))

    splines, rates = fit_rate_splines(
        scheme, values, reversal, _voltages_of(protocol), _SPLINE_WIDTH, _SPLINE_TOLERANCE
    )
    scheme.check_rates(rates[:, splines.is_used], splines.nodes[splines.is_used])
    rates = np.where(np.isfinite(rates), rates, 1.0)  # in the margins, which were not checked
    chains = _tabulated_chains(gates, splines, rates)
    if before is None:
        return chains
    holding = np.array([protocol.holding])
    at_rest = scheme.rate_program(before, holding, reversal)
    scheme.check_rates(at_rest, holding)
    starts = _tabulated_chains(gates, splines, np.broadcast_to(at_rest, rates.shape))
    return list(map(starting_from, starts, chains))


def _tabulated_chains(gates: Sequence[Gate], splines: RateSplines, rates: Array) -> list[Chain]:
    """Each gate's chain, from the rates at the splines' nodes."""
    polynomials = splines.polynomials(rates[:, None], floor=True)
    zeros = zero_rates(rates)
    return [tabulated_chain(gate, splines, polynomials, zeros) for gate in gates]


@remembered
def _voltages_of(protocol: Protocol) -> Voltages:
    _, starts, ends = protocol.segments.T
    is_step = starts == ends
    levels = np.unique(np.r_[starts[is_step], protocol.holding])
    if is_step.all():
        return Voltages(levels, exact=levels)
    return Voltages(
        levels,
        exact=np.array([protocol.holding]),
        span=protocol.voltage_range,
        margin=_WAVEFORM_MARGIN if waveform_interval(protocol) else 0.0,
    )


def _weights(
    scheme: Scheme, values: Values, protocol: Protocol, samples: SampleTimes, reversal: float
) -> tuple[Array, float]:
    """Each term's weight, with shape (terms, samples), and about how large the conductance is."""
    durations, starts, ends = protocol.segments.T
    edges = protocol.edges

    # Each segment's first sample.
    if len(samples.listed):
        firsts = np.searchsorted(samples.listed, edges - TIME_TOLERANCE)
    else:
        places = (edges - TIME_TOLERANCE - samples.start) / samples.interval
        firsts = np.ceil(places).astype(np.intp)
    firsts[0] = 0
    firsts[-1] = samples.size
    firsts = firsts.clip(0, samples.size)
    counts = np.diff(firsts)

    # The weights are computed at every sample of a ramp, but only at the first of a step.
    needed = np.where(starts == ends, np.minimum(counts, 1), counts)
    needed_before = needed.cumsum() - needed
    segment = np.repeat(np.arange(len(counts)), needed)
    sample = np.arange(len(segment)) + (firsts[:-1] - needed_before)[segment]
    if len(samples.listed):
        times = samples.listed[sample]
    else:
        times = samples.start + sample * samples.interval
    slopes = (ends - starts) / durations
    voltages = starts[segment] + slopes[segment] * (times - edges[segment])

    weights = scheme.weight_program(values, voltages, reversal)
    largest = np.abs(weights).max()
    if not np.isfinite(largest):
        voltage = voltages[np.isfinite(weights).all(axis=0).argmin()]
        raise SolverError(f"the current is undefined or infinite at {voltage:g} mV")
    repeats = np.diff(sample, append=samples.size)
    return np.repeat(weights, repeats, axis=1), float(largest / _TYPICAL_DRIVING_FORCE)


def _spare_array(size: int) -> Array:
    """An array for brief use. It is reused, since new memory costs more than solving a gate."""
    if size > _MOST_SAMPLES_KEPT:
        return np.empty(size)
    return _kept_array(get_ident())[:size]


@lru_cache(16)
def _kept_array(thread: int) -> Array:
    return np.empty(_MOST_SAMPLES_KEPT)
