"""Cutting a protocol into panels, on each of which a model's state is nearly a polynomial.

After a jump or a corner of the voltage, the state has a transient that fades. So panels start short
there, and grow geometrically. A panel is also halved if its voltage covers a wide range, or is far
from a polynomial. One panel may hold many short segments of a sampled waveform.

A mesh has a level. Level 0 is coarse, for exploring, and each further level is about twice as fine.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._base import Array, remembered
from ..._model import Recording
from ..._model.protocol import TIME_TOLERANCE, Protocol
from ..._model.recording import sampling_interval
from ..kernels.collocation import DEGREE, NODES

# The kinds of panel. Any other kind, from 0 up, goes on with the step of the panel before, and is
# how many times that panel's length must be doubled to give its own.
RAMP = -2  # the voltage varies
NEW_STEP = -1  # it is constant, and needs a new matrix exponential

# Limits at level 0.
_WIDEST_SPAN = 60.0  # mV within a panel; halved at each level
_ROUGHEST = 1.0  # mV between a waveform and its polynomial; quartered at each level
_SMALLEST_JUMP = 5.0  # mV between short segments; less only makes a waveform rough. Halved likewise
_BRIEF_SPAN = _WIDEST_SPAN / 4  # a panel that covers more starts a transient, as a jump does

# A panel's greatest length, over its distance from the start of a transient. With 1 + growth a
# power of two, a step's panels differ in length by powers of two, and share one exponential.
_GROWTH_AT_LEVEL_0 = 7.0
_GROWTH_AT_LEVEL_1 = 1.0  # halved at each further level

_FIRST_PANEL_SAMPLES = 32  # at most, after a jump
_LONGEST_FIRST_PANEL = 4.0  # ms, however slow the sampling is
_FIRST_PANEL_E_FOLDS = 2.0  # of the fastest rate, at level 2

_LONG_SEGMENT = 10.0  # ms; shorter ones may be pieces of a waveform, and share a panel
_MANY_SEGMENTS = 500  # among so many, so may those of up to twice the typical length
_SHORTEST_PANEL = 10 * TIME_TOLERANCE  # ms, as for a protocol's segments
_BESIDE_BREAK = 1e-5  # mV; more than the error in a break's voltage
_LENGTH_SLACK = 1e-6  # a panel that is too long by this share is so only by rounding
_WHOLE_DOUBLINGS = 1e-9  # a count of doublings this near to a whole number is one


class Mesh(NamedTuple):
    """A protocol's panels. Each has ``DEGREE + 1`` nodes, and shares the first with the one before.

    All but the bounds begin with an extra panel, of no length, at the holding potential.
    """

    bounds: Array  # (panels + 1,) in ms
    kinds: Array  # (1 + panels,): RAMP, NEW_STEP or a number of doublings
    lengths: Array  # (1 + panels,) in ms
    voltages: Array  # (1 + panels, DEGREE) in mV, at each node but the first
    firsts: Array  # (1 + panels,) in mV, at the first node


def first_panel(recording: Recording, level: int, fastest: float) -> float:
    """The length in ms of the first panel after a jump.

    From level 2 on it follows the model's fastest rate, which is per ms.
    """
    interval = sampling_interval(recording)
    longest = min(_FIRST_PANEL_SAMPLES * interval, _LONGEST_FIRST_PANEL)
    if level < 2:
        return longest
    # A transient that is over long before the next sample need not be followed.
    length = min(max(_FIRST_PANEL_E_FOLDS / fastest, interval / 2), longest / 2)
    # A power of two, so that similar rates share a mesh.
    return float(2.0 ** (math.floor(math.log2(length)) - (level - 2)))


@remembered
def build_mesh(
    protocol: Protocol, level: int, first_length: float, breaks: tuple[float, ...] = ()
) -> Mesh:
    """The mesh whose panels start at ``first_length`` ms after each jump or corner.

    So they do where the voltage crosses one of the ``breaks``, at which the model jumps.
    """
    fineness = 2**level
    growth = _GROWTH_AT_LEVEL_0 if level == 0 else _GROWTH_AT_LEVEL_1 / 2 ** (level - 1)
    corners = _corners(protocol, _SMALLEST_JUMP / fineness)
    if breaks:
        corners = _with_crossings(protocol, corners, breaks)
    command = _CommandVoltage(protocol)

    bounds = corners
    voltages = np.empty((len(corners) - 1, len(NODES)))
    is_new = np.ones(len(voltages), bool)
    is_brief = np.zeros(len(voltages), bool)
    while True:  # in each round, a panel is cut at most once
        begins = bounds[:-1]
        ends = bounds[1:]
        lengths = ends - begins
        cuts = np.full(len(begins), np.nan)

        # Halve a panel if its voltage needs that.
        shapes = command.describe(begins[is_new], ends[is_new])
        voltages[is_new] = shapes.voltages
        is_brief[is_new] = shapes.spans > _BRIEF_SPAN / fineness
        is_wide = shapes.spans > _WIDEST_SPAN / fineness
        is_rough = shapes.roughness > _ROUGHEST / fineness**2
        cuts[is_new] = np.where(is_wide | is_rough, shapes.middles, np.nan)

        # Or else cut off its start, if it is too long for a transient.
        longest = _longest_lengths(bounds, corners, is_brief, first_length, growth)
        is_too_long = np.isnan(cuts) & (lengths > (1 + _LENGTH_SLACK) * longest)
        cuts[is_too_long] = (begins + lengths / max(1 + growth, 2))[is_too_long]

        is_cut = (cuts > begins + _SHORTEST_PANEL / 2) & (cuts < ends - _SHORTEST_PANEL / 2)
        if not is_cut.any():
            return _as_mesh(bounds, _beside_breaks(voltages, breaks), protocol.holding)
        bounds = np.sort(np.concatenate([bounds, cuts[is_cut]]))
        parent = np.repeat(np.arange(len(begins)), np.where(is_cut, 2, 1))
        voltages = voltages[parent]
        is_brief = is_brief[parent]
        is_new = is_cut[parent]


def _corners(protocol: Protocol, smallest_jump: float) -> Array:
    """The times that no panel may span: the ends of long segments, and jumps."""
    durations, starts, ends = protocol.segments.T
    typical = np.median(durations) if len(durations) >= _MANY_SEGMENTS else 0.0
    is_long = durations > max(_LONG_SEGMENT, 2 * typical)
    is_jump = np.abs(starts[1:] - ends[:-1]) > smallest_jump
    return protocol.edges[np.r_[True, is_long[:-1] | is_long[1:] | is_jump, True]]


def _with_crossings(protocol: Protocol, corners: Array, breaks: tuple[float, ...]) -> Array:
    """The corners, and the times when the voltage crosses a break, unless those crowd another."""
    durations, starts, ends = protocol.segments.T
    found = []
    for voltage in breaks:
        ramps = np.flatnonzero((starts < voltage) != (ends < voltage))
        elapsed = durations[ramps] * (voltage - starts[ramps]) / (ends - starts)[ramps]
        found.append(protocol.edges[ramps] + elapsed)
        jumps_across = (starts[1:] < voltage) != (ends[:-1] < voltage)
        found.append(protocol.edges[1:-1][jumps_across])
    times = np.unique(np.concatenate(found))
    after = np.searchsorted(corners, times).clip(1, len(corners) - 1)
    gaps = [times - corners[after - 1], corners[after] - times, np.diff(times, prepend=0)]
    return np.union1d(corners, times[np.min(gaps, axis=0) > _SHORTEST_PANEL])


def _longest_lengths(
    bounds: Array, corners: Array, is_brief: Array, first_length: float, growth: float
) -> Array:
    """How long each panel may be, given the transients that start before it."""
    begins = bounds[:-1]
    ends = bounds[1:]
    last_corners = corners[np.searchsorted(corners, begins, side="right") - 1]
    longest = np.maximum(first_length, growth * (begins - last_corners))

    # A filtered jump has no corner, so panels also grow from any brief change of voltage. Each such
    # limit is a line in time with a slope of `growth`, so the lowest intercept so far decides.
    just_after = np.maximum(ends - begins, first_length) * (1 + growth)
    intercepts = np.minimum.accumulate(np.where(is_brief, just_after - growth * ends, np.inf))
    longest[1:] = np.minimum(longest[1:], intercepts[:-1] + growth * begins[1:])
    return longest


def _beside_breaks(voltages: Array, breaks: tuple[float, ...]) -> Array:
    """Move voltages, of shape (panels, nodes), so that a ramp keeps to its own side of a break."""
    varies = (voltages != voltages[:, :1]).any(axis=1, keepdims=True)
    for voltage in breaks:
        is_above = voltages.mean(axis=1, keepdims=True) > voltage
        kept_above = voltages.clip(voltage + _BESIDE_BREAK, None)
        kept_below = voltages.clip(None, voltage - _BESIDE_BREAK)
        voltages = np.where(varies, np.where(is_above, kept_above, kept_below), voltages)
    return voltages


def _as_mesh(bounds: Array, node_voltages: Array, holding: float) -> Mesh:
    """Put the holding potential's panel first, and find the kind of each."""
    lengths = np.r_[0, np.diff(bounds)]
    node_voltages = np.r_[np.full((1, len(NODES)), holding), node_voltages]
    firsts = node_voltages[:, 0].copy()
    voltages = node_voltages[:, 1:].copy()
    is_step = (voltages == voltages[:, :1]).all(axis=1)

    # From the second true panel on, each is compared with the one before.
    is_same_step = is_step[1:-1] & (voltages[2:, 0] == voltages[1:-1, 0])
    doublings = np.log2(lengths[2:] / lengths[1:-1])
    whole = np.rint(doublings)
    goes_on = is_same_step & (np.abs(doublings - whole) < _WHOLE_DOUBLINGS) & (whole >= 0)
    step_kinds = np.r_[NEW_STEP, NEW_STEP, np.where(goes_on, whole, NEW_STEP)]
    kinds = np.where(is_step, step_kinds, RAMP).astype(np.intp)
    return Mesh(bounds, kinds, lengths, voltages, firsts)


