"""The saved-ensemble format: a NumPy archive of arrays, and a description in JSON.

Version 1 holds models whose rates are all A * exp(±b * V). Version 2 adds any other model, and the
user's bounds. Version 3 adds leaks and scales. Version 4 adds the conditions of protocols, and
version 5 their clamps. The lowest that serves is written, so
 that earlier releases can open the file.
"""

import io
import json
import re
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.lib.npyio import NpzFile

from .._base import Array, FilePath, Notice, checks
from .._base.source import foreign, locate, reading
from .._method import Ensemble
from .._model import Clamp, Model, Protocol, Recording, scheme_of
from .._model.clamp import settings_of
from .._model.conditions import names_set
from .._model.recording import AsRead, as_read
from .fit import ChannelFit
from .nuisance import NO_NUISANCE

Record = dict[str, Any]  # as JSON holds it

# The name in a file of each field of a fit, other than its model and its recordings.
_KEYS = {field.name: field.name.lstrip("_") for field in fields(ChannelFit)[2:]}
_KEYS["_nuisance"] = "freedom"

_FORMAT = "ionmodels ensemble"
_VERSION = 5

# What version 1 holds of a model, and how its rates must be spelled.
_FIRST_FIELDS = ["name", "open", "transitions", "rates", "parameters"]
_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SCALED = rf"\s*(?:{_NUMBER}\s*\*\s*)?({_NAME}){{}}(?:\s*\*\s*{_NUMBER})?\s*"
_EXPONENTIAL = rf"(?:\s*\*\s*exp\s*\(\s*(?:[-+]\s*)?{_NAME}\s*\*\s*V\s*\))?"
_FIRST_RATE = re.compile(_SCALED.format(_EXPONENTIAL))
_FIRST_TRANSITION = re.compile(_SCALED.format(""))


def load_ensemble(path: FilePath) -> Ensemble[ChannelFit]:
    """Read a file written by `Ensemble.save`."""
    path = locate(path)
    with reading(path), open(path, "rb") as file:
        with foreign("ensemble"):
            archive = NpzFile(file, allow_pickle=False)
            description = json.loads(archive["description"].tobytes())
            kind = description["format"]
            version = description["version"]
        if kind != _FORMAT or version not in range(1, _VERSION + 1):
            raise ValueError(
                f"the file is {kind} version {version}, and this release reads "
                f"{_FORMAT} up to version {_VERSION}; upgrade ionmodels"
            )
        _check_lengths(archive)
        with foreign("ensemble"):
            model = Model(**description["model"])
            members = description["members"]
            fits = [
                from_record(model, _recordings(archive, i, member["recordings"]), member["fit"])
                for i, member in enumerate(members)
            ]
            names = [member["name"] for member in members]
    return Ensemble(fits, names)


def pack(fits: Sequence[ChannelFit], names: Sequence[str]) -> bytes:
    """The content of a file that holds these members."""
    arrays: dict[str, Array] = {}
    members = []
    for i, (name, fit) in enumerate(zip(names, fits, strict=True)):
        for j, recording in enumerate(fit.recordings):
            arrays[f"segments_{i}_{j}"] = recording.protocol.segments
            arrays[f"times_{i}_{j}"] = recording.times
            arrays[f"current_{i}_{j}"] = recording.current
        described = list(map(_described, fit.recordings))
        members.append({"name": name, "recordings": described, "fit": to_record(fit)})
    description = {
        "format": _FORMAT,
        "version": _lowest_version(fits),
        "model": _as_table(fits[0].model),
        "members": members,
    }
    arrays = {"description": np.frombuffer(json.dumps(description).encode(), "u1"), **arrays}
    archive = io.BytesIO()
    np.savez(archive, **arrays)  # type: ignore[arg-type]
    return archive.getvalue()


def to_record(fit: ChannelFit) -> Record:
    """What the search found, as plain data."""
    return {key: getattr(fit, name) for name, key in _KEYS.items()}


def from_record(model: Model, recordings: Sequence[Recording], record: Record) -> ChannelFit:
    """The fit again. A field that an earlier version lacks keeps its default."""
    found = {name: record[key] for name, key in _KEYS.items() if key in record}
    fit = ChannelFit(model, tuple(recordings), **found)
    if scheme_of(model).settled and not fit._settings:
        return _in_present_coordinates(fit, record["covariance_root"])
    return fit


