"""Sweeps that were played in a row, as one recording."""

from collections.abc import Sequence

import numpy as np

from .protocol import TIME_TOLERANCE, Protocol
from .recording import Recording, as_read

_OVERLAP = 1e-3  # of a sweep's length, by which a rounded clock may start the next one early


def joined(sweeps: Sequence[Recording], name: str) -> Recording:
    """Between two sweeps, the voltage rests at the later one's holding potential."""
    starts = [start for sweep in sweeps if (start := as_read(sweep).start) is not None]
    if len(starts) < len(sweeps):
        raise ValueError(
            "join_sweeps needs the time at which each sweep starts, and the file does not give "
            "it; let its times run on from sweep to sweep"
        )
    segments, times, end = [], [], 0.0
    for sweep, start in zip(sweeps, starts, strict=True):
        protocol = sweep.protocol
        rest = start - starts[0] - end
        if rest < -_OVERLAP * protocol.duration:
            raise ValueError(
                f"{sweep.name} starts {-rest:g} ms before the protocol of the sweep before it "
                "ends, so they cannot be joined"
            )
        if rest > 10 * TIME_TOLERANCE:
            segments.append([(rest, protocol.holding, protocol.holding)])
            end += rest
        segments.append(protocol.segments.tolist())
        times.append((end + sweep.times).round(9))
        end += protocol.duration
    first = sweeps[0]
    return Recording(
        Protocol(np.vstack(segments), first.protocol.holding, name),
        np.concatenate([sweep.current for sweep in sweeps]),
        first.reversal,
        np.concatenate(times),
        name,
        tuple(dict.fromkeys(notice for sweep in sweeps for notice in sweep.warnings)),
    )
