"""A sampled waveform, solved from a table of what one sampling interval does.

A recorded voltage, such as an action potential, is thousands of short ramps of one length, which we
call intervals. Over an interval the state goes from x to x + E x, for an increment E as in
``kernels/expm.py``. Since the length is fixed, E depends on two numbers only: the interval's middle
voltage and its rise. So in place of solving every interval, we

1. cut the protocol into intervals (`common_interval`, `cut_into_intervals`);
2. divide its voltages into cells, solve a few probe intervals in each cell, and interpolate E
   between them by a polynomial in both numbers (`build_table`);
3. evaluate that polynomial for eight intervals at once, and apply the increments (`apply_table`).

The probes lie at Chebyshev points, so the last Chebyshev coefficient tells whether a cell's
polynomial serves. An interval that the table cannot take is solved like any other segment.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._base import Array, remembered
from ..._base.compiling import borrowed, inlined, keep_loops_rolled, macro
from ..._model.protocol import TIME_TOLERANCE, Protocol
from ..kernels.chain import Chain
from ..kernels.lagrange import lagrange_coefficients
from ..kernels.simd import LANES, broadcast, count_within, load, store
from ..segments import SegmentTable, read_only_segments
from .driving import OhmicDriving

# 1. Cutting a protocol into intervals

ON_GRID = TIME_TOLERANCE / 2  # ms; the edges of a waveform at 30 kHz drift by their rounding
_LONGEST_INTERVAL = 2.0  # ms; a longer segment is not taken for part of a sampled waveform
_FEWEST_INTERVALS = 500  # below this, making a table costs more than it saves
_MOST_INTERVALS_IN_SEGMENT = 100  # a longer segment is cheaper as a step or a ramp
_SEGMENTS_TO_INSPECT = 2000  # enough to find the commonest length
_LENGTH_DECIMALS = 9  # lengths in ms that agree so far are the same
_FINEST_DIVISION = 20  # of a waveform's own interval, to land on the samples
_BELOW_LOWEST = 1e-6  # mV, so that rounding puts no interval below the first cell


class Waveform(NamedTuple):
    """A protocol whose short segments have been cut into intervals of one length."""

    segments: SegmentTable  # with the voltages padded by LANES
    run_lengths: Array  # (segments,): how many intervals in a row begin with each segment
    interval: float  # ms
    lowest: float  # mV: below the middle of every interval
    largest_rise: float  # mV in one interval, up or down
    histogram: Array  # how many intervals have their middle in each mV from the lowest


@remembered
def waveform_interval(protocol: Protocol) -> float:
    """The commonest length of a protocol's short segments in ms, or 0 if it is rare."""
    durations = protocol.segments[:, 0]
    if len(durations) < _FEWEST_INTERVALS:
        return 0.0
    stride = len(durations) // _SEGMENTS_TO_INSPECT + 1
    inspected = durations[::stride]
    short = inspected[inspected <= _LONGEST_INTERVAL]
    lengths, counts = np.unique(np.round(short, _LENGTH_DECIMALS), return_counts=True)
    if stride * counts.max(initial=0) < _FEWEST_INTERVALS:
        return 0.0
    # Over many intervals even the rounding of one would add up, so we need more digits of it.
    is_commonest = np.abs(short - lengths[counts.argmax()]) < 10.0**-_LENGTH_DECIMALS
    return float(f"{np.mean(short[is_commonest]):.12g}")


def common_interval(protocol: Protocol, *times: float) -> float:
    """The longest whole part of a waveform's interval that divides these times, or else 0."""
    own = waveform_interval(protocol)
    if not own:
        return 0.0
    for parts in range(1, _FINEST_DIVISION + 1):
        if all(abs(math.remainder(time, own / parts)) < ON_GRID for time in times):
            return own / parts
    return 0.0


