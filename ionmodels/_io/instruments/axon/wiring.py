"""Which output drives the cell on an input. The file does not record that, but it has clues."""

from collections.abc import Callable

from ...tables.units import quantity_of
from .header import Header, Input, Output


def in_use(header: Header) -> list[Output]:
    """The outputs that may drive a cell. Clampex gives unassigned ones the unit V."""
    used = [o for o in header.outputs if quantity_of(o.unit) and (o.source or o.holding)]
    return [output for output in used if output.unit != "V"] or used


def output_of(
    header: Header, signal: Input, is_recorded: Callable[[Output], bool] = lambda _: False
) -> tuple[Output | None, list[Output]]:
    """The likely output, and the others that it may be."""
    used = in_use(header)
    playing = [output for output in used if output.source]
    by_number = {output.number: output for output in header.outputs if quantity_of(output.unit)}
    peers = [s for s in header.inputs if quantity_of(s.unit) == quantity_of(signal.unit)]
    own = by_number.get(signal.number)
    active = by_number.get(header.active_output)
    recorded = [output for output in playing if is_recorded(output)]
    for output in recorded:
        if quantity_of(output.unit) == "current":
            return output, []
    if recorded and not (signal.number == 0 and own in used):
        chosen = own if own in recorded else recorded[0]
        return chosen, [output for output in playing if output is own is not chosen]
    if len(used) == len(peers) > 1 and any(by_number.get(s.number) not in used for s in peers):
        return used[peers.index(signal)], []  # such as two amplifiers with two inputs each
    if own and (own in used or len(peers) > 1):
        claimed = [s.number for s in peers] if own in used else []
        others = [output for output in playing if output.number not in claimed]
        # A lamp or a stimulator rests at zero, and a cell seldom does.
        return own, [o for o in others if not own.source or (o.holding and not own.holding)]
    if not used:
        return active, []
    chosen = active if active and active in playing else (playing or used)[0]
    others = [output for output in playing if output is not chosen]
    return chosen, others + [own] if own and signal.number == 0 else others
