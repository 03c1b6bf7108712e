"""Study files: which models to fit to which recordings of which cells."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypedDict, TypeVar, cast

from .._base import FilePath, checks
from .._base.files import Inputs, checksum, file_name
from .._base.source import is_built_in, locate, reading
from .._circuit.heart.cell import PacingOptions
from .._io.clamps import as_table
from .._io.instruments.axon.stimulus import stimulus_files
from .._io.models.files import IMPORTED
from .._io.tables.options import FILE_OPTIONS, PROTOCOL_OPTIONS, ReadOptions
from .._io.toml import TomlTable, check_keys, composed, read_toml
from .._model import nernst
from .._model.protocol import checked_conditions
from .._search.choices import checked_ends

_SOLUTIONS = ["reversal", "outside", "inside", "celsius", "valence"]
_READING = [*PROTOCOL_OPTIONS, "current_unit", "blocker", "join_sweeps", "delay_ms", "mask_ms"]
_READING += ["protocol", "leak", "offset", *_SOLUTIONS]
_CONSTANTS = ["conditions", "before"]  # tables of values for the constants of a model
FILES = {"file": "", "protocol": "protocol", "blocker": ""}  # with their kind of built-in
_CELL = ["model", "models", "current", "train", "predict", "fixed", "free", "bounds"]
_CELL += ["starts", "seed", "coverage", "fit_leak", "fit_scales", "fit_clamp", "heart"]
_PACING = ["period", "beats", "capacitance", "block", "reversal", *_CONSTANTS]
_Item = TypeVar("_Item")


class Solutions(TypedDict, total=False):
    """A reversal potential, or what `nernst` needs to find it."""

    reversal: float
    outside: float
    inside: float
    celsius: float
    valence: int


class Entry(ReadOptions, total=False):
    """An item of ``train`` or ``predict``, with all the options that apply to it.

    One with no ``file`` is a lone ``protocol``. The readers check the options' values.
    """

    file: str
    group: str
    reversal: float


@dataclass(frozen=True)
class Heart:
    """The model of a heart cell into which a study puts its ensembles."""

    file: str
    current: str
    options: PacingOptions  # which `pace` checks


@dataclass(frozen=True)
class Cell:
    """One cell of a study, as plain data with absolute paths."""

    name: str
    models: list[tuple[str, str | None]]  # each with the current to import
    train: list[Entry]
    predict: list[Entry]
    fixed: dict[str, float]
    free: list[str] | None
    bounds: dict[str, tuple[float, float]]
    starts: int | None
    seed: int
    coverage: float
    fit_leak: bool
    fit_scales: bool
    fit_clamp: list[str] | None
    heart: Heart | None
    folder: Path  # of the study file
    has_index: bool = False  # whether an index of cells lies in the folder above its results

    def sources(self) -> list[Path]:
        """Every file that the cell's results depend on."""
        files = [locate(source, kind) for source, kind in self.named_files()]
        return files + [stimulus for file in files for stimulus in stimulus_files(file)]

    def named_files(self) -> Iterator[tuple[str, str]]:
        """Each path or built-in name that the cell gives, with its kind of built-in."""
        for model, _ in self.models:
            yield model, "model"
        for entry in self.train + self.predict:
            for key, kind in FILES.items():
                source = entry.get(key)
                if isinstance(source, dict):
                    yield source["file"], kind
                elif isinstance(source, str):
                    yield source, kind
        if self.heart:
            yield self.heart.file, ""

    def with_paths(self, change: Callable[[str], str]) -> "Cell":
        """The same cell, with each of its paths changed."""

        def changed(entry: Entry) -> Entry:
            table: TomlTable = dict(entry)
            for key in FILES.keys() & table.keys():
                if isinstance(source := table[key], dict):
                    table[key] = source | {"file": change(source["file"])}
                else:
                    table[key] = change(source)
            return cast(Entry, table)

        return replace(
            self,
            models=[(change(source), current) for source, current in self.models],
            train=list(map(changed, self.train)),
            predict=list(map(changed, self.predict)),
            heart=self.heart and replace(self.heart, file=change(self.heart.file)),
        )


