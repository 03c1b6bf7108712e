"""The method applied to one cell of a study."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base import issue
from .._base.files import distinct
from .._ensemble import Band, Ensemble, fit_ensemble
from .._fitting import FitError, refit
from .._fitting.drift import Freedom
from .._io import load_model, load_protocol, read_sweeps
from .._model import Protocol, Recording
from .._model.scheme import SolverError
from .study_file import Cell

_MOST_GROWTH = 2.0  # of a recording without its leak; beyond it, leak and channels only cancel


class Prediction(NamedTuple):
    model: str
    name: str
    protocol: Protocol
    data: Recording | None
    bands: dict[str, Band]  # "spread", and given three members, "calibrated"

    def columns(self) -> dict[str, Any]:
        band = self.bands["spread"]
        columns = {"time_ms": band.times, "voltage_mV": self.protocol.voltage(band.times)}
        columns |= {"lower_nA": band.lower, "midpoint_nA": band.midpoint, "upper_nA": band.upper}
        if wider := self.bands.get("calibrated"):
            columns |= {"calibrated_lower_nA": wider.lower, "calibrated_upper_nA": wider.upper}
        columns |= {"observed_nA": self.data.current} if self.data else {}
        return columns | {"centre_nA": (wider or band).centre}

    def summaries(self) -> list[dict[str, Any]]:
        """A row for each band. Without data, only the width is known."""
        rows = []
        for kind, band in self.bands.items():
            row: dict[str, Any] = {"model": self.model, "protocol": self.name, "band": kind}
            row["width_nA"] = float(band.width.mean())
            if found := self.data and band.summary(self.data):
                row |= {"coverage": found["coverage"], "midpoint_rmse_nA": found["midpoint_rmse"]}
            rows.append(row)
        return rows


def fit_cell(cell: Cell, threads: int) -> tuple[dict[str, Ensemble], dict[str, Any]]:
    """Each model's ensemble, and the protocols and recordings to predict, by their names."""
    models = [load_model(source, current=current) for source, current in cell.models]
    groups: dict[str | int, list[Recording]] = {}
    files: dict[Recording, int] = {}  # the sweeps of a file share a scale
    for i, entry in enumerate(cell.train):
        groups.setdefault(entry.get("group", i), []).extend(sweeps := _read(entry))
        files |= dict.fromkeys(sweeps, i)
    scales = cell.fit_scales and [files[sweep] for group in groups.values() for sweep in group]
    names = distinct(k if isinstance(k, str) else _name(cell.train[k]) for k in groups)
    members = dict(zip(names, groups.values(), strict=True))
    targets = [target for entry in cell.predict for target in _read(entry)]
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
    return ensembles, _by_name(targets)


def predict(ensemble: Ensemble, target: Any, coverage: float, model: str, name: str) -> Prediction:
    bands = {"spread": ensemble.predict(target)}
    if len(ensemble.fits) >= 3:
        bands["calibrated"] = ensemble.predict(target, coverage=coverage)
    data = target if isinstance(target, Recording) else None
    return Prediction(model, name, data.protocol if data else target, data, bands)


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
    issue([f"{target.name} is compared with its leak in it, since {cause}."])
    return target


def _by_name(items: list) -> dict[str, Any]:
    return dict(zip(distinct(item.name for item in items), items, strict=True))


def _name(entry: dict[str, Any]) -> str:
    return str(entry.get("name") or Path(entry["file"]).stem)


def _read(entry: dict[str, Any]) -> list[Any]:
    """The sweeps of a file, or a lone protocol."""
    options = {key: value for key, value in entry.items() if key != "group"}
    if "file" in options:
        return read_sweeps(options.pop("file"), **options)
    name = options.pop("name", None)
    protocol = load_protocol(options.pop("protocol"), **options)
    return [replace(protocol, name=name or protocol.name)]
