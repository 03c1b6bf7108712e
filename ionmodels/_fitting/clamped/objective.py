"""A channel's sum of squared errors behind a clamp, over every sample.

The current is no longer proportional to the conductance, so that is searched for like any other
parameter. So are the recordings' scales. Only a leak is still solved for.

The derivatives are finite differences. LSODA's own error is not smooth in the parameters, so each
length of step has a tolerance to suit.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._base import Array, FitError, SolverError, Values
from ..._base.parallel import Threads
from ..._model import Recording
from ..._model.amplifier import noise_from_differences
from ..._search import Bound, LinearBounds, Objective, Point, inner
from ..._simulation import current_at, run_of
from ..nuisance import NuisanceTerms, without_line
from ..space import Space
from .settings import REACH, ClampSetting, with_estimates

_LARGEST_LOG = 100.0  # of a conductance or a scale; beyond this, a sum of squares could overflow
_SLIVER = 3e-4  # of a wrong model's squared error; gaining less is not worth a slow step


class _Differences(NamedTuple):
    """How the derivatives of one recording are found."""

    step: float  # in x
    tolerance: float  # of LSODA


# Forward differences are right to 1% of the current, which is enough to near the optimum. But their
# error would pass for information on a parameter that has none. So a *careful* objective takes
# central differences, at a tighter tolerance.
# A short step is needed where a sodium current escapes the clamp, since that is all or nothing.
_QUICK = _Differences(1e-3, 1e-6)
_CAREFUL = _Differences(1e-3, 1e-7)
# On a waveform, those tolerances would make LSODA stop at each corner, and take ten times as long.
_QUICK_ON_WAVEFORM = _Differences(1e-2, 1e-5)
_CAREFUL_ON_WAVEFORM = _Differences(1e-2, 1e-6)
_MANY_SEGMENTS = 1000  # make a waveform


class Unknowns(NamedTuple):
    """All that one x stands for."""

    values: Values
    settings: Sequence[ClampSetting]
    scales: Sequence[float]  # of each group of recordings; the first is 1


class Linearised(NamedTuple):
    """The residuals at one x, and their derivatives. Each list has an item for each recording."""

    residuals: Sequence[Array]
    jacobians: Sequence[Array]  # each with the shape (len(x), samples)


class ClampedObjective(Objective):
    """The objective of a fit to some recordings, of which at least one has a clamp.

    x holds the coordinates of the `Space`, and the logarithm of a free conductance. Then come the
    clamp's settings, and the logarithm of each scale but the first.
    """

    basin = 0.5

    def __init__(
        self,
        space: Space,
        recordings: Sequence[Recording],
        nuisance: NuisanceTerms,
        settings: Sequence[ClampSetting],
        threads: Threads,
    ) -> None:
        self.space = space
        self.recordings = recordings
        self.nuisance = nuisance
        self.settings = settings
        self.threads = threads
        self.samples = sum(len(recording.times) for recording in recordings)
        self.data_square = sum(
            inner(recording.current, recording.current) for recording in recordings
        )
        self._noise_square = sum(
            len(r.times) * noise_from_differences(np.diff(r.current)) ** 2 for r in recordings
        )
        self.evaluations = 0
        self.is_careful = False
        self._latest: tuple[object, Linearised] | None = None
        self._groups = nuisance.group_of_each(recordings)
        self.bounds = self._all_bounds()

    def encode(self, unknowns: Unknowns) -> Array:
        space = self.space
        x = space.encode(unknowns.values).tolist()
        if space.fixed_conductance is None:
            x.append(math.log(space.conductance(unknowns.values) or 1.0))
        x += [setting.coordinate for setting in unknowns.settings]
        x += [math.log(scale) for scale in unknowns.scales[1:]]
        return np.array(x)

    def decode(self, x: Array) -> Unknowns:
        space = self.space
        ends = len(space.names), len(space.free), len(space.free) + len(self.settings)
        own, of_conductance, of_settings, of_scales = np.split(x, ends)
        conductance = space.fixed_conductance
        if conductance is None:
            conductance = math.exp(min(of_conductance[0], _LARGEST_LOG))
        return Unknowns(
            space.decode(own, conductance),
            list(map(ClampSetting.at, self.settings, of_settings)),
            [1.0, *np.exp(of_scales.clip(-_LARGEST_LOG, _LARGEST_LOG)).tolist()],
        )

    def evaluate(self, xs: Array) -> list[Point]:
        return self.differentiate(xs, np.zeros(len(xs)))

    def differentiate(self, xs: Array, ceilings: Array) -> list[Point]:
        return list(map(self._point, xs, ceilings))

    def confirm(self, point: Point) -> Point:
        if not math.isfinite(point.sse):
            self.residuals(point.x)  # which says why
            raise FitError("the model cannot be solved behind this clamp, near any start")
        if self.space.can_vanish and point.sse > self.data_square:
            raise FitError(
                "the best fit is worse than no current at all; check the clamp, the start and the "
                "bounds, the current's sign and the reversal potential"
            )
        return point

    def resolution(self, sse: float) -> float:
        """The noise's variance, a sliver of any misfit, and what the solver's own error leaves."""
        tolerance = max(self._differences(i).tolerance for i in range(len(self.recordings)))
        misfit = max(sse - self._noise_square, 0.0)
        return sse / self.samples + _SLIVER * misfit + (10 * tolerance) ** 2 * self.data_square

    def residuals(self, x: Array) -> list[Array]:
        """The fitted current less the data, for each recording."""
        self.evaluations += 1
        unknowns = self.decode(x)
        found = [np.empty(0)] * len(self.recordings)

        def compute(part: slice) -> None:
            for i in range(len(found))[part]:
                found[i] = self._residual(i, unknowns, needs_check=True)

        self.threads.share(compute, len(found), 1, len(found))
        return found

    def linearised(self, x: Array, residuals: Sequence[Array] = ()) -> Linearised:
        """The residuals at x with their derivatives. The last are kept, for the standard errors."""
        asked = x.tobytes(), self.is_careful
        if self._latest is None or self._latest[0] != asked:
            residuals = residuals or self.residuals(x)
            self._latest = asked, Linearised(residuals, self._jacobians(x, residuals))
        return self._latest[1]

    @staticmethod
    def hessian(jacobians: Sequence[Array]) -> Array:
        """JᵀJ over all the recordings. BLAS would round differently with more threads."""
        return np.asarray(sum(np.einsum("in,jn->ij", own, own) for own in jacobians))

    def _point(self, x: Array, ceiling: float) -> Point:
        """The point at x, with derivatives if its sum of squares is below the ceiling."""
        try:
            residuals = self.residuals(x)
            sse = sum(inner(residual, residual) for residual in residuals)
            if sse >= ceiling:
                return Point(x, sse)
            _, jacobians = self.linearised(x, residuals)
        except (SolverError, ValueError):  # the second is for a clamp that would ring
            return Point(x, math.inf)
        pairs = zip(jacobians, residuals, strict=True)
        gradient = sum(np.einsum("in,n->i", jacobian, residual) for jacobian, residual in pairs)
        return Point(x, sse, 1.0, np.asarray(gradient), self.hessian(jacobians))

    def _jacobians(self, x: Array, residuals: Sequence[Array]) -> list[Array]:
        jacobians = [np.zeros((len(x), len(residual))) for residual in residuals]
        axes = np.eye(len(x))
        # The sweeps of one column come together, since they share their resting state.
        needed = [(column, i) for column in range(len(x)) for i in self._moved_by(column)]

        @cache
        def moved(column: int, step: float) -> Unknowns:
            return self.decode(x + step * axes[column])

        def compute(part: slice) -> None:
            for column, i in needed[part]:
                step = self._differences(i).step
                ahead = self._residual(i, moved(column, step), needs_check=False)
                if self.is_careful:
                    behind = self._residual(i, moved(column, -step), needs_check=False)
                    jacobians[i][column] = (ahead - behind) / (2 * step)
                else:
                    jacobians[i][column] = (ahead - residuals[i]) / step

        self.evaluations += len(x) * (2 if self.is_careful else 1)
        self.threads.share(compute, len(needed), 1, len(self.recordings))
        return jacobians

    def _differences(self, i: int) -> _Differences:
        if len(self.recordings[i].protocol.segments) > _MANY_SEGMENTS:
            return _CAREFUL_ON_WAVEFORM if self.is_careful else _QUICK_ON_WAVEFORM
        return _CAREFUL if self.is_careful else _QUICK

    def _residual(self, i: int, unknowns: Unknowns, needs_check: bool) -> Array:
        recording = self.recordings[i]
        scale = unknowns.scales[self._groups[i]]
        if clamp := recording.protocol.clamp:
            fitted = with_estimates(clamp, tuple(unknowns.settings))
            run = run_of(recording, self.space.model, unknowns.values, fitted, scale)
            run = run._replace(tolerance=self._differences(i).tolerance, needs_check=needs_check)
            current = run.current()
        else:
            current = current_at(recording, self.space.model, unknowns.values)
        residual = scale * current - recording.current
        return without_line(recording, residual) if self.nuisance.leak else residual

    def _moved_by(self, column: int) -> list[int]:
        """The recordings whose current depends on one entry of x."""
        everyone = range(len(self.recordings))
        setting = column - len(self.space.free)
        group = setting - len(self.settings) + 1
        if group > 0:
            return [i for i in everyone if self._groups[i] == group]
        if setting >= 0:
            own = self.settings[setting]
            return [i for i in everyone if own.applies_to(self.recordings[i].protocol.clamp)]
        return list(everyone)

    def _all_bounds(self) -> LinearBounds:
        space = self.space
        labels = [f"the clamp's {setting.name}" for setting in self.settings]
        names = [*space.free, *labels, *["a scale"] * max(self._groups)]
        axes = np.eye(len(names))
        padding = np.zeros(len(names) - len(space.names))
        bounds = [bound._replace(normal=np.r_[bound.normal, padding]) for bound in space.bounds]
        if space.fixed_conductance is None:
            column = len(space.names)
            lower, upper = space.conductance_bounds
            if lower > 0:
                bounds.append(Bound(names[column], "lower", axes[column], math.log(lower)))
            if upper < math.inf:
                bounds.append(Bound(names[column], "upper", -axes[column], -math.log(upper)))
        for column, label in enumerate(labels, len(space.free)):
            bounds.append(Bound(label, "lower", axes[column], -REACH))
            bounds.append(Bound(label, "upper", -axes[column], -REACH))
        return LinearBounds(names, bounds)
