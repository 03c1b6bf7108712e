"""A Dask cluster as an executor, with its troubles told in one line."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

from .._base.worker_versions import version_check

if TYPE_CHECKING:
    from distributed import Client

_TIMEOUT = 15  # s
_POLL = 1.0  # s
_AGAIN = "run the same command again to continue from what has finished"


@contextmanager
def dask_cluster(address: str, say: Callable[[str], None]) -> Iterator[Executor]:
    try:
        import distributed
    except ImportError as error:
        advice = 'in a clone of ionmodels, run: pip install ".[dask]"'
        raise ImportError(f"distributed is not available ({error}); {advice}") from error
    with ExitStack() as stack:
        # Dask logs a traceback for each lost task.
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        try:
            client = distributed.Client(address, timeout=_TIMEOUT)
        except OSError as error:
            raise ConnectionError(f"no Dask scheduler answers at {address}") from error
        done = threading.Event()
        threading.Thread(target=_watch, args=(client, address, say, done), daemon=True).start()
        try:
            _check_workers(client)
            yield client.get_executor(pure=False)  # `completed` checks any worker that joins later
        except distributed.KilledWorker as error:
            reason = "Dask workers died repeatedly on one task, perhaps for lack of memory"
            raise RuntimeError(f"{reason}; {_AGAIN}") from error
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise ConnectionError(f"lost the Dask scheduler at {address}; {_AGAIN}") from error
        finally:
            done.set()
            with suppress(Exception):  # the connection may be gone
                client.close(timeout=2)


def _check_workers(client: Client) -> None:
    """Refuse a worker with another version now, and not only once a task happens to reach it."""
    for outcome in client.run(version_check(), on_error="return").values():
        if isinstance(outcome, RuntimeError):  # a worker that has just left is no fault
            raise outcome


def _watch(client: Client, address: str, say: Callable[[str], None], done: threading.Event) -> None:
    """Say so whenever the scheduler is left with no workers."""
    had_workers = True
    while not done.is_set():
        with suppress(Exception):  # a lost scheduler is reported through the tasks
            has_workers = bool(client.nthreads())
            if had_workers and not has_workers and not done.wait(_POLL) and not client.nthreads():
                say(f"the scheduler has no workers; waiting for one: dask worker {address}")
            had_workers = has_workers
        done.wait(_POLL)
