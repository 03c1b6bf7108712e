"""One gate's open probability at every sample of a protocol."""

from functools import lru_cache
from threading import get_ident
from typing import NamedTuple

import numpy as np

from ..._base import Array
from ..._base.compiling import (
    assume_no_overlap,
    borrowed,
    inlined,
    keep_loops_rolled,
    kernel,
    macro,
)
from ..._model.protocol import TIME_TOLERANCE
from ..kernels.chain import Chain, borrowed_chain, fill_rates, fill_steady_state
from ..kernels.collocation import Collocation, borrowed_collocation, empty_collocation
from ..kernels.expm import MatrixStack, empty_stack
from ..kernels.sample_times import SampleTimes, first_sample_from
from ..kernels.simd import LANES, aligned
from ..segments import SegmentTable, borrowed_segments, segment_at
from .driving import NO_DRIVING, OhmicDriving, fill_driving
from .ramps import solve_ramp
from .sampling import Sampling
from .steps import BLOCK, SLOTS, solve_step
from .waveform_table import NO_TABLE, WaveformTable, apply_table, borrowed_table, build_table

_RAMP_TOLERANCE = 1e-8  # on the error of a collocation step, as the paper asks of LSODA
_LARGEST_CONDUCTANCE = 1e5  # µS; a tolerance that followed a larger one would be lost in rounding
# A *probe* is a short ramp that is solved to build the table of ``waveform_table.py``. Only its end
# is used, where collocation is more accurate, so its tolerance is looser by this factor.
_PROBE_LEEWAY = 10

_NO_SAMPLES = SampleTimes(0.0, 0.0, 0)
_NO_OUTPUT = np.empty(0)
_NO_STATES = np.empty((0, 0))


class TraceWorkspace(NamedTuple):
    collocation: Collocation  # for ramps. Its x[0] is the present state, on any kind of segment
    stack: MatrixStack  # for steps
    readout: Array  # (n + 1, BLOCK), for steps
    vectors: Array  # ((n + 1) * n + 1, LANES), for ramps and the waveform table


def solve_open_probability(
    out: Array,
    chain: Chain,
    sampling: Sampling,
    driving: OhmicDriving = NO_DRIVING,
    conductance: float = 0.0,
) -> bool:
    """Multiply ``out`` by a gate's open probability. False if the solver fails.

    Parameters
    ----------
    out : array, shape (sampling.samples.size,)
    chain : Chain
        A batch of one, and perhaps a second for its starting state.
    driving : OhmicDriving, optional
        If this is given, g (V - E) takes the place of what ``out`` held.
    conductance : float, optional
        About how large the current's conductance is, in µS. A large one goes with a small open
        probability, which then needs more digits.
    """
    work = _workspace(get_ident(), len(chain.output) - 1, len(chain.links))
    tolerance = _RAMP_TOLERANCE / min(max(conductance, 1.0), _LARGEST_CONDUCTANCE)

    def solve_probes(probes: SegmentTable, states: Array) -> bool:
        loose = _PROBE_LEEWAY * tolerance
        return solve_segments(
            _NO_OUTPUT, _NO_SAMPLES, probes, chain, NO_DRIVING, loose, NO_TABLE, states, work
        )

    table = NO_TABLE
    if sampling.waveform is not None:
        table = build_table(chain, sampling.waveform, solve_probes)
    return solve_segments(
        out, sampling.samples, sampling.segments, chain, driving, tolerance, table, _NO_STATES, work
    )


@lru_cache(64)
def _workspace(thread: int, n: int, transitions: int) -> TraceWorkspace:
    """Kept between calls, and apart for each thread."""
    return TraceWorkspace(
        collocation=empty_collocation(n, transitions),
        stack=empty_stack(SLOTS, n, width=0),
        readout=aligned(n + 1, BLOCK),
        vectors=aligned((n + 1) * n + 1, LANES),
    )


@kernel
def solve_segments(
    out: Array,
    samples: SampleTimes,
    segments: SegmentTable,
    chain: Chain,
    driving: OhmicDriving,
    tolerance: float,
    table: WaveformTable,
    probe_states: Array,
    work: TraceWorkspace,
) -> bool:
    """The kernel of `solve_open_probability`: from the steady state, through each segment in turn.

    It also solves the probes of a waveform table. Then ``probe_states`` has shape (segments, n),
    and each segment starts from its own row and leaves its last state there. Otherwise it is empty.
    """
    assume_no_overlap()
    out = borrowed(out)
    samples = SampleTimes(samples.start, samples.interval, samples.size, borrowed(samples.listed))
    segments = borrowed_segments(segments)
    chain = borrowed_chain(chain)
    table = borrowed_table(table)
    collocation, stack, readout, vectors = _borrowed_workspace(work)

    x = collocation.x
    rates = collocation.rates
    n = len(chain.output) - 1
    _start_in_steady_state(collocation, chain, segments.holding)

    segment_count = len(segments.edges) - 1
    is_probing = len(probe_states) > 0
    index = 0  # of the segment
    first = 0  # the segment's first sample
    while index < segment_count and (first < len(out) or is_probing):
        # The table takes as many intervals as it can. At least the last segment is left after it.
        if len(table.run_lengths) and table.run_lengths[index]:
            run = out[first : first + table.run_lengths[index]]
            starts = segments.starts[index:]
            ends = segments.ends[index:]
            done = apply_table(run, starts, ends, table, driving, x, chain.output, vectors)
            index += done
            first += done

        segment = segment_at(segments, index)
        last = len(out)
        if index + 1 < segment_count:  # a sample on a jump belongs to the segment after it
            last = first_sample_from(samples, segment.end - TIME_TOLERANCE, first)
        if driving.is_used:
            fill_driving(out, samples, first, last, segment, driving)
        if is_probing:
            for k in range(n):
                x[0, k] = probe_states[index, k]

        if segment.slope == 0:
            solve_step(out, samples, first, last, segment, chain, x, rates, stack, readout)
        elif not solve_ramp(
            out, samples, first, last, segment, chain, tolerance, collocation, vectors[0]
        ):
            return False

        if is_probing:
            for k in range(n):
                probe_states[index, k] = x[0, k]
        index += 1
        first = last
    keep_loops_rolled()
    return True


@inlined
def _start_in_steady_state(work: Collocation, chain: Chain, voltage: float) -> None:
    fill_rates(work.rates, 0, chain, len(chain.terms) - 1, voltage)
    fill_steady_state(work.x, chain.links, work.rates.values, work.factors)


@macro
def _borrowed_workspace(work: TraceWorkspace) -> TraceWorkspace:
    return TraceWorkspace(
        borrowed_collocation(work.collocation),
        MatrixStack(borrowed(work.stack.matrices), borrowed(work.stack.dmatrices)),
        borrowed(work.readout),
        borrowed(work.vectors),
    )
