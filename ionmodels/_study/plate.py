"""The index of a study of many cells: a page and a table, with a row for each."""

import json
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from .._analysis.findings import TIE
from .._base import display, frame
from .._base.files import Inputs, checksum, csv_text, write_atomically
from .cells import Outcome
from .report.paths import Redactor
from .report.wording import counted, figure
from .results import write_files
from .study_file import Cell, Plan
from .summary import Estimate

PAGE = "index.html"
_TABLE = "cells.csv"
_MANIFEST = ".ionmodels-index.json"


class Entry:
    """One cell, as the index shows it."""

    def __init__(self, outcome: Outcome, plan: Plan) -> None:
        self.name = outcome.result.name
        self.folder = outcome.result.folder.name
        self.summary = outcome.summary
        cell = plan.cells.get(self.folder)
        files = [Path(file) for file, _ in cell.named_files()] if isinstance(cell, Cell) else []
        redact = Redactor(plan.folder, [*files, outcome.result.folder])
        self.errors = [redact(error) for error in outcome.result.errors]
        self.warnings = [redact(warning) for warning in self.summary.get("warnings", ())]

    @property
    def state(self) -> str:
        return "failed" if self.errors else "warned" if self.summary["row"]["warnings"] else "ok"

    @property
    def link(self) -> str:
        return f"{quote(self.folder)}/report.html"

    @property
    def row(self) -> dict[str, object]:
        return dict(self.summary.get("row", {}))

    @property
    def parameters(self) -> dict[tuple[str, str], Estimate]:
        return {(p["model"], p["parameter"]): p for p in self.summary.get("parameters", ())}


class Variation(NamedTuple):
    """Standard deviations of one parameter, over the cells that identify it."""

    unit: str
    cells: int
    mean: float
    between_cells: float | None  # of the fits to all of a cell's recordings
    between_protocols: float | None  # of a cell's members, as an RMS over the cells


