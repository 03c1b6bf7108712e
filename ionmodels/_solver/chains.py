"""A model's gates, in the form that the kernels take."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._base import Array, remembered
from .._model import Protocol
from .._model.gates import Gate
from .._model.scheme import Scheme
from .course import waveform_interval
from .kernels.chain import Chain
from .kernels.simd import padded
from .rate_splines import RateSplines, Voltages, fit_rate_splines
from .tracing import CELL

_ONE_PIECE, _NO_BREAKS = np.zeros(1), np.empty(0)
_WIDTH, _TOLERANCE = 5.0, 3e-7  # mV in a piece at first, and on its last Chebyshev coefficient


def chains_for(
    scheme: Scheme,
    gates: Sequence[Gate],
    values: Mapping[str, float],
    protocol: Protocol,
    reversal: float,
) -> list[Chain]:
    """For one set of values, whose rates are checked over the protocol."""
    if scheme.exponentials is not None:
        lines = scheme.lines(values, *protocol.voltage_range)
        return [exponential_chain(gate, gate.logs(lines)) for gate in gates]
    voltages = _voltages(protocol)
    pieces, rates = fit_rate_splines(scheme, values, reversal, voltages, _WIDTH, _TOLERANCE)
    scheme.check(rates[:, pieces.is_used], pieces.nodes[pieces.is_used])
    terms = pieces.polynomials(np.where(np.isfinite(rates), rates, 1.0)[:, None], floor=True)
    return [tabulated_chain(gate, pieces, terms) for gate in gates]


@remembered
def _voltages(protocol: Protocol) -> Voltages:
    _, starts, ends = protocol.segments.T
    levels, holding = np.unique(np.r_[starts[starts == ends], protocol.holding]), protocol.holding
    if (starts == ends).all():
        return Voltages(levels, levels)
    margin = 1.2 * CELL * bool(waveform_interval(protocol))  # its last cell reaches beyond it
    return Voltages(levels, np.array([holding]), protocol.voltage_range, margin)


def exponential_chain(gate: Gate, logs: Array) -> Chain:
    return Chain(gate.links, gate.output, True, _NO_BREAKS, _ONE_PIECE, as_terms(logs)[None])


def as_terms(logs: Array) -> Array:
    """From (transitions, 2, ...) as in `Gate.logs`, to (1 piece, 2 powers, padded, ...)."""
    terms = np.zeros((1, 2, padded(len(logs)), *logs.shape[2:]))
    terms[0, :, : len(logs)] = logs.swapaxes(0, 1)[::-1]
    return terms


def tabulated_chain(gate: Gate, pieces: RateSplines, polynomials: Array) -> Chain:
    """From the shape (the model's rates, batch, pieces, powers)."""
    terms = np.zeros((*polynomials.shape[1:], padded(len(gate.rates))))
    for t, (rate, multiplier) in enumerate(gate.rates):
        terms[..., t] = multiplier * polynomials[rate]
    return Chain(gate.links, gate.output, False, pieces.breaks, pieces.origins, terms)
