"""The sum of squares and its derivatives, from a few nodes in place of every sample.

Panel p owns nodes ``DEGREE * p`` to ``DEGREE * (p + 1)``, both ends included. On
it the open probability is taken to be the polynomial through those nodes. The sum
of squares is then a quadratic form in the values at the nodes, whose coefficients
depend on the data alone.
"""

import numpy as np

from ..._base import Array
from . import helper, kernel
from .generator import fill_generator, fill_steady_state
from .lanes import LANES, load, padded, spread, store
from .ramps import DEGREE, collocate, workspace
from .steps import double, march, start_ladder
from .two_states import cross_panel, exponentiate

# What a panel needs before it can be crossed.
RAMP, NEW_STEP, SAME_LENGTH, TWICE_LENGTH = range(4)


@kernel
def project(
    gram: Array,
    moments: Array,
    bounds: Array,
    first: Array,
    nodes: Array,
    samples: tuple[Array, Array, Array],
) -> None:
    """Sum products of each panel's Lagrange polynomials with themselves and the data.

    Each polynomial is multiplied by the driving force, so that stays exact.
    """
    times, driving, current = samples
    basis, weights = np.zeros(LANES), np.ones(DEGREE + 1)
    for p in range(len(gram)):
        for j in range(DEGREE + 1):
            product = 1.0
            for k in range(DEGREE + 1):
                product *= nodes[p, j] - nodes[p, k] if k != j else 1.0
            weights[j] = 1.0 / product
        for i in range(first[p], first[p + 1]):
            at = (times[i] - bounds[p]) / (bounds[p + 1] - bounds[p])
            below, above = driving[i], 1.0
            for j in range(DEGREE + 1):
                basis[j] = below * weights[j]
                below *= at - nodes[p, j]
            for j in range(DEGREE, -1, -1):
                basis[j] *= above
                above *= at - nodes[p, j]
            row = load(basis, (0,))
            store(moments, (p, 0), load(moments, (p, 0)) + current[i] * row)
            for j in range(DEGREE + 1):
                store(gram, (p, j, 0), load(gram, (p, j, 0)) + basis[j] * row)


@helper
def _record(y: Array, dy: Array, node: int, z: Array, dz: Array, row: int, output: Array) -> None:
    """Multiply y[node] by the open probability of state z[row], with derivatives."""
    n = len(output) - 1
    value = output[n]
    for k in range(n):
        value += output[k] * z[row, k]
    for w in range(0, dy.shape[1], LANES):
        total = value * load(dy, (node, w))
        for k in range(n):
            total += y[node] * output[k] * load(dz, (row, k, w))
        store(dy, (node, w), total)
    y[node] *= value


@kernel
def multiply_nodes_by_gate(
    y: Array,
    dy: Array,
    links: Array,
    rates: Array,
    drates: Array,
    output: Array,
    mesh: tuple,
) -> None:
    kinds, lengths, voltages, holding, slopes = mesh
    n, width = len(output) - 1, dy.shape[1]
    z, dz = np.ones((DEGREE + 1, n + 1)), np.zeros((DEGREE + 1, n, width))
    m, dm = np.empty((DEGREE, n, padded(n + 1))), np.empty((DEGREE, n, n + 1, width))
    state, work = (z, dz, m, dm), workspace(n)
    fill_steady_state(z[0], dz[0], links, rates, drates, holding)
    _record(y, dy, np.int64(0), z, dz, np.int64(0), output)
    slot = 1
    for p in range(len(kinds)):
        if kinds[p] == RAMP:
            for s in range(DEGREE):
                fill_generator(m[s], dm[s], links, rates, drates, voltages[p, s + 1])
            collocate(z, dz, m, dm, slopes, lengths[p], work)
        elif n == 1:
            if kinds[p] == NEW_STEP:
                fill_generator(m[0], dm[0], links, rates, drates, voltages[p, 0])
                exponentiate(m, dm, lengths[p] / DEGREE)
            cross_panel(y, dy, DEGREE * p, state, output, kinds[p] == TWICE_LENGTH)
            continue
        else:
            doublings = 1 if kinds[p] == TWICE_LENGTH else 0
            if kinds[p] == NEW_STEP:
                fill_generator(m[0], dm[0], links, rates, drates, voltages[p, 0])
                slot, doublings = 1, start_ladder(m, dm, lengths[p] / DEGREE)[1]
            for _ in range(doublings):
                double(m, dm, 3 - slot, slot)
                slot = 3 - slot
            march(z, dz, m, dm, slot)
        for row in range(1, DEGREE + 1):
            _record(y, dy, DEGREE * p + row, z, dz, row, output)
        for k in range(n):
            z[0, k] = z[DEGREE, k]
            for w in range(0, width, LANES):
                store(dz, (0, k, w), load(dz, (DEGREE, k, w)))


@kernel
def add_products(
    products: Array, y: Array, dy: Array, gram: Array, moments: Array
) -> tuple[float, float]:
    """Inner products over all samples, for the current u of unit conductance.

    Returns u.u and u.data. Adds du.du to the leading rows of ``products``, and
    du.u and du.data to its last two.
    """
    width = dy.shape[1]
    weighted, sums = np.empty(LANES), np.zeros((2, LANES))
    rows = np.empty((DEGREE + 1, LANES))
    square, cross = spread(0.0), spread(0.0)
    for p in range(len(gram)):
        base = DEGREE * p
        total = spread(0.0)
        for j in range(DEGREE + 1):
            total += y[base + j] * load(gram, (p, j, 0))
        square += total * load(y, (base,))
        cross += load(moments, (p, 0)) * load(y, (base,))
        store(weighted, (0,), total)
        for w in range(0, width, LANES):
            with_u, with_data = load(products, (width, w)), load(products, (width + 1, w))
            for i in range(DEGREE + 1):
                with_u += weighted[i] * load(dy, (base + i, w))
                with_data += moments[p, i] * load(dy, (base + i, w))
                total = spread(0.0)
                for j in range(DEGREE + 1):
                    total += gram[p, i, j] * load(dy, (base + j, w))
                store(rows, (i, 0), total)
            store(products, (width, w), with_u)
            store(products, (width + 1, w), with_data)
            for other in range(width):
                total = load(products, (other, w))
                for i in range(DEGREE + 1):
                    total += dy[base + i, other] * load(rows, (i, 0))
                store(products, (other, w), total)
    store(sums, (0, 0), square)
    store(sums, (1, 0), cross)
    return sums[0].sum(), sums[1].sum()
