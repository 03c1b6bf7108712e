"""Faults that show only when a cell's recordings are seen together."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._base.warnings import Notice
from .findings import Findings

_WEAK = 2.0  # RMS current over noise
_UNSTEADY = 0.2  # of the largest conductance; a wrong model alone makes them differ by less
_BRIEF = 0.1  # of its peak, which stands in for the RMS of a brief current
_MISSED = 2 / 3  # of the share that a band should hold
_GAIN_OF_RESISTANCE = 0.7  # the share of the error that it must explain; a wrong model gives less
_LEAST_RESISTANCE = 0.5  # MΩ
_SEVERE = 30.0  # mV of error, which spans most of a typical activation curve
_POOR_FIT = 3.0  # times the noise


class Doubt(NamedTuple):
    """A reason to distrust a cell's results, with what to do about it."""

    kind: str
    fault: str
    consequence: str  # why it matters
    remedy: str
    next: str = ""  # what to record, if that follows

    @property
    def warning(self) -> Notice:
        return Notice(f"{self.fault}. {self.consequence} {self.remedy}", self.kind)


def doubts(found: Findings) -> Iterator[Doubt]:
    for name, sweeps in found.members.items():
        size = max(max(sweep.size, _BRIEF * sweep.peak) for sweep in sweeps)
        size *= min(found.unblocked(sweep.recording) for sweep in sweeps)  # a dose is no fault
        leakiest = max(sweeps, key=lambda sweep: sweep.leak_size)
        if size < _WEAK * max(sweep.noise for sweep in sweeps):
            yield Doubt(
                "weak_current",
                f"The current of {name} is hardly above its noise",
                "So the fit to it is mostly a fit to noise.",
                "Check that the right channel of the file was read, or leave this recording out.",
                "Record from a cell with a larger current.",
            )
        elif leakiest.leak_size > size:
            yield Doubt(
                "large_leak",
                f"The leak and offset of {leakiest.recording.name} are larger than its current",
                "A fit can remove only a leak that is linear in voltage, and any other part will "
                "pass for current of the channels.",
                "Subtract a recording made under a blocker (the option blocker), or leave this "
                "recording out.",
                "Record from a cell with a better seal.",
            )
    if "unit" not in warning_kinds(found):  # which would explain any size of current
        yield from _series_resistance(found)
        yield from _rundown(found)
    if len(found.members) > 2:  # else there is no calibrated band
        yield from _low_coverage(found)


def _series_resistance(found: Findings) -> Iterator[Doubt]:
    best = found.resistance
    error = found.possible_error
    has_other_cause = any(fault.effect for fault in found.faults)
    is_oddly_poor = (found.misfit or 0) > _POOR_FIT and not has_other_cause
    if best and best.gain > _GAIN_OF_RESISTANCE and best.megohms > _LEAST_RESISTANCE:
        fault = (
            f"A series resistance of roughly {best.megohms:.2g} MΩ would explain "
            f"{best.gain:.0%} of the model's error"
        )
    elif error and error.millivolts > _SEVERE and is_oddly_poor:
        # So large an error is beyond the first order, on which that estimate rests.
        fault = "The current is so large that a series resistance may be why the fits are poor"
    else:
        return
    consequence = "The fits assume that there is none, so their parameters may be biased."
    remedy = "Give the resistance and the cell's capacitance with the option clamp."
    first = f"First allow for the series resistance. {remedy}"
    yield Doubt("series_resistance", fault, consequence, remedy, first)


def _low_coverage(found: Findings) -> Iterator[Doubt]:
    for name, held in found.coverages.items():
        if held < _MISSED * found.aimed_coverage:
            yield Doubt(
                "low_coverage",
                f"The band holds only {held:.0%} of {name}",
                f"It aims to hold {100 * found.aimed_coverage:g}%, so either that recording has a "
                "fault or the band is too narrow for its protocol.",
                "Check the recording's sign, units and protocol. If they are right, "
                "do not trust the band on protocols like this one.",
                f"First check {name}. If it is sound, add a training protocol that is like it.",
            )


def _rundown(found: Findings) -> Iterator[Doubt]:
    if (drift := found.drift) and drift.falls:
        fault = (
            f"The conductance falls by {-drift.change:.0%} from the first training recording "
            "to the last"
        )
    elif (share := found.unsteadiness) and share > _UNSTEADY:
        fault = f"The conductance differs by {share:.0%} between recordings"
    else:
        return
    yield Doubt(
        "rundown",
        fault,
        "So part of the spread comes from a change in the cell, and not from the model's error.",
        "Use the parameters of the fit with drift, which allows for that change. They are in the "
        "report and in pooled.csv.",
        "Make the experiment shorter, so that the cell changes less. To see how much it changes, "
        "repeat the first protocol at the end, and list that recording under predict.",
    )


def warning_kinds(found: Findings) -> set[str]:
    """The kinds of warning that a reader or a fit of the best model gave of a recording."""
    of_fits = [notice for fit in found.ensembles[found.best].fits for notice in fit.warnings]
    of_readers = [notice for recording in found.sweeps for notice in recording.warnings]
    return {notice.kind for notice in of_fits + of_readers + found.faults} - {"unidentified"}


def of_best_model(warnings: Sequence[Notice], found: Findings) -> list[Notice]:
    """The warnings, without those that only the other models have."""
    own = found.ensembles[found.best].warnings
    others = {text for ensemble in found.ensembles.values() for text in ensemble.warnings}
    return [text for text in warnings if text in own or text not in others]
