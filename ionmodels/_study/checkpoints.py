"""Long runs as pieces that are saved as they finish, and reused while still valid."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple, TypeVar

from .._base import Notice, issue
from .._base.files import checksum, remove_partial_files, write_atomically
from .._base.parallel import completed
from .._base.source import reading

_SOURCES = ".py", ".toml", ".csv", ".html", ".css", ".js", ".mmt"
_LONGEST_SAVE = 60.0  # s; runs from Python may share a folder
_Result = TypeVar("_Result")


def file_checksum(path: Path) -> str:
    with reading(path), open(path, "rb") as file:  # one beyond the limit is not read to its end
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def package_digest() -> str:
    """A checksum of the package's source and data, and of its numerical libraries' versions."""
    files = sorted(p for p in Path(__file__).parents[1].rglob("*") if p.suffix in _SOURCES)
    libraries = [version(name) for name in ("numpy", "scipy", "numba", "pints")]
    if find_spec("numbalsoda"):
        libraries.append("numbalsoda")
    return checksum(json.dumps([[checksum(p.read_bytes()) for p in files], libraries]))


def key(*inputs: object) -> str:
    """A name for a result, from plain data that determine it."""
    return checksum(json.dumps([package_digest(), inputs]))


class Runner(NamedTuple):
    """Runs tasks on the executor, and keeps each one's result as a file in the folder."""

    executor: Executor | None
    folder: Path | None
    progress: bool

    def run(
        self, function: Callable[..., _Result], tasks: Sequence[dict[str, object]], label: str
    ) -> list[_Result]:
        """Results in the order of the tasks. Both must be plain data, fit for JSON."""
        from tqdm import tqdm

        names = [key(function.__name__, task) for task in tasks]
        folder = self.folder
        if folder:
            remove_partial_files(folder, older_than=_LONGEST_SAVE)
        texts = [folder and _load(folder / f"{name}.piece") for name in names]
        missing = [i for i, text in enumerate(texts) if not text]
        reused = len(tasks) - len(missing)
        with tqdm(desc=label, total=len(tasks), initial=reused, disable=not self.progress) as bar:
            for i, result in completed(function, [tasks[i] for i in missing], self.executor):
                texts[missing[i]] = text = json.dumps(result)
                if folder and not _save(folder / f"{names[missing[i]]}.piece", text):
                    folder = None
                bar.update()
        return [json.loads(text or "") for text in texts]


def _load(path: Path) -> str | None:
    with suppress(OSError, ValueError):
        stated, _, text = path.read_text("ascii").partition("\n")
        if stated == checksum(path.stem + text):
            return text
    if os.path.exists(path):
        issue([Notice(f"{path} is damaged and will be recomputed", "folder")])
    return None


def _save(path: Path, text: str) -> bool:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, f"{checksum(path.stem + text)}\n{text}")
    except OSError as error:
        text = (
            f"cannot save progress in {path.parent} ({error.strerror}); the run goes on, but "
            "cannot be resumed if it is interrupted"
        )
        issue([Notice(text, "folder")])
        return False
    return True
