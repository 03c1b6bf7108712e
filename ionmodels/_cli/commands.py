"""What each command does. The docstrings are its help, and the arguments the flags it was given."""

import sys
import threading
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from itertools import starmap
from pathlib import Path
from typing import TextIO, Unpack

from .. import _training
from .._base import checks, frame
from .._base.files import Inputs, csv_text
from .._base.parallel import processes
from .._base.source import DATA
from .._base.warnings import redirected
from .._fitting.fit import exported
from .._io import load_model, load_protocol, read_sweeps
from .._io.inspection import inspect_file
from .._io.protocols import read_protocol
from .._io.tables.options import ProtocolOptions, ReadOptions
from .._simulation import membrane_voltage, synthesize
from .._study.cells import CellResult
from .._study.checkpoints import Runner, key
from .._study.lock import locked
from .._study.outputs import changes, estimates
from .._study.plate import PAGE, Plate
from .._study.results import Results, write_files
from .._study.run import StudyError, run_plan
from .._study.stages import Options, run_cases
from .._study.study_file import Solutions, read_study, reversal_of
from ..paper import Study
from .cluster import dask_cluster
from .pictures import fit_picture, picture

_PICTURES = [".png", ".svg", ".pdf"]

_ConstantFlags = Sequence[tuple[str, list[float]]]  # each name, with one value or one for each file


class _FitFlags(ReadOptions, Solutions, total=False):
    """The flags that say how to read a recording, and give its reversal potential."""


class _SimulateFlags(ProtocolOptions, Solutions, total=False):
    """The flags that say how to read a protocol, and give a reversal potential."""


def example(folder: Path, overwrite: bool) -> None:
    """Write a small example study, with synthetic recordings, that is ready to run."""
    texts = {path.name: path.read_text("utf-8") for path in (DATA / "example").iterdir()}
    for seed, protocol in enumerate(map(load_protocol, ["d0", "d2", "d3", "d4"])):
        times = protocol.times(0.5)
        data = synthesize(load_model("wang"), protocol, noise=0.03, seed=seed, times=times)
        columns = {"Time (s)": times / 1000, "Current (pA)": (data.current * 1000).round(1)}
        texts[f"{protocol.name}.csv"] = csv_text(columns, "%.10g")
    write_files(folder, texts, overwrite)
    _tell(f"Now run: ionmodels ensemble {folder / 'study.toml'} --out {folder / 'results'}")


def inspect(
    file: str,
    overwrite: bool,
    out: Path | None = None,
    condition_flags: _ConstantFlags = (),
    before_flags: _ConstantFlags = (),
    clamp_flags: _ConstantFlags = (),
    **options: Unpack[ReadOptions],
) -> None:
    """Show how the file of a recording or a protocol is read, and optionally draw it."""
    ending = _ending(out, _PICTURES)
    (options["conditions"],) = _for_each_file("--condition", condition_flags, 1)
    (options["before"],) = _for_each_file("--before", before_flags, 1)
    (options["clamp"],) = _clamps(clamp_flags, 1)
    found = inspect_file(file, **options)
    for line in found.lines:
        _tell(line)
    if out:
        write_files(out.parent, {out.name: picture(found.panels, ending[1:])}, overwrite)


def model(model: str, current: str | None = None) -> None:
    """Show a model's equations, its parameters and their bounds, and any notes on its file."""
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


def ensemble(
    study: Path, out: Path, overwrite: bool, workers: int | None = None, scheduler: str = ""
) -> int:
    """Fit an ensemble to each cell of a study, and write its tables and report."""
    plan = read_study(study)

    def announce(cell: CellResult) -> None:
        for reason in cell.errors:
            say(f"error: {cell.name}: {reason}")
        if cell.errors:
            return
        if len(plan.cells) == 1:
            for line in cell.answers:
                _tell(line)
        state = "already finished, " if cell.reused else ""
        _tell(f"{cell.name}: {state}see {cell.report}")

    def sum_up(plate: Plate) -> None:
        for line in *plate.sentences(), f"{plan.name}: see {out / PAGE}":
            _tell(line)

    try:
        with _cluster(scheduler) as executor:
            run_plan(plan, out, overwrite, workers, executor, on_cell=announce, on_plate=sum_up)
    except StudyError as error:
        if isinstance(error.__cause__, OSError):  # the index could not be written
            say(f"error: {error.__cause__}")
        failed = [cell.name for cell in error.results if cell.errors]
        if failed and len(error.results) > 1:
            say(f"{len(failed)} of {len(error.results)} cells failed: {', '.join(failed)}")
        return 1
    return 0


