"""What to do or to record next, given what was found of a cell."""

from collections.abc import Iterator

from .._fitting import ChannelEnsemble
from .._model.conditions import names_set
from .._model.doses import binding_parameters, is_dose
from .doubts import doubts, warning_kinds
from .findings import LARGE_SHARE, SLIGHT_RATIO, Findings
from .places import place_in_words, time_in_words

_RUNDOWN = 0.1  # of the conductance; less is no reason to change the experiment
_DESIGN = "In Python, design_protocol can suggest such a protocol."


def advice(found: Findings) -> Iterator[str]:
    """All the advice that applies, with the most pressing first."""
    ensemble = found.ensembles[found.best]
    verdict = found.verdict
    if found.faults:
        largest = found.faults[0]
        file = largest.partition(": ")[0]
        yield f"First correct the fault in {file}, and run the study again. {largest.remedy}"
    yield from filter(None, (doubt.next for doubt in doubts(found)))
    if warning_kinds(found) - {"missing"}:  # a gap needs no mending
        yield "First deal with the warnings, and run the study again."
    if found.distinct_members < 3:
        yield "Record more protocols, since a calibrated band needs three different ones."
    if any(loose := [len(fit.unidentified) for fit in ensemble.fits]):
        poorest = ensemble.names[loose.index(max(loose))]
        if _is_control(ensemble, poorest):
            yield (
                f"{poorest} shows nothing of the drug, so it cannot identify the drug's "
                "parameters. Give it the same group as a recording with a dose, so that the two "
                "are fitted together."
            )
        remedy = (
            f"{poorest} does not identify every parameter. Record a richer protocol in its place, "
            f"with more voltages and more lengths of step. {_DESIGN}"
        )
        if sum(count > 0 for count in loose) > 1:
            remedy += " Other recordings have the same weakness: see the warnings."
        yield remedy
    if verdict and verdict.is_beyond_noise and (found.explained or 0) > LARGE_SHARE:
        if not found.fits_leak:
            yield "First run again with fit_leak = true, since a leak may explain the disagreement."
        elif (found.unsteadiness or 0) > _RUNDOWN:
            yield "Make the experiment shorter, so that the cell changes less between recordings."
    may_be_wrong = verdict is None or verdict.ratio >= SLIGHT_RATIO
    if may_be_wrong and found.has_targets and (worst := found.least_certain_unmasked):
        prediction, time = worst
        place = f"{time_in_words(time)} ({place_in_words(prediction.protocol, time)})"
        is_widest = prediction is found.least_certain and time == prediction.widest_time
        aside = "" if is_widest else ", apart from the masked moments just after each jump"
        yield (
            f"Add a training protocol that resembles {prediction.name} near {place}. The "
            f"prediction is least certain there{aside}. Also try another model."
        )
    if not found.coverages:
        yield (
            "Record a protocol like those that you want to predict, and list the recording under "
            "predict. That tests the band on data that no fit has seen."
        )
    yield f"Test the model on a protocol that is unlike the ones used so far. {_DESIGN}"


def _is_control(ensemble: ChannelEnsemble, member: str) -> bool:
    """Whether a member has no dose, and fails to identify only the parameters of the drug."""
    fit = ensemble.fits[ensemble.names.index(member)]
    names = names_set(recording.protocol for recording in ensemble.recordings)
    doses = [name for name in names if is_dose(fit.model, name)]
    has_drug = any(r.protocol.conditions.get(name) for r in fit.recordings for name in doses)
    is_of_drug = binding_parameters(fit.model, doses).issuperset(fit.unidentified)
    return bool(doses) and is_of_drug and not has_drug
