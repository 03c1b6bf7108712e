"""A build that goes wrong."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.release


def test_a_failed_cell_fails_the_build_and_shows_its_cause(clone):
    chapter = clone.path / "book/methods.md"
    chapter.write_text(chapter.read_text("utf-8").replace("seed = 0", "seed = oops"), "utf-8")
    command = [Path(sys.executable).with_name("jupyter-book"), "build", "."]
    done = subprocess.run(command, cwd=clone.path, capture_output=True, text=True)
    assert done.returncode and "'oops' is not defined" in done.stdout + done.stderr
