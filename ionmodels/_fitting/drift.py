"""What may change between the recordings of a fit: a linear leak, and the size of the current.

Both are linear, so they are solved for at every step and never searched for (variable projection).
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base import Array, Notice, checks, remembered
from .._base.parallel import Threads
from .._model import Recording
from .._solver.kernels.simd import LANES
from .._solver.panels import add_inner_products
from .objective import Objective, Point, inner
from .space import Space

_FLAT = 1e-3  # mV; a voltage with less RMS variation shows no slope
# A current that is itself a line must keep a trace, or its conductance would be rounding's choice.
_PROJECTED = 1 - 1e-12
_FADED = 0.25  # of the largest scale
_HAS_FADED = (
    "{} has only {:.2g} of the largest scale. Correcting for that magnifies its noise, which "
    "spoils pooled fits and bands; consider leaving it out."
)


class Change(NamedTuple):
    """A recording is ``scale * channels + leak * V + offset``."""

    scale: float = 1.0
    leak: float = 0.0
    offset: float = 0.0

    def applied(self, recording: Recording, channels: Array) -> Array:
        voltage = recording.protocol.voltage(recording.times) if self.leak else 0.0
        return np.asarray(self.scale * channels + self.leak * voltage + self.offset)

    def removed(self, recording: Recording) -> Recording:
        if self == Change():
            return recording
        leak = self.applied(recording, np.zeros(1))
        return replace(recording, current=(recording.current - leak) / self.scale)


class Freedom(NamedTuple):
    """Whether each recording has a leak, and which scale it has. Scale 0 is the model's own."""

    leak: bool = False
    groups: Sequence[int] = ()  # empty if there is only that one

    def group_of_each(self, recordings: Sequence[Recording]) -> Sequence[int]:
        return self.groups or [0] * len(recordings)

    def unknowns(self, recordings: Sequence[Recording]) -> int:
        leaks = sum(len(_lines(recording)) for recording in recordings) if self.leak else 0
        return leaks + max(self.groups, default=0)

    def changes(self, recordings: Sequence[Recording], channels: Sequence[Array]) -> list[Change]:
        """Those that best take the channels' currents to the recordings."""
        groups, sums = self.group_of_each(recordings), []
        for recording, current in zip(recordings, channels, strict=True):
            current = _projected(recording, current) if self.leak else current
            sums.append((inner(current, recording.current), inner(current, current)))
        cross, square = (np.bincount(groups, column) for column in np.transpose(sums))
        scales = np.r_[1.0, (cross.clip(0) / np.where(square, square, 1.0))[1:]][list(groups)]
        return [
            Change(scale, *(_leak(r, r.current - scale * current) if self.leak else ()))
            for r, current, scale in zip(recordings, channels, scales.tolist(), strict=True)
        ]


def checked_freedom(leak: Any, scales: Any, recordings: int) -> Freedom:
    leak, labels = checks.switch("leak", leak), scale_labels(scales, recordings)
    numbers = {label: i for i, label in enumerate(dict.fromkeys(labels))}
    return Freedom(leak, tuple(numbers[label] for label in labels) if len(numbers) > 1 else ())


def scale_labels(scales: Any, recordings: int) -> list[Hashable]:
    if isinstance(scales, bool | np.bool_):
        return list(range(recordings)) if scales else [0] * recordings
    is_list = isinstance(scales, list | tuple | range | np.ndarray)
    if not (is_list and len(scales) == recordings and all(map(np.isscalar, scales))):
        raise ValueError(
            f"scales must be True, False, or a list with a label for each of the {recordings} "
            "recordings, where those with the same label share a scale"
        )
    return list(scales)


def faded(recordings: Sequence[Recording], changes: Sequence[Change]) -> list[Notice]:
    """A warning for each recording that has lost most of its current."""
    largest = max((change.scale for change in changes), default=1.0)
    return [
        Notice(_HAS_FADED.format(recording.name, change.scale / largest), "faded")
        for recording, change in zip(recordings, changes, strict=True)
        if change.scale < _FADED * largest
    ]