@remembered
def cut_into_intervals(protocol: Protocol, interval: float) -> Waveform | None:
    """Cut each short segment that starts and ends on a multiple of the interval, if any does."""
    multiples = np.rint(protocol.edges / interval)
    is_on_grid = np.abs(multiples * interval - protocol.edges) < ON_GRID
    parts = np.diff(multiples)
    is_cut = is_on_grid[:-1] & is_on_grid[1:] & (parts <= _MOST_INTERVALS_IN_SEGMENT)
    is_cut[-1] = False  # an interval has one sample, but this may have another at its end
    if not is_cut.any():
        return None
    parts = np.where(is_cut, parts, 1).astype(np.intp)

    # From here on, arrays have an entry for each new segment.
    parent = np.repeat(np.arange(len(parts)), parts)
    index = np.arange(len(parent))
    place_in_parent = index - (parts.cumsum() - parts)[parent]
    is_interval = is_cut[parent]
    _, parent_starts, parent_ends = protocol.segments.T
    rises = ((parent_ends - parent_starts) / parts)[parent]
    starts = parent_starts[parent] + place_in_parent * rises
    segments = read_only_segments(
        edges=np.append(protocol.edges[parent] + place_in_parent * interval, protocol.duration),
        starts=np.pad(starts, (0, LANES)),
        ends=np.pad(starts + rises, (0, LANES)),
        holding=protocol.holding,
    )

    # A run of intervals ends at the next segment that is not one.
    run_ends = np.minimum.accumulate(np.where(is_interval, len(index), index)[::-1])[::-1]
    middles = (starts + rises / 2)[is_interval]
    lowest = float(middles.min()) - _BELOW_LOWEST
    return Waveform(
        segments=segments,
        run_lengths=run_ends - index,
        interval=interval,
        lowest=lowest,
        largest_rise=float(np.abs(rises[is_interval]).max()),
        histogram=np.bincount((middles - lowest).astype(np.intp)),
    )


# 2. Building the table

_VOLTAGE_TERMS = 8  # of a cell's polynomial, in the middle voltage
_RISE_TERMS = 4  # and in the rise, which has a much smaller range
_VOLTAGE_POINTS = chebyshev.chebpts1(_VOLTAGE_TERMS)
_RISE_POINTS = chebyshev.chebpts1(_RISE_TERMS)
_PROBES_TO_TERMS = np.kron(  # with the highest powers first
    lagrange_coefficients(_RISE_POINTS)[::-1], lagrange_coefficients(_VOLTAGE_POINTS)[::-1]
)

# The width of the first cells that are tried.
CELL_WIDTH = 10.0  # mV, if the rates are not exponential
_E_FOLDS_IN_CELL = 1.6  # if they are: of the steepest rate
_WIDEST_CELL = 40.0  # mV, however flat they are
_LEAST_STEEPNESS = 1e-9  # per mV, in place of zero

_RISE_PER_WIDTH = 0.1  # at most; the polynomial in the rise is then as good as that in the voltage
_RISE_MARGIN = 0.01  # mV, so that the range of rises is never empty

_TOLERANCE = 3e-6  # on a cell's last Chebyshev coefficient, which is about 20 times its error
_STIFF_INCREMENT = 0.1  # beyond this the series falls more slowly, so the tolerance grows no more
_ROUNDING = 1e-12  # an error in an increment that is always allowed

# Costs, in units of solving one sloping interval without a table.
_CELL_COST_PER_STATE = 1.5 * _VOLTAGE_TERMS * _RISE_TERMS
_FLAT_INTERVAL_COST = 0.2


class WaveformTable(NamedTuple):
    """A gate's increment over one interval, as a polynomial in each cell of voltage."""

    run_lengths: Array  # (segments,), as in `Waveform`
    lowest: float  # mV: where the first cell starts
    cells_per_mv: float
    largest_rise: float  # mV: an interval that rises or falls by more is not covered
    is_accurate: Array  # (cells,): whether the polynomial serves
    # (cells, (n + 1) * n, _RISE_TERMS, _VOLTAGE_TERMS): for each entry of the increment, column by
    # column. The highest powers come first, and both variables run from -1 to 1.
    terms: Array


NO_TABLE = WaveformTable(
    np.empty(0, np.intp), 0.0, 0.0, 0.0, np.empty(0, bool), np.empty((0, 0, 0, 0))
)

