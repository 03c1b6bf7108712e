"""Run the cells of a study side by side. One that fails leaves the others alone."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from pathlib import Path

from .._base import FilePath, checks, issue
from .._base.parallel import completed, core_count, processes
from .._base.warnings import redirected
from .outputs import describe, make_outputs
from .pieces import file_checksum, key
from .results import Results
from .study_file import Cell, read_study


@dataclass(frozen=True)
class CellResult:
    """What `run_study` made of one cell.

    Attributes
    ----------
    name : str
    folder : Path
        It holds the cell's tables, saved ensembles and report.
    reused : bool
        Whether an earlier run had finished the cell.
    errors : tuple of str
        Why the cell failed, if it did.
    warnings : tuple of str
        What this run warned of. Those of a reused cell are in its report.
    """

    name: str
    folder: Path
    reused: bool = False
    errors: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def report(self) -> Path:
        """The HTML report."""
        return self.folder / "report.html"


class StudyError(RuntimeError):
    """Cells of a study failed. Its ``results`` are what `run_study` would have returned."""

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

    Parameters
    ----------
    study : str or path
        A TOML study file.
    out : str or path
        The folder for the results. The same call continues with its unfinished cells.
    overwrite : bool
        Replace the results of other inputs or settings.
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
    """
    if executor is not None:
        checks.instance("executor", executor, Executor)
    if not (on_cell is None or callable(on_cell)):
        raise TypeError(f"on_cell must be a function, not {type(on_cell).__name__}")
    cells = {Path(out).expanduser() / name: cell for name, cell in read_study(study).items()}
    cores, found = core_count(workers), {}
    count = min(cores, len(cells))
    with processes(count, executor) as pool:
        for result in _run(cells, overwrite, pool, 1 if executor else cores // count):
            found[result.folder] = result
            issue(f"{result.name}: {message}" for message in result.warnings)
            if on_cell:
                on_cell(result)
    results = [found[folder] for folder in cells]
    if reasons := [f"{result.name}: {reason}" for result in results for reason in result.errors]:
        error = StudyError("\n".join(reasons))
        error.results = results
        raise error
    return results


def _run(
    cells: Mapping[Path, Cell], overwrite: bool, executor: Executor | None, threads: int
) -> Iterator[CellResult]:
    pending = []
    for folder, cell in cells.items():
        try:
            inputs = key(repr(asdict(cell)), [file_checksum(path) for path in cell.sources()])
            if (results := Results(folder, inputs, overwrite)).finished():
                yield CellResult(cell.name, folder, reused=True)
            else:
                pending.append((cell, results))
        except (OSError, ValueError) as error:
            yield CellResult(cell.name, folder, errors=(describe(error),))
    tasks = [{"cell": cell, "threads": threads} for cell, _ in pending]
    for i, made in completed(make_outputs, tasks, executor):
        cell, results = pending[i]
        try:
            with redirected(made.note):
                if made.files:
                    results.write(made.files, whole=not made.errors)
        except OSError as error:
            made.errors.append(describe(error))
        yield CellResult(cell.name, results.folder, False, tuple(made.errors), tuple(made.warnings))
