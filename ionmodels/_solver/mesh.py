"""Cut a protocol into panels on which any model's state is nearly a polynomial."""

from typing import NamedTuple

import numpy as np

from .._base import Array
from .._model.protocol import TIME_TOLERANCE, Protocol, segment_at, voltage_in
from .kernels.panels import NEW_STEP, RAMP, SAME_LENGTH, TWICE_LENGTH
from .kernels.ramps import DEGREE, LONG_RULE

# Each level of refinement halves these.
_FIRST_PANEL = 4.0  # ms, after a jump or a corner; later panels double
_VOLTAGE_SPAN = 10.0  # mV within a panel
_ROUGHNESS = 0.1  # mV between a waveform and its polynomial

_WAVEFORM_PIECE = 1.0  # ms; a panel may span joined segments no longer than this


class Mesh(NamedTuple):
    bounds: Array  # (panels + 1,) in ms
    kinds: Array  # (panels,)
    lengths: Array  # (panels,) in ms
    nodes: Array  # (panels, DEGREE + 1) as fractions of the panel
    voltages: Array  # (panels, DEGREE + 1) in mV


def build_mesh(protocol: Protocol, level: int) -> Mesh:
    edges = protocol.edges
    durations, starts, ends = protocol.segments.T
    short = durations <= _WAVEFORM_PIECE + TIME_TOLERANCE
    joined = short[:-1] & short[1:] & (np.abs(starts[1:] - ends[:-1]) < 1e-9)
    corners = edges[np.r_[True, ~joined, True]]

    begin, end, finished = corners[:-1], corners[1:], []
    while len(begin):
        first, last = _segments(protocol, begin, end)
        span, roughness = _variation(protocol, begin, end)
        since_corner = begin - corners[np.searchsorted(corners, begin, side="right") - 1]
        longest = np.maximum(_FIRST_PANEL, since_corner * (1 + 1e-6))
        excess = [(end - begin) / longest, span / _VOLTAGE_SPAN, roughness / _ROUGHNESS]
        split = (np.max(excess, axis=0) * 2**level > 1) & (end - begin > 1e-3)
        finished.append(begin[~split])
        middle = np.where(first < last, edges[(first + last + 1) // 2], (begin + end) / 2)
        begin = np.c_[begin, middle][split].ravel()
        end = np.c_[middle, end][split].ravel()
    return _describe(protocol, np.r_[np.sort(np.concatenate(finished)), edges[-1]])


def _segments(protocol: Protocol, begin: Array, end: Array) -> tuple[Array, Array]:
    """The first and the last segment that each panel touches."""
    return segment_at(protocol, begin), segment_at(protocol, end - 2 * TIME_TOLERANCE)


def _node_voltages(protocol: Protocol, begin: Array, end: Array) -> Array:
    times = begin[:, None] + (end - begin)[:, None] * LONG_RULE.nodes
    last = _segments(protocol, begin, end)[1]
    return voltage_in(protocol, np.minimum(segment_at(protocol, times), last[:, None]), times)


def _variation(protocol: Protocol, begin: Array, end: Array) -> tuple[Array, Array]:
    """The voltage's range in each panel, and its distance from a polynomial."""
    voltages = _node_voltages(protocol, begin, end)
    first, last = _segments(protocol, begin, end)
    counts = last - first
    panel = np.repeat(np.arange(len(begin)), counts)
    inner = np.arange(len(panel)) + (first + 1 + counts - counts.cumsum())[panel]
    fraction = (protocol.edges[inner] - begin[panel]) / (end - begin)[panel]
    polynomial = np.zeros(len(panel))
    for coefficient in (LONG_RULE.to_powers @ voltages.T)[::-1]:
        polynomial = polynomial * fraction + coefficient[panel]
    roughness = np.zeros(len(begin))
    np.maximum.at(roughness, panel, np.abs(polynomial - protocol.segments[inner, 1]))
    return np.ptp(voltages, axis=1), roughness


def _describe(protocol: Protocol, bounds: Array) -> Mesh:
    first, last = _segments(protocol, bounds[:-1], bounds[1:])
    is_step = (first == last) & (protocol.segments[first, 1] == protocol.segments[first, 2])
    lengths = np.diff(bounds)
    growth = np.r_[0, np.where(first[1:] == last[:-1], lengths[1:] / lengths[:-1], 0)]
    kinds = np.select(
        [~is_step, np.abs(growth - 1) < 1e-9, np.abs(growth - 2) < 1e-9],
        [RAMP, SAME_LENGTH, TWICE_LENGTH],
        NEW_STEP,
    )
    nodes = np.where(is_step[:, None], np.linspace(0, 1, DEGREE + 1), LONG_RULE.nodes)
    return Mesh(bounds, kinds, lengths, nodes, _node_voltages(protocol, bounds[:-1], bounds[1:]))