# Takes each row of states, of shape (segments, n), through its own segment. False if that fails.
ProbeSolver = Callable[[SegmentTable, Array], bool]


def build_table(chain: Chain, waveform: Waveform, solve_probes: ProbeSolver) -> WaveformTable:
    """A gate's table for a waveform, or ``NO_TABLE`` if none would save time.

    The cells are halved for as long as that costs less than solving, one by one, the intervals that
    lie in inaccurate cells.
    """
    width = CELL_WIDTH
    if chain.is_log:
        steepest = np.abs(chain.terms[:, :, -2]).max()
        width = min(_E_FOLDS_IN_CELL / (steepest + _LEAST_STEEPNESS), _WIDEST_CELL)
    span = len(waveform.histogram)  # mV
    cell_cost = _CELL_COST_PER_STATE * len(chain.output)
    direct_cost = waveform.histogram.sum()
    if waveform.largest_rise == 0:
        direct_cost *= _FLAT_INTERVAL_COST

    table = NO_TABLE
    while (span / width + 1) * cell_cost < direct_cost:
        table = _tabulate(chain, waveform, solve_probes, width)
        if table.is_accurate.all():
            break
        is_covered = table.is_accurate[(np.arange(span) / width).astype(np.intp)]
        direct_cost = min(direct_cost, waveform.histogram[~is_covered].sum())
        width /= 2
    return table


