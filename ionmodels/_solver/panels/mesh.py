"""Cut a protocol into panels on which a model's state is nearly a polynomial."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._base import Array, remembered
from ..._model.protocol import TIME_TOLERANCE, Protocol
from ..kernels.collocation import DEGREE, NODES
from .nodes import NEW_STEP, RAMP

# Level 0 is for exploring. Each further level halves the span and the growth.
_SPAN = 60.0  # mV within a panel
_ROUGHNESS = 1.0  # mV between a waveform and its polynomial; a quarter of this at the next level
_GROWTH = 7.0, 1.0  # at levels 0 and 1: a panel's length over its distance from a brief event
_LONG_SEGMENT = 10.0  # ms; shorter ones may be pieces of a waveform, and share a panel
_MANY_SEGMENTS = 500  # among so many, so may those of a typical length
_JUMP = 5.0  # mV; smaller ones between short segments only make a waveform rough
_SHORTEST, _ASIDE = 10 * TIME_TOLERANCE, 1e-5  # ms, and mV

# A waveform's polynomial is fitted to its means over parts of the panel, which averages noise out.
_PARTS = (1 - np.cos(np.linspace(0, np.pi, 2 * DEGREE + 3))) / 2
_AREAS = legendre.legval(2 * _PARTS - 1, legendre.legint(np.eye(DEGREE + 1))).T / 2
_MEANS = np.diff(_AREAS, axis=0) / np.diff(_PARTS)[:, None]
_WEIGHTS = np.sqrt(np.diff(_PARTS))
_FIT = np.linalg.pinv(_MEANS * _WEIGHTS[:, None]) * _WEIGHTS
_AT_NODES = legendre.legvander(2 * NODES - 1, DEGREE) @ _FIT
_MISFIT = _MEANS @ _FIT - np.eye(len(_MEANS))


class Mesh(NamedTuple):
    """All but the bounds begin with a panel of no length at the holding potential."""

    bounds: Array  # (panels + 1,) in ms
    kinds: Array  # (1 + panels,)
    lengths: Array  # (1 + panels,) in ms
    voltages: Array  # (1 + panels, DEGREE) in mV, at the stages
    firsts: Array  # (1 + panels,) in mV, at the start


@remembered
def build_mesh(protocol: Protocol, level: int, first_panel: float, breaks: tuple = ()) -> Mesh:
    """Panels start at ``first_panel`` ms after a jump or a corner, and grow from there.

    So they do where the voltage crosses one of the ``breaks``, at which the model jumps.
    """
    durations, starts, ends = protocol.segments.T
    typical = np.median(durations) if len(durations) >= _MANY_SEGMENTS else 0.0
    long = durations > max(_LONG_SEGMENT, 2 * typical)
    is_corner = long[:-1] | long[1:] | (np.abs(starts[1:] - ends[:-1]) > _JUMP / 2**level)
    corners = protocol.edges[np.r_[True, is_corner, True]]
    corners = _with_crossings(protocol, corners, breaks) if breaks else corners
    growth = _GROWTH[1] / 2 ** (level - 1) if level else _GROWTH[0]
    waveform = _Waveform(protocol)

    # In each round a panel is cut once: where its voltage needs it, or else where its growth does.
    bounds, voltages = corners, np.empty((len(corners) - 1, len(NODES)))
    is_new, is_brief = np.ones(len(voltages), bool), np.zeros(len(voltages), bool)
    while True:
        begin, end = bounds[:-1], bounds[1:]
        lengths, cuts = end - begin, np.full(len(begin), np.nan)
        voltages[is_new], span, roughness, middle = waveform.describe(begin[is_new], end[is_new])
        varies = np.maximum(span / _SPAN, roughness * 2**level / _ROUGHNESS) * 2**level > 1
        cuts[is_new] = np.where(varies, middle, np.nan)
        is_brief[is_new] = span * 2**level > _SPAN / 4

        corner = corners[np.searchsorted(corners, begin, side="right") - 1]
        longest = np.maximum(first_panel, growth * (begin - corner))
        # A filtered jump has no corner, so panels also grow from any brief change of voltage.
        next_to = np.maximum(lengths, first_panel) * (1 + growth)
        at_zero = np.minimum.accumulate(np.where(is_brief, next_to - growth * end, np.inf))
        longest[1:] = np.minimum(longest[1:], at_zero[:-1] + growth * begin[1:])
        too_long = np.isnan(cuts) & (lengths > (1 + 1e-6) * longest)
        # Lengths in a step then differ by powers of two, so one exponential serves them all.
        cuts[too_long] = (begin + lengths / max(1 + growth, 2))[too_long]

        is_cut = (cuts > begin + _SHORTEST / 2) & (cuts < end - _SHORTEST / 2)
        if not is_cut.any():
            return _with_kinds(bounds, _kept_aside(voltages, breaks), protocol.holding)
        bounds = np.sort(np.concatenate([bounds, cuts[is_cut]]))
        parent = np.repeat(np.arange(len(begin)), 1 + is_cut)
        voltages, is_brief, is_new = voltages[parent], is_brief[parent], is_cut[parent]


def _with_crossings(protocol: Protocol, corners: Array, breaks: tuple) -> Array:
    (durations, starts, ends), found = protocol.segments.T, [corners]
    for voltage in breaks:
        i = np.flatnonzero((starts < voltage) != (ends < voltage))
        found.append(protocol.edges[i] + durations[i] * (voltage - starts[i]) / (ends - starts)[i])
        found.append(protocol.edges[1:-1][(starts[1:] < voltage) != (ends[:-1] < voltage)])
    times = np.unique(np.concatenate(found[1:]))
    after = np.searchsorted(corners, times).clip(1, len(corners) - 1)
    gaps = [times - corners[after - 1], corners[after] - times, np.diff(times, prepend=0)]
    return np.union1d(corners, times[np.min(gaps, axis=0) > _SHORTEST])


def _kept_aside(voltages: Array, breaks: tuple) -> Array:
    """A panel that ends on a break keeps to its own side of it."""
    varies = (voltages != voltages[:, :1]).any(axis=1, keepdims=True)
    for voltage in breaks:
        is_above = voltages.mean(axis=1, keepdims=True) > voltage
        aside = np.where(
            is_above, voltages.clip(voltage + _ASIDE), voltages.clip(None, voltage - _ASIDE)
        )
        voltages = np.where(varies, aside, voltages)
    return voltages


def _with_kinds(bounds: Array, voltages: Array, holding: float) -> Mesh:
    lengths, voltages = (
        np.r_[0, np.diff(bounds)],
        np.r_[np.full((1, len(NODES)), holding), voltages],
    )
    firsts, voltages = voltages[:, 0].copy(), voltages[:, 1:].copy()
    is_step = (voltages == voltages[:, :1]).all(axis=1)
    goes_on = is_step[1:-1] & (voltages[2:, 0] == voltages[1:-1, 0])
    doublings = np.log2(lengths[2:] / lengths[1:-1])
    goes_on &= (np.abs(doublings - np.rint(doublings)) < 1e-9) & (doublings > -0.5)
    kinds = np.r_[NEW_STEP, NEW_STEP, np.where(goes_on, np.rint(doublings), NEW_STEP)]
    return Mesh(bounds, np.where(is_step, kinds, RAMP).astype(np.intp), lengths, voltages, firsts)


class _Waveform:
    def __init__(self, protocol: Protocol) -> None:
        self.edges, (durations, self.starts, ends) = protocol.edges, protocol.segments.T
        self.slopes = (ends - self.starts) / durations
        self.areas = np.r_[0, np.cumsum(np.diff(self.edges) * (self.starts + ends) / 2)]
        # One more, so that a reduction can stop after the last segment.
        self.lows, self.highs = (
            np.append(f(self.starts, ends), 0) for f in (np.minimum, np.maximum)
        )

    def describe(self, begin: Array, end: Array) -> tuple[Array, Array, Array, Array]:
        """Each panel's voltages at the nodes, their span and roughness, and where to halve it."""
        first, last = self._segment(begin + TIME_TOLERANCE), self._segment(end - TIME_TOLERANCE)
        lengths, slopes = (end - begin)[:, None], self.slopes[first, None]
        elapsed = (begin - self.edges[first])[:, None] + lengths * NODES
        voltages, span = self.starts[first, None] + slopes * elapsed, np.abs(slopes * lengths)[:, 0]
        roughness, middle = np.zeros(len(begin)), (begin + end) / 2
        if (many := first < last).any():
            first, last = first[many], last[many]
            times = begin[many, None] + lengths[many] * _PARTS
            means = np.diff(self._area(times)) / np.diff(times)
            voltages[many] = np.einsum("pm,sm->ps", means, _AT_NODES)
            roughness[many] = np.abs(np.einsum("pm,sm->ps", means, _MISFIT)).max(axis=1)
            ranges = np.c_[first, last + 1].ravel()
            highest = np.maximum.reduceat(self.highs, ranges)
            span[many] = (highest - np.minimum.reduceat(self.lows, ranges))[::2]
            middle[many] = self.edges[np.clip(self._segment(middle[many]), first + 1, last)]
        return voltages, span, roughness, middle

    def _segment(self, times: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], times, side="right")

    def _area(self, times: Array) -> Array:
        segment = self._segment(times)
        elapsed = times - self.edges[segment]
        mean = self.starts[segment] + self.slopes[segment] * elapsed / 2
        return np.asarray(self.areas[segment] + mean * elapsed)
