"""Run the shell blocks of a chapter's own text, so that it shows what a reader would see."""

import io
import os
import re
import runpy
import shlex
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import matplotlib.style

BOOK = Path(__file__).resolve().parents[1]
_COMMAND = re.compile(r"cat > (\S+) <<'END'\n(.*?\n)END\n|([^\n]+)\n", re.S)


def paste(chapter: str, beginning: str) -> None:
    """Run the chapter's one shell block that starts with ``beginning``.

    No shell is needed, since the chapters use only ``cat``, ``cd`` and ``ionmodels``.
    """
    text = (BOOK / f"{chapter}.md").read_text("utf-8")
    blocks = re.findall(r"```shell\n(.*?)```", text, re.S)
    (block,) = (block for block in blocks if block.startswith(beginning))
    for file, content, line in _COMMAND.findall(block):
        if file:
            Path(file).write_text(content, "utf-8")
        elif line.startswith("cd "):
            os.chdir(line.removeprefix("cd "))
        else:
            _run(line)


def _run(command: str) -> None:
    """Run a command as ``python -m`` would, and print its output and its warnings.

    It runs in this process, since a new one would spend a second on imports.
    """
    words = shlex.split(command)
    output = io.StringIO()
    status = 0
    with (
        patch("sys.argv", words),
        redirect_stdout(output),
        redirect_stderr(output),
        matplotlib.style.context(
            "default"
        ),  # a reader's pictures lack the book's style
    ):
        try:
            runpy.run_module(words[0], run_name="__main__")
        except SystemExit as stop:
            status = stop.code
    print(output.getvalue(), end="")
    if status:
        raise RuntimeError(f"{command!r} ended with status {status}")
