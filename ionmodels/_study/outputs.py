"""The files that hold one cell's results. One that cannot be made leaves the others alone."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from .._base.files import csv_text, encoded, file_name
from .._cli.messages import describe
from .._ensemble import storage as _storage
from .._ensemble.ranking import rank_models
from . import report, tables
from .analysis import Analysis, Prediction

_PART = 100  # bytes of each name in a file's name, which may have 255


@dataclass
class Outputs:
    files: dict[str, bytes] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    @contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.errors.append(f"cannot make {what}: {describe(error)}")

    def add(self, name: str, make: Callable[..., bytes | str], *arguments: Any) -> None:
        with self.attempt(name):
            self.files[name] = encoded(make(*arguments))

    def unused_name(self, suffix: str, *parts: str) -> str:
        taken = {name.casefold() for name in self.files}
        stem = "_".join(file_name(part, _PART) for part in parts)
        name, count = stem + suffix, 1
        while name.casefold() in taken:
            count += 1
            name = f"{stem} ({count}){suffix}"
        return name


def make_outputs(analysis: Analysis) -> Outputs:
    made, ensembles = Outputs(warnings=list(analysis.warnings)), analysis.ensembles
    made.add("parameters.csv", csv_text, tables.parameters(ensembles))
    for model, ensemble in ensembles.items():
        saved = made.unused_name(".npz", "ensemble", model)
        made.add(saved, _storage.pack, ensemble.fits, ensemble.names)
        for name, fit in zip(ensemble.names, ensemble.fits, strict=True):
            made.add(made.unused_name(".mmt", model, name), fit._mmt)

    errors, ranking = {}, None
    with made.attempt("cross_validation.csv"):
        errors = {model: analysis.cross_validate(model) for model in ensembles}
        made.add("cross_validation.csv", csv_text, tables.cross_validation(errors))
    with made.attempt("ranking.csv"):
        ranking = rank_models(list(ensembles.values()))
        made.add("ranking.csv", csv_text, ranking.reset_index())
    predictions = _add_bands(made, analysis)
    made.warnings = list(dict.fromkeys(made.warnings))
    notices = made.errors + made.warnings
    made.add("report.html", "\n".join, report.page(analysis, notices, errors, ranking, predictions))
    return made


def _add_bands(made: Outputs, analysis: Analysis) -> dict[str, dict[str, Prediction]]:
    """Returns the predictions, by model and target."""
    predictions: dict[str, dict[str, Prediction]] = {model: {} for model in analysis.ensembles}
    summaries = []
    for model, target in product(analysis.ensembles, analysis.targets):
        name = made.unused_name(".csv", "band", model, target)
        with made.attempt(name):
            predictions[model][target] = prediction = analysis.predict(model, target)
            made.warnings += prediction.warnings
            made.add(name, csv_text, tables.band(prediction), "%.10g")
            rows = tables.band_summary(prediction)
            summaries += [{"model": model, "protocol": target} | row for row in rows]
    if summaries:
        made.add("bands.csv", csv_text, tables.frame(summaries))
    return predictions
