"""Fit the members of an ensemble, side by side."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from itertools import islice
from typing import Any

from .._base import checks, issue
from .._base.parallel import completed, core_count
from .._base.warnings import Notice
from .._fitting import Fit, FitError, fit_quietly
from .._fitting.drift import scale_labels
from .._fitting.result import Training, as_recordings
from .._model import Model, Recording
from .ensemble import Ensemble, check_size

_ONE_SCALE = Notice(
    "No member has more than one scale, so fitting scales changes nothing. For rundown from one "
    "member to the next, see measure_drift, or a study's drift.csv.",
    "one_scale",
)


def fit_ensemble(
    model: Model,
    recordings: Sequence[Training] | Mapping[str, Training],
    *,
    seed: Any = 0,
    executor: Executor | None = None,
    **options: Any,
) -> Ensemble:
    """Fit the model once to each recording.

    Parameters
    ----------
    model : Model
    recordings : sequence or mapping
        One item for each member: a Recording, or a list of them to fit together.
        A mapping also names the members.
    seed : int or sequence of int
        The result does not depend on the executor.
    executor : concurrent.futures.Executor, optional
        The default is a thread for each core.
    **options
        Passed to `fit`, such as ``fixed``, ``bounds``, ``starts`` and ``leak``.
        ``scales`` acts within each member; as a list, it has a label for every recording.

    Warns
    -----
    UserWarning
        As `fit` does, and if members repeat one protocol or differ only by rounding.
    """
    names = list(recordings) if isinstance(recordings, Mapping) else []
    items = recordings.values() if isinstance(recordings, Mapping) else recordings
    groups = [as_recordings(item) for item in ([items] if isinstance(items, Recording) else items)]
    check_size(len(groups))
    seeds = checks.generator(seed).integers(2**63, size=len(groups)).tolist()
    workers = 1 if executor else max(core_count() // len(groups), 1)
    tasks = [
        {"model": model, "recording": group, "seed": member_seed, "workers": workers, **options}
        for group, member_seed in zip(groups, seeds, strict=True)
    ]
    labels = iter(scale_labels(options.get("scales", False), sum(map(len, groups))))
    for task, group in zip(tasks, groups, strict=True):
        task["scales"] = list(islice(labels, len(group)))
    if options.get("scales", False) is not False and all(len({*t["scales"]}) == 1 for t in tasks):
        issue([_ONE_SCALE])
    with nullcontext(executor) if executor else ThreadPoolExecutor(core_count()) as runner:
        found = dict(completed(_fit_member, tasks, runner))
    fits = [replace(found[i], model=model, recordings=group) for i, group in enumerate(groups)]
    ensemble = Ensemble(fits, names)
    issue(ensemble.warnings)
    return ensemble


def _fit_member(**task: Any) -> Fit:
    try:
        # The caller has the data; they need not travel back from a worker.
        return replace(fit_quietly(**task), recordings=())
    except FitError as error:
        trained = " + ".join(recording.name for recording in task["recording"])
        raise FitError(f"{task['model'].name} on {trained}: {error}") from error
