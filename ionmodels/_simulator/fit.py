"""A simulator's fit, and the steps that make one: check, search, and find the standard errors."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Axes, Notice, Seed, Values, checks, plots
from .._base.parallel import Threads, core_count
from .._base.vocabulary import OF_SIMULATORS
from .._method import Member, Setting, as_data
from .._method.member import commonly_fixed, starting_values
from .._search import Found, search_by_cmaes, search_from, search_globally, search_locally
from .._search.choices import Bounds, check_search, checked_bounds, checked_free
from .._search.covariance import covariance_root
from .._search.multistart import CMAES_STARTS
from .objective import SimulatorObjective
from .observations import Observations, locate
from .simulator import Simulator, run
from .sizes import sized_to_data
from .space import UNBOUNDED, Space

if TYPE_CHECKING:
    import pints

# By default. We know nothing of a simulator's optima, so it gets more starts than a channel does.
_FEWEST_STARTS = 24
_FOUND_ONCE = (
    "Only one of {} starts reached the best fit to {}, so there may be a better fit. Give a nearer "
    'first guess or narrower bounds. If the function is not smooth, try method="cmaes".'
)
_TRY_ANOTHER_GUESS = "If these data should be enough, try another first guess or more starts."
_STEPPED_BACK = (
    "The search stepped back from {} points at which the function had no result. At the first, {}. "
    "A better fit may lie among those points. If the function is not meant for such values, give "
    "bounds that exclude them. Otherwise correct the function."
)


@dataclass(frozen=True, eq=False, repr=False)
class SimulatorFit(Member[Simulator, Observations]):
    """A `Fit` of a simulator to observations."""

    _space: Space
    _doubts: tuple[Notice, ...]  # the warnings of the search

    _words = OF_SIMULATORS

    @property
    def warnings(self) -> tuple[Notice, ...]:
        if self.unidentified:
            text = f"{self._unidentified_warning()} {_TRY_ANOTHER_GUESS}"
            return Notice(text, "unidentified"), *self._doubts
        return self._doubts

    def rmse_on(self, recording: Observations | Sequence[Observations]) -> float:
        residuals = [self.predict(each) - each._values for each in as_data(recording, Observations)]
        return float(np.sqrt(np.mean(np.concatenate(residuals) ** 2)))

    def log_likelihood(self, *, noise: float | None = None) -> "pints.LogLikelihood":
        from .likelihood import LogLikelihood  # PINTS is slow to import

        noise = checks.positive("noise", self.rmse if noise is None else noise)
        return LogLikelihood(self.model, self._space, self.recordings, noise)

    def plot(self, ax: Axes | None = None) -> Axes:
        (colour,) = plots.colours([self.name])
        labels = "data", self.model.name
        for data in self.recordings:
            times, (_, words, outputs, _) = locate(data.design, data.values.shape)
            style = plots.data_style(len(data.values))
            ax = plots.traces(ax, times, data._values, outputs, labels[0], **style)
            plots.traces(ax, times, self.predict(data), outputs, labels[1], color=colour)
            labels = "", ""  # the legend needs them only once
        return plots.labelled(ax, words)

    def _predict(self, values: Values, design: object, times: ArrayLike | None) -> Array:
        if times is not None:
            raise ValueError("a simulator takes no times beside its design, so put them in that")
        return run(self.model, values, design).ravel()

    def _nudge_for(self, design: object) -> float:
        return max(super()._nudge_for(design), self._space.step)

    def _stretches(self) -> dict[str, float]:
        coordinates = self._space.coordinates
        return {name: own.stretch(self.parameters[name]) for name, own in coordinates.items()}

    def _moved(self, step: Array) -> Values:
        space = self._space
        x = space.encode(self.parameters)
        room = self._nudge_for(None)
        return space.decode(x.clip(space.lowest + room, space.highest - room) + step)

    def _samples_and_unknowns(self) -> tuple[int, int]:
        return sum(data.values.size for data in self.recordings), len(self.standard_errors)

    @classmethod
    def _refit(
        cls,
        fits: Sequence["SimulatorFit"],
        data: Sequence[Observations],
        *,
        starts: Sequence["SimulatorFit"] = (),
        also_fixed: Values | None = None,
        needs_errors: bool = True,
    ) -> "SimulatorFit":
        simulator = fits[0].model
        fixed = {**commonly_fixed(fits), **(also_fixed or {})}
        free = [name for name in simulator.parameters if name not in fixed]
        bounds = {}
        for name in free:
            lowers, uppers = zip(*(fit._bounds_of(name) for fit in fits), strict=True)
            bounds[name] = min(lowers), max(uppers)
        like = fits[0]._space
        space = Space({**like.first, **fixed}, free, bounds, like.scales, like.step)
        objective = _checked_objective(simulator, space, data, Threads(1))
        origins = [space.encode(values) for values in starting_values(fits, starts)]
        return _result(objective, search_from(objective, origins))

    def _bounds_of(self, name: str) -> tuple[float, float]:
        """A parameter's bounds. Those of a fixed one are its value."""
        return self._space.own_bounds.get(name, (self.parameters[name],) * 2)

    def _locate(self, design: object, times: ArrayLike | None) -> tuple[Array, Setting]:
        if isinstance(design, Observations):
            return locate(design.design, design.values.shape)
        return locate(design, run(self.model, self.parameters, design).shape)

    @classmethod
    def _archive(cls, fits: Sequence["SimulatorFit"], names: Sequence[str]) -> bytes:
        raise TypeError(
            f"an ensemble of the simulator {fits[0].model.name} cannot be saved, since our files "
            "hold no Python functions; keep its table, with ensemble.parameters.to_csv(path)"
        )


