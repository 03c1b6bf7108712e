"""Warnings as data. ``warnings.catch_warnings`` is global, so it would mix up threads."""

import re
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import SimpleNamespace
from typing import cast

_MANY = 10  # warnings at once, of which those that are alike are issued as one
_Receiver = Callable[[Iterable["Notice"]], object]
_receiver: ContextVar[_Receiver | None] = ContextVar("receiver", default=None)


class IdentifiabilityWarning(UserWarning):
    """The training data do not pin down every parameter."""


class Notice(str):
    """The text of a warning, with a ``kind`` that code can test. The book lists the kinds.

    For a fault of a recording, ``effect`` is how far it moves the fitted current, as a share of
    that, and ``remedy`` is the part of the text that says what to do.
    """

    kind: str
    effect: float | None
    remedy: str

    def __new__(
        cls, text: str, kind: str = "other", effect: float | None = None, remedy: str = ""
    ) -> "Notice":
        notice = super().__new__(cls, text)
        notice.kind, notice.effect, notice.remedy = kind, effect, remedy
        return notice

    def reworded(self, text: str) -> "Notice":
        return Notice(text, self.kind, self.effect, self.remedy)


def as_notices(texts: Iterable[str], kind: str) -> list[Notice]:
    """Those that have no kind yet get this one."""
    return [text if isinstance(text, Notice) else Notice(text, kind) for text in texts]


def largest_first(notices: Iterable[Notice]) -> list[Notice]:
    """Without repeats. Those whose effect was not measured follow, in their own order."""
    return sorted(dict.fromkeys(notices), key=lambda notice: -(notice.effect or 0.0))


def issue(notices: Iterable[Notice]) -> None:
    """Warn the caller of the function that calls this, unless this thread is redirected."""
    if receiver := _receiver.get():
        receiver(notices)
        return
    notices = list(notices)
    for notice in without_likes(notices) if len(notices) > _MANY else notices:
        category = IdentifiabilityWarning if notice.kind == "unidentified" else UserWarning
        warning = category(str(notice))
        vars(warning).update(kind=notice.kind, effect=notice.effect)
        warnings.warn(warning, stacklevel=3)


def lazily(find: Callable[[], Iterable[Notice]]) -> Iterator[Notice]:
    """Warnings for `issue`, which are not looked for unless somebody listens."""
    yield from find()


def without_likes(notices: Iterable[Notice]) -> list[Notice]:
    """Fifty sweeps with one fault make one warning. Texts are alike if only numbers differ."""
    groups: dict[str, list[Notice]] = {}
    for notice in dict.fromkeys(notices):
        groups.setdefault(re.sub(r"-?\d[\d.]*", "", notice), []).append(notice)
    shown = []
    for first, *rest in groups.values():
        more = "1 more warning" if len(rest) == 1 else f"{len(rest)} more warnings"
        shown.append(first.reworded(f"{first} (and {more} like this one)") if rest else first)
    return shown


@contextmanager
def redirected(receiver: _Receiver = lambda _: None) -> Iterator[None]:
    """Hand over what this thread issues. By default it is dropped, and so never computed."""
    token = _receiver.set(receiver)
    try:
        yield
    finally:
        _receiver.reset(token)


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
    filters = cast(list[object], warnings.filters)
    filters.insert(0, rule)
    try:
        yield messages
    finally:
        owner = 0  # another thread may have copied the filters
        with suppress(ValueError):
            filters.remove(rule)
