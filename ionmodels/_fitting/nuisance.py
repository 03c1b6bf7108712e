"""What may change between the recordings of a fit: a linear leak, and the size of the current.

A recording is then fitted by ``scale * channels + leak * V + offset``. That is linear in the three
nuisance terms, so they are solved for at every x and never searched for. This is the variable
projection of Golub and Pereyra (1973), doi:10.1137/0710036.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base import Array, Notice, Values, checks, remembered
from .._base.parallel import Threads
from .._model import Recording
from .._model.recording import as_read
from .._search import Point, inner
from .._solver.kernels.simd import LANES
from .._solver.panels import add_inner_products
from .objective import ChannelObjective
from .space import Space

_FLAT = 1e-3  # mV; a voltage with less RMS variation shows no slope
# The share of a current's leak-like part that is projected out. A current that is itself a line
# must keep a trace, or its conductance would be rounding's choice.
_PROJECTED = 1 - 1e-12
_FADED = 0.25  # of the largest scale; correcting for less would quadruple the noise
_HAS_FADED = (
    "{} has only {:.2g} of the largest conductance of any recording. Scaling it back up also "
    "magnifies its noise, which spoils the pooled fit and the calibrated band. Consider leaving "
    "this recording out."
)


class Change(NamedTuple):
    """The values of the nuisance terms for one recording."""

    scale: float = 1.0
    leak: float = 0.0  # µS
    offset: float = 0.0  # nA, at 0 mV

    def applied(self, recording: Recording, channels: Array) -> Array:
        """What the recording would show of this current of the channels."""
        voltage = recording.protocol.voltage(recording.times) if self.leak else 0.0
        return np.asarray(self.scale * channels + self.leak * voltage + self.offset)

    def removed(self, recording: Recording) -> Recording:
        """The recording less its leak, and divided by its scale."""
        if self == Change():
            return recording
        leak = self.applied(recording, np.zeros(1))
        corrected = replace(recording, current=(recording.current - leak) / self.scale)
        if recording.protocol.clamp is None:
            return corrected
        # It was the whole current that moved the voltage.
        seen = as_read(recording)
        return replace(corrected, _as_read=seen._replace(scale=seen.scale * self.scale))


class NuisanceTerms(NamedTuple):
    """Which terms a fit has. Recordings in one group share a scale, and that of group 0 is 1."""

    leak: bool = False
    groups: Sequence[int] = ()  # of each recording; empty if all are in group 0

    def group_of_each(self, recordings: Sequence[Recording]) -> Sequence[int]:
        return self.groups or [0] * len(recordings)

    def unknowns(self, recordings: Sequence[Recording]) -> int:
        """How many numbers the terms add to the fit."""
        leaks = sum(len(_leak_basis(recording)) for recording in recordings) if self.leak else 0
        return leaks + max(self.groups, default=0)

    def changes(self, recordings: Sequence[Recording], channels: Sequence[Array]) -> list[Change]:
        """The values that best take the channels' currents to the recordings."""
        groups = self.group_of_each(recordings)
        cross = np.zeros(max(groups) + 1)
        square = np.zeros(max(groups) + 1)
        for group, recording, current in zip(groups, recordings, channels, strict=True):
            if self.leak:
                current = without_line(recording, current)
            cross[group] += inner(current, recording.current)
            square[group] += inner(current, current)
        scales = cross.clip(0) / np.where(square, square, 1.0)
        scales[0] = 1.0
        return self.with_scales(recordings, channels, [float(scales[group]) for group in groups])

    def with_scales(
        self, recordings: Sequence[Recording], channels: Sequence[Array], scales: Sequence[float]
    ) -> list[Change]:
        """As `changes`, given the scale of each recording."""
        changes = []
        for scale, recording, current in zip(scales, recordings, channels, strict=True):
            if self.leak:
                changes.append(
                    Change(scale, *_line(recording, recording.current - scale * current))
                )
            else:
                changes.append(Change(scale))
        return changes


NO_NUISANCE = NuisanceTerms()


def checked_nuisance(leak: object, scales: object, recordings: int) -> NuisanceTerms:
    """The terms for the options ``leak`` and ``scales`` of `fit`."""
    has_leak = checks.switch("leak", leak)
    labels = scale_labels(scales, recordings)
    numbers = {label: i for i, label in enumerate(dict.fromkeys(labels))}
    groups = tuple(numbers[label] for label in labels) if len(numbers) > 1 else ()
    return NuisanceTerms(has_leak, groups)


def scale_labels(scales: object, recordings: int) -> list[Hashable]:
    """The option ``scales`` as a label for each recording."""
    if isinstance(scales, bool | np.bool_):
        return list(range(recordings)) if scales else [0] * recordings
    if isinstance(scales, list | tuple | range | np.ndarray):
        labels: list[Hashable] = list(scales)
        if len(labels) == recordings and all(map(np.isscalar, labels)):
            return labels
    raise ValueError(
        f"scales must be True, False, or a list with a label for each of the {recordings} "
        "recordings, where those with the same label share a scale"
    )