def _in_present_coordinates(fit: ChannelFit, root: list[list[float]]) -> ChannelFit:
    """The fit with its covariance, which is saved in the search's coordinates, in today's.

    Up to version 0.2.0, states that a dose of 0 leaves empty were solved for, and that could change
    a coordinate. The standard errors are saved in the parameters' units, and so give the scale.
    """
    stretches = fit._stretches()
    rows = []
    for (name, stretch), row in zip(stretches.items(), root, strict=True):
        error = abs(stretch) * np.linalg.norm(row)
        factor = fit.standard_errors[name] / error if error else 1.0
        rows.append(row if np.isclose(factor, 1) else np.multiply(factor, row).tolist())
    return replace(fit, _covariance_root=rows)


def _lowest_version(fits: Sequence[ChannelFit]) -> int:
    protocols = [recording.protocol for fit in fits for recording in fit.recordings]
    if any(protocol.clamp for protocol in protocols):
        return 5
    if names_set(protocols):
        return 4
    if any(fit._nuisance != NO_NUISANCE for fit in fits):
        return 3
    if any(fit._limits for fit in fits) or not _suits_version_1(fits[0].model):
        return 2
    return 1


def _described(recording: Recording) -> Record:
    """All of a recording but its arrays."""
    protocol = recording.protocol
    conditions = {"conditions": protocol.conditions, "before": protocol.before}
    seen = as_read(recording)._asdict()
    if protocol.clamp is None:
        del seen["scale"]  # which earlier versions lack
    return {
        **(conditions if any(conditions.values()) else {}),
        **({"clamp": settings_of(protocol.clamp)} if protocol.clamp else {}),
        "name": recording.name,
        "reversal": recording.reversal,
        "protocol": recording.protocol.name,
        "holding": recording.protocol.holding,
        "warnings": recording.warnings,
        "kinds": [notice.kind for notice in recording.warnings],
        "as_read": seen,
    }


def _as_table(model: Model) -> dict[str, object]:
    """The arguments that make the model again."""
    names = _FIRST_FIELDS if _suits_version_1(model) else [field.name for field in fields(Model)]
    return {name: getattr(model, name) for name in names}


def _suits_version_1(model: Model) -> bool:
    """Whether the first release can read the model. It knew only rates spelled A * exp(±b * V)."""
    if model.current or model.gates or model.notes or model.reversal is not None:
        return False
    if scheme_of(model).exponentials is None or min(model.parameters.values()) < 0:
        return False
    for text in model.rates.values():
        match = _FIRST_RATE.fullmatch(text)
        if not (match and match[1] in model.parameters):
            return False
    for _, _, text in model.transitions:
        match = _FIRST_TRANSITION.fullmatch(text)
        if not (text in model.rates or (match and match[1] in model.rates)):
            return False
    # Version 1 holds no units, so they must be those that the rates imply.
    return model.units == replace(model, units={}).units


def _check_lengths(archive: NpzFile) -> None:
    """Refuse an array that is too long, from its header, before any is loaded."""
    assert archive.zip is not None
    for name in set(archive.zip.namelist()) - {"description.npy"}:
        with foreign("ensemble"), archive.zip.open(name) as array:
            if np.lib.format.read_magic(array) == (1, 0):
                shape, _, _ = np.lib.format.read_array_header_1_0(array)
            else:
                shape, _, _ = np.lib.format.read_array_header_2_0(array)
        checks.within_limit("samples", max(shape, default=0), checks.MAX_SAMPLES)


def _recordings(archive: NpzFile, i: int, described: list[Record]) -> tuple[Recording, ...]:
    """The recordings of member i."""
    return tuple(
        Recording(
            Protocol(
                archive[f"segments_{i}_{j}"],
                item["holding"],
                item["protocol"],
                item.get("conditions", {}),
                item.get("before", {}),
                Clamp(**item["clamp"]) if "clamp" in item else None,
            ),
            archive[f"current_{i}_{j}"],
            item["reversal"],
            archive[f"times_{i}_{j}"],
            item["name"],
            _warnings(item),
            AsRead(**item.get("as_read", {})),
        )
        for j, item in enumerate(described)
    )


def _warnings(item: Record) -> tuple[Notice, ...]:
    texts = item.get("warnings", ())
    return tuple(map(Notice, texts, item.get("kinds", ["reading"] * len(texts))))
