"""What a file holds, whatever its format."""

import re
from dataclasses import dataclass, field, replace
from numbers import Integral

from ..._base import checks
from .channels import CurrentClamp, channels_of, preferred
from .columns import Table
from .options import ONLY, Options
from .sweeps import Sweep, side_by_side, stacked, without_blank_end

_CONDITION = re.compile("cell|well|animal|group|condition|treatment|drug|compound|conc|dose", re.I)


@dataclass
class Contents:
    format: str
    tables: list[Table]  # one for each sweep, or one in which they are stacked or side by side
    remarks: list[str] = field(default_factory=list)
    holding: float | None = None  # mV, if the file states it beside its segments or samples
    current_clamp: str | None = None  # the evidence, if the file says that the current was imposed

    def outputs(self) -> list[str]:
        """Commands that the file describes and does not record."""
        return []

    def sweeps(self, options: Options, main: str) -> list[Sweep]:
        """Every sweep of the chosen channel, whose quantity is ``main``."""
        if self.current_clamp and main == "current":
            raise CurrentClamp(self.current_clamp)
        found: list[Sweep] = []
        for table in self.tables:
            table = replace(table, units=options.units, fallback=table.fallback or options.fallback)
            for part in stacked(table.assigned(options.columns, main), options.sweep is ONLY):
                # The first sweep settles the channel, so that no later one picks another.
                channel = found[0].signal.channel if found else options.channel
                found += side_by_side(part, main, options, channel)
        checks.within_limit("sweeps", len(found), checks.MAX_SWEEPS)
        found = [without_blank_end(sweep) for sweep in found]
        first = found[0].time
        remarks = found[0].remarks + self.remarks + self.tables[0].remarks
        if options.sweep is None:
            remarks += _other_cells(found)
        for sweep in found:
            sweep.remarks = remarks
            if first and sweep.time and sweep.time.values[0] >= first.values[-1] > first.values[0]:
                sweep.start = sweep.time.values[0] - first.values[0]
        return found

    def column_for_sweep(self, options: Options, main: str) -> Sweep | None:
        """The column that ``sweep`` counts to, in a table whose columns are not just sweeps.

        Programs choose among such columns with ``sweep`` as well as with ``channel``.
        """
        number = options.sweep
        table = self.tables[0]
        if not isinstance(number, Integral) or options.channel is not None or table.interval:
            return None
        table = replace(table, units=options.units).assigned(options.columns, main)
        columns = table.all(main)
        if len(self.tables) > 1 or not checks.whole("sweep", number) < len(columns) > 1:
            return None
        column = columns[number]
        best = preferred(columns)
        groups = channels_of(table, main, True)
        if not (name := next((name for name, group in groups.items() if column in group), None)):
            return None
        usable = [group for group in channels_of(table, main).values() if group[0] in best]
        count = len(usable[0]) if usable else 1
        # Where the number is also that of a sweep, it means the sweep.
        is_sweep = count > 1 and (
            number < count and (number or len(usable) == 1) or column not in best
        )
        if is_sweep or len(stacked(table, False)) > 1:
            return None
        position = groups[name].index(column)
        sweep = self.sweeps(replace(options, channel=list(groups).index(name)), main)[position]
        if column.channel or column not in best:
            chose = f"sweep={number} chose the column {column.label!r}"
            sweep.remarks = [*sweep.remarks, f"{chose}; channel is the option for that"]
        return sweep


def _other_cells(sweeps: list[Sweep]) -> list[str]:
    """Remarks on columns which show that stacked sweeps do not belong together."""
    table = sweeps[0].table
    remarks: list[str] = []
    if table.lines is None:
        return remarks
    for i, column in enumerate(table.columns):
        if column.quantity in (None, "note", "index") and _CONDITION.match(column.label):
            own = {str(c.cells[0]) for sweep in sweeps for c in sweep.table.columns[i : i + 1]}
            if len(own) > 1:
                remark = f"{column.label!r} differs between the sweeps"
                remarks.append(f"{remark}; choose some with the option sweep")
    return remarks