def paper(
    out: Path,
    overwrite: bool,
    seed: int,
    repeats: int,
    protocols: Sequence[str],
    literal: bool,
    solver: str,
    workers: int | None = None,
    scheduler: str = "",
) -> None:
    """Run Case I and Case II of Shuttleworth et al., and write their tables."""
    options = Options(seed, repeats, protocols, literal, solver)
    out = out.expanduser()
    with locked(out, [out / "pieces"]):
        results = Results(out, key(options), overwrite)
        if not results.finished():
            with _cluster(scheduler) as executor, processes(workers, executor) as pool:
                # An empty table makes pandas load, while this thread only waits.
                threading.Thread(target=frame, args=[()]).start()
                done = run_cases([1, 2], options, Runner(pool, out / "pieces", True))
            found: dict[str, str] = {}
            for case, study in enumerate(starmap(Study, done), 1):
                named = study.tables() | {"estimates": study.estimates, "errors": study.errors}
                found |= {f"case{case}_{name}.csv": csv_text(t) for name, t in named.items()}
            results.write(found)
    _tell(f"The tables are in {out}")


def fit(
    model: str,
    recordings: list[str],
    overwrite: bool,
    fixed: list[tuple[str, float]],
    bounds: list[tuple[str, tuple[float, float]]],
    fit_leak: bool,
    fit_scales: bool,
    method: str,
    seed: int,
    current: str | None = None,
    blockers: list[str] | None = None,
    free: list[str] | None = None,
    fit_clamp: Sequence[str] = (),
    starts: int | None = None,
    workers: int | None = None,
    out: Path | None = None,
    plot: Path | None = None,
    condition_flags: _ConstantFlags = (),
    before_flags: _ConstantFlags = (),
    clamp_flags: _ConstantFlags = (),
    **flags: Unpack[_FitFlags],
) -> None:
    """Fit one parameter set to one or more recordings."""
    ending = _ending(out, [".csv", ".mmt"])
    kind = _ending(plot, _PICTURES, "--plot")
    reversal = reversal_of(_take_solutions(flags))
    chosen = load_model(model, current=current)
    if blockers and len(blockers) != len(recordings):
        raise ValueError("give --blocker once for each recording, in the same order")
    reading: ReadOptions = flags
    conditions = _for_each_file("--condition", condition_flags, len(recordings))
    before = _for_each_file("--before", before_flags, len(recordings))
    clamps = _clamps(clamp_flags, len(recordings))
    series = str(flags.get("series", "")).split(",")
    files = []
    for i, path in enumerate(recordings):
        if len(series) == len(recordings) > 1:
            reading["series"] = series[i]
        reading["conditions"] = conditions[i]
        reading["before"] = before[i]
        reading["clamp"] = clamps[i]
        if blockers:
            reading["blocker"] = blockers[i]
        files.append(read_sweeps(path, reversal=reversal, **reading))
    found = _training.fit(
        chosen,
        [sweep for sweeps in files for sweep in sweeps],
        seed=seed,
        fixed=dict(fixed),
        free=free,
        bounds=dict(bounds),
        leak=fit_leak,
        scales=[i for i, sweeps in enumerate(files) for _ in sweeps] if fit_scales else False,
        fit_clamp=fit_clamp,
        method=method,
        starts=starts,
        workers=workers,
    )
    table = frame(estimates(found))
    reached = f"{found.starts_at_best} of {found.starts} starts of the search"
    try:
        print(table.to_string(index=False, na_rep="fixed", float_format="{:.5g}".format))
        print(f"RMSE {found.rmse:.5g} nA, reached by {reached}")
        if fit_leak or fit_scales:
            drift = frame(changes(found)).to_string(index=False, float_format="{:.5g}".format)
            for line in drift.splitlines():
                _tell(line)
    finally:  # even if nothing reads the standard output any more
        if out:
            text = exported(found) if ending == ".mmt" else csv_text(table)
            inputs = Inputs([*recordings, *(blockers or ()), str(flags.get("protocol", ""))])
            write_files(out.parent, {out.name: text}, overwrite, inputs)
        if plot:
            write_files(plot.parent, {plot.name: fit_picture(found, files, kind[1:])}, overwrite)