def fit_simulator(
    simulator: Simulator,
    observations: Observations | Sequence[Observations],
    *,
    seed: Seed = 0,
    fixed: Values | None = None,
    free: Sequence[str] | None = None,
    bounds: Bounds | None = None,
    start: Values | None = None,
    method: str = "auto",
    starts: int | None = None,
    workers: int | None = None,
) -> SimulatorFit:
    """The public `fit`, for a simulator. Its warnings stay in the result, and none is issued."""
    data = as_data(observations, Observations)
    rng = checks.generator(seed)
    check_search(method, starts)
    space = _checked_space(simulator, fixed, free, bounds, start)
    if starts is None and start is not None:
        starts = 1

    # A function need not be safe for threads, so there is one unless the user asks for more.
    with closing(Threads(1 if workers is None else core_count(workers))) as threads:
        objective = _checked_objective(simulator, space, data, threads)
        objective.check_start()
        space = sized_to_data(objective, given=checks.mapping("start", start))
        objective.use_space(space)
        if method == "cmaes":
            origins = list(islice(space.origins(rng), starts or CMAES_STARTS))
            found = search_by_cmaes(objective, origins, rng)
        elif starts == 1:
            found = search_locally(objective, space.encode(space.first))
        else:
            found = search_globally(objective, space.origins(rng), starts, fewest=_FEWEST_STARTS)
    return _result(objective, found)


def _checked_space(
    simulator: Simulator,
    fixed: Values | None,
    free: Sequence[str] | None,
    bounds: Bounds | None,
    start: Values | None,
) -> Space:
    fixed = checks.mapping("fixed", fixed)
    start = checks.mapping("start", start)
    first = dict(simulator.parameters)
    for name, value in (start | fixed).items():
        checks.one_of(f"{simulator.name} parameter", name, first)
        first[name] = checks.finite(f"parameter {name}", value)
    free = checked_free(simulator.name, first, fixed, free)
    if not free:
        raise ValueError(
            f"every parameter is fixed, so there is nothing to fit in {simulator.name}"
        )

    bounds = {**simulator.bounds, **checked_bounds(simulator.name, first, bounds)}
    for name in free:
        lower, upper = bounds.get(name, UNBOUNDED)
        if name in start and not lower <= start[name] <= upper:
            raise ValueError(f"the start is not allowed: {name} is beyond its bounds")
        first[name] = min(max(first[name], lower), upper)
    return Space(first, free, bounds)


def _checked_objective(
    simulator: Simulator, space: Space, data: Sequence[Observations], threads: Threads
) -> SimulatorObjective:
    objective = SimulatorObjective(simulator, space, data, threads)
    if objective.samples <= len(space.free):
        names = " + ".join(each.name for each in data)
        raise ValueError(
            f"{names} has too few values: {simulator.name} needs at least {len(space.free) + 1}, "
            f"one more than its free parameters, but there are {objective.samples}"
        )
    return objective


def _result(objective: SimulatorObjective, found: Found) -> SimulatorFit:
    """The fit at the point that a search found."""
    space = objective.space
    point = found.point
    values = space.decode(point.x)
    root = covariance_root(objective, point.sse, point.hessian, len(space.free))
    active = space.bounds.active(point.x)

    errors = {}
    for (name, coordinate), row in zip(space.coordinates.items(), root, strict=True):
        errors[name] = abs(float(np.linalg.norm(row)) * coordinate.stretch(values[name]))
        if side := space.vanishing_side(name, values[name], errors[name]):
            active[f"{name} at its {side} bound"] = [name]
    on_bounds = {name for held_back in active.values() for name in held_back}
    unidentified = [
        name
        for name in space.free
        if name in on_bounds or space.is_loose(name, values[name], errors[name])
    ]

    doubts = []
    if found.starts_at_best == 1 and found.starts >= _FEWEST_STARTS:
        names = " + ".join(each.name for each in objective.data)
        doubts.append(Notice(_FOUND_ONCE.format(found.starts, names), "found_once"))
    if objective.failures:
        text = _STEPPED_BACK.format(len(objective.failures), objective.failures[0])
        doubts.append(Notice(text, "not_finite"))
    return SimulatorFit(
        objective.simulator,
        tuple(objective.data),
        parameters=values,
        rmse=objective.unit * float(np.sqrt(point.sse / objective.samples)),
        standard_errors=errors,
        starts=found.starts,
        starts_at_best=found.starts_at_best,
        evaluations=objective.evaluations,
        bounds=tuple(active),
        unidentified=tuple(unidentified),
        _covariance_root=root.tolist(),
        _space=space,
        _doubts=tuple(doubts),
    )
