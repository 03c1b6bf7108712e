"""Study files: which models to fit to which recordings of which cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from .._base import FilePath, checks
from .._base.files import checksum, file_name
from .._base.source import is_built_in, locate, reading
from .._fitting.choices import checked_ends
from .._io.instruments.axon.stimulus import stimulus_files
from .._io.models.files import IMPORTED
from .._io.tables.options import FILE_OPTIONS, PROTOCOL_OPTIONS
from .._io.toml import check_keys, composed, read_toml
from .._model import nernst

_CONDITIONS = ["reversal", "outside", "inside", "celsius", "valence"]
_READING = [*PROTOCOL_OPTIONS, "current_unit", "blocker", "join_sweeps", "delay_ms", "mask_ms"]
_READING += ["leak", "offset", *_CONDITIONS]
FILES = {"file": "", "protocol": "protocol", "blocker": ""}  # with their kind of built-in
_CELL = ["model", "models", "current", "train", "predict", "fixed", "free", "bounds"]
_CELL += ["starts", "seed", "coverage", "fit_leak", "fit_scales"]


@dataclass(frozen=True)
class Cell:
    """Plain data, with absolute paths. Each entry holds all the options that apply to it."""

    name: str
    models: list[tuple[str, str | None]]  # each with the current to import
    train: list[dict[str, Any]]
    predict: list[dict[str, Any]]
    fixed: dict[str, float]
    free: list[str] | None
    bounds: dict[str, tuple[float, float]]
    starts: int | None
    seed: int
    coverage: float
    fit_leak: bool
    fit_scales: bool
    folder: Path  # of the study file

    def sources(self) -> list[Path]:
        files = [
            locate(source["file"] if isinstance(source, dict) else source, kind)
            for entry in self.train + self.predict
            for key, kind in FILES.items()
            if (source := entry.get(key))
        ]
        stimuli = [stimulus for file in files for stimulus in stimulus_files(file)]
        return [*(locate(model, "model") for model, _ in self.models), *files, *stimuli]


class Mistaken(NamedTuple):
    """A cell whose own table is at fault, which leaves the others to run."""

    name: str
    error: Exception


class Plan(NamedTuple):
    name: str
    cells: dict[str, Cell | Mistaken]  # by the subfolder of their results; "" if it lists none


def read_study(source: FilePath) -> Plan:
    path = locate(source)
    with reading(path):
        study, folder = read_toml(path), path.resolve().parent
        check_keys(study, "the study", [], ["version", "name", "cells", *_CELL, *_READING])
        title = composed(str(study.get("name", path.stem)))
        if "cells" not in study:
            return Plan(title, {"": _cell({"name": path.stem} | study, folder)})
        cells, names, subfolders = {}, set[str](), set[str]()
        for table in _filled_list("cells", study["cells"]):
            cell = _listed_cell(table, study, folder)
            subfolder = file_name(cell.name)
            if cell.name.casefold() in names:
                raise ValueError(f"two cells would share the folder {subfolder}")
            if subfolder.casefold() in subfolders:  # the names differ where a file's name cannot
                subfolder += f"_{checksum(cell.name)[:8]}"
            cells[subfolder] = cell
            names.add(cell.name.casefold())
            subfolders.add(subfolder.casefold())
        errors = [cell.error for cell in cells.values() if isinstance(cell, Mistaken)]
        if len(errors) == len(cells):  # most likely in what they share
            raise errors[0]
        return Plan(title, cells)


def resolve_conditions(options: Mapping[str, Any], is_needed: bool = True) -> dict[str, Any]:
    """The options with a reversal potential, in place of any concentrations."""
    options = {name: value for name, value in options.items() if value is not None}
    given = {name: options[name] for name in _CONDITIONS if name in options}
    if not (given or is_needed):
        return options
    if given.keys() | {"valence"} == set(_CONDITIONS[1:]):
        given = {"reversal": nernst(**given)}
    if list(given) != ["reversal"]:
        raise ValueError(
            "give either reversal, or all of outside, inside and celsius (and perhaps valence)"
        )
    return {name: value for name, value in options.items() if name not in _CONDITIONS} | given


def _inherit(outer: Mapping[str, Any], inner: Mapping[str, Any]) -> dict[str, Any]:
    """The inner table's keys win, also over another way of saying the same."""
    replaced = []
    for one, other in (["model"], ["models"]), (_CONDITIONS[:1], _CONDITIONS[1:]):
        replaced += other * bool(inner.keys() & one) + one * bool(inner.keys() & other)
    return {name: value for name, value in outer.items() if name not in replaced} | dict(inner)