def simulate(
    model: str,
    protocol: str,
    overwrite: bool,
    parameters: list[tuple[str, float]],
    every: float,
    noise: float,
    membrane: bool,
    seed: int,
    current: str | None = None,
    out: Path | None = None,
    condition_flags: _ConstantFlags = (),
    before_flags: _ConstantFlags = (),
    clamp_flags: _ConstantFlags = (),
    **flags: Unpack[_SimulateFlags],
) -> None:
    """Write a model's current under a protocol."""
    _ending(out, [".csv"])
    solutions = _take_solutions(flags)
    reversal = reversal_of(solutions) if solutions else None
    chosen = load_model(model, current=current)
    (flags["conditions"],) = _for_each_file("--condition", condition_flags, 1)
    (flags["before"],) = _for_each_file("--before", before_flags, 1)
    (flags["clamp"],) = _clamps(clamp_flags, 1)
    command = read_protocol(protocol, flags)
    times = command.times(checks.positive("--every", every))
    data = synthesize(
        chosen,
        command,
        noise=noise,
        seed=seed,
        parameters=dict(parameters),
        times=times,
        reversal=reversal,
    )
    columns = {"time_ms": times, "voltage_mV": command.voltage(times), "current_nA": data.current}
    if membrane:
        columns["membrane_mV"] = membrane_voltage(
            chosen, command, parameters=dict(parameters), times=times, reversal=reversal
        )
    if out:
        write_files(
            out.parent, {out.name: csv_text(columns, "%.10g")}, overwrite, Inputs([protocol])
        )
    else:
        sys.stdout.write(csv_text(columns, "%.10g"))


def say(message: str) -> None:
    _tell(f"ionmodels: {message}", sys.stderr)


def _tell(message: str, stream: TextIO | None = None) -> None:
    """Print one line, in characters that standard output can encode."""
    line = "".join(c if c.isprintable() else " " for c in message)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(line.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _cluster(scheduler: str) -> AbstractContextManager[Executor | None]:
    return dask_cluster(scheduler, say) if scheduler else nullcontext()


def _take_solutions(flags: Solutions) -> Solutions:
    """Remove and return the flags that give the reversal potential."""
    solutions: Solutions = {}
    for name in "reversal", "outside", "inside", "celsius":
        if name in flags:
            solutions[name] = flags.pop(name)
    if "valence" in flags:
        solutions["valence"] = flags.pop("valence")
    return solutions


def _for_each_file(flag: str, given: _ConstantFlags, files: int) -> list[dict[str, float]]:
    """The values that a flag gives to constants, for each of so many files."""
    found: list[dict[str, float]] = [{} for _ in range(files)]
    for name, values in given:
        if name in found[0]:
            raise ValueError(
                f"{flag} gives {name} twice; for a value for each file, write {name}=1,10"
            )
        if len(values) not in (1, files):
            raise ValueError(
                f"{flag} has {len(values)} values of {name}; give one, or one for each file, "
                f"of which there {'is' if files == 1 else 'are'} {files}"
            )
        for i, own in enumerate(found):
            own[name] = values[i if len(values) > 1 else 0]
    return found


def _clamps(given: _ConstantFlags, files: int) -> list[dict[str, float] | None]:
    """The option ``clamp`` for each of so many files."""
    return [settings or None for settings in _for_each_file("--clamp", given, files)]


def _ending(out: Path | None, allowed: list[str], flag: str = "--out") -> str:
    """The checked ending of an output's name, or nothing if there is no output."""
    if out is None:
        return ""
    checks.one_of(f"ending for {flag}:", out.suffix.lower(), allowed)
    return out.suffix.lower()
