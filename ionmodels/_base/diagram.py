"""A model's state diagram: a circle for each state, and an arrow for each transition.

An arrow's *trend* is 1 if its rate rises with voltage, -1 if it falls, and 0 if it is constant.
Lengths are in the units of the axes, in which the closest states lie 1 apart.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .lettering import families_for, plain
from .plots import axes
from .values import Array, Axes

Positions = Mapping[str, Sequence[float] | Array]  # the (x, y) of each state


class _Trend(NamedTuple):
    label: str
    style: dict[str, Any]  # Matplotlib's keywords


# The widths differ too, for those who cannot use the colours.
_TRENDS = {
    1: _Trend("rises with voltage", {"color": "#B2182B", "linewidth": 2.4}),
    -1: _Trend("falls with voltage", {"color": "#2166AC", "linewidth": 0.9}),
    0: _Trend("constant", {"color": "#707070", "linewidth": 0.9, "linestyle": "--"}),
}
_OPEN_COLOUR = "#9FDCC6"
_CLOSED_COLOUR = "#EEEEEE"

_RADIUS = 0.2  # of a state's circle
_ARROW_CLEARANCE = 0.21  # from a state's centre, so that an arrow just misses its circle
_ARROW_OFFSET = 0.04  # to the left of the line between two states, which parts a pair of arrows
_CENTRED_LABEL_OFFSET = 0.14  # from that line to the middle of a label above or below it
_SIDE_LABEL_OFFSET = 0.09  # from that line to the near end of a label beside it
_STEEP = 0.7  # the sine of about 45°; a steeper arrow has its label beside it
_MARGIN = 0.35  # from the outermost states' centres to the edge
_CHAIN_GAP = 0.7  # from the lowest state of one chain to the highest of the next
_CLOSEST = 0.5  # two states overlap if the scaling in `_chain_layout` puts them closer than this


def state_diagram(
    ax: Axes | None,
    states: Sequence[str],
    opened: Sequence[str],
    transitions: Sequence[Sequence[str]],
    trends: Sequence[int],
    positions: Positions | None,
) -> Axes:
    """Draw the diagram, with the ``opened`` states in colour, and return its axes.

    Each transition is a source, a target and a label, and has one of the ``trends``.
    """
    from matplotlib.patches import Circle

    drawn: Axes = axes(ax, aspect="equal")
    families = families_for(states)
    if not positions:
        positions = dict(zip(states, _layout(states, transitions), strict=True))
    for state in states:
        x, y = positions[state]
        fill = _OPEN_COLOUR if state in opened else _CLOSED_COLOUR
        drawn.add_patch(Circle((x, y), _RADIUS, facecolor=fill, edgecolor="black"))
        drawn.text(x, y, plain(state, families), family=families, ha="center", va="center")
    for (source, target, label), trend in zip(transitions, trends, strict=True):
        tail = np.asarray(positions[source], float)
        head = np.asarray(positions[target], float)
        _draw_arrow(drawn, tail, head, label, _TRENDS[trend])
    _draw_legend(drawn, trends)

    centres = np.array([positions[state] for state in states])
    left, bottom = centres.min(axis=0) - _MARGIN
    right, top = centres.max(axis=0) + _MARGIN
    drawn.set(xlim=(left, right), ylim=(bottom, top))
    drawn.set_axis_off()
    return drawn


def _draw_arrow(ax: Axes, tail: Array, head: Array, label: str, trend: _Trend) -> None:
    """Draw an arrow between two states' centres, with its label on its left."""
    along = (head - tail) / np.linalg.norm(head - tail)
    leftward = np.array([-along[1], along[0]])
    start = tail + _ARROW_CLEARANCE * along + _ARROW_OFFSET * leftward
    end = head - _ARROW_CLEARANCE * along + _ARROW_OFFSET * leftward
    ax.annotate("", end, start, arrowprops={"arrowstyle": "-|>", **trend.style})

    if abs(leftward[0]) > _STEEP:
        alignment = "left" if leftward[0] > 0 else "right"
        offset = _SIDE_LABEL_OFFSET
    else:
        alignment = "center"
        offset = _CENTRED_LABEL_OFFSET
    x, y = (head + tail) / 2 + offset * leftward
    ax.text(x, y, plain(label), ha=alignment, va="center", fontsize="small")


def _draw_legend(ax: Axes, trends: Sequence[int]) -> None:
    """Explain the trends that occur, below the diagram."""
    for sign, trend in _TRENDS.items():
        if sign in trends:
            ax.plot([], [], label=trend.label, **trend.style)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, fontsize="small")


def _layout(states: Sequence[str], transitions: Sequence[Sequence[str]]) -> Array:
    """The position of each state, with the shape (states, 2). Each chain lies below the last."""
    from scipy.sparse.csgraph import shortest_path

    adjacent = np.zeros((len(states), len(states)))
    for source, target, _ in transitions:
        adjacent[states.index(source), states.index(target)] = 1
    distances = shortest_path(adjacent, directed=False)  # infinite between chains
    chains = np.unique(np.isfinite(distances), axis=0)[::-1]  # as masks, in order of first mention

    points = np.empty((len(states), 2))
    top = 0.0
    for in_chain in chains:
        own = _chain_layout(distances[in_chain][:, in_chain])
        points[in_chain] = own + [0, top - own[:, 1].max()]
        top = points[in_chain, 1].min() - _CHAIN_GAP
    return points


def _chain_layout(distances: Array) -> Array:
    """The positions of a chain's n states, from how many transitions lie between each pair.

    The shapes are (n, 2) and (n, n). The method is classical multidimensional scaling: Torgerson
    (1952), doi:10.1007/BF02288916. If that would make two states overlap, they all go on a circle.
    """
    count = len(distances)
    if count == 2:
        return np.array([[0.5, 0], [-0.5, 0]])
    centring = np.eye(count) - 1 / count
    eigenvalues, eigenvectors = np.linalg.eigh(-centring @ distances**2 @ centring)
    points = (eigenvectors * np.sqrt(eigenvalues.clip(0)))[:, [-1, -2]]  # for the two largest
    gaps = np.linalg.norm(points[:, None] - points, axis=2)
    np.fill_diagonal(gaps, np.inf)
    if gaps.min() < _CLOSEST:
        angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
        chord = 2 * np.sin(angles[1] / 2)
        return np.c_[np.cos(angles), np.sin(angles)] / chord
    return np.asarray(points / gaps.min())
