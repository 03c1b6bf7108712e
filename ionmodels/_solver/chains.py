"""A model's gates, in the form that the kernels take."""

import numpy as np

from .._base import Array
from .._model.gates import Gate
from .kernels.chain import Chain
from .kernels.simd import padded
from .rate_splines import RateSplines

_ONE_PIECE = np.zeros(1)  # with its origin at 0 mV
_NO_BREAKS = np.empty(0)


def exponential_chain(gate: Gate, logs: Array) -> Chain:
    """The chain of a gate whose rates are all ``A * exp(b * V)``, as a batch of one.

    ``logs`` is from `Gate.log_rates`, with log(A) and b for each transition.
    """
    return Chain(
        links=gate.links,
        output=gate.output,
        is_log=True,
        breaks=_NO_BREAKS,
        origins=_ONE_PIECE,
        terms=as_terms(logs)[None],
    )


def as_terms(logs: Array) -> Array:
    """Straight lines, or their derivatives, laid out as one member's `Chain.terms`.

    From the shape (transitions, 2, ...) of `Gate.log_rates`, to (1, 2, padded transitions, ...).
    """
    transitions = len(logs)
    terms = np.zeros((1, 2, padded(transitions), *logs.shape[2:]))
    terms[0, 0, :transitions] = logs[:, 1]  # the slope is the higher power
    terms[0, 1, :transitions] = logs[:, 0]
    return terms


def tabulated_chain(gate: Gate, pieces: RateSplines, polynomials: Array) -> Chain:
    """The chain of a gate whose rates have any form.

    ``polynomials`` is from `RateSplines.polynomials`, with shape (the model's rates, batch, pieces,
    powers).
    """
    terms = np.zeros((*polynomials.shape[1:], padded(len(gate.rates))))
    for transition, (rate, multiplier) in enumerate(gate.rates):
        terms[..., transition] = multiplier * polynomials[rate]
    return Chain(
        links=gate.links,
        output=gate.output,
        is_log=False,
        breaks=pieces.breaks,
        origins=pieces.origins,
        terms=terms,
    )
