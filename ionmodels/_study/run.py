"""A whole study: its cells, and then their index."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from pathlib import Path

from .._base import FilePath, Notice, checks, issue
from .._base.parallel import core_count
from .cells import CellResult, Outcome, run_cells
from .errors import describe
from .lock import locked
from .plate import Plate
from .study_file import Plan, read_study


class StudyError(RuntimeError):
    """At least one cell of a study failed.

    The attribute ``results`` has the list that `run_study` would have returned.
    """

    results: Sequence[CellResult] = ()


def run_study(
    study: FilePath,
    out: FilePath,
    *,
    overwrite: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    on_cell: Callable[[CellResult], object] | None = None,
) -> list[CellResult]:
    """Fit an ensemble to each cell of a study file, and write its tables and report.

    A study with a list of cells also gets ``index.html`` and ``cells.csv``, with a row for each.

    Parameters
    ----------
    study : str or path
        A TOML study file.
    out : str or path
        The folder for the results. If a run was interrupted, the same call finishes it.
    overwrite : bool
        Replace any results in the folder that came from other inputs or settings.
    workers : int, optional
        How many local cores to use. The default is all.
    executor : concurrent.futures.Executor, optional
        Run the cells on this instead.
    on_cell : callable, optional
        Called with each cell's result as soon as there is one.

    Returns
    -------
    list of CellResult
        In the order of the file.

    Raises
    ------
    StudyError
        If any cell fails, once all the others are written.
    BlockingIOError
        If another run is writing to the folder.
    """
    if executor is not None:
        checks.instance("executor", executor, Executor)
    if not (on_cell is None or callable(on_cell)):
        raise TypeError(f"on_cell must be a function, not {type(on_cell).__name__}")
    return run_plan(read_study(study), Path(out), overwrite, workers, executor, on_cell)


def run_plan(
    plan: Plan,
    out: Path,
    overwrite: bool,
    workers: int | None,
    executor: Executor | None,
    on_cell: Callable[[CellResult], object] | None,
    on_plate: Callable[[Plate], object] = lambda _: None,
) -> list[CellResult]:
    out = out.expanduser()
    cores = core_count(workers)
    cells = {out / name: cell for name, cell in plan.cells.items()}
    found = {}
    cause = None
    with locked(out, cells):
        with closing(run_cells(cells, plan.inputs, overwrite, cores, executor)) as running:
            for outcome in running:
                found[outcome.result.folder] = outcome
                issue(text.reworded(f"{outcome.result.name}: {text}") for text in outcome.foremost)
                if on_cell:
                    on_cell(outcome.result)
        outcomes = [found[folder] for folder in cells]
        results = [outcome.result for outcome in outcomes]
        reasons = [f"{result.name}: {reason}" for result in results for reason in result.errors]
        is_plate = "" not in plan.cells
        if is_plate and any(outcome.is_refused for outcome in outcomes):
            # A new index would show the refused cells as failed, though they had finished.
            if any(outcome.summary and not outcome.result.reused for outcome in outcomes):
                text = (
                    f"the index in {out} is not written, since some cells' folders hold results "
                    "of other inputs or settings; pass --overwrite, or choose another folder"
                )
                issue([Notice(text, "folder")])
        elif is_plate and not _has_only_old_reports(outcomes):
            plate = Plate(plan, outcomes)
            try:
                plate.write(out, overwrite, plan.inputs)
            except OSError as error:
                cause = error
                reasons.append(describe(error))
            else:
                on_plate(plate)
    if reasons:
        failure = StudyError("\n".join(reasons))
        failure.results = results
        raise failure from cause
    return results


def _has_only_old_reports(outcomes: list[Outcome]) -> bool:
    """Whether every cell failed, and an earlier run's reports are there. Its index then stays."""
    has_reports = any(os.path.isfile(outcome.result.report) for outcome in outcomes)
    return has_reports and not any(outcome.summary for outcome in outcomes)