def faded(recordings: Sequence[Recording], changes: Sequence[Change]) -> list[Notice]:
    """A warning for each recording that has lost most of its current."""
    largest = max((change.scale for change in changes), default=1.0)
    return [
        Notice(_HAS_FADED.format(recording.name, change.scale / largest), "faded")
        for recording, change in zip(recordings, changes, strict=True)
        if change.scale < _FADED * largest
    ]


def objective_for(
    space: Space,
    recordings: Sequence[Recording],
    nuisance: NuisanceTerms,
    threads: Threads | None = None,
) -> ChannelObjective:
    """The objective of a fit with these terms."""
    if nuisance == NO_NUISANCE:
        return ChannelObjective(space, recordings, threads)
    return _ProjectedObjective(space, recordings, nuisance, threads)


class _ProjectedObjective(ChannelObjective):
    """The sum of squares at the best values of the nuisance terms.

    With a leak, both the data and the current lose whatever a line in voltage could give. With
    scales, each group has its own inner products, and its own best conductance.
    """

    def __init__(
        self,
        space: Space,
        recordings: Sequence[Recording],
        nuisance: NuisanceTerms,
        threads: Threads | None,
    ) -> None:
        self._nuisance = nuisance
        self._groups = nuisance.group_of_each(recordings)
        if nuisance.groups:
            first = recordings[0].name
            self.hides_current = (
                f"{first} sets the conductance, since it comes first, and may show no current of "
                "the channels"
            )
            if nuisance.leak:
                self.hides_current += " beside its leak"
        # Each line is held as a recording, so that it can be compressed as the data are.
        self._lines: list[list[Recording]] = [[] for _ in recordings]
        if nuisance.leak:
            self._lines = [
                [replace(r, current=line) for line in _leak_basis(r)] for r in recordings
            ]
            recordings = [replace(r, current=without_line(r, r.current)) for r in recordings]
        super().__init__(space, recordings, threads)

    def use_mesh(self, level: int, xs: Array) -> None:
        super().use_mesh(level, xs)
        self._compressed_lines = [
            [self._compressed(line, xs) for line in own] for own in self._lines
        ]

    def sse_for(self, values: Values, solver: str = "exact") -> float:
        channels = self.currents(values, solver)
        changes = self._nuisance.changes(self.recordings, channels)
        total = 0.0
        for recording, current, change in zip(self.recordings, channels, changes, strict=True):
            residuals = change.applied(recording, current) - recording.current
            total += inner(residuals, residuals)
        return total

    def _products(self, xs: Array, width: int) -> Array:
        """The inner products for each row of ``xs``, with a further axis for the groups."""
        products = np.zeros((max(self._groups) + 1, len(xs), width + 2, width + LANES))
        for i, data, current, jacobian in self.nodes.at(xs, width):
            own = products[self._groups[i]]
            add_inner_products(own, current, jacobian, data)
            # Projecting a unit vector q out of a and b takes (a·q)(b·q) from a·b.
            for line in self._compressed_lines[i]:
                with_line = np.zeros(own.shape)
                add_inner_products(with_line, current, jacobian, line)
                along = with_line[:, -1]
                own[:, :-1] -= _PROJECTED * along[:, : width + 1, None] * along[:, None]
        return products.swapaxes(0, 1)

    def _point(self, x: Array, products: Array, g: float | None, derivatives: bool) -> Point:
        """The point of group 0, with what each other group gains at its own best conductance."""
        point = super()._point(x, products[0], g, derivatives)
        if not (math.isfinite(point.sse) and np.isfinite(products).all()):
            return Point(x, math.inf, point.scale)
        size = len(x)
        sse = point.sse
        for group in products[1:]:
            square, cross = group[-2:, -LANES].tolist()
            if square <= 0 or cross <= 0:
                continue
            best = cross / square
            sse -= best * cross
            if derivatives:
                with_current, with_data = group[-2:, :size]
                curvature = group[:size, :size] - np.outer(with_current, with_current / square)
                point.gradient[:size] += best * (best * with_current - with_data)
                point.hessian[:size, :size] += best * best * curvature
        return point._replace(sse=max(sse, 0.0))


@remembered
def _leak_basis(recording: Recording) -> list[Array]:
    """An orthonormal basis for the lines in voltage, at the samples: a constant, and any slope."""
    voltage = recording.protocol.voltage(recording.times)
    shapes = [np.ones(len(voltage))]
    if voltage.std() > _FLAT:
        shapes.append(voltage - voltage.mean())
    return [shape / math.sqrt(inner(shape, shape)) for shape in shapes]


def without_line(recording: Recording, current: Array) -> Array:
    """A current less its best line in voltage."""
    return current - sum(inner(line, current) * line for line in _leak_basis(recording))


def _line(recording: Recording, current: Array) -> tuple[float, float]:
    """The slope of a current's best line in voltage, and that line's value at 0 mV."""
    voltage = recording.protocol.voltage(recording.times)
    _, *sloping = _leak_basis(recording)
    slope = inner(sloping[0], current) / inner(sloping[0], voltage) if sloping else 0.0
    return slope, float(current.mean() - slope * voltage.mean())
