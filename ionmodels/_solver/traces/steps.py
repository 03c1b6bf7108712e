"""A voltage step, solved by its matrix exponential, with no steps in time.

At constant voltage, a time t takes the state x to x + E(t) x, where E is the increment that
``kernels/expm.py`` describes. A step is solved in three parts:

1. Find E for a time so short that a Taylor series serves. Double that time again and again, by
   E(2t) = 2 E(t) + E(t) E(t), and keep each result in a slot of the stack.
2. To move x on by any time, write that time as a sum of those, and apply each one's increment. A
   Taylor series covers what is left. Any sample, and the step's end, can be reached in this way.
3. Evenly spaced samples need less work, if they fill a *block* of 128. The open probability i
   samples ahead is a linear function of the present state. We find that function once for each i in
   the block. A sample then costs one short dot product, and x moves on a whole block at a time.
"""

from ..._base import Array
from ..._base.compiling import helper, inlined, keep_all_loops_rolled, keep_loops_rolled
from ..kernels.chain import Chain, Rates, fill_rates
from ..kernels.expm import (
    FIRST_INCREMENT,
    GENERATOR,
    TAYLOR_TERMS,
    MatrixStack,
    combine,
    fill_first_increment,
    fill_generator,
)
from ..kernels.sample_times import SampleTimes, sample_time
from ..kernels.simd import LANES, load, store
from ..segments import Segment

SLOTS = 80  # enough doublings for the fastest rate allowed, over the longest protocol
_BLOCK_DOUBLINGS = 7
BLOCK = 2**_BLOCK_DOUBLINGS  # samples; their readout takes 1 kB for each state, and stays in cache
_NO_TIME = 1e-11  # ms; a remainder this short is the rounding of the times

# The rows of x that a step uses.
_STATE = 0
_SERIES = 1  # a partial sum of the Taylor series
_SPARE = 2


@inlined
def solve_step(
    out: Array,
    samples: SampleTimes,
    first: int,
    last: int,
    step: Segment,
    chain: Chain,
    x: Array,
    rates: Rates,
    stack: MatrixStack,
    readout: Array,
) -> None:
    """Take ``x[0]`` through a step, and multiply its samples by the open probability.

    Parameters
    ----------
    out : array, shape (samples.size,)
        Of this, ``out[first:last]`` lies in the step.
    x : array, shape (3 or more, n + 1)
        The state, and then rows of scratch. Only the first n columns are used.
    rates, stack, readout
        Scratch. The stack has ``SLOTS`` slots, and the readout has shape (n + 1, BLOCK).
    """
    matrices = stack.matrices
    output = chain.output
    n = len(output) - 1
    fill_rates(rates, 0, chain, 0, step.voltage)
    fill_generator(matrices, chain.links, rates.values, n)

    duration = step.end - step.begin
    in_blocks = len(samples.listed) == 0 and last - first >= BLOCK
    # For blocks we halve the samples' interval, so that one of the doublings is that interval.
    time_to_halve = samples.interval if in_blocks else duration
    top_time, halvings = fill_first_increment(stack, n, time_to_halve)
    interval_slot = FIRST_INCREMENT + halvings
    top_slot = FIRST_INCREMENT
    # Double until an increment spans half the step, and, for blocks, until one spans a block.
    while 2 * top_time <= duration or (in_blocks and top_slot < interval_slot + _BLOCK_DOUBLINGS):
        combine(stack, n, top_slot + 1, top_slot, top_slot, 1.0, 1.0)
        top_slot += 1
        top_time *= 2

    now = step.begin
    if in_blocks:
        time = sample_time(samples, first)
        _advance(x, matrices, top_slot, top_time, time - now)
        _fill_readout(readout, output, matrices, interval_slot)
        block_slot = interval_slot + _BLOCK_DOUBLINGS
        passed = _read_blocks(out[first:last], x, readout, matrices, block_slot)
        now = max(now, time) + passed * samples.interval
    else:
        for i in range(first, last):
            time = sample_time(samples, i)
            _advance(x, matrices, top_slot, top_time, time - now)
            now = max(now, time)  # a sample just before the step counts as on its start
            opened = output[n]
            for k in range(n):
                opened += output[k] * x[_STATE, k]
            out[i] *= opened
    _advance(x, matrices, top_slot, top_time, step.end - now)
    keep_loops_rolled()


