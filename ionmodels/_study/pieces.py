"""Long runs as pieces that are saved as they finish, and reused while still valid."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .._base.files import write_atomically
from .._base.parallel import completed
from .._base.warnings import issue


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def file_checksum(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def package_digest() -> str:
    """Changes with the package's source and data, and with its numerical libraries."""
    root = Path(__file__).parents[1]
    files = sorted(p for p in root.rglob("*") if p.suffix in (".py", ".toml", ".csv"))
    libraries = [version(name) for name in ("numpy", "scipy", "numba", "pints")]
    libraries += ["numbalsoda"] * bool(find_spec("numbalsoda"))
    return checksum(json.dumps([[file_checksum(p) for p in files], libraries]).encode())


def key(*inputs: Any) -> str:
    """A name for a result, from plain data that determine it."""
    return checksum(json.dumps([package_digest(), inputs]).encode())


@dataclass(frozen=True)
class Runner:
    executor: Executor | None
    folder: Path | None
    progress: bool

    def run(
        self, function: Callable[..., Any], tasks: Sequence[dict[str, Any]], label: str
    ) -> list:
        """Results in the order of the tasks. Both must be plain data, fit for JSON."""
        from tqdm import tqdm

        names = [key(function.__name__, task) for task in tasks]
        texts = [self._load(name) for name in names]
        missing = [i for i, text in enumerate(texts) if text is None]
        is_saving = True
        reused = len(tasks) - len(missing)
        with tqdm(desc=label, total=len(tasks), initial=reused, disable=not self.progress) as bar:
            for i, result in completed(function, [tasks[i] for i in missing], self.executor):
                texts[missing[i]] = text = json.dumps(result).encode()
                is_saving = is_saving and self._save(names[missing[i]], text)
                bar.update()
        return [json.loads(text or "") for text in texts]

    def _load(self, name: str) -> bytes | None:
        if self.folder is None or not os.path.exists(path := self.folder / f"{name}.piece"):
            return None
        with suppress(OSError):
            stated, _, text = path.read_bytes().partition(b"\n")
            if stated == checksum(name.encode() + text).encode():
                return text
        issue([f"{path} is damaged and will be recomputed"])
        return None

    def _save(self, name: str, text: bytes) -> bool:
        if self.folder is None:
            return False
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            stated = checksum(name.encode() + text).encode()
            write_atomically(self.folder / f"{name}.piece", stated + b"\n" + text)
        except OSError as error:
            reason = error.strerror or error
            issue([f"cannot save progress in {self.folder} ({reason}); going on without"])
            return False
        return True
