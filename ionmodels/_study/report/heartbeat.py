"""The sentences of a report on the members' beats in a heart cell."""

from collections.abc import Iterator

from ..heart import Paced
from .wording import figure


def heartbeat(paced: Paced) -> Iterator[str]:
    """The answer to how long the action potential is."""
    members = paced.beats.members
    durations = [ms for ms in paced.durations if ms is not None]
    yield pacing_in_words(paced)
    for outcome, names in paced.troubles.items():
        who = "every member" if len(names) == len(members) else ", ".join(names)
        yield f"The outcome is {outcome} for {who}, so there is no duration (APD90) to measure."
    if durations:
        who = "The other members" if paced.troubles else "The members"
        yield f"{who} give a duration (APD90) of {min(durations):.1f} to {max(durations):.1f} ms."
    if paced.interval:
        lower, centre, upper = paced.interval
        yield (
            f"The {100 * paced.coverage:g}% interval runs from {lower:.1f} to {upper:.1f} ms, "
            f"around {centre:.1f} ms."
        )
    elif durations:
        yield f"There is no calibrated interval. {paced.why_no_interval}"
    drifts = [abs(beat.drift) for beat in members if beat.drift is not None]
    if drifts:
        yield (
            f"APD90 moved by up to {max(drifts):.1f} ms in the second half of the pacing, which "
            "shows how far the last beat is from steady."
        )
    if "capacitance" not in paced.heart.options:
        yield (
            f"No capacitance was given, so {figure(paced.beats.capacitance, 3)} pF was chosen for "
            "all the members. With that capacitance, the pooled fit carries the same charge in a "
            f"beat as the cell's own {paced.cell.current}."
        )


def pacing_in_words(paced: Paced) -> str:
    options = paced.heart.options
    period = paced.beats.members[0].times[-1]
    settings = [
        f"{name} = {value:.10g}" for name, value in (options.get("conditions") or {}).items()
    ]
    if options.get("block"):
        settings.append(f"{100 * options['block']:g}% block")
    under = f", with {' and '.join(settings)}" if settings else ""
    return (
        f"The model replaces {paced.cell.current} in {paced.cell.name}, which is paced every "
        f"{period:g} ms{under}."
    )
