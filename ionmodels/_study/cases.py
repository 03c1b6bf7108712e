"""The pieces of work in the study of Shuttleworth et al. They take and give plain data."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple, TypedDict

from .._base import Values
from .._fitting import ChannelEnsemble, fit_channel
from .._fitting.objective import squared_errors
from .._fitting.storage import Record, from_record, to_record
from .._io import load_model, load_protocol
from .._method import Ensemble
from .._model import Model, Recording
from .._simulation import simulate, synthesize

VALIDATION = "d0"
TRAINING = ("d1", "d2", "d3", "d4", "d5")
NOISE = 0.03  # nA
LAMBDAS = tuple(4 ** (k / 8) for k in range(-8, 9))
_MODELS = "beattie", "wang"
VARIANTS: dict[int, tuple[float | str, ...]] = {1: LAMBDAS, 2: _MODELS}
VARIANT_NAMES = {1: "lambda", 2: "model"}
_TRUTH = {1: "beattie", 2: "wang"}
_PILOT_STARTS = 6  # at each λ but 1: the neighbour's optimum, and five random ones
_STARTS = 25  # the paper's own count
_LITERAL_WARM_STARTS = 5  # and its count at each λ but 1

_model = cache(load_model)
_protocol = cache(load_protocol)
Chains = dict[str, list[Record]]  # by protocol and variant
Row = dict[str, str | float]


class Validation(TypedDict):
    """One repeat's rows of `Study.bands` and `Study.errors`."""

    bands: list[Row]
    errors: list[Row]


class Setting(NamedTuple):
    case: int
    seed: int
    noise: float
    literal: bool
    solver: str


def recording(setting: Setting, protocol: str, repeat: int) -> Recording:
    truth = _model(_TRUTH[setting.case])
    seed = _seed(setting, protocol, repeat)
    return synthesize(truth, _protocol(protocol), noise=setting.noise, seed=seed)


def ensemble(
    case: int, variant: int, data: Mapping[str, Recording], chains: Chains
) -> ChannelEnsemble:
    model = _problem(case, variant)[0]
    return Ensemble([from_record(model, [data[p]], chain[variant]) for p, chain in chains.items()])


def search_chain(setting: Setting, protocol: str, repeat: int) -> list[Record]:
    """Fit every variant to one recording, from many starts."""
    return _fit_chain(setting, recording(setting, protocol, repeat), repeat, [])


def finish_repeat(
    setting: Setting, repeat: int, found: Chains, refit: bool
) -> tuple[Chains, Validation]:
    """A repeat's fits and their validation. To ``refit`` is to start from another repeat's."""
    data = {name: recording(setting, name, repeat) for name in (VALIDATION, *found)}
    if refit:
        found = {name: _fit_chain(setting, data[name], repeat, found[name]) for name in found}
    return found, _validate(setting, repeat, data, found)


def _fit_chain(
    setting: Setting, data: Recording, repeat: int, pilot: Sequence[Record]
) -> list[Record]:
    case = setting.case
    variants = range(len(VARIANTS[case]))
    centre = LAMBDAS.index(1)
    records: dict[int, Record] = {}
    for variant in sorted(variants, key=lambda v: abs(v - centre)):
        model, fixed = _problem(case, variant)
        start = None
        starts = _STARTS
        if pilot:
            start = pilot[variant]["parameters"]
            starts = 1
        elif case == 1 and variant != centre:
            start = records[variant + (1 if variant < centre else -1)]["parameters"]
            starts = _LITERAL_WARM_STARTS if setting.literal else _PILOT_STARTS
        found = fit_channel(
            model,
            data,
            seed=(*_seed(setting, data.name, repeat), 1 + variant),
            fixed=fixed,
            start=start,
            starts=starts,
            method="cmaes" if setting.literal else "auto",
            solver=setting.solver,
            workers=1,
        )
        records[variant] = to_record(found)
    return [records[variant] for variant in variants]


def _validate(
    setting: Setting, repeat: int, data: Mapping[str, Recording], chains: Chains
) -> Validation:
    unseen = data[VALIDATION]
    bands: list[Row] = []
    errors: list[Row] = []
    truth = simulate(_model(_TRUTH[setting.case]), unseen.protocol)
    trained: dict[Model, list[tuple[Row, Values]]] = {}
    for v, variant in enumerate(VARIANTS[setting.case]):
        members = ensemble(setting.case, v, data, chains)
        row: Row = {VARIANT_NAMES[setting.case]: variant, "repeat": repeat}
        bands.append(row | members.predict(unseen).summary(unseen, truth=truth))
        rows = [(row | {"training": fit.name}, fit.parameters) for fit in members.fits]
        trained.setdefault(members.model, []).extend(rows)
    for model, rows in trained.items():
        sums = [squared_errors(r, model, [values for _, values in rows]) for r in data.values()]
        for (i, (row, _)), (j, name) in product(enumerate(rows), enumerate(data)):
            rmse = math.sqrt(sums[j][i] / len(data[name].times))
            errors.append(row | {"validation": name, "rmse": rmse})
    return {"bands": bands, "errors": errors}


def _seed(setting: Setting, protocol: str, repeat: int) -> tuple[int, ...]:
    return setting.seed, setting.case, int(protocol[1]), repeat


def _problem(case: int, variant: int) -> tuple[Model, dict[str, float]]:
    """The model to fit, and its fixed parameters."""
    if case == 2:
        return _model(_MODELS[variant]), {}
    model = _model("beattie")
    return model, {"g": LAMBDAS[variant] * model.parameters["g"]}
