"""The search behind a clamp: widely with the fast solver, and then downhill with the circuit."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base import Array, FitError, SolverError, Values
from ..._model import Recording
from ..._model.jumps import find_jumps
from ..._search import Found, Point, search_by_cmaes
from ..._search.levenberg_marquardt import descend
from ..._search.multistart import CMAES_STARTS, NOT_CONVERGED
from ..nuisance import objective_for
from ..objective import ChannelObjective
from ..search import search_channel, search_channel_from
from ..starts import Starts
from .guess import as_if_ideal
from .objective import ClampedObjective, Unknowns
from .settings import with_estimates

# A tolerance in noise variances, and a number of iterations. Each iteration takes a good part of a
# second, so we soon end a crawl along a valley that the data can hardly see.
_QUICKLY = (3.0, 100), (100.0, 100)
_CAREFULLY = (0.2, 20), (2.0, 20), (20.0, 40)
# A failed step costs one trace, and a timid one a whole Jacobian. So we begin boldly.
_DAMPING = 1e-7
_SPIKE = 1.5  # ms after a jump, by which the amplifier's capacitive spike has mostly passed
_FILTERS_TRIED = np.linspace(-2.1, 2.1, 15)  # coordinates: up to 8 times the stated one, either way


class _End(NamedTuple):
    """Where a descent has stopped."""

    point: Point
    has_converged: bool


def search_behind_clamp(
    objective: ClampedObjective, start: Values | None, starts: int | None, rng: np.random.Generator
) -> Found:
    """The search with derivatives. ``start`` and ``starts`` are as in `fit`."""
    first = _origin(objective, {**objective.space.first_guess, **(start or {})})
    if starts == 1 or (starts is None and start is not None):
        return Found(_finish(objective, _descend(objective, [first]), is_careful=True), 1, 1)
    guessed = _guessed_objective(objective)
    found = search_channel(guessed, start, starts, rng)
    end = _descend(objective, [_origin_from(objective, guessed, found.point), first])

    settings = objective.decode(end.point.x).settings
    if any(own.has_moved and own.name != "filter" for own in settings):
        # The guess at the voltage was poor, so the wide search may have missed the best basin.
        objective.settings = settings
        guessed = _guessed_objective(objective)
        with suppress(FitError, SolverError):  # it was only one more origin
            found = search_channel(guessed, start, starts, rng)
            origin = _origin_from(objective, guessed, found.point)
            end = _lower(end, _down_from(objective, origin, _QUICKLY))
    return found._replace(point=_finish(objective, end, is_careful=True))


def search_behind_clamp_from(
    objective: ClampedObjective,
    starts: Sequence[Values],
    is_careful: bool,
) -> Found:
    """The search from these values alone. It needs no seed."""
    origins = [_origin(objective, start) for start in starts]
    if len(starts) > 1 or objective.nuisance.groups:
        guessed = _guessed_objective(objective)
        with suppress(FitError, SolverError):  # it was only one more origin
            point = search_channel_from(guessed, starts).point
            origins.append(_origin_from(objective, guessed, point))
    return Found(_finish(objective, _descend(objective, origins), is_careful), 1, 1)


def search_behind_clamp_by_cmaes(
    objective: ClampedObjective, start: Values | None, starts: int | None, rng: np.random.Generator
) -> Found:
    """The paper's search, with the circuit throughout. It takes many minutes."""
    space = objective.space
    values = {**space.first_guess, **(start or {})}
    chosen: list[Values] = [] if start is None else [values]
    count = starts or (CMAES_STARTS if start is None else 1)
    draws = Starts(space, space.bounds.nearest(space.encode(values)), rng)
    chosen += [
        space.decode(draws.random(), space.conductance(values)) for _ in range(count - len(chosen))
    ]
    objective.is_careful = True
    return search_by_cmaes(objective, [_origin(objective, v) for v in chosen], rng)


