"""The few corners of a curve that straight lines can join, and stay close to it."""

import numpy as np

from .._base import Array


def main_corners(times: Array, values: Array, tolerance: float) -> Array:
    """The indices of some points, such that the lines between them are within ``tolerance`` of all.

    The times must not fall. The method is that of Douglas and Peucker (1973),
    doi:10.3138/FM57-6770-U75U-7727: draw one line, cut it at the point that is farthest from it,
    and do the same with each part.
    """
    is_kept = np.zeros(len(times), bool)
    is_kept[[0, -1]] = True
    parts = [(0, len(times) - 1)]
    while parts:
        first, last = parts.pop()
        if last - first < 2 or times[first] == times[last]:
            continue
        slope = (values[last] - values[first]) / (times[last] - times[first])
        line = values[first] + slope * (times[first:last] - times[first])
        distances = np.abs(values[first:last] - line)
        farthest = first + int(distances.argmax())
        if distances.max() > tolerance:
            is_kept[farthest] = True
            parts += [(first, farthest), (farthest, last)]
    return np.flatnonzero(is_kept)
