"""One gate along a protocol: exact on steps, collocation on ramps, a table on waveforms."""

from functools import lru_cache
from threading import get_ident

import numpy as np
from numpy.polynomial import chebyshev

from .._base import Array
from .course import Course, course_through
from .kernels.chain import Chain
from .kernels.clock import Clock
from .kernels.collocation import workspace
from .kernels.simd import LANES, aligned, padded
from .kernels.steps import BLOCK, RUNGS
from .kernels.ticks import RISE_TERMS, VOLTAGE_TERMS, Table
from .kernels.trace import multiply_by_gate
from .sampling import NO_TIMES

NO_DRIVING = -1.0, 0.0
CELL = 10.0  # mV at first, if the rates are not exponential

_STEP_TOLERANCE = 1e-8  # on the highest Chebyshev coefficient of a collocation step
_WIDEST = 40.0  # mV in a cell
# In ticks solved one by one: a cell for each state, and a tick at constant voltage.
_PROBE_COST, _FLAT_COST = 1.5 * VOLTAGE_TERMS * RISE_TERMS, 0.2
_E_FOLDS = 1.6  # of the steepest rate across a cell, at first
_RISE_PER_CELL = 0.1  # the polynomial in the rise is then as good as that in the voltage
_TOLERANCE = 3e-6  # on a cell's last Chebyshev coefficient, which is about 20 times its error
_STIFF = 0.1  # an increment beyond which the series falls more slowly, and is held to more
_RISES, _VOLTAGES = chebyshev.chebpts1(RISE_TERMS), chebyshev.chebpts1(VOLTAGE_TERMS)
_TO_TERMS = np.kron(np.linalg.inv(np.vander(_RISES)), np.linalg.inv(np.vander(_VOLTAGES)))
_NO_TABLE = Table(0.0, 0.0, 0.0, np.empty(0, bool), np.empty((0, 0, 0, 0)))
_NO_STATES, _NO_CLOCK = np.empty((0, 0)), Clock(0.0, 0.0, 0, NO_TIMES)


def multiply(
    out: Array,
    chain: Chain,
    course: Course,
    clock: Clock,
    driving: tuple = NO_DRIVING,
    conductance: float = 0.0,
) -> bool:
    """Multiply ``out`` by the open probability. False if the solver fails.

    Given a conductance and a reversal potential, the driving current takes the place of ``out``.
    """
    scratch = _scratch(get_ident(), len(chain.output) - 1, len(chain.links))
    scratch[3][:, 0] = chain.output
    # A large conductance goes with a small open probability, which then needs more digits.
    tolerance = _STEP_TOLERANCE / min(max(conductance, 1.0), 1e5)
    table = _tabulate(chain, course, scratch, tolerance) if course.tick else _NO_TABLE
    return multiply_by_gate(
        out, chain, course[:5], clock, driving, tolerance, table, _NO_STATES, scratch
    )


@lru_cache(64)
def _scratch(_thread: int, n: int, transitions: int) -> tuple:
    ladder, no_derivatives = aligned(RUNGS, n, padded(n + 1)), np.empty((0, 0, 0, 0))
    rows, lanes = aligned(n + 1, BLOCK), aligned(n * (n + 1) + 1, LANES)
    return workspace(n, transitions), ladder, no_derivatives, rows, lanes


def _tabulate(chain: Chain, course: Course, scratch: tuple, tolerance: float) -> Table:
    """Halve the cells for as long as that costs less than the ticks in the rough ones would."""
    width, table = CELL, _NO_TABLE
    if chain.is_log:
        width = min(_E_FOLDS / (np.abs(chain.terms[:, :, -2]).max() + 1e-9), _WIDEST)
    left = course.counts.sum() * (1 if course.steepest else _FLAT_COST)
    while (len(course.counts) / width + 1) * _PROBE_COST * len(chain.output) < left:
        table = _table(chain, course, scratch, tolerance, width)
        if table.smooth.all():
            break
        is_smooth = table.smooth[(np.arange(len(course.counts)) / width).astype(np.intp)]
        left, width = min(left, course.counts[~is_smooth].sum()), width / 2
    return table


def _table(chain: Chain, course: Course, scratch: tuple, tolerance: float, width: float) -> Table:
    """Solve sample ticks in each cell, from each pure state."""
    n, cells = len(chain.output) - 1, int(len(course.counts) / width) + 1
    reach = min(course.steepest + 0.01, width * _RISE_PER_CELL)
    pure, middles, rises = _probes(n)
    middles = course.lowest + width * (np.arange(cells)[:, None] + middles)
    starts, ends = (middles - reach / 2 * rises).ravel(), (middles + reach / 2 * rises).ravel()
    probes = course_through(np.arange(len(starts) + 1) * course.tick, starts, ends, 0.0)[:5]
    states = np.empty((cells, *pure.shape))
    states[:] = pure
    rows = states.reshape(-1, n)
    # Only the end of each probe is used, and collocation is more accurate there.
    solved = multiply_by_gate(
        NO_TIMES, chain, probes, _NO_CLOCK, NO_DRIVING, 10 * tolerance, _NO_TABLE, rows, scratch
    )

    states -= pure
    states[:, :, :n] -= states[:, :, n:]
    terms = states.reshape(*states.shape[:2], -1).swapaxes(1, 2) @ _TO_TERMS.T
    # The terms without the rise: the highest in voltage, and the constant.
    last, size = np.abs(terms[:, :, -VOLTAGE_TERMS :: VOLTAGE_TERMS - 1]).max(axis=1).T
    smooth = (
        last <= 2 ** (VOLTAGE_TERMS - 2) * _TOLERANCE * np.minimum(size, _STIFF) + 1e-12
    ) & solved
    for side in (-reach, reach) if len(chain.breaks) else ():  # probes could miss these
        smooth[
            np.clip((chain.breaks + side - course.lowest) // width, 0, cells - 1).astype(int)
        ] = 0
    terms = terms.reshape(cells, -1, RISE_TERMS, VOLTAGE_TERMS)
    return Table(course.lowest, 1 / width, reach, smooth, terms)


@lru_cache(64)
def _probes(n: int) -> tuple[Array, Array, Array]:
    """For one cell: the first states, the middle voltages from 0 to 1, and the rises."""
    rises, voltages, _ = np.meshgrid(_RISES, _VOLTAGES, range(n + 1), indexing="ij")
    pure = np.tile(np.eye(n + 1, n), (RISE_TERMS * VOLTAGE_TERMS, 1, 1))
    return pure, (voltages.ravel() + 1) / 2, rises.ravel()
