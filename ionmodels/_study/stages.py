"""The order of work in the study of Shuttleworth et al.: search, then refit and validate."""

from collections.abc import Sequence
from itertools import islice, product
from typing import NamedTuple

from .._base import checks
from .._simulation import SOLVERS
from .cases import NOISE, TRAINING, Chains, Setting, Validation, finish_repeat, search_chain
from .checkpoints import Runner


class Options(NamedTuple):
    seed: int
    repeats: int
    protocols: Sequence[str]
    literal: bool
    solver: str
    noise: float = NOISE


def run_cases(
    cases: Sequence[int], options: Options, runner: Runner
) -> list[tuple[Setting, list[Chains], list[Validation]]]:
    """Each case's fits and validation, by repeat. They share each stage, so no worker idles."""
    settings = [_checked(case, options) for case in cases]
    protocols = list(options.protocols)
    repeats = checks.whole("repeats", options.repeats, least=1)
    numerals = " and ".join("I" * setting.case for setting in settings)
    title = f"Cases {numerals}" if len(cases) > 1 else f"Case {numerals}"
    searched = range(repeats if options.literal else 1)
    # The longest tasks go first: those of Case II in the search, and of Case I after it.
    tasks: list[dict[str, object]] = [
        {"setting": setting, "protocol": name, "repeat": i}
        for setting, i, name in product(settings[::-1], searched, protocols)
    ]
    found = iter(runner.run(search_chain, tasks, f"{title} search"))
    chains = {s: [{p: next(found) for p in protocols} for _ in searched] for s in settings[::-1]}
    tasks = [
        {
            "setting": s,
            "repeat": i,
            "found": chains[s][i if i in searched else 0],
            "refit": i not in searched,
        }
        for s, i in product(settings, range(repeats))
    ]
    finished = iter(runner.run(finish_repeat, tasks, f"{title} repeats"))
    by_case = {setting: list(islice(finished, repeats)) for setting in settings}
    return [
        (s, [fits for fits, _ in done], [rows for _, rows in done]) for s, done in by_case.items()
    ]


def _checked(case: int, options: Options) -> Setting:
    seed, _, protocols, literal, solver, noise = options
    checks.one_of("case", str(case), ["1", "2"])
    checks.one_of("solver", solver, SOLVERS)
    if solver == "lsoda" and not literal:
        raise ValueError("the lsoda solver gives no derivatives, so it needs literal")
    for name in protocols:
        checks.one_of("training protocol", name, TRAINING)
    if not len(set(protocols)) == len(protocols) > 1:
        raise ValueError(f"protocols must be two or more different ones, not {list(protocols)}")
    seed = checks.whole("seed", seed)
    noise = checks.not_negative("noise", noise)
    return Setting(int(case), seed, noise, bool(literal), solver)
