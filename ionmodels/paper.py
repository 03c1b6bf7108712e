"""The two synthetic studies of Shuttleworth et al. (2024)."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

from ._base import DataFrame, FilePath, checks, frame
from ._base.parallel import processes
from ._fitting import ChannelEnsemble
from ._model import Recording
from ._study import cases
from ._study.checkpoints import Runner
from ._study.stages import Options, run_cases

__all__ = ["Study", "run_case"]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The result of `run_case`.

    The first column of each table is the variant: ``lambda`` in Case I, ``model`` in Case II.
    """

    _setting: cases.Setting
    _chains: list[cases.Chains]  # by repeat
    _validation: list[cases.Validation]  # by repeat

    @property
    def estimates(self) -> DataFrame:
        """A row for each fit, with its protocol, repeat, rmse, starts and parameters."""
        case = self._setting.case
        kept = ("rmse", "starts", "starts_at_best", "evaluations")
        return _by_variant(
            {cases.VARIANT_NAMES[case]: variant, "protocol": name, "repeat": repeat}
            | {key: fit[key] for key in kept}
            | fit["parameters"]
            for repeat, chains in enumerate(self._chains)
            for name, chain in chains.items()
            for variant, fit in zip(cases.VARIANTS[case], chain, strict=True)
        )

    @property
    def bands(self) -> DataFrame:
        """The spread on d0, with a row for each ``repeat``.

        The columns are those of `Band.summary`. The coverage is that of the noise-free truth.
        """
        return _by_variant(row for repeat in self._validation for row in repeat["bands"])

    @property
    def errors(self) -> DataFrame:
        """The ``rmse`` for each ``repeat``, ``training`` and ``validation`` protocol."""
        return _by_variant(row for repeat in self._validation for row in repeat["errors"])

    def recording(self, protocol: str, repeat: int = 0) -> Recording:
        """The synthetic data for one of "d0" to "d5"."""
        checks.one_of("protocol", protocol, [cases.VALIDATION, *cases.TRAINING])
        if checks.whole("repeat", repeat) >= len(self._chains):
            raise ValueError(f"repeat must be below {len(self._chains)}, not {repeat}")
        return cases.recording(self._setting, protocol, repeat)

    def ensemble(self, variant: float | str, repeat: int = 0) -> ChannelEnsemble:
        """The ensemble for a model's name, or for a value of λ to two decimals."""
        case = self._setting.case
        labels = [_label(known) for known in cases.VARIANTS[case]]
        checks.one_of(cases.VARIANT_NAMES[case], _label(variant), labels)
        data = {name: self.recording(name, repeat) for name in self._chains[0]}
        return cases.ensemble(case, labels.index(_label(variant)), data, self._chains[repeat])

    def tables(self) -> dict[str, DataFrame]:
        """The mean and sd over repeats, laid out as the paper's tables are.

        The table "parameters" has the estimates, and the table "band" describes the spread on d0.

        As in the paper, λ is rounded to two decimals, coverage is in percent, and the parameters of
        Case I are given at five values of λ.
        """
        variant = cases.VARIANT_NAMES[self._setting.case]
        estimates = self.estimates
        names = list(estimates.loc[:, "evaluations":].columns[1:])
        if self._setting.case == 1:
            estimates = estimates[estimates[variant].isin(cases.LAMBDAS[::4])]
            names.remove("g")
        bands = self.bands.drop(columns="repeat")
        bands["coverage"] *= 100
        long = {
            "parameters": estimates.melt([variant, "protocol"], names, "parameter").dropna(),
            "band": bands.melt(variant, var_name="quantity"),
        }
        return {name: _over_repeats(table) for name, table in long.items()}

    def __repr__(self) -> str:
        case = "I" * self._setting.case
        protocols = ", ".join(self._chains[0])
        return f"<Study of Case {case}: {protocols}; {len(self._chains)} repeats>"


def run_case(
    case: int,
    *,
    seed: int = 0,
    repeats: int = 10,
    protocols: Sequence[str] = cases.TRAINING,
    noise: float = cases.NOISE,
    literal: bool = False,
    solver: str = "exact",
    executor: Executor | None = None,
    workers: int | None = None,
    cache: FilePath | None = None,
    progress: bool = True,
) -> Study:
    """Run one of the two cases. The defaults are the paper's full scale.

    Parameters
    ----------
    case : {1, 2}
        Case I fits the Beattie model to its own data, with the conductance fixed at 17
        multiples λ of the truth. Case II fits Beattie and Wang to Wang data.
    seed : int
        Seeds the noise and the starts. The result does not depend on the workers.
    repeats : int
        How many noisy data sets.
    protocols : sequence of str
        Two or more of "d1" to "d5".
    noise : float
        The standard deviation in nA.
    literal : bool
        Search as the paper did, with CMA-ES from 25 starts for every fit, or from 5 where λ is
        not 1. Otherwise only the first repeat gets a full search, and the other repeats start
        from its best fits.
    solver : {"exact", "lsoda"}
        For the fits. "lsoda" needs ``literal=True``.
    executor : concurrent.futures.Executor, optional
        The default is `workers` local processes.
    workers : int, optional
        The default is one for each core.
    cache : path, optional
        A folder in which finished pieces are saved, and from which valid ones are reused.
    progress : bool
        Show progress bars.
    """
    options = Options(seed, repeats, protocols, literal, solver, noise)
    with processes(workers, executor) as pool:
        runner = Runner(pool, None if cache is None else Path(cache).expanduser(), progress)
        return Study(*run_cases([case], options, runner)[0])


def _by_variant(rows: Iterable[cases.Row]) -> DataFrame:
    table = frame(rows)
    return table.sort_values(table.columns[0], kind="stable", ignore_index=True)


def _label(variant: float | str) -> str:
    return variant if isinstance(variant, str) else f"{round(variant, 2):g}"


def _over_repeats(long: DataFrame) -> DataFrame:
    keys = list(long.columns[:-1])
    table = long.groupby(keys, sort=False)["value"].agg(mean="mean", sd="std").reset_index()
    return table.sort_values(keys[0], kind="stable", ignore_index=True).round({"lambda": 2})
