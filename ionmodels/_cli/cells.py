"""Run the cells of a study side by side. One that fails leaves the others alone."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import asdict
from itertools import product
from pathlib import Path

from .. import _storage
from .._ensemble import distinct
from .._files import csv_text
from .._parallel import completed
from .._pieces import file_checksum, key
from .._ranking import rank_models
from . import report, tables
from .analysis import Analysis, analyse
from .messages import describe, say
from .results import Results
from .study_file import Cell, file_name


def run_cells(
    cells: Mapping[str, Cell], out: Path, overwrite: bool, executor: Executor | None, threads: int
) -> list[str]:
    """Write each cell's results as it finishes. Returns the names of those that failed."""
    failed, pending = [], []

    def fail(cell: Cell, reason: str) -> None:
        say(f"error: {cell.name}: {reason}")
        failed.append(cell.name)

    for folder, cell in cells.items():
        try:
            inputs = key(repr(asdict(cell)), [file_checksum(path) for path in cell.sources()])
            results = Results(out / folder, inputs, overwrite)
            if results.finished():
                print(f"{cell.name}: already finished, see {results.folder / 'report.html'}")
            else:
                pending.append((cell, results))
        except (OSError, ValueError) as error:
            fail(cell, describe(error))
    tasks = [{"cell": cell, "threads": threads} for cell, _ in pending]
    for i, (files, messages) in completed(_attempt, tasks, executor):
        cell, results = pending[i]
        if not files:
            fail(cell, messages[0])
            continue
        for message in messages:
            say(f"warning: {cell.name}: {message}")
        try:
            results.write(files)
        except OSError as error:
            fail(cell, describe(error))
        else:
            print(f"{cell.name}: see {results.folder / 'report.html'}", flush=True)
    return failed


def _attempt(cell: Cell, threads: int) -> tuple[dict[str, bytes], list[str]]:
    """The files and the warnings; or no files and the reason."""
    try:
        analysis = analyse(cell, threads)
        return _files(analysis), analysis.warnings
    except Exception as error:
        return {}, [describe(error)]


def _files(analysis: Analysis) -> dict[str, bytes]:
    ensembles = analysis.ensembles
    errors = {model: analysis.cross_validate(model) for model in ensembles}
    ranking = rank_models(list(ensembles.values()))
    texts = {
        "parameters.csv": csv_text(tables.parameters(ensembles)),
        "cross_validation.csv": csv_text(tables.cross_validation(errors)),
        "ranking.csv": csv_text(ranking.reset_index()),
        "report.html": "\n".join(report.page(analysis, errors, ranking)),
    }
    files = {name: text.encode() for name, text in texts.items()}

    def add(content: bytes, suffix: str, *parts: str) -> None:
        taken = [name.removesuffix(suffix).lower() for name in files]
        stem = "_".join(map(file_name, parts))
        count = distinct([*taken, stem.lower()])[-1][len(stem.lower()) :]
        files[stem + count + suffix] = content

    summaries = []
    for model, target in product(ensembles, analysis.targets):
        prediction = analysis.predict(model, target)
        add(csv_text(tables.band(prediction), "%.10g").encode(), ".csv", "band", model, target)
        summaries += [
            {"model": model, "protocol": target} | r for r in tables.band_summary(prediction)
        ]
    if summaries:
        files["bands.csv"] = csv_text(tables.frame(summaries)).encode()
    for model, ensemble in ensembles.items():
        add(_storage.pack(ensemble.fits, ensemble.names), ".npz", "ensemble", model)
        for name, fit in zip(ensemble.names, ensemble.fits, strict=True):
            add(fit._mmt().encode(), ".mmt", model, name)
    return files
