"""A Dask cluster as an executor, with its troubles told in one line."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager, suppress
from typing import Any

from .._base.libraries import import_extra

_TIMEOUT, _POLL = 15, 1.0  # s


@contextmanager
def dask_cluster(address: str, say: Callable[[str], None]) -> Iterator[Executor]:
    """For the command line: it silences Dask's log, which has a traceback for each lost task."""
    distributed = import_extra("distributed", "dask")
    with _silenced("distributed", "tornado", "asyncio"):
        try:
            client = distributed.Client(address, timeout=_TIMEOUT)
        except OSError as error:
            raise ConnectionError(f"no Dask scheduler answers at {address}") from error
        done = threading.Event()
        threading.Thread(target=_watch, args=(client, address, say, done), daemon=True).start()
        try:
            yield client.get_executor(pure=False)
        except distributed.KilledWorker as error:
            raise RuntimeError(
                "Dask workers died repeatedly on one task, perhaps for lack of memory; "
                "the same command continues from what has finished"
            ) from error
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise ConnectionError(
                f"lost the Dask scheduler at {address}; "
                "the same command continues from what has finished"
            ) from error
        finally:
            done.set()
            with suppress(Exception):  # the connection may be gone
                client.close(timeout=2)


def _watch(client: Any, address: str, say: Callable[[str], None], done: threading.Event) -> None:
    """Say so whenever the scheduler is left with no workers."""
    had_workers = True
    while not done.is_set():
        with suppress(Exception):  # a lost scheduler is reported through the tasks
            has_workers = bool(client.nthreads())
            if had_workers and not has_workers and not done.wait(_POLL) and not client.nthreads():
                say(f"the scheduler has no workers; waiting for one: dask worker {address}")
            had_workers = has_workers
        done.wait(_POLL)


@contextmanager
def _silenced(*names: str) -> Iterator[None]:
    levels = {logging.getLogger(name): logging.getLogger(name).level for name in names}
    # Dask gives some of its loggers a level of their own.
    for name, logger in list(logging.root.manager.loggerDict.items()):
        if name.partition(".")[0] in names and isinstance(logger, logging.Logger):
            levels[logger] = logger.level
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
