"""Warnings as data. ``warnings.catch_warnings`` is global, so it would mix up threads."""

import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import SimpleNamespace
from typing import Any

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def issue(messages: Iterable[str], category: type[Warning] = UserWarning) -> None:
    """Warn the caller of the function that calls this, unless this thread is collecting."""
    if (collected := _collected.get()) is not None:
        collected.extend(messages)
        return
    for message in messages:
        warnings.warn(message, category, stacklevel=3)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """A list that takes what this thread issues."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


@contextmanager
def diverted(library: str) -> Iterator[list[str]]:
    """A list that takes another library's warnings, from this thread alone."""
    messages: list[str] = []
    owner, latest = threading.get_ident(), threading.local()

    # Python offers a filter each warning's text, and then the module that it came from.
    def note(text: str) -> bool:
        latest.text = text
        return True

    def take(module: str) -> bool:
        is_ours = threading.get_ident() == owner and module.partition(".")[0] == library
        if is_ours:
            messages.append(latest.text)
        return is_ours

    rule = "ignore", SimpleNamespace(match=note), Warning, SimpleNamespace(match=take), 0
    filters: Any = warnings.filters
    filters.insert(0, rule)
    try:
        yield messages
    finally:
        owner = 0  # another thread may have copied the filters
        with suppress(ValueError):
            filters.remove(rule)