# On a panel of many segments, the voltage is replaced by a polynomial. That is fitted to its means
# over parts of the panel, which averages noise out. There are twice as many parts as coefficients,
# and their bounds, from 0 to 1, are Chebyshev points.
_PART_BOUNDS = (1 - np.cos(np.linspace(0, np.pi, 2 * (DEGREE + 1) + 1))) / 2


def _least_squares_matrices() -> tuple[Array, Array]:
    """From the means over the parts: to the polynomial at the nodes, and to its errors in them."""
    widths = np.diff(_PART_BOUNDS)
    integrals = legendre.legval(2 * _PART_BOUNDS - 1, legendre.legint(np.eye(DEGREE + 1))).T / 2
    legendre_to_means = np.diff(integrals, axis=0) / widths[:, None]
    weights = np.sqrt(widths)
    means_to_legendre = np.linalg.pinv(legendre_to_means * weights[:, None]) * weights
    to_nodes = legendre.legvander(2 * NODES - 1, DEGREE) @ means_to_legendre
    to_errors = legendre_to_means @ means_to_legendre - np.eye(len(widths))
    return to_nodes, to_errors


_MEANS_TO_NODES, _MEANS_TO_ERRORS = _least_squares_matrices()


class _Shapes(NamedTuple):
    """What the voltage does on some panels."""

    voltages: Array  # (panels, nodes) in mV
    spans: Array  # (panels,) in mV, from the lowest to the highest
    roughness: Array  # (panels,) in mV: the polynomial's largest error in the mean over a part
    middles: Array  # (panels,) in ms: where to halve it, which is on a segment's edge if it has one


