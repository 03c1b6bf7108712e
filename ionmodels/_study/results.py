"""A folder of results that knows what made them, and never destroys one unasked."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TypedDict

from .._base import Notice, issue
from .._base.files import Inputs, checksum, encoded, unused, write_atomically
from .checkpoints import package_digest
from .summary import Summary

_MANIFEST = ".ionmodels.json"
_VERSION = 1
_ADVICE = "pass --overwrite (in Python, overwrite=True)"
_IS_INPUT = "that is one of the inputs; rename it, or write to another folder"
_NO_INPUTS = Inputs()
Files = Mapping[str, bytes | str]


class OtherResults(FileExistsError):
    """A folder holds the results of other inputs or settings."""


class _Manifest(TypedDict, total=False):
    """What a folder notes of the run that filled it."""

    version: int
    key: str
    package: str
    summary: Summary | None
    files: dict[str, str]  # the checksum of each
    whole: bool


class Results:
    """One run's folder. The ``key`` names the inputs, the settings and the package."""

    def __init__(
        self, folder: Path, key: str, overwrite: bool, inputs: Inputs = _NO_INPUTS
    ) -> None:
        self.folder = folder
        self.key = key
        self.overwrite = overwrite
        self.inputs = inputs
        self._manifest: _Manifest = {}
        self._listed: dict[str, str] = {}
        if folder.exists() and not folder.is_dir():
            raise NotADirectoryError(f"{folder} is not a folder")
        if os.path.exists(path := folder / _MANIFEST):
            try:
                manifest = json.loads(path.read_bytes())
                self._listed = {k: v for k, v in manifest["files"].items() if Path(k).name == k}
                self._manifest = manifest
            except (OSError, ValueError, LookupError, TypeError, AttributeError):
                issue([Notice(f"{path} is damaged, so its results are recomputed", "folder")])
        self._is_ours = self._manifest.get("package") == package_digest()

    def finished(self) -> bool:
        """Whether this run's results are all there. Refuses, early, those of another run."""
        if self._manifest.get("key") == self.key:
            return bool(self._manifest.get("whole", True)) and all(
                map(self.is_intact, self._listed)
            )
        if self._is_ours and not self.overwrite and self._present():
            raise OtherResults(
                f"{self.folder} holds results of other inputs or settings; "
                f"{_ADVICE}, or choose another folder"
            )
        return False

    @property
    def summary(self) -> Summary | None:
        """What was noted beside the finished results."""
        return self._manifest.get("summary")

    def write(self, files: Files, whole: bool = True, summary: Summary | None = None) -> None:
        """Write the files. If they are not ``whole``, or one fails, the next run tries again."""
        own = _without_inputs(self.folder, files, self.inputs)
        self._make_room(own)
        listed = {name: checksum(content) for name, content in own.items()}
        manifest = _Manifest(
            version=_VERSION,
            key=self.key,
            package=package_digest(),
            summary=summary,
            files=listed,
            whole=whole and len(own) == len(files),
        )
        self.folder.mkdir(parents=True, exist_ok=True)
        self._listed = listed
        try:  # first, so that a run that is cut short leaves no file of unknown origin
            write_atomically(self.folder / _MANIFEST, json.dumps(manifest, indent=1))
        except OSError as error:
            text = (
                f"cannot note that {self.folder} is finished ({error.strerror}), "
                "so the next run will compute its results again"
            )
            issue([Notice(text, "folder")])
        write_files(self.folder, files, overwrite=True, inputs=self.inputs)

    def withdraw(self) -> None:
        """Set aside the results that a failed run was to replace, since they would look new."""
        if self.overwrite and self._manifest.get("key") != self.key and self._present():
            self._set_aside([*self._present(), _MANIFEST], "the results of the last run")

    def _make_room(self, files: Files) -> None:
        """Remove or set aside the earlier results, and refuse to replace a file of the user's."""
        if self.overwrite:
            for name in self._present():
                if name not in files and self.is_intact(name):
                    with suppress(OSError):
                        (self.folder / name).unlink()
            return
        if self._manifest.get("key") == self.key:
            self._set_aside_changed(files)
            # What is left of this same run is intact, and so may be replaced.
            files = {name: files[name] for name in files if name not in self._listed}
        elif not self._is_ours:
            self._set_aside_other_version(files)
        _refuse_to_replace(self.folder, files, overwrite=False)

    def _set_aside_changed(self, files: Files) -> None:
        """Keep what was damaged or edited since this same run wrote it."""
        present = [name for name in self._present() if name in files]
        same = _compare(self.folder, files)
        if changed := [name for name in present if not (same[name] or self.is_intact(name))]:
            what = (
                f"damaged or changed files are made again, and the old ones ({', '.join(changed)})"
            )
            self._set_aside(changed, what)

    def _set_aside_other_version(self, files: Files) -> None:
        """Keep what another version wrote, since its key does not tell whether the inputs match."""
        earlier = self._present()
        same = _compare(self.folder, files)
        tables = (name for name in same if name.endswith(".csv"))
        if not self._manifest and any(self._has_header(name, files[name]) for name in tables):
            earlier = list(same)  # our own tables, from a run that was cut short
        if not all(same.get(name) for name in earlier):
            self._set_aside(earlier, "results from another installation, or other inputs,")

    def _set_aside(self, names: list[str], what: str) -> None:
        kept = self.folder / unused("earlier", lambda name: os.path.lexists(self.folder / name))
        kept.mkdir()
        for name in names:
            (self.folder / name).rename(kept / name)
        issue([Notice(f"{what} are kept in {kept}", "folder")])

    def _has_header(self, name: str, table: bytes | str) -> bool:
        return (self.folder / name).read_bytes().startswith(encoded(table).partition(b"\n")[0])

    def _present(self) -> list[str]:
        """The results that are still there, but for any that now serve as inputs."""
        paths = (self.folder / name for name in self._listed)
        return [path.name for path in paths if os.path.isfile(path) and path not in self.inputs]

    def is_intact(self, name: str) -> bool:
        with suppress(OSError, KeyError):
            return bool(checksum((self.folder / name).read_bytes()) == self._listed[name])
        return False


