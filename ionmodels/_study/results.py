"""A folder of results that knows what made them, and never replaces one unasked."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from .._base.files import write_atomically
from .._base.warnings import issue
from .pieces import checksum

_MANIFEST, _VERSION = ".ionmodels.json", 1


@dataclass
class Results:
    folder: Path
    key: str  # names the inputs, the settings and the package
    overwrite: bool

    def __post_init__(self) -> None:
        self._made_by, self._listed, self._whole = None, {}, False
        if self.folder.exists() and not self.folder.is_dir():
            raise NotADirectoryError(f"{self.folder} is not a folder")
        if os.path.exists(path := self.folder / _MANIFEST):
            try:
                manifest = json.loads(path.read_bytes())
                self._made_by, self._listed = manifest["key"], dict(manifest["files"])
                self._whole = manifest.get("whole", True)
            except (OSError, ValueError, KeyError, TypeError):
                issue([f"{path} is damaged, so its results are recomputed"])

    def finished(self) -> bool:
        """Whether this run's results are all there. Refuses, early, those of another run."""
        if self._made_by == self.key:
            return self._whole and all(map(self._intact, self._listed))
        if not self.overwrite and any((self.folder / name).exists() for name in self._listed):
            raise FileExistsError(
                f"{self.folder} holds results of other inputs, settings or another version; "
                "pass --overwrite, or choose another --out"
            )
        return False

    def write(self, files: Mapping[str, bytes], whole: bool = True) -> None:
        """If the files are not ``whole``, or one cannot be written, the next run tries again."""
        _refuse_to_replace(self.folder, files, self.overwrite)
        for name in self._listed.keys() - files.keys():
            with suppress(OSError):
                if self.overwrite and self._intact(name):
                    (self.folder / name).unlink()
        listed = {name: checksum(content) for name, content in files.items()}
        manifest = {"version": _VERSION, "key": self.key, "files": listed, "whole": whole}
        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            write_files(self.folder, files, overwrite=True)
        finally:
            try:
                write_atomically(self.folder / _MANIFEST, json.dumps(manifest, indent=1))
            except OSError as error:
                issue([f"cannot note that {self.folder} is finished ({error.strerror})"])

    def _intact(self, name: str) -> bool:
        path = self.folder / Path(name).name
        with suppress(OSError):
            return path.name == name and checksum(path.read_bytes()) == self._listed[name]
        return False


def write_files(folder: Path, files: Mapping[str, bytes], overwrite: bool) -> None:
    """Write every file that can be written, or none if one would replace different content."""
    _refuse_to_replace(folder, files, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    failed: dict[str, list[str]] = {}
    for name, content in files.items():
        try:
            write_atomically(folder / name, content)
        except OSError as error:
            failed.setdefault(error.strerror or str(error), []).append(name)
    if failed:
        causes = "; ".join(f"{', '.join(names)} ({reason})" for reason, names in failed.items())
        rest = "; the other files are written" * (sum(map(len, failed.values())) < len(files))
        raise OSError(f"in {folder}, cannot write {causes}{rest}")


def _refuse_to_replace(folder: Path, files: Mapping[str, bytes], overwrite: bool) -> None:
    for name, content in files.items():
        path = folder / name
        if not overwrite and os.path.isfile(path) and path.read_bytes() != content:
            raise FileExistsError(
                f"{path} exists with other content; pass --overwrite to replace it"
            )
