"""The matrix exponential by scaling and squaring, which solves a gate at constant voltage.

Think of x with a last entry of 1, and of the generator G = [A b] with a last row of zeros. Neither
is stored. Then dx/dt = G x, and the state after a time t is

    x(t) = x(0) + E(t) x(0),    where E(t) = exp(G t) - I.

We call E the increment. It is kept in place of exp(G t), because adding I would round away the
slow modes of a chain that also has fast ones. For a time that is short enough, a Taylor series
gives E. Squaring the exponential then doubles the time, as often as needed:

    E(2t) = 2 E(t) + E(t) E(t).

This is method 3 of Moler and Van Loan (2003), "Nineteen dubious ways to compute the exponential of
a matrix, twenty-five years later", SIAM Review 45, 3-49. It uses no eigenvalues, so complex and
repeated ones need no care. Derivatives come from the product rule at each stage, as in Al-Mohy and
Higham (2009), SIAM Journal on Matrix Analysis and Applications 30, 1639-1657.
"""

from typing import NamedTuple

from ..._base import Array
from ..._base.compiling import inlined, keep_all_loops_rolled, keep_loops_rolled
from .chain import Chain, Rates, add_generator, rate_derivatives
from .simd import LANES, aligned, broadcast, load, padded, store

TAYLOR_TERMS = 6
_TAYLOR_RADIUS = 1 / 16  # of rate times time; the first term left out is about 1e-11 of the sum

# Slots of a `MatrixStack`.
GENERATOR = 0
FIRST_INCREMENT = 1
_SECOND_INCREMENT = 2


class MatrixStack(NamedTuple):
    """Numbered slots for n by n + 1 matrices: the generator, and then increments."""

    matrices: Array  # (slots, n, padded n + 1)
    dmatrices: Array  # (slots, n, n + 1, width)


def empty_stack(slots: int, n: int, width: int) -> MatrixStack:
    return MatrixStack(aligned(slots, n, padded(n + 1)), aligned(slots, n, n + 1, width))


@inlined
def other_slot(slot: int) -> int:
    """A product cannot overwrite its factor, so a series of them takes turns in two slots."""
    return FIRST_INCREMENT + _SECOND_INCREMENT - slot


@inlined
def fill_generator(matrices: Array, links: Array, rates: Array, n: int) -> None:
    """Put the generator of ``rates[0]`` in its slot of a stack's matrices."""
    for i in range(n):
        for j in range(0, n + 1, LANES):
            store(matrices, (GENERATOR, i, j), broadcast(0.0))
    add_generator(matrices[GENERATOR], links, rates, 0, n, 1.0)
    keep_loops_rolled()


@inlined
def differentiate_generator(
    dmatrices: Array, chain: Chain, rates: Rates, dterms: Array, n: int
) -> None:
    """Put the derivatives of that generator in its slot. ``dterms`` is for one member."""
    for w in range(0, dmatrices.shape[3], LANES):
        for i in range(n):
            for j in range(n + 1):
                store(dmatrices, (GENERATOR, i, j, w), broadcast(0.0))
        for transition in range(len(chain.links)):
            source = chain.links[transition, 0]
            target = chain.links[transition, 1]
            drate = rate_derivatives(rates, 0, transition, chain.is_log, dterms, w)
            if target < n:
                entry = (GENERATOR, target, source, w)
                store(dmatrices, entry, load(dmatrices, entry) + drate)
            if source < n:
                entry = (GENERATOR, source, source, w)
                store(dmatrices, entry, load(dmatrices, entry) - drate)
            else:  # from the last state, the flow is rate * (1 - x_1 - ... - x_n)
                for j in range(n):
                    entry = (GENERATOR, target, j, w)
                    store(dmatrices, entry, load(dmatrices, entry) - drate)
    keep_loops_rolled()


@inlined
def combine(
    stack: MatrixStack, n: int, out: int, left: int, right: int, alpha: float, beta: float
) -> None:
    """Put alpha (L + L R) + beta R in slot ``out``, for L and R in slots ``left`` and ``right``.

    If L and R are one increment and alpha = beta = 1, this doubles its time. If L is the generator
    and beta = 0, it is a stage of Horner's rule for the Taylor series.
    """
    matrices, dmatrices = stack
    for i in range(n):
        for j in range(0, n + 1, LANES):
            total = load(matrices, (left, i, j))
            for k in range(n):
                total += matrices[left, i, k] * load(matrices, (right, k, j))
            store(matrices, (out, i, j), alpha * total + beta * load(matrices, (right, i, j)))
        for w in range(0, dmatrices.shape[3], LANES):
            for j in range(n + 1):
                from_left = load(dmatrices, (left, i, j, w))
                from_right = broadcast(0.0)
                for k in range(n):
                    from_left += matrices[right, k, j] * load(dmatrices, (left, i, k, w))
                    from_right += matrices[left, i, k] * load(dmatrices, (right, k, j, w))
                total = alpha * (from_left + from_right) + beta * load(dmatrices, (right, i, j, w))
                store(dmatrices, (out, i, j, w), total)
    keep_loops_rolled()


@inlined
def fill_first_increment(stack: MatrixStack, n: int, time: float) -> tuple[float, int]:
    """Halve a time until the Taylor series serves, and put its increment in ``FIRST_INCREMENT``.

    Returns the shortened time and the number of halvings. The next slot is overwritten.
    """
    total_rate = 0.0  # minus the trace of A, which no eigenvalue exceeds in size
    for i in range(n):
        total_rate -= stack.matrices[GENERATOR, i, i]
    halvings = 0
    while total_rate * time > _TAYLOR_RADIUS:
        time /= 2
        halvings += 1

    # Horner's rule: E = G t (I + G t/2 (I + ... (I + G t/6))), from the inside out.
    for order in range(TAYLOR_TERMS, 0, -1):
        slot = FIRST_INCREMENT if order % 2 else _SECOND_INCREMENT
        if order == TAYLOR_TERMS:  # the innermost term is a multiple of G alone
            inner = GENERATOR
            alpha = 0.0
            beta = time / order
        else:
            inner = other_slot(slot)
            alpha = time / order
            beta = 0.0
        combine(stack, n, slot, GENERATOR, inner, alpha, beta)
    keep_all_loops_rolled()
    return time, halvings