def write_files(folder: Path, files: Files, overwrite: bool, inputs: Inputs = _NO_INPUTS) -> None:
    """Write every file that can be written, or none if one would replace different content."""
    folder = folder.expanduser()
    own = _without_inputs(folder, files, inputs)
    _refuse_to_replace(folder, own, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    failed: dict[str, list[str]] = {}
    if len(own) < len(files):
        failed[_IS_INPUT] = [name for name in files if name not in own]
    for name, content in own.items():
        try:
            write_atomically(folder / name, content)
        except OSError as error:
            failed.setdefault(error.strerror or str(error), []).append(name)
    if failed:
        causes = "; ".join(f"{', '.join(names)} ({reason})" for reason, names in failed.items())
        rest = (
            "; the other files are written" if sum(map(len, failed.values())) < len(files) else ""
        )
        raise OSError(f"in {folder}, cannot write {causes}{rest}")


def _without_inputs(folder: Path, files: Files, inputs: Inputs) -> Files:
    return {name: content for name, content in files.items() if folder / name not in inputs}


def _compare(folder: Path, files: Files) -> dict[str, bool]:
    """For each file that exists, whether it has this content already."""
    present = [name for name in files if os.path.isfile(folder / name)]
    return {name: (folder / name).read_bytes() == encoded(files[name]) for name in present}


def _refuse_to_replace(folder: Path, files: Files, overwrite: bool) -> None:
    for name, is_same in _compare(folder, {} if overwrite else files).items():
        if not is_same:
            raise FileExistsError(f"{folder / name} exists with other content; {_ADVICE}")