@helper
def _advance(x: Array, matrices: Array, top_slot: int, top_time: float, time: float) -> None:
    """Move the state on by any time below twice ``top_time``, which is that of ``top_slot``."""
    n = matrices.shape[1]
    slot_time = top_time
    for slot in range(top_slot, FIRST_INCREMENT - 1, -1):
        if time >= slot_time:
            _add_product(x, _STATE, 1.0, matrices, slot)
            time -= slot_time
        slot_time /= 2

    if time > _NO_TIME:  # Horner's rule: x + G t (x + G t/2 (x + ...))
        for i in range(n):
            x[_SERIES, i] = x[_STATE, i]
        for order in range(TAYLOR_TERMS, 0, -1):
            _add_product(x, _SERIES, time / order, matrices, GENERATOR)
        for i in range(n):
            x[_STATE, i] = x[_SERIES, i]
    keep_all_loops_rolled()


@inlined
def _add_product(x: Array, row: int, scale: float, matrices: Array, slot: int) -> None:
    """Set ``x[row]`` to the state plus ``scale * matrices[slot] @ x[row]``."""
    n = matrices.shape[1]
    for i in range(n):
        product = matrices[slot, i, n]
        for k in range(n):
            product += matrices[slot, i, k] * x[row, k]
        x[_SPARE, i] = x[_STATE, i] + scale * product
    for i in range(n):
        x[row, i] = x[_SPARE, i]
    keep_loops_rolled()


@inlined
def _fill_readout(readout: Array, output: Array, matrices: Array, interval_slot: int) -> None:
    """Make column i of ``readout`` turn a state into the open probability i samples later.

    Column 0 is ``output``. The increment for one sample gives column 1 from it, the increment for
    two samples gives columns 2 and 3 from those, and so on.
    """
    n = len(output) - 1
    for j in range(n + 1):
        readout[j, 0] = output[j]
    for doubling in range(_BLOCK_DOUBLINGS):
        known = 1 << doubling
        # While fewer than LANES are known, the further lanes hold junk that is overwritten later.
        for i in range(0, known, LANES):
            for j in range(n + 1):
                total = load(readout, (j, i))
                for k in range(n):
                    total += matrices[interval_slot + doubling, k, j] * load(readout, (k, i))
                store(readout, (j, known + i), total)
    keep_all_loops_rolled()


@inlined
def _read_blocks(out: Array, x: Array, readout: Array, matrices: Array, block_slot: int) -> int:
    """Multiply evenly spaced samples by the open probability, given the state at the first.

    Returns how many samples the state has moved on, which is a whole number of blocks.
    """
    n = matrices.shape[1]
    passed = 0
    while len(out) - passed >= BLOCK:
        for i in range(0, BLOCK, 2 * LANES):  # two sums, so that neither waits for the other
            low = load(readout, (n, i))
            high = load(readout, (n, i + LANES))
            for k in range(n):
                low += x[_STATE, k] * load(readout, (k, i))
                high += x[_STATE, k] * load(readout, (k, i + LANES))
            sample = passed + i
            store(out, (sample,), low * load(out, (sample,)))
            store(out, (sample + LANES,), high * load(out, (sample + LANES,)))
        _add_product(x, _STATE, 1.0, matrices, block_slot)
        passed += BLOCK

    for i in range(len(out) - passed):
        opened = readout[n, i]
        for k in range(n):
            opened += readout[k, i] * x[_STATE, k]
        out[passed + i] *= opened
    keep_loops_rolled()
    return passed
