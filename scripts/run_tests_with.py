"""Run the package's tests in a scratch environment, at one end of what the project allows.

newest: the newest Python here, with the newest dependencies.
lowest: the oldest Python here, with the lowest dependencies in pyproject.toml.

Neither has numbalsoda, so they need no compiler, and they test SciPy's LSODA in its place.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from pythons import installed_pythons

ROOT = Path(__file__).parents[1]
# These test the book and the repository, whose tools are not installed.
NOT_THE_PACKAGE = [
    f"--ignore=tests/{name}" for name in ("release", "test_chapters.py", "test_project.py")
]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other arguments go to pytest.")
    parser.add_argument("end", choices=["newest", "lowest"])
    parser.add_argument("--python", help="use this Python, and look for no other")
    parser.add_argument("--uv", default="uv", help="the uv command")
    options, for_pytest = parser.parse_known_args()
    is_newest = options.end == "newest"
    base = options.python or installed_pythons()[-1 if is_newest else 0]
    versions = ["--upgrade", "--resolution", "highest" if is_newest else "lowest-direct"]

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        python = Path(folder, "Scripts/python.exe" if os.name == "nt" else "bin/python")
        install = ["pip", "install", "--python", python, "-e", ".[dask]", "--group", "test"]
        for command in (
            [options.uv, "venv", "--python", base, folder],
            [options.uv, *install, *versions],
            [python, "-m", "pytest", "-p", "no:cacheprovider", *NOT_THE_PACKAGE, *for_pytest],
        ):
            settings = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "numba"))}
            if status := subprocess.call(command, cwd=ROOT, env=settings):
                return status
    return 0


if __name__ == "__main__":
    sys.exit(main())
