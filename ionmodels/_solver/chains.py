"""A model's gates, in the form that the kernels take."""

from contextlib import suppress

import numpy as np

from .._base import Array
from .._model.gates import DRAIN_RATE, Gate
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


def tabulated_chain(gate: Gate, pieces: RateSplines, polynomials: Array, zeros: list[int]) -> Chain:
    """The chain of a gate whose rates have any form.

    ``polynomials`` is from `RateSplines.polynomials`, with shape (the model's rates, batch, pieces,
    powers). ``zeros`` is from `zero_rates`.
    """
    terms = np.zeros((*polynomials.shape[1:], padded(len(gate.rates))))
    for transition, (rate, multiplier) in enumerate(gate.rates):
        terms[..., transition] = multiplier * polynomials[rate]
    if zeros:
        own = [i for i, (rate, _) in enumerate(gate.rates) if rate in zeros]
        with suppress(ValueError):  # which is for rates that are 0 at every voltage, not just here
            terms[..., -1, gate.draining(own) if own else []] = DRAIN_RATE
    return Chain(
        links=gate.links,
        output=gate.output,
        is_log=False,
        breaks=pieces.breaks,
        origins=pieces.origins,
        terms=terms,
    )


def zero_rates(rates: Array) -> list[int]:
    """The indices of the rates that are 0 throughout, from values with the shape (rates, ...)."""
    if rates.all():
        return []
    return [i for i, values in enumerate(rates) if not values.any()]


def starting_from(start: Chain, chain: Chain) -> Chain:
    """A chain that starts in the steady state of another, which has the same pieces."""
    return chain._replace(terms=np.concatenate([chain.terms, start.terms]))