class _CommandVoltage:
    """A protocol's voltage as a function of time."""

    def __init__(self, protocol: Protocol) -> None:
        durations, starts, ends = protocol.segments.T
        self._edges = protocol.edges
        self._starts = starts
        self._slopes = (ends - starts) / durations
        self._integrals = np.r_[0, np.cumsum(np.diff(self._edges) * (starts + ends) / 2)]
        # One more entry, so that a reduction can stop after the last segment.
        self._lows = np.append(np.minimum(starts, ends), 0)
        self._highs = np.append(np.maximum(starts, ends), 0)

    def describe(self, begins: Array, ends: Array) -> _Shapes:
        """The shapes of the panels between these times."""
        first = self._segment_at(begins + TIME_TOLERANCE)
        last = self._segment_at(ends - TIME_TOLERANCE)
        lengths = (ends - begins)[:, None]

        # Within one segment, the voltage is a straight line.
        slopes = self._slopes[first, None]
        elapsed = (begins - self._edges[first])[:, None] + lengths * NODES
        voltages = self._starts[first, None] + slopes * elapsed
        spans = np.abs(slopes * lengths)[:, 0]
        roughness = np.zeros(len(begins))
        middles = (begins + ends) / 2

        has_many = first < last
        if has_many.any():
            first = first[has_many]
            last = last[has_many]
            times = begins[has_many, None] + lengths[has_many] * _PART_BOUNDS
            means = np.diff(self._integral_to(times)) / np.diff(times)
            voltages[has_many] = np.einsum("pm,nm->pn", means, _MEANS_TO_NODES)
            errors = np.einsum("pm,em->pe", means, _MEANS_TO_ERRORS)
            roughness[has_many] = np.abs(errors).max(axis=1)
            # Every other reduction is over a panel, and the rest are over what lies between.
            ranges = np.c_[first, last + 1].ravel()
            highest = np.maximum.reduceat(self._highs, ranges)[::2]
            lowest = np.minimum.reduceat(self._lows, ranges)[::2]
            spans[has_many] = highest - lowest
            middle_segments = np.clip(self._segment_at(middles[has_many]), first + 1, last)
            middles[has_many] = self._edges[middle_segments]
        return _Shapes(voltages, spans, roughness, middles)

    def _segment_at(self, times: Array) -> Array:
        return np.searchsorted(self._edges[1:-1], times, side="right")

    def _integral_to(self, times: Array) -> Array:
        segment = self._segment_at(times)
        elapsed = times - self._edges[segment]
        mean = self._starts[segment] + self._slopes[segment] * elapsed / 2
        return np.asarray(self._integrals[segment] + mean * elapsed)
