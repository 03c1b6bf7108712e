"""The two ways to train a model, `fit` and `fit_ensemble`. Each takes a channel or a simulator."""

from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from itertools import islice
from typing import TypedDict, Unpack, overload

from ._base import Notice, Seed, Values, issue
from ._base.parallel import core_count
from ._base.warnings import lazily
from ._fitting import ChannelFit, fit_channel
from ._fitting.nuisance import scale_labels
from ._method import Ensemble, as_data
from ._method.member import AnyMember
from ._method.training import Task, train
from ._model import Model, Recording
from ._model.conditions import names_set, scheme_under
from ._search.choices import Bounds
from ._simulator import Observations, Simulator, SimulatorFit, check_can_be_sent, fit_simulator

# What one member is trained on.
Recordings = Recording | Sequence[Recording]
DataSets = Observations | Sequence[Observations]

_ONE_SCALE = Notice(
    "No member has more than one scale, so fitting scales changes nothing: they only compare the "
    "recordings within a member. For rundown from one member to the next, use measure_drift, or "
    "see a study's drift.csv.",
    "one_scale",
)


class Options(TypedDict, total=False):
    """The options of `fit` for any model."""

    fixed: Values | None
    free: Sequence[str] | None
    bounds: Bounds | None
    start: Values | None
    method: str
    starts: int | None
    workers: int | None


class ChannelOptions(Options, total=False):
    """The options of `fit` for a channel."""

    leak: bool
    scales: bool | Sequence[Hashable]
    fit_clamp: Sequence[str]
    solver: str


@overload
def fit(
    model: Model, recording: Recordings, *, seed: Seed = ..., **options: Unpack[ChannelOptions]
) -> ChannelFit: ...


@overload
def fit(
    model: Simulator, recording: DataSets, *, seed: Seed = ..., **options: Unpack[Options]
) -> SimulatorFit: ...


