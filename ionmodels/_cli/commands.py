"""What each command does. The docstrings are its help."""

import sys
import threading
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from itertools import starmap
from pathlib import Path
from typing import Any

from .. import _fitting
from .._base import checks, frame
from .._base.files import csv_text
from .._base.parallel import processes
from .._base.source import DATA
from .._base.warnings import redirected
from .._fitting.result import exported
from .._io import load_model, load_protocol, read_sweeps
from .._io.inspection import inspect_file
from .._solver import synthesize
from .._study.cells import CellResult
from .._study.checkpoints import Runner, key
from .._study.outputs import changes, estimates
from .._study.plate import PAGE, Plate
from .._study.results import Results, write_files
from .._study.run import StudyError, run_plan
from .._study.stages import Options, run_cases
from .._study.study_file import read_study, resolve_conditions
from ..paper import Study
from .cluster import dask_cluster
from .pictures import fit_picture, picture

_PICTURES = [".png", ".svg", ".pdf"]


def example(folder: Path, overwrite: bool) -> None:
    """Write a small study that runs as it is."""
    texts = {path.name: path.read_text("utf-8") for path in (DATA / "example").iterdir()}
    for seed, protocol in enumerate(map(load_protocol, ["d0", "d2", "d3", "d4"])):
        times = protocol.times(0.5)
        data = synthesize(load_model("wang"), protocol, noise=0.03, seed=seed, times=times)
        columns = {"Time (s)": times / 1000, "Current (pA)": (data.current * 1000).round(1)}
        texts[f"{protocol.name}.csv"] = csv_text(columns, "%.10g")
    write_files(folder, texts, overwrite)
    _tell(f"Now run: ionmodels ensemble {folder / 'study.toml'} --out {folder / 'results'}")


def inspect(file: str, out: Path, overwrite: bool, **options: Any) -> None:
    """Say what is understood of a recording or a protocol, and draw it."""
    ending = _ending(out, _PICTURES)
    found = inspect_file(file, **{k: value for k, value in options.items() if value is not None})
    for line in found.lines:
        _tell(line)
    if ending:
        write_files(out.parent, {out.name: picture(found.panels, ending[1:])}, overwrite)


def model(model: str, current: str | None) -> None:
    """Show a model's equations, its parameters and their bounds, and what an import assumed."""
    with redirected():  # the notes have it
        chosen = load_model(model, current=current)
    reversal = "" if chosen.reversal is None else f", with E = {chosen.reversal:.6g} mV"
    _tell(f"{chosen.name}: {chosen.current or 'open in ' + ', '.join(chosen.open)}{reversal}")
    lines = [f"{source} -> {target}: {rate}" for source, target, rate in chosen.transitions]
    for gate, parts in chosen.gates.items():
        lines += [f"{key} of {gate}: {text}" for key, text in parts.items()]
    lines += [f"{name} = {formula}" for name, formula in chosen.rates.items()]
    table = chosen.describe().reset_index().to_string(index=False, float_format="{:.5g}".format)
    for line in [*(f"  {line}" for line in lines), "", *table.splitlines(), *chosen.notes]:
        _tell(line)


def ensemble(study: Path, out: Path, scheduler: str, **options: Any) -> int:
    """Fit an ensemble to each cell of a study, and write its tables and report."""
    plan = read_study(study)

    def announce(cell: CellResult) -> None:
        for reason in cell.errors:
            say(f"error: {cell.name}: {reason}")
        if not cell.errors:
            for line in cell.answers if len(plan.cells) == 1 else ():
                _tell(line)
            _tell(f"{cell.name}: {'already finished, ' * cell.reused}see {cell.report}")

    def sum_up(plate: Plate) -> None:
        for line in *plate.sentences(), f"{plan.name}: see {out / PAGE}":
            _tell(line)

    try:
        with _cluster(scheduler) as executor:
            run_plan(plan, out, **options, executor=executor, on_cell=announce, on_plate=sum_up)
    except StudyError as error:
        if isinstance(error.__cause__, OSError):  # the index could not be written
            say(f"error: {error.__cause__}")
        failed = [cell.name for cell in error.results if cell.errors]
        if failed and len(error.results) > 1:
            say(f"{len(failed)} of {len(error.results)} cells failed: {', '.join(failed)}")
        return 1
    return 0


