"""The sum of squares and its derivatives, from a few nodes in place of every sample.

On each panel the open probability is the polynomial through its nodes. The sum of squares is
then a quadratic form in the values at the nodes, whose coefficients depend on the data alone.

Panel p ends on nodes ``DEGREE * p`` to ``DEGREE * (p + 1) - 1``, and starts on the node before.
Panel 0 has no length, and stands for the holding potential.
"""

from ..._base import Array
from ..kernels import inlined, kernel
from ..kernels.chain import Chain, drate_at, fill_rates, settle
from ..kernels.collocation import DEGREE, Work, collocate, differentiate
from ..kernels.expm import compose, differentiate_generator, fill_generator, march, start_ladder
from ..kernels.simd import LANES, load, spread, store

# A panel's kind. Any other is how often to double the length of the panel before, in its step.
RAMP, NEW_STEP = -2, -1
_NUDGE = 1e-5  # of a rate; the steady state is exact to rounding, so differences keep 10 digits


@inlined
def _cross(
    y: Array,
    dy: Array,
    chain: Chain,
    dterms: Array,
    mesh: tuple,
    scratch: tuple,
    member: int,
    n: int,
) -> None:
    (kinds, lengths, voltages), (work, dz, m, dm) = mesh, scratch
    z, rates, links, output, slot = work.z, work.rates, chain.links, chain.output, 1
    for p in range(len(kinds)):
        doublings = kinds[p]
        for s in range(DEGREE if doublings == RAMP else doublings == NEW_STEP):
            fill_rates(rates, s, chain, member, voltages[p, s])
        if doublings == RAMP:
            collocate(work, links, n, lengths[p])
            differentiate(dz, work, links, dterms, n, lengths[p])
        else:
            if doublings == NEW_STEP:
                fill_generator(m, links, rates, n)
                differentiate_generator(dm, links, rates, dterms, n)
                slot, doublings = 1, start_ladder(m, dm, n, lengths[p] / DEGREE)[1]
            for _ in range(doublings):
                compose(m, dm, n, 3 - slot, slot, slot, 1.0, 1.0)
                slot = 3 - slot
            march(z, dz, m, dm, n, slot)
        for s in range(1, DEGREE + 1):
            node, value = DEGREE * p + s - 1, output[n]
            for i in range(n):
                value += output[i] * z[s, i]
            for w in range(0, dz.shape[1], LANES):
                total = value * load(dy, (member, node, w))
                for i in range(n):
                    total += y[member, node] * output[i] * load(dz, (s * n + i, w))
                store(dy, (member, node, w), total)
            y[member, node] *= value
        for i in range(n):
            z[0, i] = z[DEGREE, i]
            for w in range(0, dz.shape[1], LANES):
                store(dz, (i, w), load(dz, (DEGREE * n + i, w)))


@kernel
def multiply_nodes_by_gate(
    y: Array,
    dy: Array,
    chain: Chain,
    dterms: Array,
    mesh: tuple,
    scratch: tuple[Work, Array, Array, Array],
) -> None:
    """Multiply y, for each member of a batch, by the open probability at the nodes.

    ``dterms`` has one entry for each member, or one for them all.
    """
    (z, rates, _, flow), dz, links = scratch[0], scratch[1], chain.links
    n, width = len(chain.output) - 1, dz.shape[1]
    for member in range(len(y)):
        own = dterms[member if len(dterms) > 1 else 0]
        fill_rates(rates, 0, chain, member, mesh[2][0, 0])
        for w in range(0, width, LANES):
            for i in range(n):
                store(dz, (i, w), spread(0.0))
        for trial in range(2 * len(links) if width else 0):
            t, nudge = trial >> 1, _NUDGE if trial & 1 else -_NUDGE
            rate = rates[0, t]
            rates[0, t] = rate * (1 + nudge)
            settle(z, flow, links, rates)
            rates[0, t] = rate
            for w in range(0, width, LANES):
                dlog = 1 / rate * drate_at(own, rates, 0, t, w)
                for i in range(n):
                    store(dz, (i, w), load(dz, (i, w)) + z[0, i] / (2 * nudge) * dlog)
        settle(z, flow, links, rates)
        if n == 1:  # the compiler then unrolls the loops
            _cross(y, dy, chain, own, mesh, scratch, member, 1)
        else:
            _cross(y, dy, chain, own, mesh, scratch, member, n)


@kernel
def add_products(
    products: Array, y: Array, dy: Array, sums: Array, stride: int, rows: Array
) -> None:
    """Inner products over all samples, for the current u of unit conductance.

    The rows of ``products`` are for du, u and the data, and its columns for du and u. Panels
    share their end nodes if the ``stride`` between them is ``DEGREE``, and not if it is one more.
    """
    width = dy.shape[2]
    for b in range(len(y)):
        square = cross = 0.0
        for p in range(len(sums)):
            base = stride * p + DEGREE - 1
            weighted = spread(0.0)
            for j in range(DEGREE + 1):
                weighted += y[b, base + j] * load(sums, (p, j, 0))
            store(rows, (LANES, 0), weighted)
            for j in range(DEGREE + 1):
                square += y[b, base + j] * rows[LANES, j]
                cross += y[b, base + j] * sums[p, DEGREE + 1, j]
            for w in range(0, width, LANES):
                with_u, with_data = load(products, (b, width, w)), load(products, (b, width + 1, w))
                for i in range(DEGREE + 1):
                    derivative, total = load(dy, (b, base + i, w)), spread(0.0)
                    with_u += rows[LANES, i] * derivative
                    with_data += sums[p, DEGREE + 1, i] * derivative
                    for j in range(DEGREE + 1):
                        total += sums[p, i, j] * load(dy, (b, base + j, w))
                    store(rows, (i, 0), total)
                store(products, (b, width, w), with_u)
                store(products, (b, width + 1, w), with_data)
                for other in range(width):
                    total = load(products, (b, other, w))
                    for i in range(DEGREE + 1):
                        total += dy[b, base + i, other] * load(rows, (i, 0))
                    store(products, (b, other, w), total)
        for other in range(width):
            products[b, other, width] = products[b, width, other]
        products[b, width, width] += square
        products[b, width + 1, width] += cross
