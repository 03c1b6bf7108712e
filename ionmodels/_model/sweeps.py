"""Sweeps that were played in a row, joined into one recording.

A *sweep* is one run of a protocol in a file that holds several. Alone, each is simulated from the
steady state. Joined, each starts from where the last one and the rest after it left the channels.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .protocol import SHORTEST_SEGMENT, TIME_DECIMALS, conditions_in_words, have_same_conditions
from .recording import AsRead, Recording, as_read

_OVERLAP = 1e-3  # of a sweep's length, by which a rounded clock may start the next one early


def joined(sweeps: Sequence[Recording], name: str) -> Recording:
    """One recording of all the sweeps, at the times that their file's clock gives.

    Between two sweeps, the voltage rests at the later one's holding potential.
    """
    first = sweeps[0]
    for sweep in sweeps:
        if not have_same_conditions(sweep.protocol, first.protocol):
            raise ValueError(
                f"{sweep.name} has other conditions ({conditions_in_words(sweep.protocol)}) than "
                f"{first.name} ({conditions_in_words(first.protocol)}), so they cannot be joined"
            )
        if sweep.protocol.clamp != first.protocol.clamp:
            raise ValueError(
                f"{sweep.name} has another clamp than {first.name}, so they cannot be joined"
            )
    clock = [as_read(sweep).start for sweep in sweeps]
    starts = [start for start in clock if start is not None]
    if len(starts) < len(sweeps):
        raise ValueError(
            "join_sweeps needs the time at which each sweep starts, and the file does not give "
            "it; let its times run on from sweep to sweep"
        )
    segments = []
    times = []
    clipped_times = []
    end = 0.0  # ms; of what has been joined so far
    for sweep, start in zip(sweeps, starts, strict=True):
        protocol = sweep.protocol
        rest = start - starts[0] - end
        if rest < -_OVERLAP * protocol.duration:
            raise ValueError(
                f"{sweep.name} starts {-rest:g} ms before the protocol of the sweep before it "
                "ends, so they cannot be joined"
            )
        if rest > SHORTEST_SEGMENT:
            segments.append([(rest, protocol.holding, protocol.holding)])
            end += rest
        segments.append(protocol.segments.tolist())
        times.append((end + sweep.times).round(TIME_DECIMALS))
        clipped_times += np.add(end, as_read(sweep).clipped_times).round(TIME_DECIMALS).tolist()
        end += protocol.duration
    limits = sorted({limit for sweep in sweeps for limit in as_read(sweep).limits})
    return Recording(
        protocol=replace(first.protocol, segments=np.vstack(segments), name=name),
        current=np.concatenate([sweep.current for sweep in sweeps]),
        reversal=first.reversal,
        times=np.concatenate(times),
        name=name,
        warnings=tuple(dict.fromkeys(notice for sweep in sweeps for notice in sweep.warnings)),
        _as_read=AsRead(limits=limits, clipped_times=clipped_times),
    )
