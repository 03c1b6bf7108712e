"""One-line messages for the terminal."""

import sys
from concurrent.futures import BrokenExecutor


def printable(message: str) -> str:
    """One line, in characters that standard output can encode."""
    line = "".join(c if c.isprintable() else " " for c in message)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return line.encode(encoding, "backslashreplace").decode(encoding)


def say(message: str) -> None:
    print(f"ionmodels: {printable(message)}", file=sys.stderr)


def describe(error: Exception) -> str:
    if isinstance(error, BrokenExecutor):
        return "a worker was killed; the same command continues from what has finished"
    if isinstance(error, MemoryError):
        return "there is not enough memory for this run"
    expected = isinstance(error, ValueError | TypeError | OSError | RuntimeError | ImportError)
    text = " ".join(str(error).split())
    return text if expected and text else f"{type(error).__name__}: {text}"
