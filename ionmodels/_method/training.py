"""Step 1 of the method: one fit for each design.

With the data z(d) of a design d, and the model's output y(θ; d), that design's member has

    θ̂(d) = the θ with the lowest RMSE between y(θ; d) and z(d)

Each kind of model finds that minimum through `_search/`. Here we only share out the work.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

from .._base import FitError, Seed, checks
from .._base.parallel import completed
from .._search.fit import Named
from .ensemble import check_size
from .member import AnyMember, Data


class Task(NamedTuple):
    """The work for one member, which is ``fit(model, data, seed=...)``."""

    fit: Callable[..., AnyMember]
    model: Named
    data: tuple[Data, ...]


def train(tasks: Sequence[Task], seed: Seed, executor: Executor | None) -> list[AnyMember]:
    """The members. Each has a seed of its own, so they do not depend on the executor."""
    check_size(len(tasks))
    seeds = checks.generator(seed).integers(2**63, size=len(tasks)).tolist()
    calls = [{"task": task, "seed": own} for task, own in zip(tasks, seeds, strict=True)]
    fits = dict(completed(_fit_member, calls, executor))
    return [_with_inputs(fits[i], task.model, task.data) for i, task in enumerate(tasks)]


def _fit_member(task: Task, seed: int) -> AnyMember:
    try:
        fit = task.fit(task.model, task.data, seed=seed)
    except FitError as error:
        trained = " + ".join(data.name for data in task.data)
        raise FitError(f"{task.model.name} on {trained}: {error}") from error
    # This may run in another process. The model and the data need not travel back from there.
    return _with_inputs(fit, None, ())


def _with_inputs(fit: AnyMember, model: Named | None, data: tuple[Data, ...]) -> AnyMember:
    return replace(fit, model=model, recordings=data)  # type: ignore[arg-type]