def paper(out: Path, workers: int | None, scheduler: str, overwrite: bool, **settings: Any) -> None:
    """Run Case I and Case II of Shuttleworth et al., and write their tables."""
    results = Results(out, key(settings), overwrite)
    if not results.finished():
        with _cluster(scheduler) as executor, processes(workers, executor) as pool:
            threading.Thread(target=frame).start()  # pandas loads while this thread only waits
            done = run_cases([1, 2], Options(**settings), Runner(pool, out / "pieces", True))
        found: dict[str, str] = {}
        for case, study in enumerate(starmap(Study, done), 1):
            named = study.tables() | {"estimates": study.estimates, "errors": study.errors}
            found |= {f"case{case}_{name}.csv": csv_text(t) for name, t in named.items()}
        results.write(found)
    _tell(f"The tables are in {out}")


def fit(model: str, recordings: list[str], out: Path, overwrite: bool, **options: Any) -> None:
    """Fit one parameter set to one or more recordings."""
    plot = options.pop("plot")
    ending, kind = _ending(out, [".csv", ".mmt"]), _ending(plot, _PICTURES, "--plot")
    search = {name: options.pop(name) for name in ("method", "starts", "seed", "workers", "free")}
    search |= {name: dict(options.pop(name)) for name in ("fixed", "bounds")}
    current, search["leak"], scaled = map(options.pop, ["current", "fit_leak", "fit_scales"])
    reading, chosen = resolve_conditions(options), load_model(model, current=current)
    blockers = reading.pop("blocker", [None] * len(recordings))
    if len(blockers) != len(recordings):
        raise ValueError("give --blocker once for each recording, in the same order")
    pairs = zip(recordings, blockers, strict=True)
    files = [read_sweeps(path, blocker=blocker, **reading) for path, blocker in pairs]
    search["scales"] = scaled and [i for i, sweeps in enumerate(files) for _ in sweeps]
    found = _fitting.fit(chosen, [sweep for sweeps in files for sweep in sweeps], **search)
    table = frame(estimates(found))
    reached = f"{found.starts_at_best} of {found.starts} starts"
    try:
        print(table.to_string(index=False, na_rep="fixed", float_format="{:.5g}".format))
        print(f"RMSE {found.rmse:.5g} nA, reached by {reached}")
        if search["leak"] or scaled:
            drift = frame(changes(found)).to_string(index=False, float_format="{:.5g}".format)
            for line in drift.splitlines():
                _tell(line)
    finally:  # even if nothing reads the standard output any more
        if ending:
            text = exported(found) if ending == ".mmt" else csv_text(table)
            write_files(out.parent, {out.name: text}, overwrite)
        if kind:
            write_files(plot.parent, {plot.name: fit_picture(found, files, kind[1:])}, overwrite)


def simulate(model: str, protocol: str, out: Path, overwrite: bool, **options: Any) -> None:
    """Write a model's current under a protocol."""
    ending, options = _ending(out, [".csv"]), resolve_conditions(options, is_needed=False)
    chosen = load_model(model, current=options.pop("current", None))
    settings = {name: options.pop(name, None) for name in ("reversal", "noise", "seed")}
    settings["parameters"], every = dict(options.pop("parameters")), options.pop("every")
    command = load_protocol(protocol, **options)
    times = command.times(checks.positive("--every", every))
    current = synthesize(chosen, command, times=times, **settings).current
    columns = {"time_ms": times, "voltage_mV": command.voltage(times), "current_nA": current}
    if ending:
        write_files(out.parent, {out.name: csv_text(columns, "%.10g")}, overwrite)
    else:
        sys.stdout.write(csv_text(columns, "%.10g"))


def say(message: str) -> None:
    _tell(f"ionmodels: {message}", sys.stderr)


def _tell(message: str, stream: Any = None) -> None:
    """Print one line, in characters that standard output can encode."""
    line = "".join(c if c.isprintable() else " " for c in message)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(line.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _cluster(scheduler: str) -> AbstractContextManager[Executor | None]:
    return dask_cluster(scheduler, say) if scheduler else nullcontext()


def _ending(out: Path | None, allowed: list[str], flag: str = "--out") -> str | None:
    if out:
        checks.one_of(f"ending for {flag}:", out.suffix.lower(), allowed)
    return out.suffix.lower() if out else None