def _listed_cell(table: Any, study: dict[str, Any], folder: Path) -> Cell | Mistaken:
    try:
        check_keys(table, "a cell", ["name"], [*_CELL, *_READING])
        return _cell(_inherit(study, table), folder)
    except (ValueError, TypeError) as error:
        if not (isinstance(table, dict) and isinstance(table.get("name"), str)):
            raise
        return Mistaken(composed(table["name"]), error)


def _cell(table: dict[str, Any], folder: Path) -> Cell:
    checks.instance("a cell's name", table["name"], str)
    if ("model" in table) == ("models" in table):
        raise ValueError('give either model = "beattie" or models = ["beattie", "wang"]')
    models = [table["model"]] if "model" in table else _filled_list("models", table["models"])
    shared = {name: table[name] for name in _READING if name in table}
    train = _filled_list(f"train of {table['name']}", table.get("train"))
    predict = _filled_list("predict", table["predict"]) if table.get("predict") else []
    for name in "fixed", "bounds":
        checks.instance(name, table.get(name, {}), dict)
    resolved = [_model(model, table.get("current"), folder) for model in models]
    return Cell(
        composed(table["name"]),
        resolved,
        [_entry(entry, "train", shared, folder) for entry in train],
        [_entry(entry, "predict", shared, folder) for entry in predict],
        {name: checks.finite(name, value) for name, value in table.get("fixed", {}).items()},
        _filled_list("free", table["free"]) if "free" in table else None,
        {name: checked_ends(name, ends) for name, ends in table.get("bounds", {}).items()},
        checks.whole("starts", table["starts"], 1) if "starts" in table else None,
        checks.whole("seed", table.get("seed", 0)),
        checks.fraction("coverage", table.get("coverage", 0.9)),
        checks.switch("fit_leak", table.get("fit_leak", False)),
        checks.switch("fit_scales", table.get("fit_scales", False)),
        folder,
    )


def _model(model: Any, current: Any, folder: Path) -> tuple[str, str | None]:
    """A shared current is only for the files that can have several."""
    if isinstance(model, dict):
        check_keys(model, "a model", ["file"], ["current"])
        return _resolve(model["file"], "model", folder), model.get("current", current)
    source = _resolve(model, "model", folder)
    return source, current if Path(source).suffix.lower() in IMPORTED else None


def _entry(entry: Any, role: str, shared: dict[str, Any], folder: Path) -> dict[str, Any]:
    needed, other = ("file", "group") if role == "train" else ("protocol", "file")
    entry = {needed: entry} if isinstance(entry, str) else entry
    required = [] if isinstance(entry, dict) and "file" in entry else [needed]
    allowed = ["file", "protocol", "name", other, *_READING]
    check_keys(entry, f"an entry of {role}", required, allowed)
    for name in entry.keys() & {"name", "group"}:
        checks.instance(name, entry[name], str)
        entry = entry | {name: composed(entry[name])}
    if "file" in entry:
        entry = resolve_conditions(_inherit(shared, entry))
    elif isinstance(entry["protocol"], dict):
        raise ValueError("with no file of data, a protocol's options stand beside it in its entry")
    else:  # the shared options describe the recordings, so a bare protocol takes only its own
        check_keys(
            entry, "an entry of predict with no file", ["protocol"], ["name", *PROTOCOL_OPTIONS]
        )
    paths: dict[str, Any] = {}
    for key in (key for key in FILES if key in entry):
        if isinstance(table := entry[key], dict) and key != "file":
            check_keys(table, f"a {key}", ["file"], FILE_OPTIONS)
            paths[key] = table | {"file": _resolve(table["file"], key, folder)}
        else:
            paths[key] = _resolve(entry[key], key, folder)
    return dict(entry | paths)


def _resolve(source: Any, kind: str, folder: Path) -> str:
    checks.instance(kind, source, str)
    return str(source if is_built_in(source, kind) else folder / Path(source).expanduser())


def _filled_list(name: str, value: Any) -> list:
    if not isinstance(value, list) or not value:
        raise ValueError(f"{name} must be a list with at least one item")
    return value
