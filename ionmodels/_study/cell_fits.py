"""Read the files of one cell of a study, and fit each model's ensemble to them."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from .._analysis.sweeps import RawSweep
from .._base.files import distinct
from .._base.warnings import redirected
from .._ensemble import Ensemble, fit_ensemble
from .._io import load_model, load_protocol, read_sweeps
from .study_file import Cell


class Source(NamedTuple):
    """An entry of ``train`` or ``predict``, with the sweeps of its file or its lone protocol."""

    entry: dict[str, Any]
    sweeps: list[Any]
    member: str | None = None

    @property
    def name(self) -> str:
        return str(self.entry.get("name") or Path(self.entry["file"]).stem)


def fit_cell(cell: Cell, threads: int) -> tuple[list[Source], dict[str, Ensemble]]:
    """What was read, and each model's ensemble by its name."""
    models = [load_model(source, current=current) for source, current in cell.models]
    groups: dict[str | int, list[Source]] = {}
    for i, entry in enumerate(cell.train):
        groups.setdefault(entry.get("group", i), []).append(Source(entry, _read(entry)))
    names = distinct(k if isinstance(k, str) else files[0].name for k, files in groups.items())
    named_groups = dict(zip(names, groups.values(), strict=True))
    sources = [file._replace(member=name) for name in names for file in named_groups[name]]
    members = {name: [r for file in named_groups[name] for r in file.sweeps] for name in names}
    # The sweeps of a file share a scale.
    scales = cell.fit_scales and [i for i, source in enumerate(sources) for _ in source.sweeps]
    sources += [Source(entry, _read(entry)) for entry in cell.predict]
    for key, named in ("fixed", cell.fixed), ("free", cell.free or ()), ("bounds", cell.bounds):
        for name in named:
            if not any(name in list(model.parameters) for model in models):
                raise ValueError(f"unknown parameter {name!r} in {key}: no model has it")
    ensembles = {}
    with ThreadPoolExecutor(threads) as pool:
        for name, model in _by_name(models).items():
            options: dict[str, Any] = {"seed": cell.seed, "starts": cell.starts}
            options |= {"leak": cell.fit_leak, "scales": scales}
            for key, table in ("fixed", cell.fixed), ("bounds", cell.bounds):
                options[key] = {k: value for k, value in table.items() if k in model.parameters}
            options["free"] = cell.free and [k for k in cell.free if k in model.parameters]
            ensembles[name] = fit_ensemble(model, members, executor=pool, **options)
    return sources, ensembles


def targets_of(sources: list[Source]) -> dict[str, Any]:
    """The protocols and recordings to predict, by their names."""
    return _by_name([one for source in sources if source.member is None for one in source.sweeps])


def raw_sweeps(sources: list[Source]) -> Iterator[RawSweep]:
    """Every recording beside its uncleaned form, for which a cleaned file is read again."""
    for source in sources:
        if "file" not in source.entry:
            continue
        has_leak = bool(source.entry.get("leak"))
        uncleaned = source.sweeps
        if has_leak or source.entry.get("mask_ms"):
            with redirected():
                uncleaned = _read(source.entry | {"mask_ms": 0, "leak": False})
        for recording, raw in zip(source.sweeps, uncleaned, strict=True):
            yield RawSweep(recording, raw, has_leak)


def _by_name(items: list) -> dict[str, Any]:
    return dict(zip(distinct(item.name for item in items), items, strict=True))


def _read(entry: dict[str, Any]) -> list[Any]:
    """The sweeps of a file, or a lone protocol."""
    options = {key: value for key, value in entry.items() if key != "group"}
    if "file" in options:
        return read_sweeps(options.pop("file"), **options)
    name = options.pop("name", None)
    protocol = load_protocol(options.pop("protocol"), **options)
    return [replace(protocol, name=name or protocol.name)]
