"""Run the cells of a study side by side. One that fails leaves the others alone."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import asdict
from pathlib import Path

from .._base.parallel import completed
from .._base.source import reading
from .._cli.messages import describe, printable, say
from .analysis import analyse
from .outputs import Outputs, make_outputs
from .pieces import file_checksum, key
from .results import Results
from .study_file import Cell


def run_cells(
    cells: Mapping[str, Cell], out: Path, overwrite: bool, executor: Executor | None, threads: int
) -> list[str]:
    """Write each cell's results as it finishes. Returns the names of those that failed."""
    failed, pending = [], []

    def fail(cell: Cell, *reasons: str) -> None:
        for reason in reasons:
            say(f"error: {cell.name}: {reason}")
        failed.append(cell.name)

    for folder, cell in cells.items():
        try:
            inputs = key(repr(asdict(cell)), [_checksum(path) for path in cell.sources()])
            results = Results(out / folder, inputs, overwrite)
            if results.finished():
                report = results.folder / "report.html"
                print(printable(f"{cell.name}: already finished, see {report}"))
            else:
                pending.append((cell, results))
        except (OSError, ValueError) as error:
            fail(cell, describe(error))
    tasks = [{"cell": cell, "threads": threads} for cell, _ in pending]
    for i, made in completed(_attempt, tasks, executor):
        cell, results = pending[i]
        for message in made.warnings:
            say(f"warning: {cell.name}: {message}")
        try:
            if made.files:
                results.write(made.files, whole=not made.errors)
        except OSError as error:
            made.errors.append(describe(error))
        if made.errors:
            fail(cell, *made.errors)
        else:
            print(printable(f"{cell.name}: see {results.folder / 'report.html'}"), flush=True)
    return failed


def _checksum(path: Path) -> str:
    with reading(path):  # so that a file beyond the limit is not read to its end
        return file_checksum(path)


def _attempt(cell: Cell, threads: int) -> Outputs:
    try:
        return make_outputs(analyse(cell, threads))
    except Exception as error:
        return Outputs(errors=[describe(error)])
