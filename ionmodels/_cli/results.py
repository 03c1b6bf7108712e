"""A folder of results that knows what made them, and never replaces one unasked."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from .._files import write_atomically
from .._pieces import checksum

_MANIFEST, _VERSION = ".ionmodels.json", 1


@dataclass
class Results:
    folder: Path
    key: str  # names the inputs, the settings and the package
    overwrite: bool

    def __post_init__(self) -> None:
        self._made_by, self._listed = None, {}
        if self.folder.exists() and not self.folder.is_dir():
            raise NotADirectoryError(f"{self.folder} is not a folder")
        if (path := self.folder / _MANIFEST).exists():
            try:
                manifest = json.loads(path.read_bytes())
                self._made_by, self._listed = manifest["key"], dict(manifest["files"])
            except (ValueError, KeyError, TypeError):
                warnings.warn(f"{path} is damaged, so its results are recomputed", stacklevel=2)

    def finished(self) -> bool:
        """Whether this run's results are all there. Refuses, early, those of another run."""
        if self._made_by == self.key:
            return all(map(self._intact, self._listed))
        if not self.overwrite and any((self.folder / name).exists() for name in self._listed):
            raise FileExistsError(
                f"{self.folder} holds results of other inputs, settings or another version; "
                "pass --overwrite, or choose another --out"
            )
        return False

    def write(self, files: Mapping[str, bytes]) -> None:
        write_files(self.folder, files, self.overwrite)
        for name in self._listed.keys() - files.keys():
            if self.overwrite and self._intact(name):
                (self.folder / name).unlink()
        listed = {name: checksum(content) for name, content in files.items()}
        manifest = {"version": _VERSION, "key": self.key, "files": listed}
        write_atomically(self.folder / _MANIFEST, json.dumps(manifest, indent=1))

    def _intact(self, name: str) -> bool:
        path = self.folder / Path(name).name
        return (
            path.name == name
            and path.is_file()
            and checksum(path.read_bytes()) == self._listed[name]
        )


def write_files(folder: Path, files: Mapping[str, bytes], overwrite: bool) -> None:
    """Write all the files, or none if one would replace different content."""
    for name, content in files.items():
        path = folder / name
        if not overwrite and path.exists() and path.read_bytes() != content:
            raise FileExistsError(
                f"{path} exists with other content; pass --overwrite to replace it"
            )
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_atomically(folder / name, content)
