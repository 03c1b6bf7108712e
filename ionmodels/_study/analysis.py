"""The method applied to one cell of a study."""

from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base import Array, Notice, SolverError, issue
from .._base.files import distinct
from .._base.warnings import redirected
from .._ensemble import Band, Ensemble, fit_ensemble
from .._fitting import FitError, refit
from .._fitting.drift import Freedom
from .._io import load_model, load_protocol, read_sweeps
from .._model import Protocol, Recording
from .study_file import Cell

_MOST_GROWTH = 2.0  # of a recording without its leak; beyond it, leak and channels only cancel
_EVEN = 1.05


class Source(NamedTuple):
    """An entry of ``train`` or ``predict``, with the sweeps of its file or its lone protocol."""

    entry: dict[str, Any]
    sweeps: list[Any]
    member: str | None = None

    @property
    def name(self) -> str:
        return str(self.entry.get("name") or Path(self.entry["file"]).stem)


class Prediction(NamedTuple):
    model: str
    name: str
    target: Protocol | Recording  # as it was read
    data: Recording | None  # as it is compared
    bands: dict[str, Band]  # "spread", and given three members, "calibrated"

    @property
    def protocol(self) -> Protocol:
        return self.target.protocol if isinstance(self.target, Recording) else self.target

    @property
    def band(self) -> Band:
        return self.bands.get("calibrated", self.bands["spread"])

    @property
    def is_even(self) -> bool:
        """Whether the band is about as wide everywhere, as it is where only noise sets it."""
        return bool(self.band.width.max() <= _EVEN * self.band.width.min())

    @property
    def doubt(self) -> Array:
        """The band's width, or the members' spread if that width tells no place from another."""
        return (self.bands["spread"] if self.is_even else self.band).width

    @property
    def widest(self) -> int:
        return int(self.doubt.argmax())

    def columns(self) -> dict[str, Any]:
        band = self.bands["spread"]
        columns = {"time_ms": band.times, "voltage_mV": self.protocol.voltage(band.times)}
        columns |= {"lower_nA": band.lower, "midpoint_nA": band.midpoint, "upper_nA": band.upper}
        if wider := self.bands.get("calibrated"):
            columns |= {"calibrated_lower_nA": wider.lower, "calibrated_upper_nA": wider.upper}
        columns |= {"observed_nA": self.data.current} if self.data else {}
        return columns | {"centre_nA": self.band.centre}

    def summaries(self) -> list[dict[str, Any]]:
        """A row for each band. Without data, only the width is known."""
        rows = []
        for kind, band in self.bands.items():
            row: dict[str, Any] = {"model": self.model, "protocol": self.name, "band": kind}
            row["width_nA"] = float(band.width.mean())
            if self.data:
                found = band.summary(self.data)
                row |= {"coverage": found["coverage"], "midpoint_rmse_nA": found["midpoint_rmse"]}
                row["flowing_coverage"] = band.summary(self.data, flowing=True)["coverage"]
            rows.append(row)
        return rows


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


def predict(
    ensemble: Ensemble, target: Any, seen: Any, coverage: float, model: str, name: str
) -> Prediction:
    """``seen`` is the target, less any leak."""
    bands = {"spread": ensemble.predict(target)}
    if len(ensemble.fits) >= 3:
        bands["calibrated"] = ensemble.predict(target, coverage=coverage)
    return Prediction(model, name, target, seen if isinstance(seen, Recording) else None, bands)


def uncleaned(source: Source) -> list[Recording]:
    """The sweeps with their masked samples and their leak."""
    if not (source.entry.get("mask_ms") or source.entry.get("leak")):
        return source.sweeps
    with redirected():
        return _read(source.entry | {"mask_ms": 0, "leak": False})


def without_leak(ensemble: Ensemble, target: Any) -> Any:
    """A recording less the leak of a fit to it alone.

    A line through its difference from the prediction would take up the prediction's error.
    """
    if not isinstance(target, Recording):
        return target
    try:
        (clean,) = refit(ensemble.fits, [target], Freedom(leak=True)).corrected
        if np.mean(clean.current**2) <= _MOST_GROWTH**2 * np.mean(target.current**2):
            return clean
        cause = "its protocol cannot tell a leak from the channels"
    except (FitError, SolverError, ValueError) as error:
        cause = f"its own fit failed: {error}"
    remedy = "Check that it shows a current, or subtract the leak with the option leak."
    text = f"{target.name} is compared with its leak in it, since {cause}. {remedy}"
    issue([Notice(text, "leak_kept")])
    return target


def describe(error: Exception) -> str:
    """An error in one line."""
    if isinstance(error, BrokenExecutor):
        return "a worker was killed; the same command continues from what has finished"
    if isinstance(error, MemoryError):
        return "there is not enough memory for this run"
    expected = isinstance(error, ValueError | TypeError | OSError | RuntimeError | ImportError)
    text = " ".join(str(error).split())
    return text if expected and text else f"{type(error).__name__}: {text}"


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
