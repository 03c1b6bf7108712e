"""Run independent tasks on any executor."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from typing import Any

from . import checks

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


def core_count(workers: int | None = None) -> int:
    """The cores asked for, or all that affinity and container quotas allow."""
    import loky

    return int(loky.cpu_count()) if workers is None else checks.whole("workers", workers, least=1)


def completed(
    function: Callable[..., Any], tasks: Sequence[dict[str, Any]], executor: Executor | None
) -> Iterator[tuple[int, Any]]:
    """Each task's index and result, as it finishes. With no executor, in this thread."""
    if executor is None:
        yield from ((i, function(**task)) for i, task in enumerate(tasks))
        return
    import loky

    futures = {executor.submit(function, **task): i for i, task in enumerate(tasks)}
    try:
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        # Loky stumbles over cancelled futures when it kills its workers.
        if not isinstance(executor, loky.ProcessPoolExecutor):
            for future in futures:
                future.cancel()


@contextmanager
def processes(workers: int | None, executor: Executor | None = None) -> Iterator[Executor | None]:
    """The caller's executor, or else fresh processes, which need no ``__main__`` guard."""
    if executor or (workers := core_count(workers)) == 1:
        yield executor
        return
    import loky

    start = {"env": _ONE_THREAD, "initializer": _follow, "initargs": (os.getpid(),)}
    with loky.ProcessPoolExecutor(workers, **start) as pool:
        try:
            yield pool
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
