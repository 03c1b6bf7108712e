"""The few sentences and warnings that open a report, and that the terminal prints."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..._analysis.advice import advice
from ..._analysis.doubts import doubts, of_best_model, warning_kinds
from ..._analysis.findings import LARGE_SHARE, SLIGHT_RATIO, TIE, Findings
from ..._analysis.places import place_in_words, time_in_words
from ..._analysis.voltage_errors import USUAL_RESISTANCE
from ..._base.warnings import Notice, without_likes
from ..errors import describe
from ..heart import Paced
from .heartbeat import heartbeat
from .wording import counted, figure, listed, span

_SHORT = 0.1  # of the data; a band that misses this much more than it should holds "only" so much
_FAULTS_NAMED = 3
_FEW = 5  # warnings, which are listed as they are


class Answer(NamedTuple):
    topic: str
    question: str
    text: str


def answers(found: Findings, paced: Paced | None) -> list[Answer]:
    """The answers for a cell. ``paced`` has its best model's beats, if a heart cell was named."""
    questions = [
        ("Recordings", "Can I trust these recordings?", _recordings),
        ("Model", "Which model should I use?", _model),
        ("Protocols", "Do the protocols agree?", _protocols),
        ("Prediction", "How far off may a prediction be?", _prediction),
        ("Next", "What should I record next?", _next),
    ]
    said = [Answer(topic, asked, " ".join(answer(found))) for topic, asked, answer in questions]
    if paced:
        asked = "How long is the action potential?"
        said.insert(-1, Answer("Heartbeat", asked, " ".join(heartbeat(paced))))
    return said


def foremost(warnings: Sequence[Notice], found: Findings) -> list[Notice]:
    """The warnings to show first. Many become one of each kind, without the other models'."""
    first = of_best_model(warnings, found)
    rest = [text for text in warnings if text not in first]
    if len(warnings) <= _FEW:
        # A losing model's own error can look like a fault of a recording.
        aside = "Only the fits of another model show this fault. Those of the best model do not."
        return first + [text.reworded(f"{text} {aside}") if text.remedy else text for text in rest]
    more = f"The other models have {counted(len(rest), 'warning')}, which the report lists."
    return without_likes(first) + ([Notice(more, "other_models")] if rest else [])


def _recordings(found: Findings) -> Iterator[str]:
    faults = [f"{doubt.fault}." for doubt in doubts(found)]
    if faults or warning_kinds(found):
        yield "Take care, and see the warnings."
        yield from _named_faults(found)
        yield from faults[:1]
    else:
        yield "No fault was found."
    noise = span([sweep.noise for sweep in found.training])
    strength = span(found.strengths)
    yield f"Noise is {noise} nA, and the root-mean-square current is {strength} times the noise."
    has_wrong_unit = "unit" in warning_kinds(found)
    if (share := found.unsteadiness) is None:
        reason = ", since no two members have the same conditions" if found.drift else ""
        yield f"Rundown could not be measured{reason}."
    elif not faults and not has_wrong_unit:
        amount = f"{share:.0%}" if share > 0.01 else "under 1%"
        yield f"The recordings' conductances differ by {amount}."
    if not has_wrong_unit:
        yield from _voltage_errors(found)


def _voltage_errors(found: Findings) -> Iterator[str]:
    if error := found.possible_error:
        current = f"{figure(abs(error.current))} nA in {error.recording.name}"
        yield "The fits assume an ideal clamp, in which the voltage follows the protocol exactly."
        yield (
            f"But the current reaches {current}, so a typical {USUAL_RESISTANCE:g} MΩ of "
            "series resistance, if the amplifier did not compensate for it, would move the "
            f"voltage by {figure(error.millivolts)} mV. To allow for a resistance, set the option "
            "clamp."
        )
    if error := found.voltage_error:
        place = f"in {error.recording.name} at {time_in_words(error.time)}"
        which = "stated resistance" if found.rests_on_stated_resistance else "series resistance"
        yield (
            f"Because of the {which}, the cell's voltage is up to {figure(error.millivolts)} mV "
            f"from its command, {place}. The fits allow for that error."
        )


def _named_faults(found: Findings) -> Iterator[str]:
    """The largest fault of each kind, without its remedy."""
    kinds: dict[str, list[Notice]] = {}
    for notice in found.faults:
        kinds.setdefault(notice.kind, []).append(notice)
    for largest, *others in list(kinds.values())[:_FAULTS_NAMED]:
        yield f"In {largest.partition(largest.remedy)[0].strip()}"
        if others:
            yield f"In all, {1 + len(others)} recordings have this fault. The warnings name them."