def fit(
    model: Model | Simulator,
    recording: Recordings | DataSets,
    *,
    seed: Seed = 0,
    fixed: Values | None = None,
    free: Sequence[str] | None = None,
    bounds: Bounds | None = None,
    start: Values | None = None,
    leak: bool = False,
    scales: bool | Sequence[Hashable] = False,
    method: str = "auto",
    starts: int | None = None,
    solver: str = "exact",
    workers: int | None = None,
    fit_clamp: Sequence[str] = (),
) -> ChannelFit | SimulatorFit:
    """Find the parameters with the lowest RMSE, within their bounds.

    A channel's default bounds are those of `Model.describe`. If every rate is ``A * exp(b * V)``,
    or is computed from such rates as in ``k1 * k3 / k2``, the rates are bounded too. The largest
    value of each from -120 to 60 mV must lie between 1.67e-5 and 1e3 per ms. For a protocol that
    lasts over a minute, the lower limit is one over its length instead. If the model's own
    parameters give a rate outside these limits, the limits widen to include it. They also widen for
    the values in `start` and `fixed`, but only up to 1e6 per ms.

    A channel is fitted with the reversal potential of each recording, and never with a default.

    Parameters
    ----------
    model : Model or Simulator
    recording : Recording, Observations, or a list of either
        The data. Several are fitted together, every sample with the same weight.
    seed : int or sequence of int
        Seeds the random starts.
    fixed : mapping, optional
        Parameters to fix, with their values.
    free : sequence of str, optional
        The only parameters to fit. The others keep their values in `fixed`, `start` or the model.
        By default all are fitted, with three exceptions for a channel: a parameter that is 0, has
        no bounds and would be searched on a logarithmic scale; a constant that any recording's
        protocol sets as a condition; and a drug's parameters, if no protocol sets its dose.
    bounds : mapping, optional
        The lowest and the highest value of some parameters, in place of their default bounds.
    start : mapping, optional
        The search's first starting point. Parameters that it leaves out start at their defaults.
    leak : bool
        For a channel. Also fit a leak to each recording: a line in voltage, of any slope.
    scales : bool or sequence, optional
        For a channel. To allow for rundown, fit a *scale* to each recording: a factor on the
        channels' current, which is 1 for the first recording. Or give a label for each recording.
        Recordings with the same label then share a scale, as the sweeps of one protocol should.
        `Fit.drift` has the fitted leaks and scales.
    method : {"auto", "cmaes"}
        "auto" is Levenberg-Marquardt. It needs derivatives, which are exact for a channel and are
        finite differences for a simulator. "cmaes" is CMA-ES, through PINTS.
    starts : int, optional
        How many starting points to try. The default is one if `start` is given. Otherwise "cmaes"
        tries five, and "auto" goes on until it has found the same best fit several times. The first
        point is `start` or the model's defaults, and the others are random. For a channel, "cmaes"
        does not start from the defaults.
    solver : {"exact", "lsoda"}
        For a channel. With "lsoda" and ``method="cmaes"`` this is the method of Shuttleworth et al.
    workers : int, optional
        How many threads share the work. The result does not depend on it. For a channel, the
        default is one for each core that this process may use. For a simulator it is one, since its
        function may not be safe for threads.
    fit_clamp : sequence of str
        For recordings whose protocols have a `Clamp`. The settings to fit along with the model,
        from "resistance", "offset" and "filter". Recordings that state the same value for a setting
        share one estimate of it. `Fit.clamp` has the estimates.

    Raises
    ------
    FitError
        If the search fails, or a current is zero throughout.
    SolverError
        If a simulator raises an error or returns the wrong length, or is not finite at the start.

    Warns
    -----
    IdentifiabilityWarning
        If the data leave a parameter unidentified, or cannot tell a setting of the clamp from a
        change in the channel's rates.
    UserWarning
        If a fault of a recording moves the result: an offset, a leak, capacitive spikes,
        clipping, a delay, short rests, or a wrong reversal potential, sign or unit.
        If the search had to step back from values for which a simulator gives NaN.
    """
    options = Options(
        fixed=fixed,
        free=free,
        bounds=bounds,
        start=start,
        method=method,
        starts=starts,
        workers=workers,
    )
    result: ChannelFit | SimulatorFit
    if isinstance(model, Simulator):
        _refuse_channel_options(leak, scales, solver, fit_clamp)
        result = fit_simulator(model, as_data(recording, Observations), seed=seed, **options)
    else:
        _check_channel(model)
        data = as_data(recording, Recording)
        result = fit_channel(
            model,
            data,
            seed=seed,
            leak=leak,
            scales=scales,
            solver=solver,
            fit_clamp=fit_clamp,
            **options,
        )
    issue(lazily(lambda: result.warnings))
    return result


@overload
def fit_ensemble(
    model: Model,
    recordings: Sequence[Recordings] | Mapping[str, Recordings],
    *,
    seed: Seed = ...,
    executor: Executor | None = ...,
    **options: Unpack[ChannelOptions],
) -> Ensemble[ChannelFit]: ...


@overload
def fit_ensemble(
    model: Simulator,
    recordings: Sequence[DataSets] | Mapping[str, DataSets],
    *,
    seed: Seed = ...,
    executor: Executor | None = ...,
    **options: Unpack[Options],
) -> Ensemble[SimulatorFit]: ...


