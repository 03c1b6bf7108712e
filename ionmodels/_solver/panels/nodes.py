"""The open probability at the nodes of a mesh, and its derivatives by the parameters.

Panel p starts on the last node of the panel before, and adds nodes ``DEGREE * p`` to
``DEGREE * (p + 1) - 1``. Panel 0 has no length, and stands for the holding potential.

The derivatives are those of the discrete solution, by the chain rule through each operation.
"""

from collections.abc import Sequence
from functools import lru_cache
from threading import get_ident
from typing import NamedTuple

import numpy as np

from ..._base import Array
from ..._base.compiling import (
    assume_no_overlap,
    borrowed,
    inlined,
    keep_all_loops_rolled,
    keep_loops_rolled,
    kernel,
    macro,
)
from ..kernels.chain import Chain, borrowed_chain, fill_rates, fill_steady_state, rate_derivatives
from ..kernels.collocation import (
    DEGREE,
    Collocation,
    borrowed_collocation,
    collocate,
    differentiate_collocation,
    empty_collocation,
)
from ..kernels.expm import (
    FIRST_INCREMENT,
    MatrixStack,
    combine,
    differentiate_generator,
    empty_stack,
    fill_first_increment,
    fill_generator,
    other_slot,
)
from ..kernels.simd import LANES, aligned, broadcast, load, store
from .mesh import NEW_STEP, RAMP, Mesh

_SLOTS = 3  # for the generator, and two that take turns to hold the increment
# The share by which a rate is changed for a central difference. The steady state is exact to
# rounding, so this balances rounding against truncation, and leaves 10 digits.
_DIFFERENCE = 1e-5


class NodeWorkspace(NamedTuple):
    collocation: Collocation  # its x holds the state at a panel's nodes, on any kind of panel
    dx: Array  # ((DEGREE + 1) * n, width): the derivatives of that, node after node
    stack: MatrixStack


def open_at_nodes(
    gates: Sequence[tuple[Chain, Array]], mesh: Mesh, shape: tuple[int, int], scale: float = 1.0
) -> tuple[Array, Array]:
    """The product of some gates' open probabilities at a mesh's nodes, and its derivatives.

    Parameters
    ----------
    gates : sequence of (Chain, array)
        Each chain, and the derivatives of its terms. Those have shape (batch, pieces, powers,
        transitions, width), or a first axis of 1 if they are the same for every member. Like the
        terms, they may go on with a second batch for the starting state.
    shape : (int, int)
        The size of the batch, and the width.
    scale : float
        A constant factor.

    Returns
    -------
    y : array, shape (batch, nodes)
    dy : array, shape (batch, nodes, width)
    """
    batch, width = shape
    nodes = mesh.voltages.size
    y = np.empty((batch, nodes))
    y.fill(scale)
    dy = np.zeros((batch, nodes, width))
    for chain, dterms in gates:
        work = _workspace(get_ident(), len(chain.output) - 1, len(chain.links), width)
        multiply_by_gate(y, dy, chain, dterms, mesh, work)
    return y, dy


@lru_cache(64)
def _workspace(thread: int, n: int, transitions: int, width: int) -> NodeWorkspace:
    """Kept between calls, and apart for each thread."""
    return NodeWorkspace(
        collocation=empty_collocation(n, transitions),
        dx=aligned((DEGREE + 1) * n, width),
        stack=empty_stack(_SLOTS, n, width),
    )


@kernel
def multiply_by_gate(
    y: Array, dy: Array, chain: Chain, dterms: Array, mesh: Mesh, work: NodeWorkspace
) -> None:
    """Multiply y by one gate's open probability, and update dy, as `open_at_nodes` describes."""
    assume_no_overlap()
    y = borrowed(y)
    dy = borrowed(dy)
    chain = borrowed_chain(chain)
    work = _borrowed_workspace(work)

    n = len(chain.output) - 1
    for member in range(len(y)):
        start = member + len(chain.terms) - len(y)  # in the second batch, if there is one
        start_dterms = borrowed(dterms[start if len(dterms) > 1 else 0])
        _start_in_steady_state(work, chain, start, start_dterms, mesh.voltages[0, 0])
        own_dterms = borrowed(dterms[member if len(dterms) > 1 else 0])
        if n == 1:  # the commonest gate gets its own copy, with the loops unrolled
            _solve_panels(y[member], dy[member], chain, member, own_dterms, mesh, work, 1)
        else:
            _solve_panels(y[member], dy[member], chain, member, own_dterms, mesh, work, n)
    keep_loops_rolled()