def _tabulate(
    chain: Chain, waveform: Waveform, solve_probes: ProbeSolver, width: float
) -> WaveformTable:
    """The table whose cells are ``width`` mV wide."""
    n = len(chain.output) - 1
    cells = int(len(waveform.histogram) / width) + 1
    largest_rise = min(waveform.largest_rise + _RISE_MARGIN, width * _RISE_PER_WIDTH)

    probes = _probes_in_cell(n)
    middles = waveform.lowest + width * (np.arange(cells)[:, None] + probes.middles)
    half_rises = largest_rise / 2 * probes.rises
    segments = read_only_segments(
        edges=np.arange(middles.size + 1) * waveform.interval,
        starts=(middles - half_rises).ravel(),
        ends=(middles + half_rises).ravel(),
        holding=0.0,
    )
    states = np.empty((cells, *probes.states.shape))
    states[:] = probes.states
    is_solved = solve_probes(segments, states.reshape(-1, n))

    # The last state has x = 0, so its change is the increment's constant column. Any other state's
    # change is its own column plus that one.
    columns = states - probes.states
    columns[:, :, :n] -= columns[:, :, n:]
    entries = columns.reshape(cells, len(probes.states), -1).swapaxes(1, 2)
    terms = (entries @ _PROBES_TO_TERMS.T).reshape(cells, -1, _RISE_TERMS, _VOLTAGE_TERMS)

    is_accurate = _are_accurate(terms) & is_solved
    if len(chain.breaks):  # the probes could miss a jump, so no cell near one is trusted
        near_breaks = np.r_[chain.breaks - largest_rise, chain.breaks + largest_rise]
        near_cells = np.clip((near_breaks - waveform.lowest) // width, 0, cells - 1)
        is_accurate[near_cells.astype(np.intp)] = False
    return WaveformTable(
        waveform.run_lengths, waveform.lowest, 1 / width, largest_rise, is_accurate, terms
    )


def _are_accurate(terms: Array) -> Array:
    """Whether each cell's polynomial has converged in the voltage, for an interval with no rise."""
    sizes = np.abs(terms[:, :, -1]).max(axis=1)  # (cells, _VOLTAGE_TERMS)
    # The Chebyshev polynomial of degree d has a leading coefficient of 2^(d - 1).
    allowed = 2 ** (_VOLTAGE_TERMS - 2) * _TOLERANCE * np.minimum(sizes[:, -1], _STIFF_INCREMENT)
    return np.asarray(sizes[:, 0] <= allowed + _ROUNDING)


class _Probes(NamedTuple):
    """The intervals that are solved in a cell: at each point of a grid, one from each state."""

    states: Array  # (points, n + 1, n): x when all channels are in that state
    middles: Array  # (points * (n + 1),): from 0 to 1 across the cell
    rises: Array  # likewise, from -1 to 1


@lru_cache(64)
def _probes_in_cell(n: int) -> _Probes:
    rises, voltages, _ = np.meshgrid(_RISE_POINTS, _VOLTAGE_POINTS, range(n + 1), indexing="ij")
    states = np.tile(np.eye(n + 1, n), (_RISE_TERMS * _VOLTAGE_TERMS, 1, 1))
    return _Probes(states, (voltages.ravel() + 1) / 2, rises.ravel())


# 3. Applying the table


@macro
def borrowed_table(table: WaveformTable) -> WaveformTable:
    return WaveformTable(
        borrowed(table.run_lengths),
        table.lowest,
        table.cells_per_mv,
        table.largest_rise,
        borrowed(table.is_accurate),
        borrowed(table.terms),
    )


@inlined
def apply_table(
    out: Array,
    starts: Array,
    ends: Array,
    table: WaveformTable,
    driving: OhmicDriving,
    x: Array,
    output: Array,
    entries: Array,
) -> int:
    """Take ``x[0]`` through a run of intervals, and multiply samples by the open probability.

    Returns how many intervals were done, before the first that the table does not cover.

    Parameters
    ----------
    out : array, shape (intervals,)
        The sample at the start of each interval.
    starts, ends : array, shape (intervals + LANES or more,)
        In mV.
    driving : OhmicDriving
        If this is used, it takes the place of what ``out`` held.
    x : array, shape (2 or more, n + 1)
        The state, and then a row of scratch.
    output : array, shape (n + 1,)
        As in `Chain`.
    entries : array, shape ((n + 1) * n + 1, LANES)
        Scratch: for eight intervals, each entry of the increment, and then the driving factor.
    """
    terms = table.terms
    n = len(output) - 1
    driving_row = (n + 1) * n
    only_x = x[0, 0]  # if n is 1, the state stays in a register, which is twice as fast
    done = 0
    while done < len(out):
        # Take up to eight intervals, for as long as they stay in the cell of the first.
        cell = int((0.5 * (starts[done] + ends[done]) - table.lowest) * table.cells_per_mv)
        start = load(starts, (done,))
        end = load(ends, (done,))
        cell_centre = 2 * (table.lowest * table.cells_per_mv + cell) + 1
        middle = table.cells_per_mv * (start + end) - broadcast(cell_centre)
        rise = (1 / table.largest_rise) * (end - start)
        count = min(min(count_within(middle), count_within(rise)), len(out) - done)
        if count == 0 or not table.is_accurate[cell]:
            break

        for entry in range((n + 1) * n):  # Horner's rule, in both variables
            total = broadcast(0.0)
            for r in range(_RISE_TERMS):
                coefficient = broadcast(terms[cell, entry, r, 0])
                for v in range(1, _VOLTAGE_TERMS):
                    coefficient = coefficient * middle + broadcast(terms[cell, entry, r, v])
                total = total * rise + coefficient
            store(entries, (entry, 0), total)
        force = start - broadcast(driving.reversal)
        store(entries, (driving_row, 0), driving.conductance * force)

        for lane in range(count):
            opened = output[n]
            if n == 1:
                opened += output[0] * only_x
                only_x = (1 + entries[0, lane]) * only_x + entries[1, lane]
            else:
                for row in range(n):
                    opened += output[row] * x[0, row]
                    moved = x[0, row] + entries[n * n + row, lane]
                    for column in range(n):
                        moved += entries[column * n + row, lane] * x[0, column]
                    x[1, row] = moved
                for row in range(n):
                    x[0, row] = x[1, row]
            sample = np.uintp(done + lane)  # unsigned, or Numba would test for a negative index
            out[sample] = opened * (entries[driving_row, lane] if driving.is_used else out[sample])
        done += count
    if n == 1:
        x[0, 0] = only_x
    keep_loops_rolled()
    return done
