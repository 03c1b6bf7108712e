"""One-line messages for the terminal."""

import sys
from concurrent.futures import BrokenExecutor


def say(message: str) -> None:
    printable = "".join(c if c.isprintable() else " " for c in message)
    print(f"ionmodels: {printable}", file=sys.stderr)


def describe(error: Exception) -> str:
    if isinstance(error, BrokenExecutor):
        return "a worker was killed; the same command continues from what has finished"
    expected = isinstance(error, ValueError | TypeError | OSError | RuntimeError | ImportError)
    text = " ".join(str(error).split())
    return text if expected and text else f"{type(error).__name__}: {text}"
