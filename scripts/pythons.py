"""The Pythons on this machine that the project supports."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

_PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
_ABOUT = "import sys, venv; print(*sys.version_info[:4], sys._base_executable)"


def installed_pythons() -> list[str]:
    """Final releases on the PATH or under pyenv, oldest first."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    files = [path for folder in folders for path in folder.glob("python3*")]
    named = [str(path) for path in files if re.fullmatch(r"python3(\.\d+)?(\.exe)?", path.name)]
    oldest = tuple(map(int, _PROJECT["project"]["requires-python"].lstrip(">=").split(".")))
    found = {}
    for python in dict.fromkeys([sys.executable, *named]):
        try:
            about = subprocess.check_output([python, "-c", _ABOUT], stderr=subprocess.DEVNULL)
        except (OSError, subprocess.CalledProcessError):  # such as a shim of pyenv's
            continue
        *numbers, level, executable = os.fsdecode(about).strip().split(" ", 4)
        if level == "final" and (version := tuple(map(int, numbers))) >= oldest:
            found.setdefault(version, executable)
    return [found[version] for version in sorted(found)]
