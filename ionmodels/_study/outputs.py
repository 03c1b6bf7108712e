"""The files that hold one cell's results. One that cannot be made leaves the others alone."""

from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from itertools import product
from operator import attrgetter
from typing import Any

from .._base import display, plots
from .._base.files import csv_text, file_name, unused
from .._base.warnings import redirected
from .._ensemble import Drift, Ensemble, measure_drift, rank_models, storage
from .._ensemble.pooling import corrected_data
from .._fitting import FitError
from .._fitting.result import Fit, exported
from .._model import Recording
from .._model.scheme import SolverError
from . import figures
from .analysis import fit_cell, predict, without_leak
from .study_file import Cell

_PART = 100  # bytes of each name in a file's name, which may have 255


@dataclass
class Outputs:
    files: dict[str, bytes | str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def note(self, messages: Any) -> None:
        self.warnings = list(dict.fromkeys([*self.warnings, *map(str, messages)]))

    @contextmanager
    def making(self, suffix: str, *parts: str) -> Iterator[str]:
        """A file's name that is free. An error in the block is noted, and goes no further."""
        taken = {name.casefold() for name in self.files}
        stem = "_".join(file_name(part, _PART) for part in parts)
        name = unused(stem, lambda candidate: (candidate + suffix).casefold() in taken) + suffix
        try:
            yield name
        except Exception as error:
            self.errors.append(f"cannot make {name}: {describe(error)}")


def make_outputs(cell: Cell, threads: int) -> Outputs:
    made = Outputs()
    try:
        with redirected(made.note):
            _add_files(made, cell, *fit_cell(cell, threads))
    except Exception as error:
        return Outputs(errors=[describe(error)])
    return made


def estimates(fit: Fit) -> list[dict[str, Any]]:
    return [
        {
            "parameter": name,
            "estimate": value,
            "standard_error": fit.standard_errors.get(name, float("nan")),
            "unit": fit.model.units[name].replace("µ", "u"),
            "unidentified": name in fit.unidentified,
        }
        for name, value in fit.parameters.items()
    ]


def changes(fit: Fit) -> list[dict[str, Any]]:
    columns = "recording", "scale", "leak_uS", "offset_nA"
    return [dict(zip(columns, row, strict=True)) for row in fit.drift.itertuples()]


def describe(error: Exception) -> str:
    """An error in one line."""
    if isinstance(error, BrokenExecutor):
        return "a worker was killed; the same command continues from what has finished"
    if isinstance(error, MemoryError):
        return "there is not enough memory for this run"
    expected = isinstance(error, ValueError | TypeError | OSError | RuntimeError | ImportError)
    text = " ".join(str(error).split())
    return text if expected and text else f"{type(error).__name__}: {text}"


def _of_each(ensembles: dict[str, Ensemble], find: Callable[[Ensemble], Any]) -> tuple[dict, dict]:
    """What is found for each model, and why it failed for the others."""
    found, failures = {}, {}
    for model, ensemble in ensembles.items():
        try:
            with redirected():  # the report has their warnings beside them
                found[model] = find(ensemble)
        except (FitError, SolverError, ValueError) as error:
            failures[model] = describe(error)
    return found, failures


def _add_joint_fits(made: Outputs, ensembles: dict[str, Ensemble]) -> dict[str, dict]:
    """Each model's pooled fit and drift, for the report. A cell stands without either."""
    pooled, no_pooled = _of_each(ensembles, attrgetter("pooled"))
    drifts, no_drift = _of_each(ensembles, measure_drift)
    kinds = {"as recorded": pooled, "with drift": {m: drift.fit for m, drift in drifts.items()}}
    tables = {
        "pooled": [
            {"model": model, "fit": kind} | row
            for kind, fits in kinds.items()
            for model, fit in fits.items()
            for row in estimates(fit)
        ],
        "drift": [{"model": m} | row for m, drift in drifts.items() for row in _drift_rows(drift)],
    }
    for stem in filter(tables.get, tables):
        with made.making(".csv", stem) as name:
            made.files[name] = csv_text(tables[stem])
    return {"pooled": pooled, "no_pooled": no_pooled, "drifts": drifts, "no_drift": no_drift}


def _drift_rows(drift: Drift) -> list[dict[str, Any]]:
    whole = {name: getattr(drift, name) for name in ("explained", "change", "p_value", "falls")}
    return [row | whole for row in changes(drift.fit)]


def _add_files(made: Outputs, cell: Cell, ensembles: dict[str, Ensemble], targets: dict) -> None:
    files, rows, errors, ranking, predictions = made.files, [], {}, (), []
    for model, ensemble in ensembles.items():
        with made.making(".npz", "ensemble", model) as name:
            files[name] = storage.pack(ensemble.fits, ensemble.names)
        for member, fit in zip(ensemble.names, ensemble.fits, strict=True):
            rows += [{"model": model, "training": member} | row for row in estimates(fit)]
            with made.making(".mmt", model, member) as name:
                files[name] = exported(fit)
    with made.making(".csv", "parameters") as name:
        files[name] = csv_text(rows)
    joint_fits = _add_joint_fits(made, ensembles)

    @cache
    def seen_by(model: str, target: str) -> Any:
        return without_leak(ensembles[model], targets[target]) if cell.fit_leak else targets[target]

    with made.making(".csv", "cross_validation") as name:
        for model, ensemble in ensembles.items():
            unseen = [seen_by(model, k) for k in targets if isinstance(targets[k], Recording)]
            errors[model] = ensemble.cross_validate([*corrected_data(ensemble.fits), *unseen])
        files[name] = csv_text(
            {"model": model, "training": training, "validation": validation, "rmse_nA": rmse}
            for model, table in errors.items()
            for (training, validation), rmse in table.stack().items()
        )
    with made.making(".csv", "ranking") as name:
        ranking = rank_models(list(ensembles.values()))
        files[name] = csv_text(ranking.reset_index())
    for model, target in product(ensembles, targets):
        with made.making(".csv", "band", model, target) as name:
            found = predict(ensembles[model], seen_by(model, target), cell.coverage, model, target)
            predictions.append(found)
            files[name] = csv_text(found.columns(), "%.10g")
    if predictions:
        with made.making(".csv", "bands") as name:
            files[name] = csv_text(row for found in predictions for row in found.summaries())
    with made.making(".html", "report") as name:
        files[name] = display.render(
            "report.html",
            cell=cell,
            version=version("ionmodels"),
            notices=made.errors + made.warnings,
            ensembles=ensembles,
            **joint_fits,
            ranking=ranking,
            errors=errors,
            predictions=predictions,
            figures=figures,
            colours=plots.colours,
        )
