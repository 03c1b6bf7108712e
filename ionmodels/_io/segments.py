"""Protocols as tables of segments."""

import re

import numpy as np

from .._base import Array
from .._model.protocol import HOLDING, Protocol
from .columns import Table


def from_segment_table(table: Table, name: str) -> Protocol | None:
    columns = {re.split(r"[\W_]", column.label.lower())[0]: column for column in table.columns}
    if "duration" not in columns:
        return None

    def take(heading: str, quantity: str) -> Array:
        if heading not in columns:
            raise ValueError("a segment table needs the columns duration_ms, start_mV and end_mV")
        column = columns[heading]
        for row in np.flatnonzero(~np.isfinite(column.values))[:1]:
            raise ValueError(f"{table.where(row)}: the {heading} is missing or NaN")
        return column.values * table.factor(quantity, column.unit)

    durations = take("duration", "time")
    for row in np.flatnonzero(durations <= 0)[:1]:
        raise ValueError(f"{table.where(row)}: the duration {durations[row]:g} is zero or negative")
    steps_only = "voltage" in columns and "start" not in columns
    voltages = [take("voltage" if steps_only else end, "voltage") for end in ("start", "end")]
    holding = take("holding", "voltage")[0] if "holding" in columns else HOLDING
    return Protocol(np.c_[durations, *voltages], holding, name)