class Mistaken(NamedTuple):
    """A cell whose own table is at fault, which leaves the others to run."""

    name: str
    error: Exception


class Plan(NamedTuple):
    name: str
    cells: dict[str, Cell | Mistaken]  # by the subfolder of their results; "" if it lists none
    folder: Path  # of the study file
    inputs: Inputs


def read_study(source: FilePath) -> Plan:
    path = locate(source)
    with reading(path):
        study = read_toml(path)
        folder = path.resolve().parent
        check_keys(study, "the study", [], ["version", "name", "cells", *_CELL, *_READING])
        title = composed(str(study.get("name", path.stem)))
        inputs = Inputs([path, *_mentioned(study, folder)])
        if "cells" not in study:
            return Plan(title, {"": _cell({"name": path.stem} | study, folder)}, folder, inputs)
        cells = {}
        names: set[str] = set()
        subfolders: set[str] = set()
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
        return Plan(title, cells, folder, inputs)


def reversal_of(given: Solutions) -> float:
    """The reversal potential in mV, as it is given or from the concentrations."""
    names = [name for name in _SOLUTIONS if name in given]
    if names == ["reversal"]:
        return given["reversal"]
    if {*names, "valence"} != set(_SOLUTIONS[1:]):
        problem = "" if names else "a recording's reversal potential has no default, so "
        raise ValueError(
            f"{problem}give either reversal, or all of outside, inside and celsius "
            "(and valence, if the ion's charge is not 1)"
        )
    return nernst(
        outside=given["outside"],
        inside=given["inside"],
        celsius=given["celsius"],
        valence=given.get("valence", 1),
    )


def _mentioned(value: object, folder: Path) -> Iterator[Path]:
    """Every file that a text in the study names.

    This reads the raw table, since the files of a cell with a mistake in it are inputs too.
    """
    if isinstance(value, dict):
        value = [item for key, item in value.items() if key not in ("name", "group")]
    if isinstance(value, list):
        for item in value:
            yield from _mentioned(item, folder)
    elif isinstance(value, str):
        with suppress(OSError, ValueError, RuntimeError):
            file = locate(_resolve(value, "file", folder))
            yield file
            yield from stimulus_files(file)


def _inherit(outer: TomlTable, inner: TomlTable) -> TomlTable:
    """Both tables' keys. The inner one's win, also over another way of saying the same."""
    replaced = []
    for one, other in (["model"], ["models"]), (_SOLUTIONS[:1], _SOLUTIONS[1:]):
        if inner.keys() & one:
            replaced += other
        if inner.keys() & other:
            replaced += one
    kept = {name: value for name, value in outer.items() if name not in replaced}
    found = kept | inner | _inherited_constants(outer, inner)
    if isinstance(outer.get("heart"), dict) and isinstance(inner.get("heart"), dict):
        found["heart"] = outer["heart"] | inner["heart"]
    if outer.get("clamp") and inner.get("clamp"):
        found["clamp"] = as_table(outer["clamp"]) | as_table(inner["clamp"])
    return found


def _inherited_constants(outer: TomlTable, inner: TomlTable) -> TomlTable:
    """The ``conditions`` and ``before`` of both tables. The inner one's win, name by name."""
    found: TomlTable = {}
    for key in _CONSTANTS:
        for table in outer, inner:
            if key in table:
                found[key] = found.get(key, {}) | composed(
                    dict(checked_conditions(key, table[key]))
                )
    return found