def _guessed_objective(objective: ClampedObjective) -> ChannelObjective:
    """The fast objective, under a guess at the true voltage."""

    def guessed(recording: Recording) -> Recording:
        clamp = recording.protocol.clamp
        return (
            as_if_ideal(recording, with_estimates(clamp, tuple(objective.settings)))
            if clamp
            else recording
        )

    recordings = list(map(guessed, objective.recordings))
    fast = objective_for(objective.space, recordings, objective.nuisance, objective.threads)
    fast.is_rough = True
    return fast


def _origin(objective: ClampedObjective, values: Values, scales: Sequence[float] = ()) -> Array:
    """The nearest x to these values that is within the bounds. By default the scales are all 1."""
    scales = scales or [1.0] * (max(objective.nuisance.groups, default=0) + 1)
    return objective.bounds.nearest(objective.encode(Unknowns(values, objective.settings, scales)))


def _origin_from(objective: ClampedObjective, guessed: ChannelObjective, point: Point) -> Array:
    """The x for a point of the fast objective, with the scales that suit it."""
    values = objective.space.decode(point.x, float(point.scale))
    nuisance = objective.nuisance
    # The objective's own recordings have lost their leaks, which changes no scale.
    changes = nuisance.changes(guessed.recordings, guessed.currents(values))
    groups = nuisance.group_of_each(guessed.recordings)
    scales = {group: change.scale or 1.0 for group, change in zip(groups, changes, strict=True)}
    return _origin(objective, values, [scales[group] for group in sorted(scales)])


def _descend(objective: ClampedObjective, origins: Sequence[Array]) -> _End:
    """The end of a quick descent from the lowest of the origins."""
    x = _lowest(objective, origins)
    for column, setting in enumerate(objective.settings, len(objective.space.free)):
        if setting.name == "filter":  # the spikes have false minima in it, so we try its range
            tries = np.tile(x, (len(_FILTERS_TRIED), 1))
            tries[:, column] = _FILTERS_TRIED
            x = _lowest(objective, [x, *tries])
    end = _down_from(objective, x, _QUICKLY)
    if any(setting.name == "resistance" for setting in objective.settings):
        x = _optimum_without_spikes(objective, x)
        end = _lower(end, _down_from(objective, x, _QUICKLY))
    return end


def _finish(objective: ClampedObjective, end: _End, is_careful: bool) -> Point:
    """The optimum at the end of a quick descent, with its derivatives."""
    if is_careful and math.isfinite(end.point.sse):
        objective.is_careful = True
        end = _down_from(objective, end.point.x, _CAREFULLY)
    if math.isfinite(end.point.sse) and not end.has_converged:
        raise FitError(NOT_CONVERGED)
    return objective.confirm(end.point)


def _lowest(objective: ClampedObjective, xs: Sequence[Array]) -> Array:
    if len(xs) == 1:
        return xs[0]
    return min(objective.evaluate(np.array(xs)), key=lambda point: point.sse).x


def _lower(one: _End, other: _End) -> _End:
    return other if other.point.sse < one.point.sse else one


def _optimum_without_spikes(objective: ClampedObjective, x: Array) -> Array:
    """The end of a descent from x that leaves out the samples just after each jump.

    There the capacitive spike changes shape with the resistance, and so makes false minima in it.
    """

    def without_spikes(recording: Recording) -> Recording:
        kept = find_jumps(recording.protocol).outside(recording.times, _SPIKE)
        if kept.sum() < 2:
            return recording
        return replace(recording, times=recording.times[kept], current=recording.current[kept])

    recordings = list(map(without_spikes, objective.recordings))
    smooth = ClampedObjective(
        objective.space, recordings, objective.nuisance, objective.settings, objective.threads
    )
    point, _ = _down_from(smooth, x, _QUICKLY)
    objective.evaluations += smooth.evaluations
    return point.x


def _down_from(objective: ClampedObjective, x: Array, stages: Sequence[tuple[float, int]]) -> _End:
    """Where a descent ends, and whether it has converged to the tolerance of any stage."""
    for tolerance, iterations in stages:
        ((point, has_converged),) = descend(objective, [x], tolerance, iterations, damping=_DAMPING)
        if has_converged:
            break
        x = point.x
    return _End(point, has_converged)