def objective_for(
    space: Space, recordings: Sequence[Recording], freedom: Freedom, threads: Threads | None = None
) -> Objective:
    if freedom.leak or freedom.groups:
        return _Drifting(space, recordings, threads, freedom)
    return Objective(space, recordings, threads)


class _Drifting(Objective):
    """With a leak, its recordings are those that were given, each less its own best line."""

    def __init__(
        self, space: Space, given: Sequence[Recording], threads: Threads | None, freedom: Freedom
    ) -> None:
        self._freedom, self._groups = freedom, freedom.group_of_each(given)
        self._shapes: list[list[Recording]] = [[] for _ in given]
        if freedom.groups:
            self.hides_current = (
                f"{given[0].name} sets the conductance, and may show no current of the channels"
                + " beside its leak" * freedom.leak
            )
        if freedom.leak:
            self._shapes = [[replace(r, current=line) for line in _lines(r)] for r in given]
            given = [replace(r, current=_projected(r, r.current)) for r in given]
        super().__init__(space, given, threads)

    def use_mesh(self, level: int, xs: Array) -> None:
        super().use_mesh(level, xs)
        self._leaks = [[self._compressed(u, xs) for u in shapes] for shapes in self._shapes]

    def error_at(self, values: Mapping[str, float], solver: str = "exact") -> float:
        channels = self.currents(values, solver)
        changes, total = self._freedom.changes(self.recordings, channels), 0.0
        for recording, current, change in zip(self.recordings, channels, changes, strict=True):
            residuals = change.applied(recording, current) - recording.current
            total += inner(residuals, residuals)
        return total

    def _products(self, xs: Array, width: int) -> Array:
        """Those of each group, for the part of the current that no leak can give."""
        products = np.zeros((max(self._groups) + 1, len(xs), width + 2, width + LANES))
        for i, data, y, dy in self.nodes.currents(xs, width):
            add_inner_products(own := products[self._groups[i]], y, dy, data)
            for shape in self._leaks[i]:
                add_inner_products(with_shape := np.zeros(own.shape), y, dy, shape)
                along = with_shape[:, -1]
                own[:, :-1] -= _PROJECTED * along[:, : width + 1, None] * along[:, None]
        return products.swapaxes(0, 1)

    def _point(self, x: Array, products: Array, g: float | None, derivatives: bool) -> Point:
        point, size = super()._point(x, products[0], g, derivatives), len(x)
        if not (math.isfinite(point.sse) and np.isfinite(products).all()):
            return Point(x, math.inf, point.conductance)
        sse = point.sse
        for group in products[1:]:
            square, cross = group[-2:, -LANES].tolist()
            if square <= 0 or cross <= 0:
                continue
            best = cross / square  # the conductance of this group
            sse -= best * cross
            if derivatives:
                with_current, with_data = group[-2:, :size]
                curvature = group[:size, :size] - np.outer(with_current, with_current / square)
                point.gradient[:size] += best * (best * with_current - with_data)
                point.hessian[:size, :size] += best * best * curvature
        return point._replace(sse=max(sse, 0.0))


@remembered
def _lines(recording: Recording) -> list[Array]:
    """An orthonormal basis for the lines in voltage, at the samples."""
    voltage = recording.protocol.voltage(recording.times)
    shapes = [np.ones(len(voltage))] + [voltage - voltage.mean()] * bool(voltage.std() > _FLAT)
    return [shape / math.sqrt(inner(shape, shape)) for shape in shapes]


def _projected(recording: Recording, current: Array) -> Array:
    return current - sum(inner(line, current) * line for line in _lines(recording))


def _leak(recording: Recording, current: Array) -> tuple[float, float]:
    """The slope of the best line in voltage, and its value at 0 mV."""
    voltage, lines = recording.protocol.voltage(recording.times), _lines(recording)
    slope = inner(lines[1], current) / inner(lines[1], voltage) if len(lines) > 1 else 0.0
    return slope, float(current.mean() - slope * voltage.mean())