class Plate:
    """The cells of a study, and what they show together."""

    def __init__(self, plan: Plan, outcomes: Sequence[Outcome]) -> None:
        self.name = plan.name
        self.entries = [Entry(outcome, plan) for outcome in outcomes]
        self.finished = [entry for entry in self.entries if not entry.errors]
        winners = Counter(entry.row["best_model"] for entry in self.finished)
        self.winners = dict(winners.most_common())
        self.variation = _variation(self.finished)

    def sentences(self) -> Iterator[str]:
        states = Counter(entry.state for entry in self.entries)
        warned = f", {states['warned']} of them with warnings" if states["warned"] else ""
        failed = f", and {states['failed']} failed" if states["failed"] else ""
        cells = counted(len(self.entries), "cell")
        yield f"{len(self.finished)} of {cells} finished{warned}{failed}."
        if not self.finished:
            return
        wins = (f"{model} in {counted(count, 'cell')}" for model, count in self.winners.items())
        if len({model for model, _ in self.variation}) > 1:
            yield f"The best model is {', and '.join(wins)}."
        if ties := sum(bool(entry.row["tied_with"]) for entry in self.finished):
            yield (
                f"In {counted(ties, 'cell')}, several models predict equally well, within "
                f"{TIE:.0%}. The simplest of them then counts as best."
            )
        disagree = sum(bool(entry.row["protocols_disagree"]) for entry in self.finished)
        yield f"The protocols disagree by more than noise explains in {counted(disagree, 'cell')}."
        yield from self._heartbeats()
        best = next(iter(self.winners))
        pairs = [v[3:] for (model, _), v in self.variation.items() if model == best]
        if ratios := [cells / protocols for cells, protocols in pairs if cells and protocols]:
            typical = figure(float(np.median(ratios)))
            count = sum(ratio > 1 for ratio in ratios)
            verb = "varies" if count == 1 else "vary"
            yield (
                f"{count} of {counted(len(ratios), 'parameter')} of "
                f"{best} {verb} more between cells than between one cell's protocols. "
                f"For the median parameter, the standard deviation between cells is {typical} "
                "times that between protocols."
            )

    def _heartbeats(self) -> Iterator[str]:
        rows = [entry.summary["row"] for entry in self.finished if "outcome" in entry.row]
        durations = [ms for row in rows if (ms := row["apd90_ms"]) is not None]
        if durations:
            least, greatest = min(durations), max(durations)
            yield (
                "In the heart cell, the action potential's duration (APD90) runs from "
                f"{least:.0f} to {greatest:.0f} ms."
            )
        if len(durations) < len(rows):
            yield f"The beats are not normal for {counted(len(rows) - len(durations), 'cell')}."
        if len(rows) > 1 and any(row["capacitance_matched"] for row in rows):
            yield (
                "No capacitance was given, so each cell's current is scaled to carry the same "
                "charge. APD90 then compares only the cells' kinetics, and hides any difference in "
                "the size of their currents. To compare the sizes too, set one capacitance in the "
                "study's table heart."
            )

    def headings(self, keys: Sequence[tuple[str, str]]) -> list[str]:
        """The parameters' headings, with their models if the cells do not agree on the best."""
        headings = []
        for model, parameter in keys:
            name = f"{model} {parameter}" if len(self.winners) > 1 else parameter
            unit = self.variation[model, parameter].unit
            headings.append(f"{name} ({unit})" if unit else name)
        return headings

    def write(self, folder: Path, overwrite: bool, inputs: Inputs) -> None:
        """Write the page and the table, in place of the last run's unless those were changed."""
        page = display.render("index.html", plate=self, figure=figure, version=version("ionmodels"))
        files = {PAGE: page, _TABLE: self._table()}
        listed = {}
        failures = []
        with suppress(OSError, ValueError, LookupError, TypeError):
            listed = dict(json.loads((folder / _MANIFEST).read_bytes())["files"])
        for name, content in files.items():
            try:
                path = folder / name
                is_ours = os.path.isfile(path) and checksum(path.read_bytes()) == listed.get(name)
                write_files(folder, {name: content}, overwrite or is_ours, inputs)
                listed[name] = checksum(content)
                write_atomically(folder / _MANIFEST, json.dumps({"version": 1, "files": listed}))
            except OSError as error:
                failures.append(str(error))
        if failures:
            raise OSError("; ".join(failures))

    def _table(self) -> str:
        rows = []
        for entry in self.entries:
            row: dict[str, object] = {
                "cell": entry.name,
                "state": entry.state,
                "reason": "; ".join(entry.errors),
                "report": f"{entry.folder}/report.html" if entry.summary else "",
                **entry.row,
            }
            loose = (
                ".".join(key) for key, own in entry.parameters.items() if not own["identified"]
            )
            row["unidentified"] = ", ".join(loose)
            for (model, name), own in entry.parameters.items():
                row |= {f"{model}.{name}": own["estimate"], f"{model}.{name}.sd": own["deviation"]}
            rows.append(row)
        table = frame(rows)  # the columns of the fullest row come first
        return csv_text(table[list(dict.fromkeys([*max(rows, key=len), *table]))], "%.10g")


def _variation(entries: Sequence[Entry]) -> dict[tuple[str, str], Variation]:
    gathered = defaultdict(list)
    found = {}
    for entry in entries:
        for key, own in entry.parameters.items():
            gathered[key].append(own)
    for key, every in gathered.items():
        estimates = [own["estimate"] for own in every if own["identified"]]
        squares = [own["deviation"] ** 2 for own in every if own["deviation"] is not None]
        found[key] = Variation(
            every[0]["unit"],
            len(estimates),
            float(np.mean(estimates or [own["estimate"] for own in every])),
            float(np.std(estimates, ddof=1)) if len(estimates) > 1 else None,
            float(np.sqrt(np.mean(squares))) if squares else None,
        )
    return found
