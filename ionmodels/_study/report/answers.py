"""The few sentences that open a report, and that the terminal prints."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._base import Notice
from ..._ensemble.repeats import only_rounding
from ..._model.jumps import find_jumps
from ..analysis import Prediction
from .doubts import doubts, warning_kinds
from .findings import Findings, voltage_range
from .wording import counted, figure, span

_TIE = 0.02  # of the cross-protocol error
_AS_NOISE = 1.1  # an error this many times the noise is still put down to it
_SLIGHT = 10.0  # a disagreement that faults of the noise or the voltage can cause
_RUNAWAY = 1.5  # how much unidentified members may raise the error, and not be named for it
_SHORT = 0.1  # of the data, which a band misses beyond its due
_MUCH = 0.5  # of the spread
_RUNDOWN = 0.1  # of the conductance; less is no reason to change the experiment
_BEYOND, _SOON = 5.0, 100.0  # mV outside the training range, and ms after a jump
_FAULTS_NAMED = 3
_DESIGN = "In Python, design_protocol suggests one."


class Answer(NamedTuple):
    topic: str
    question: str
    text: str


def answers(found: Findings) -> list[Answer]:
    questions = [
        ("Recordings", "Can I trust these recordings?", _recordings),
        ("Model", "Which model should I use?", _model),
        ("Protocols", "Do the protocols agree?", _protocols),
        ("Prediction", "How far off may a prediction be?", _prediction),
        ("Next", "What should I record next?", _next),
    ]
    return [Answer(topic, asked, " ".join(answer(found))) for topic, asked, answer in questions]


def _recordings(found: Findings) -> Iterator[str]:
    faults = [f"{doubt.fault}." for doubt in doubts(found)]
    if faults or warning_kinds(found):
        yield "Take care, and see the warnings."
        yield from _named_faults(found)
        yield from faults[:1]
    else:
        yield "No fault was found."
    noises = [sweep.noise for sweep in found.training]
    yield f"Noise is {span(noises)} nA, and the RMS current {span(found.strengths)} times that."
    if (share := found.unsteadiness) is None:
        yield "Rundown could not be measured."
    elif not faults and "unit" not in warning_kinds(found):
        yield f"Their conductances differ by {f'{share:.0%}' if share > 0.01 else 'under 1%'}."


def _named_faults(found: Findings) -> Iterator[str]:
    """The largest fault of each kind, without its remedy."""
    kinds: dict[str, list[Notice]] = {}
    for notice in found.faults:
        kinds.setdefault(notice.kind, []).append(notice)
    for largest, *others in list(kinds.values())[:_FAULTS_NAMED]:
        yield f"In {largest.partition(largest.remedy)[0].strip()}"
        if others:
            yield f"The warnings name {counted(len(others), 'more recording')} with this fault."


def _model(found: Findings) -> Iterator[str]:
    if found.ranking is None:
        yield f"No model could be ranked. What follows is for {found.best}."
        return
    best, *others = found.ranking.itertuples()
    error = f"its error on recordings that it was not fitted to is {figure(best.cross_rmse, 3)} nA"
    if not others:
        yield f"{best.Index} is the only model tried: {error}."
    elif (lead := 1 - best.cross_rmse / ((second := others[0]).cross_rmse or 1)) >= _TIE:
        behind = f"{second.Index} ({figure(second.cross_rmse, 3)} nA)"
        yield f"{best.Index} is best: {error}, {lead:.0%} below that of {behind}."
    else:
        yield f"{best.Index} and {second.Index} predict equally well, within {_TIE:.0%}."
        if second.parameters != best.parameters:
            simpler = min(best, second, key=lambda row: row.parameters)
            yield f"{simpler.Index} is simpler, with {simpler.parameters} parameters."
        yield f"What follows is for {best.Index}: {error}."
    if best.unidentified:
        members = len(found.ensembles[found.best].fits)
        yield f"But a parameter is unidentified in {best.unidentified} of its {members} fits."
        if (rest := found.identified_error) and best.cross_rmse > _RUNAWAY * rest:
            yield f"The others have an error of {figure(rest, 3)} nA."


def _protocols(found: Findings) -> Iterator[str]:
    ensemble = found.ensembles[found.best]
    if (verdict := found.verdict) is None:
        yield f"They could not be fitted together: {found.disagreements.failures[found.best]}."
    elif verdict.is_beyond_noise:
        times = f"{figure(verdict.ratio)} times as much as noise explains"
        little = " a little" * (verdict.ratio < _SLIGHT)
        yield f"They disagree{little}: their fits of {found.best} differ {times}."
        if found.explained is not None:
            yield f"Rundown and leak explain {max(found.explained, 0):.0%} of the spread."
        if any(fault.effect for fault in found.faults):
            yield "The faults of the recordings can cause that, so it does not yet blame the model."
        elif little and (found.explained or 0) < _MUCH:
            yield "Hum, a measured voltage in place of the command, or a filter can cause that."
    else:
        yield f"They agree: their fits of {found.best} differ no more than noise explains."
        if found.distinct_members < 2:
            yield "That says nothing of the model, since the members are alike."
        elif any(fit.unidentified for fit in ensemble.fits):
            yield "For an unidentified parameter, noise explains almost anything."
    own, size = np.mean([fit.rmse for fit in ensemble.fits]), max(s.size for s in found.training)
    if own > _AS_NOISE * found.noise > 0 and not only_rounding(own / 10, np.array(size)):
        yield f"A fit's error on its own recording is {figure(own / found.noise)} times the noise."


def _prediction(found: Findings) -> Iterator[str]:
    if (worst := found.least_certain) is None:
        yield "No prediction could be made."
        return
    band, at = worst.band, worst.widest
    kind = f"The {100 * found.cell.coverage:g}% band" if band.calibration else "The spread"
    where = "" if found.cell.predict else " on the training protocols"
    yield f"{kind} is {figure(found.band_width)} nA wide on average{where}."
    place = f"{worst.name} at {band.times[at]:.6g} ms ({_place(worst)})"
    size, current = figure(worst.doubt[at]), figure(band.centre[at])
    if not worst.is_even:
        yield f"It is widest in {place}: {size} nA, around a current of {current} nA."
    elif worst.doubt[at] > band.width[at]:
        yield f"It is as wide everywhere, although the fits differ by {size} nA in {place}."
    else:
        yield f"It is as wide everywhere. The fits differ most in {place}, by {size} nA."
    if (share := found.coverage) is not None:
        first, *more = found.coverages
        tested = counted(1 + len(more), "unseen recording") if more else f"the unseen {first}"
        yield f"It holds {_held(share, found)} of {tested}."
    if (share := found.flowing_coverage) is not None:
        yield f"Where current flows, it holds {_held(share, found)}."


def _held(share: float, found: Findings) -> str:
    return f"only {share:.0%}" if share < found.cell.coverage - _SHORT else f"{share:.0%}"


def _place(prediction: Prediction) -> str:
    protocol, time = prediction.protocol, prediction.band.times[prediction.widest]
    jumps = find_jumps(protocol).onsets
    place = f"at {protocol.voltage([time])[0]:z.0f} mV"
    for onset in jumps[(jumps <= time + 1e-6) & (jumps > time - _SOON)][-1:]:
        before = protocol.voltage([onset - 0.01])[0] if onset > 0.01 else protocol.holding
        place += f", {max(time - onset, 0):.3g} ms after a jump from {before:z.0f} mV"
    return place


def _next(found: Findings) -> Iterator[str]:
    yield next(_advice(found))
    low, high = voltage_range([sweep.recording.protocol for sweep in found.training])
    ends = voltage_range([p.protocol for p in found.outlook]) if found.outlook else ()
    if unseen := [end for end in ends if not low - _BEYOND <= end <= high + _BEYOND]:
        voltages = " or ".join(f"{voltage:z.0f}" for voltage in unseen)
        yield f"No training protocol reaches {voltages} mV, as a predicted one does."


def _advice(found: Findings) -> Iterator[str]:
    """All that applies, with the most pressing first."""
    ensemble, verdict, worst = found.ensembles[found.best], found.verdict, found.least_certain
    if found.faults:
        largest = found.faults[0]
        file = largest.partition(": ")[0]
        yield f"First mend the fault in {file}, and run the study again. {largest.remedy}"
    yield from filter(None, (doubt.next for doubt in doubts(found)))
    if warning_kinds(found) - {"missing"}:  # a gap needs no mending
        yield "First deal with the warnings, and run the study again."
    if found.distinct_members < 3:
        yield "Record more, since a calibrated band needs three different protocols."
    if any(loose := [len(fit.unidentified) for fit in ensemble.fits]):
        poorest = ensemble.names[loose.index(max(loose))]
        yield f"Record a richer protocol in place of {poorest}. {_DESIGN}"
    if verdict and verdict.is_beyond_noise and (found.explained or 0) > _MUCH:
        if not found.cell.fit_leak:
            yield "First run again with fit_leak = true."
        elif (found.unsteadiness or 0) > _RUNDOWN:
            yield "Record in less time."
    if (verdict is None or verdict.ratio >= _SLIGHT) and worst and found.cell.predict:
        part = f"{worst.name} near {worst.band.times[worst.widest]:.6g} ms"
        yield f"Add a training protocol that is like {part}, and try another model."
    if not found.coverages:
        yield "Record a protocol like those that you will predict, to test the band."
    yield f"Test the model on a protocol unlike these. {_DESIGN}"
