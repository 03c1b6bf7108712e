"""Myokit, which is not safe for threads and may not start."""

import importlib
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from .warnings import diverted

_HOME = "USERPROFILE" if os.name == "nt" else "HOME"
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def using_myokit() -> Iterator[ModuleType]:
    """Myokit, for one thread at a time: printing a unit changes a table that all threads read."""
    with _ONE_AT_A_TIME:
        yield _import_myokit()


def _import_myokit() -> ModuleType:
    """Myokit fails to import if its settings in the home folder are damaged or cannot be made.

    We need none of them, so it then gets a scratch home for as long as the import takes.
    """
    with diverted("myokit"):
        try:
            return importlib.import_module("myokit")
        except Exception:  # it raises plain ones
            for name in [name for name in sys.modules if name.startswith("myokit.")]:
                del sys.modules[name]
        home = os.environ.get(_HOME)
        with tempfile.TemporaryDirectory() as os.environ[_HOME]:
            try:
                return importlib.import_module("myokit")
            finally:
                del os.environ[_HOME]
                os.environ.update({} if home is None else {_HOME: home})