@inlined
def _start_in_steady_state(
    work: NodeWorkspace, chain: Chain, member: int, dterms: Array, voltage: float
) -> None:
    """Set the first node's x to the steady state at a voltage, and its dx to the derivatives.

    Those are by central differences in the logarithm of each rate, and then the chain rule.
    """
    x, rates, _, scratch = work.collocation
    dx = work.dx
    n = len(chain.output) - 1
    width = dx.shape[1]
    fill_rates(rates, 0, chain, member, voltage)
    if width:
        for i in range(n):
            for w in range(0, width, LANES):
                store(dx, (i, w), broadcast(0.0))
        for transition in range(len(chain.links)):
            rate = rates.values[0, transition]
            for sign in range(-1, 2, 2):
                change = sign * _DIFFERENCE
                rates.values[0, transition] = rate * (1 + change)
                fill_steady_state(x, chain.links, rates.values, scratch)
                rates.values[0, transition] = rate
                for w in range(0, width, LANES):
                    drate = rate_derivatives(rates, 0, transition, chain.is_log, dterms, w)
                    dlog = 1 / rate * drate
                    for i in range(n):
                        store(dx, (i, w), load(dx, (i, w)) + x[0, i] / (2 * change) * dlog)
    fill_steady_state(x, chain.links, rates.values, scratch)
    keep_all_loops_rolled()


@inlined
def _solve_panels(
    y: Array,
    dy: Array,
    chain: Chain,
    member: int,
    dterms: Array,
    mesh: Mesh,
    work: NodeWorkspace,
    n: int,
) -> None:
    """Take one member through the panels. ``y`` has shape (nodes,), and ``dy`` (nodes, width)."""
    collocation, dx, stack = work
    x = collocation.x
    rates = collocation.rates
    slot = FIRST_INCREMENT  # on a step: that of the increment from one node to the next
    for panel in range(len(mesh.kinds)):
        kind = mesh.kinds[panel]
        length = mesh.lengths[panel]
        if kind == RAMP:
            for stage in range(DEGREE):
                fill_rates(rates, stage, chain, member, mesh.voltages[panel, stage])
            collocate(collocation, chain.links, n, length)
            differentiate_collocation(dx, collocation, chain, dterms, n, length)
        else:
            doublings = kind
            if kind == NEW_STEP:
                fill_rates(rates, 0, chain, member, mesh.voltages[panel, 0])
                fill_generator(stack.matrices, chain.links, rates.values, n)
                differentiate_generator(stack.dmatrices, chain, rates, dterms, n)
                _, doublings = fill_first_increment(stack, n, length / DEGREE)
                slot = FIRST_INCREMENT
            for _ in range(doublings):
                combine(stack, n, other_slot(slot), slot, slot, 1.0, 1.0)
                slot = other_slot(slot)
            _apply_increment(x, dx, stack, slot, n)

        _multiply_nodes(y, dy, DEGREE * panel, x, dx, chain.output, n)
        for i in range(n):  # the next panel starts where this one ends
            x[0, i] = x[DEGREE, i]
            for w in range(0, dx.shape[1], LANES):
                store(dx, (i, w), load(dx, (DEGREE * n + i, w)))
    keep_all_loops_rolled()


@inlined
def _apply_increment(x: Array, dx: Array, stack: MatrixStack, slot: int, n: int) -> None:
    """On a step, fill each node of x and dx from the one before, as x + E x."""
    matrices, dmatrices = stack
    for node in range(DEGREE):
        for i in range(n):
            moved = x[node, i] + matrices[slot, i, n]
            for k in range(n):
                moved += matrices[slot, i, k] * x[node, k]
            x[node + 1, i] = moved
            for w in range(0, dx.shape[1], LANES):
                from_state = load(dx, (node * n + i, w))
                from_increment = load(dmatrices, (slot, i, n, w))
                for k in range(n):
                    from_state += matrices[slot, i, k] * load(dx, (node * n + k, w))
                    from_increment += x[node, k] * load(dmatrices, (slot, i, k, w))
                store(dx, ((node + 1) * n + i, w), from_state + from_increment)
    keep_loops_rolled()


@inlined
def _multiply_nodes(
    y: Array, dy: Array, first: int, x: Array, dx: Array, output: Array, n: int
) -> None:
    """Multiply a panel's own nodes of y, from ``first`` on, by the open probability of x."""
    for stage in range(DEGREE):
        node = first + stage
        opened = output[n]
        for i in range(n):
            opened += output[i] * x[stage + 1, i]
        for w in range(0, dx.shape[1], LANES):  # the product rule
            total = opened * load(dy, (node, w))
            for i in range(n):
                total += y[node] * output[i] * load(dx, ((stage + 1) * n + i, w))
            store(dy, (node, w), total)
        y[node] *= opened
    keep_loops_rolled()


@macro
def _borrowed_workspace(work: NodeWorkspace) -> NodeWorkspace:
    return NodeWorkspace(
        borrowed_collocation(work.collocation),
        borrowed(work.dx),
        MatrixStack(borrowed(work.stack.matrices), borrowed(work.stack.dmatrices)),
    )
