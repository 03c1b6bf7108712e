"""Results shared between chapters and builds, keyed on their inputs and on all the source."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

import ionmodels as im
from ionmodels._base.parallel import local_processes
from ionmodels._study.pieces import Runner, file_checksum, key

_HERE = Path(__file__).parent
FOLDER = Path(os.environ.get("IONMODELS_CACHE") or _HERE.parents[1] / ".cache" / "book")

case = partial(im.paper.run_case, cache=FOLDER, progress=False)


def results(function: Callable, tasks: Sequence[dict]) -> list:
    """``function(**task)`` for each task, on all cores. Both must be plain data."""
    source = key([file_checksum(path) for path in sorted(_HERE.glob("*.py"))])
    with local_processes(None) as pool:
        return Runner(pool, FOLDER / source[:16], False).run(function, tasks, "")


def table(function: Callable, tasks: Sequence[dict]) -> pd.DataFrame:
    """As `results`, for a function that returns a list of rows."""
    return pd.DataFrame([row for rows in results(function, tasks) for row in rows])