def fit_ensemble(
    model: Model | Simulator,
    recordings: Sequence[Recordings | DataSets] | Mapping[str, Recordings | DataSets],
    *,
    seed: Seed = 0,
    executor: Executor | None = None,
    **options: Unpack[ChannelOptions],
) -> Ensemble[AnyMember]:
    """Fit the model once to the data of each protocol or design.

    Parameters
    ----------
    model : Model or Simulator
    recordings : sequence or mapping
        One item for each member: a Recording or Observations, or a list of them to fit together.
        A mapping also names the members.
    seed : int or sequence of int
        Seeds the random starts. The result does not depend on the executor.
    executor : concurrent.futures.Executor, optional
        For a channel, the default is a thread for each core. A simulator's members are fitted one
        after another, since its function may not be safe for threads. To use a pool of processes,
        define that function at the top level of a module.
    **options
        Passed to `fit`, such as ``fixed``, ``bounds``, ``starts`` and ``leak``.
        ``scales`` compares only the recordings within each member. If you give it as a list, give
        a label for every recording of every member. No member fits a constant that the protocol of
        any recording sets as a condition.

    Warns
    -----
    UserWarning
        As `fit` does, and if members repeat one design or differ only by rounding.
    """
    unknown = sorted(options.keys() - ChannelOptions.__optional_keys__)
    if unknown:
        known = ", ".join(sorted(ChannelOptions.__optional_keys__))
        raise TypeError(f"fit_ensemble has no option {unknown[0]!r}; choose from {known}")
    names = list(recordings) if isinstance(recordings, Mapping) else []
    items = list(recordings.values()) if isinstance(recordings, Mapping) else recordings
    if isinstance(items, Recording | Observations):
        items = [items]

    if isinstance(model, Simulator):
        fits = train(_simulator_tasks(model, items, executor, options), seed, executor)
    else:
        _check_channel(model)
        groups = [as_data(item, Recording) for item in items]
        scales = options.get("scales", False)
        labels = _labels_of_each(groups, scales)
        tasks = _channel_tasks(model, groups, labels, executor, options)
        if scales is not False and all(len(set(own)) == 1 for own in labels):
            issue([_ONE_SCALE])
        with nullcontext(executor) if executor else ThreadPoolExecutor(core_count()) as runner:
            fits = train(tasks, seed, runner)
    ensemble = Ensemble(fits, names)
    issue(ensemble.warnings)
    return ensemble


def _simulator_tasks(
    simulator: Simulator,
    items: Sequence[object],
    executor: Executor | None,
    options: ChannelOptions,
) -> list[Task]:
    _refuse_channel_options(
        options.pop("leak", False),
        options.pop("scales", False),
        options.pop("solver", "exact"),
        options.pop("fit_clamp", ()),
    )
    groups = [as_data(item, Observations) for item in items]
    check_can_be_sent(simulator, [data for group in groups for data in group], executor)
    return [Task(partial(fit_simulator, **options), simulator, group) for group in groups]  # type: ignore[misc]


def _channel_tasks(
    model: Model,
    groups: Sequence[tuple[Recording, ...]],
    labels: Sequence[Sequence[Hashable]],
    executor: Executor | None,
    options: ChannelOptions,
) -> list[Task]:
    # Any cores that the members leave idle share the work within each.
    workers = 1 if executor else max(core_count() // max(len(groups), 1), 1)
    protocols = [recording.protocol for group in groups for recording in group]
    for protocol in protocols:
        scheme_under(model, [protocol])  # which checks the conditions, before any member is fitted
    fit_member = partial(fit_channel, set_elsewhere=names_set(protocols))
    tasks = []
    for group, scales in zip(groups, labels, strict=True):
        own: ChannelOptions = {"workers": workers, **options, "scales": scales}
        tasks.append(Task(partial(fit_member, **own), model, group))
    return tasks


def _labels_of_each(groups: Sequence[Sequence[Recording]], scales: object) -> list[list[Hashable]]:
    """The option ``scales``, as labels for each member's recordings."""
    labels = iter(scale_labels(scales, sum(map(len, groups))))
    return [list(islice(labels, len(group))) for group in groups]


def _check_channel(model: object) -> None:
    if not isinstance(model, Model):
        remedy = "; wrap a function or a PINTS model in Simulator" if _is_function(model) else ""
        raise TypeError(f"model must be a Model or a Simulator, not {type(model).__name__}{remedy}")


def _is_function(model: object) -> bool:
    return callable(model) or hasattr(model, "simulate")


def _refuse_channel_options(
    leak: object, scales: object, solver: object, fit_clamp: object
) -> None:
    given = {
        "leak": bool(leak),
        "scales": scales is not False,
        "solver": solver != "exact",
        "fit_clamp": bool(fit_clamp),
    }
    for name, is_given in given.items():
        if is_given:
            raise ValueError(f"the option {name} is only for a channel, not for a Simulator")
