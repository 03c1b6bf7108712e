"""The method applied to one cell of a study."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .._base.warnings import collecting
from .._ensemble.band import Band
from .._ensemble.ensemble import Ensemble, distinct, fit_ensemble
from .._io.models import load_model
from .._io.traces import load_protocol, read_recording
from .._model.model import Model
from .._model.protocol import Protocol
from .._model.recording import Recording
from .study_file import Cell

Target = Protocol | Recording


class Prediction(NamedTuple):
    target: Target
    spread: Band
    calibrated: Band | None  # needs three members

    @property
    def protocol(self) -> Protocol:
        return self.target.protocol if isinstance(self.target, Recording) else self.target

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.spread.warnings + (self.calibrated.warnings if self.calibrated else ())


@dataclass(frozen=True)
class Analysis:
    cell: Cell
    ensembles: dict[str, Ensemble]  # by model
    targets: dict[str, Target]
    warnings: list[str]

    def predict(self, model: str, target: str) -> Prediction:
        ensemble, chosen = self.ensembles[model], self.targets[target]
        can_calibrate = len(ensemble.fits) >= 3
        with collecting():  # the bands carry their warnings
            calibrated = (
                ensemble.predict(chosen, coverage=self.cell.coverage) if can_calibrate else None
            )
            return Prediction(chosen, ensemble.predict(chosen), calibrated)

    def cross_validate(self, model: str) -> Any:
        ensemble = self.ensembles[model]
        unseen = [target for target in self.targets.values() if isinstance(target, Recording)]
        return ensemble.cross_validate([*ensemble._recordings, *unseen])


def analyse(cell: Cell, threads: int) -> Analysis:
    with collecting() as warnings, ThreadPoolExecutor(threads) as pool:
        models = [load_model(source) for source in cell.models]
        members, targets = _members(cell), [_read(entry) for entry in cell.predict]
        options = {"seed": cell.seed, "starts": cell.starts, "executor": pool}
        ensembles = [
            fit_ensemble(model, members, fixed=fixed, **options)  # type: ignore[arg-type]
            for model, fixed in zip(models, _share_out(cell.fixed, models), strict=True)
        ]
    return Analysis(
        cell,
        dict(zip(distinct(model.name for model in models), ensembles, strict=True)),
        dict(zip(distinct(target.name for target in targets), targets, strict=True)),
        warnings,
    )


def _read(entry: dict[str, Any]) -> Any:
    options = {key: value for key, value in entry.items() if key != "group"}
    if "protocol_options" in options:
        options["protocol"] = load_protocol(options["protocol"], **options.pop("protocol_options"))
    if "file" in options:
        return read_recording(options.pop("file"), **options)
    name = options.pop("name", None)
    protocol = load_protocol(options.pop("protocol"), **options)
    return replace(protocol, name=name or protocol.name)


def _members(cell: Cell) -> dict[str, list[Recording]]:
    groups: dict[str | int, list[Recording]] = {}
    for i, entry in enumerate(cell.train):
        groups.setdefault(entry.get("group", i), []).append(_read(entry))
    names = distinct(
        key if isinstance(key, str) else group[0].name for key, group in groups.items()
    )
    return dict(zip(names, groups.values(), strict=True))


def _share_out(fixed: dict[str, float], models: list[Model]) -> list[dict[str, float]]:
    """Each model's part of the fixed parameters."""
    for name in fixed:
        if not any(name in model.parameters for model in models):
            raise ValueError(f"unknown parameter {name!r} in fixed: no model has it")
    return [{k: v for k, v in fixed.items() if k in model.parameters} for model in models]
