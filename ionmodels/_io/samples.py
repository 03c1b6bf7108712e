"""A sweep's times and voltage, in ms and as a protocol."""

from dataclasses import replace

import numpy as np

from .._base import Array, checks
from .._model.protocol import TIME_TOLERANCE, Protocol
from .options import Options
from .sweeps import Sweep
from .units import UNITS
from .voltage import disagreement
from .waveform import protocol_from_samples, regularise

_MOVING = 10.0  # mV over which a measured voltage must range to count as driven


def times_of(sweep: Sweep, interval: float | None, protocol: Protocol | None = None) -> Array:
    table, count = sweep.table, len(sweep.table)
    if sweep.time:
        times = table.take(sweep.time, "time")
        for row in np.flatnonzero(times[1:] <= times[:-1])[:1]:
            raise ValueError(f"{table.where(row + 1)}: the time does not increase")
        checks.within_limit("ms", times[-1] / 2 - times[0] / 2, checks.MAX_DURATION)
        start = sweep.start * UNITS["time"][table.unit("time", sweep.time.unit)]
        return regularise((times - start).round(9) if start else times)
    if table.interval:
        return np.arange(count) * table.interval
    if interval is None:
        hint = f" ({protocol.duration / count:.6g} would span the protocol)" if protocol else ""
        raise ValueError(f"the file has no times; set interval to the ms between samples{hint}")
    interval = checks.positive("interval", interval)
    if protocol and abs(count * interval - protocol.duration) > interval + TIME_TOLERANCE:
        raise ValueError(
            f"the current has the wrong length: {count} samples of {interval:g} ms, "
            f"for protocol {protocol.name} of {protocol.duration:.10g} ms"
        )
    return np.arange(count) * interval


def protocol_of(
    sweep: Sweep, times: Array, options: Options, name: str
) -> tuple[Protocol | None, list[str]]:
    """The sweep's own voltage, if it has one, and remarks on it. Its times start at 0."""
    command, remarks = sweep.command() if sweep.command else (None, [])
    table, is_voltage = sweep.table, sweep.signal.quantity == "voltage"
    voltages, measured = [sweep.signal] if is_voltage else sweep.voltages, sweep.measured
    if command:
        measured = voltages[0] if len(voltages) == 1 else None
    elif len(voltages) > 1 and options.sweep != 0:
        names = ", ".join(repr(column.channel or column.label) for column in voltages[:3])
        raise ValueError(
            f"several voltages could go with {sweep.signal.label!r} ({names}); skip the "
            "others with the option columns, or give the option protocol"
        )
    elif voltages:
        command = protocol_from_samples(times, table.take(voltages[0], "voltage"), None, name)
    if not command:
        return None, remarks
    # A column that cannot be read is no evidence, and was not asked for.
    if measured and not measured.problem and measured.unit in UNITS["voltage"]:
        seen = measured.scaled(UNITS["voltage"][str(measured.unit)])
        if np.abs(seen).max() <= checks.MAX_VOLTAGE and (
            where := disagreement(times, command.voltage(times), seen)
        ):
            remark = f"the measured voltage {measured.label!r} leaves the command {where}"
            if (
                not np.ptp(command.voltage_range)
                and np.ptp(np.quantile(seen, [0.01, 0.99])) > _MOVING
            ):
                command, remark = (
                    protocol_from_samples(times, seen),
                    f"{remark}. The command is flat, so the measured voltage is used",
                )
            else:
                remark += ". The command is used; check it with ionmodels inspect"
            remarks = [*remarks, remark]
    holding = command.holding if options.holding is None else options.holding
    is_ready = (command.holding, command.name) == (holding, name)
    return command if is_ready else replace(command, holding=holding, name=name), remarks
