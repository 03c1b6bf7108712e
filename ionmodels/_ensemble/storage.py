"""The saved-ensemble format: a NumPy archive of arrays and a JSON description."""

import io
import json
import re
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from .._base import FilePath, Notice, checks
from .._base.source import foreign, locate, reading
from .._fitting import Fit
from .._fitting.result import freedom_of, from_record, to_record
from .._model import Model, Protocol, Recording, scheme_of
from .._model.recording import AsRead, as_read

_FORMAT = "ionmodels ensemble"
_VERSION = 3

# What version 1 holds of a model, and how its rates must be spelled.
_FIRST_FIELDS = ["name", "open", "transitions", "rates", "parameters"]
_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SCALED = rf"\s*(?:{_NUMBER}\s*\*\s*)?({_NAME}){{}}(?:\s*\*\s*{_NUMBER})?\s*"
_EXPONENTIAL = rf"(?:\s*\*\s*exp\s*\(\s*(?:[-+]\s*)?{_NAME}\s*\*\s*V\s*\))?"
_FIRST_RATE = re.compile(_SCALED.format(_EXPONENTIAL))
_FIRST_TRANSITION = re.compile(_SCALED.format(""))


def pack(fits: Sequence[Fit], names: Sequence[str]) -> bytes:
    arrays: dict[str, Any] = {}
    members = []
    for i, (name, member) in enumerate(zip(names, fits, strict=True)):
        described = []
        for j, recording in enumerate(member.recordings):
            protocol = recording.protocol
            arrays[f"segments_{i}_{j}"] = protocol.segments
            arrays[f"times_{i}_{j}"] = recording.times
            arrays[f"current_{i}_{j}"] = recording.current
            described.append(
                {
                    "name": recording.name,
                    "reversal": recording.reversal,
                    "protocol": protocol.name,
                    "holding": protocol.holding,
                    "warnings": recording.warnings,
                    "kinds": [notice.kind for notice in recording.warnings],
                    "as_read": as_read(recording)._asdict(),
                }
            )
        members.append({"name": name, "recordings": described, "fit": to_record(member)})
    # The lowest version that serves is written, so that earlier releases can open the file.
    model, is_bounded = fits[0].model, any(to_record(fit)["limits"] for fit in fits)
    version = 1 if _suits_version_1(model) and not is_bounded else 2
    if any(any(freedom_of(fit)) for fit in fits):
        version = 3
    description = {
        "format": _FORMAT,
        "version": version,
        "model": _as_table(model),
        "members": members,
    }
    archive = io.BytesIO()
    np.savez(archive, description=np.frombuffer(json.dumps(description).encode(), "u1"), **arrays)
    return archive.getvalue()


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


def unpack(source: FilePath) -> tuple[list[Fit], list[str]]:
    path = locate(source)
    with reading(path), open(path, "rb") as file:
        with foreign("ensemble"):
            archive = np.lib.npyio.NpzFile(file, allow_pickle=False)
            description = json.loads(archive["description"].tobytes())
            stated = description["format"], description["version"]
        if stated not in [(_FORMAT, version) for version in range(1, _VERSION + 1)]:
            raise ValueError(
                f"the file is {stated[0]} version {stated[1]}, and this release reads "
                f"{_FORMAT} up to version {_VERSION}; upgrade ionmodels"
            )
        _check_lengths(archive)
        with foreign("ensemble"):
            model, members = Model(**description["model"]), description["members"]
            fits = [
                from_record(model, _recordings(archive, i, member["recordings"]), member["fit"])
                for i, member in enumerate(members)
            ]
            return fits, [member["name"] for member in members]


def _check_lengths(archive: Any) -> None:
    """From the arrays' headers, before any is loaded."""
    for name in set(archive.zip.namelist()) - {"description.npy"}:
        with foreign("ensemble"), archive.zip.open(name) as array:
            is_first = np.lib.format.read_magic(array) == (1, 0)
            formats = np.lib.format.read_array_header_1_0, np.lib.format.read_array_header_2_0
            shape = formats[not is_first](array)[0]
        checks.within_limit("samples", max(shape, default=0), checks.MAX_SAMPLES)


def _recordings(archive: Any, i: int, described: list[dict[str, Any]]) -> tuple[Recording, ...]:
    return tuple(
        Recording(
            Protocol(archive[f"segments_{i}_{j}"], item["holding"], item["protocol"]),
            archive[f"current_{i}_{j}"],
            item["reversal"],
            archive[f"times_{i}_{j}"],
            item["name"],
            _warnings(item),
            AsRead(**item.get("as_read", {})),
        )
        for j, item in enumerate(described)
    )


def _warnings(item: dict[str, Any]) -> tuple[Notice, ...]:
    texts = item.get("warnings", ())
    return tuple(map(Notice, texts, item.get("kinds", ["reading"] * len(texts))))
