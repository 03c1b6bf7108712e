"""What each command does. The docstrings are its help."""

import sys
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from .._base import checks
from .._base.files import csv_text
from .._base.parallel import core_count, local_processes
from .._fitting import estimate as _fit
from .._io.models import load_model
from .._io.traces import load_protocol, read_recording
from .._model.recording import synthesize
from .._solver.currents import REVERSAL
from .._study import tables
from .._study.pieces import key
from .._study.results import Results, write_files
from .._study.run import run_cells
from .._study.study_file import read_study, resolve_conditions
from ..paper import run_case
from .cluster import dask_cluster
from .messages import printable, say


def ensemble(study: Path, out: Path, workers: int | None, scheduler: str, overwrite: bool) -> int:
    """Fit an ensemble to each cell of a study, and write its tables and report."""
    cells = read_study(study)
    cores = core_count() if workers is None else checks.whole("workers", workers, least=1)
    processes = min(cores, len(cells))
    with _executor(processes, scheduler) as pool:
        failed = run_cells(cells, out, overwrite, pool, 1 if scheduler else cores // processes)
    if failed and len(cells) > 1:
        say(f"{len(failed)} of {len(cells)} cells failed: {', '.join(failed)}")
    return 1 if failed else 0


def paper(out: Path, workers: int | None, scheduler: str, overwrite: bool, **settings: Any) -> None:
    """Run Case I and Case II of Shuttleworth et al., and write their tables."""
    results = Results(out, key(settings), overwrite)
    if not results.finished():
        found: dict[str, bytes] = {}
        with _executor(workers, scheduler) as pool:
            for case in (1, 2):
                where = {"executor": pool, "workers": 1, "cache": out / "pieces"}
                study = run_case(case, **where, **settings)  # type: ignore[arg-type]
                named = study.tables() | {"estimates": study.estimates, "errors": study.errors}
                found |= {f"case{case}_{k}.csv": csv_text(t).encode() for k, t in named.items()}
        results.write(found)
    print(printable(f"The tables are in {out}"))


def fit(
    model: str, recordings: list[str], out: Path | None, overwrite: bool, **options: Any
) -> None:
    """Fit one parameter set to one or more recordings."""
    _check_output(out, [".csv", ".mmt"])
    search = {name: options.pop(name) for name in ("method", "starts", "seed")}
    search["fixed"] = dict(options.pop("fixed"))
    reading = resolve_conditions({k: v for k, v in options.items() if v is not None})
    found = _fit.fit(
        load_model(model), [read_recording(r, **reading) for r in recordings], **search
    )
    table = tables.frame(tables.estimates(found))
    reached = f"{found.starts_at_best} of {found.starts} starts"
    try:
        print(table.to_string(index=False, na_rep="fixed", float_format="{:.5g}".format))
        print(f"RMSE {found.rmse:.5g} nA, reached by {reached}")
    finally:  # even if nothing reads the standard output any more
        if out:
            text = found._mmt() if out.suffix.lower() == ".mmt" else csv_text(table)
            write_files(out.parent, {out.name: text.encode()}, overwrite)


def simulate(
    model: str, protocol: str, every: float, out: Path | None, overwrite: bool, **options: Any
) -> None:
    """Write a model's current under a protocol."""
    _check_output(out, [".csv"])
    options = {name: value for name, value in options.items() if value is not None}
    options = resolve_conditions(options, default=REVERSAL)
    settings = {name: options.pop(name) for name in ("reversal", "noise", "seed")}
    settings["parameters"] = dict(options.pop("parameters"))
    command = load_protocol(protocol, **options)
    times = command.times(checks.positive("--every", every))
    current = synthesize(load_model(model), command, times=times, **settings).current
    columns = {"time_ms": times, "voltage_mV": command.voltage(times), "current_nA": current}
    text = csv_text(tables.frame(columns), "%.10g")
    if out:
        write_files(out.parent, {out.name: text.encode()}, overwrite)
    else:
        sys.stdout.write(text)


def _executor(workers: int | None, scheduler: str) -> AbstractContextManager[Executor | None]:
    return dask_cluster(scheduler, say) if scheduler else local_processes(workers)


def _check_output(out: Path | None, endings: list[str]) -> None:
    if out:
        checks.one_of("ending for --out:", out.suffix.lower(), endings)
