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


def core_count() -> int:
    from loky import cpu_count  # respects affinity and container quotas

    return int(cpu_count())


def completed(
    function: Callable[..., Any], tasks: Sequence[dict[str, Any]], executor: Executor | None
) -> Iterator[tuple[int, Any]]:
    """Each task's index and result, as it finishes. With no executor, in this thread."""
    if executor is None:
        yield from ((i, function(**task)) for i, task in enumerate(tasks))
        return
    futures = {executor.submit(function, **task): i for i, task in enumerate(tasks)}
    try:
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        if not isinstance(executor, _local_pools()):
            for future in futures:
                future.cancel()


def _local_pools() -> type:
    # Loky stumbles over cancelled futures when it kills its workers.
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor


@contextmanager
def local_processes(workers: int | None) -> Iterator[Executor | None]:
    """Fresh worker processes. Loky's need no ``__main__`` guard, unlike the standard ones."""
    workers = core_count() if workers is None else checks.whole("workers", workers, least=1)
    if workers == 1:
        yield None
        return
    pool = _local_pools()(workers, env=_ONE_THREAD, initializer=_follow, initargs=(os.getpid(),))
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