def _listed_cell(table: object, study: TomlTable, folder: Path) -> Cell | Mistaken:
    try:
        own = check_keys(table, "a cell", ["name"], [*_CELL, *_READING])
        return replace(_cell(_inherit(study, own), folder), has_index=True)
    except (ValueError, TypeError) as error:
        if not (isinstance(table, dict) and isinstance(table.get("name"), str)):
            raise
        return Mistaken(composed(table["name"]), error)


def _cell(table: TomlTable, folder: Path) -> Cell:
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
        _filled_list("fit_clamp", table["fit_clamp"]) if table.get("fit_clamp") else None,
        _heart(table["heart"], folder) if "heart" in table else None,
        folder,
    )


def _heart(table: object, folder: Path) -> Heart:
    options = dict(check_keys(table, "heart", ["file", "current"], _PACING))
    file = _resolve(options.pop("file"), "heart", folder)
    current = options.pop("current")
    if isinstance(options.get("conditions"), dict):
        options["conditions"] = dict(_with_dots(options["conditions"]))
    return Heart(file, current, cast(PacingOptions, options))


def _with_dots(table: TomlTable) -> Iterator[tuple[str, object]]:
    """A table's items by their full names. TOML reads ``extra.K_o = 4`` as a table in a table."""
    for name, value in table.items():
        if isinstance(value, dict):
            yield from ((f"{name}.{rest}", inner) for rest, inner in _with_dots(value))
        else:
            yield name, value


def _model(model: object, current: str | None, folder: Path) -> tuple[str, str | None]:
    """A model's source and its current. A shared current is only for files that have several."""
    if isinstance(model, dict):
        check_keys(model, "a model", ["file"], ["current"])
        return _resolve(model["file"], "model", folder), model.get("current", current)
    source = _resolve(model, "model", folder)
    return source, current if Path(source).suffix.lower() in IMPORTED else None


def _entry(item: object, role: str, shared: TomlTable, folder: Path) -> Entry:
    needed, other = ("file", "group") if role == "train" else ("protocol", "file")
    item = {needed: item} if isinstance(item, str) else item
    required = [] if isinstance(item, dict) and "file" in item else [needed]
    allowed = ["file", "name", other, *_READING]
    entry = check_keys(item, f"an entry of {role}", required, allowed)
    for name in entry.keys() & {"name", "group"}:
        checks.instance(name, entry[name], str)
        entry = entry | {name: composed(entry[name])}
    if "file" in entry:
        entry = _inherit(shared, entry)
        reversal = reversal_of(cast(Solutions, entry))
        entry = {name: value for name, value in entry.items() if name not in _SOLUTIONS}
        entry["reversal"] = reversal
    elif isinstance(entry["protocol"], dict):
        raise ValueError("with no file of data, a protocol's options stand beside it in its entry")
    else:  # the other shared options describe the recordings, so a bare protocol takes none
        check_keys(
            entry, "an entry of predict with no file", ["protocol"], ["name", *PROTOCOL_OPTIONS]
        )
        entry = entry | _inherited_constants(shared, entry)
    paths: TomlTable = {}
    for key in (key for key in FILES if key in entry):
        if isinstance(table := entry[key], dict) and key != "file":
            check_keys(table, f"a {key}", ["file"], FILE_OPTIONS)
            paths[key] = table | {"file": _resolve(table["file"], key, folder)}
        else:
            paths[key] = _resolve(entry[key], key, folder)
    return cast(Entry, entry | paths)  # its keys are checked above


def _resolve(source: object, kind: str, folder: Path) -> str:
    checks.instance(kind, source, str)
    name = str(source)
    if is_built_in(name, kind):
        return name
    path = folder / Path(name).expanduser()
    as_on_windows = folder / Path(name.replace("\\", "/")).expanduser()
    return str(
        as_on_windows if os.path.isfile(as_on_windows) and not os.path.isfile(path) else path
    )


def _filled_list(name: str, value: list[_Item] | None) -> list[_Item]:
    if not isinstance(value, list) or not value:
        raise ValueError(f"{name} must be a list with at least one item")
    return value