def _model(found: Findings) -> Iterator[str]:
    if found.ranking is None:
        yield f"No model could be ranked. What follows is for {found.best}."
        return
    best, *others = found.scores
    error = f"its error on recordings that it was not fitted to is {figure(best.cross_rmse, 3)} nA"
    if not others:
        yield f"{best.model} is the only model tried: {error}."
    elif not found.rivals:
        behind = f"{others[0].model} ({figure(others[0].cross_rmse, 3)} nA)"
        yield f"{best.model} is best: {error}."
        yield f"That is {found.lead:.0%} below the error of {behind}."
    else:
        tied = listed([score.model for score in (best, *found.rivals)])
        yield f"{tied} predict equally well, within {TIE:.0%}."
        if all(best.parameters < rival.parameters for rival in found.rivals):
            simple = "simpler" if len(found.rivals) == 1 else "the simplest"
            yield f"{best.model} is {simple}, with {counted(best.parameters, 'parameter')}."
        yield f"What follows is for {best.model}: {error}."
    if best.unidentified:
        members = len(found.ensembles[found.best].fits)
        yield f"But a parameter is unidentified in {best.unidentified} of its {members} fits."
        if rest := found.identified_error:
            yield f"The fits that identify every parameter have an error of {figure(rest, 3)} nA."


def _protocols(found: Findings) -> Iterator[str]:
    ensemble = found.ensembles[found.best]
    fits = f"the fits of {found.best} to the different protocols"
    if (verdict := found.verdict) is None:
        reason = describe(found.disagreements.failures[found.best])
        yield f"They could not be fitted together: {reason}."
    elif verdict.is_beyond_noise:
        times = f"{figure(verdict.ratio)} times as much as noise alone would make them"
        little = " a little" if verdict.ratio < SLIGHT_RATIO else ""
        yield f"They disagree{little}: {fits} differ {times}."
        lesser = "the amplifier's filter, mains hum, or a measured voltage in place of the command"
        if any(fault.effect for fault in found.faults):
            yield "The faults of the recordings can cause that, so the model may still be right."
        elif found.possible_error and not little:
            yield "A wrong model can cause that, and so can a series resistance."
        elif found.possible_error and (found.explained or 0) < LARGE_SHARE:
            yield f"So small a disagreement can come from a series resistance, {lesser}."
        elif found.rests_on_stated_resistance:
            yield "A wrong model can cause that, and so can a resistance other than the stated one."
            yield "To estimate the resistance, set the option fit_clamp."
        elif little and (found.explained or 0) < LARGE_SHARE:
            yield f"So small a disagreement can come from {lesser}."
        if found.explained is not None:
            causes = "Leak explains" if found.unsteadiness is None else "Rundown and leak explain"
            yield f"{causes} {max(found.explained, 0):.0%} of the spread of the fits' predictions."
    else:
        yield f"They agree: {fits} differ no more than noise explains."
        if found.distinct_members < 2:
            yield "That says nothing of the model, since the protocols or their fits are all alike."
        elif any(fit.unidentified for fit in ensemble.fits):
            yield "But this test is weak here, since noise can move an unidentified parameter far."
    if (misfit := found.misfit) is not None:
        yield f"On average, a fit's error on its own recording is {figure(misfit)} times the noise."


def _prediction(found: Findings) -> Iterator[str]:
    if (worst := found.least_certain) is None:
        yield "No prediction could be made."
        return
    band = worst.band
    at = worst.widest
    kind = f"The {100 * found.aimed_coverage:g}% band" if band.calibration else "The spread"
    where = " over all the predictions" if found.has_targets else " on the training protocols"
    yield f"{kind} is {figure(found.band_width)} nA wide on average{where}."
    time = worst.widest_time
    place = f"{worst.name} at {time_in_words(time)} ({place_in_words(worst.protocol, time)})"
    size = figure(worst.doubt[at])
    current = figure(band.centre[at])
    if not worst.is_even:
        yield f"It is widest in {place}."
        yield f"There it is {size} nA wide, around a current of {current} nA."
    elif worst.doubt[at] > band.width[at]:
        yield f"It has the same width everywhere, but the fits differ by {size} nA in {place}."
        yield "That is more than the band's width, so do not rely on the band there."
    else:
        yield f"It has the same width everywhere. The fits differ most in {place}, by {size} nA."
    if (share := found.coverage) is not None:
        first, *more = found.coverages
        tested = counted(1 + len(more), "test recording") if more else f"the test recording {first}"
        yield f"The band holds {_held(share, found)} of the samples of {tested}, which no fit saw."
    if (share := found.flowing_coverage) is not None:
        flowing = "Where current flows, at the tenth of the samples with the largest current"
        yield f"{flowing}, it holds {_held(share, found)}."


def _held(share: float, found: Findings) -> str:
    return f"only {share:.0%}" if share < found.aimed_coverage - _SHORT else f"{share:.0%}"


def _next(found: Findings) -> Iterator[str]:
    first = next(advice(found))
    yield first
    disagree = found.verdict and found.verdict.ratio >= SLIGHT_RATIO
    if found.possible_error and disagree and "clamp" not in first:
        yield "Unless the series resistance was well compensated, give it in the option clamp."
    if unseen := found.untrained_voltages:
        voltages = " or ".join(f"{voltage:z.0f}" for voltage in unseen)
        yield f"No training protocol reaches {voltages} mV, but a predicted one does."
        yield "The prediction there is an extrapolation, so widen the training protocols' range."
