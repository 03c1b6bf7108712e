"""Errors as a study and the command line tell them."""

from concurrent.futures import BrokenExecutor


def describe(error: Exception) -> str:
    """An error in one line."""
    if isinstance(error, BrokenExecutor):
        return "a worker was killed; run the same command again to continue from what has finished"
    if isinstance(error, MemoryError):
        return "there is not enough memory for this run"
    expected = isinstance(error, ValueError | TypeError | OSError | RuntimeError | ImportError)
    text = " ".join(str(error).split())
    return text if expected and text else f"{type(error).__name__}: {text}"
