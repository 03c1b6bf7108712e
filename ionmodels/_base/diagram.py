"""A model's states and transitions, drawn."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .lettering import families_for, plain
from .plots import axes
from .values import Array

# By the sign of a rate's slope. The widths differ too, for those who cannot use the colours.
_TRENDS: dict[int, tuple[str, dict[str, Any]]] = {
    1: ("rises with voltage", {"color": "#B2182B", "linewidth": 2.4}),
    -1: ("falls with voltage", {"color": "#2166AC", "linewidth": 0.9}),
    0: ("constant", {"color": "#707070", "linewidth": 0.9, "linestyle": "--"}),
}


def state_diagram(
    ax: Any,
    states: Sequence[str],
    opened: Sequence[str],
    transitions: Sequence[Sequence[str]],
    trends: Sequence[int],
    positions: Mapping[str, Any] | None,
) -> Any:
    from matplotlib.patches import Circle

    ax, families = axes(ax, aspect="equal"), families_for(states)
    at = positions or dict(zip(states, _layout(states, transitions), strict=True))
    for state in states:
        fill = "#9FDCC6" if state in opened else "#EEEEEE"
        ax.add_patch(Circle(at[state], 0.2, facecolor=fill, edgecolor="black"))
        ax.text(*at[state], plain(state, families), family=families, ha="center", va="center")
    for (source, target, rate), trend in zip(transitions, trends, strict=True):
        tail, head = np.asarray(at[source], float), np.asarray(at[target], float)
        along = (head - tail) / np.linalg.norm(head - tail)
        left = np.array([-along[1], along[0]])
        ends = head - 0.21 * along + 0.04 * left, tail + 0.21 * along + 0.04 * left
        ax.annotate("", *ends, arrowprops={"arrowstyle": "-|>", **_TRENDS[trend][1]})
        side = "left" if left[0] > 0.7 else "right" if left[0] < -0.7 else "center"
        where = (head + tail) / 2 + (0.14 if side == "center" else 0.09) * left
        ax.text(*where, plain(rate), ha=side, va="center", fontsize="small")
    for label, look in (_TRENDS[trend] for trend in _TRENDS if trend in trends):
        ax.plot([], [], label=label, **look)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, fontsize="small")
    corners = np.array([at[state] for state in states])
    low, high = corners.min(0) - 0.35, corners.max(0) + 0.35
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_axis_off()
    return ax


def _layout(states: Sequence[str], transitions: Sequence[Sequence[str]]) -> Array:
    """Each chain below the one before."""
    from scipy.sparse.csgraph import shortest_path

    adjacent = np.zeros((len(states),) * 2)
    for source, target, _ in transitions:
        adjacent[states.index(source), states.index(target)] = 1
    distances, top = shortest_path(adjacent, directed=False), 0.0
    points = np.empty((len(states), 2))
    for chain in np.unique(np.isfinite(distances), axis=0)[::-1]:
        own = _placed(distances[chain][:, chain])
        points[chain] = own + [0, top - own[:, 1].max()]
        top = points[chain, 1].min() - 0.7
    return points


def _placed(distances: Array) -> Array:
    """Classical scaling of a graph's distances, with neighbours one unit apart."""
    count, squared = len(distances), distances**2
    if count == 2:
        return np.array([[0.5, 0], [-0.5, 0]])
    centre = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centre @ squared @ centre)
    points = (vectors * np.sqrt(values.clip(0)))[:, :-3:-1]
    gaps = np.linalg.norm(points[:, None] - points, axis=2) + np.eye(count) * 1e9
    if gaps.min() < 0.5:  # two states would overlap: use a circle
        angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
        return np.c_[np.cos(angles), np.sin(angles)] / (2 * np.sin(angles[1] / 2))
    return np.asarray(points / gaps.min())
