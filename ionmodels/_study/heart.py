"""A study's ensembles in a heart cell: the members' beats, and the tables that hold them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from .._base import Array, Notice, SolverError, checks
from .._base.warnings import redirected
from .._circuit import Beats
from .._circuit import Cell as HeartCell
from .._circuit.heart.outcomes import MEANINGS, NORMAL
from .._fitting import ChannelEnsemble
from .._io import load_cell
from .._method.ensemble import FEWEST_TO_CALIBRATE
from .._model import Model
from .study_file import Heart

LEVEL = 90  # percent of repolarisation, at which a study measures durations
_ANY_CAPACITANCE = 1000.0  # pF


class Paced(NamedTuple):
    """One model's ensemble in the heart cell."""

    cell: HeartCell
    heart: Heart
    beats: Beats
    coverage: float
    interval: tuple[float, float, float] | None = None  # the calibrated one, in ms
    why_no_interval: str = ""

    @property
    def durations(self) -> list[float | None]:
        """Each member's APD90 in ms, or None if its beat is not normal."""
        return [b.apd(LEVEL) if b.outcome == NORMAL else None for b in self.beats.members]

    @property
    def troubles(self) -> dict[str, list[str]]:
        """The members that have each outcome other than a normal beat."""
        found: dict[str, list[str]] = {}
        for beat in self.beats.members:
            if beat.outcome != NORMAL:
                found.setdefault(beat.outcome, []).append(beat.name)
        return found

    def warnings(self, model: str) -> list[Notice]:
        """Those of the pacing. A chosen capacitance is no fault, so only the answer gives it."""
        own = [text for text in self.beats.warnings if text.kind != "matched_charge"]
        found = [text.reworded(f"{model} in {self.cell.name}: {text}") for text in own]
        for outcome, names in self.troubles.items():
            text = (
                f"{model} in {self.cell.name}: the outcome is {outcome} for {', '.join(names)}. "
                f"That means that {MEANINGS[outcome]}, so the beat has no APD90. Look at the beats "
                "in the report, and check the options period and capacitance."
            )
            found.append(Notice(text, "abnormal_beat"))
        return found

    def rows(self) -> list[dict[str, object]]:
        """A row for each member, and one for each point of the calibrated interval."""
        rows: list[dict[str, object]] = []
        for beat, duration in zip(self.beats.members, self.durations, strict=True):
            row = {"kind": "member", "name": beat.name, "outcome": beat.outcome}
            rows.append(
                {**row, "apd90_ms": duration, "change_ms": beat.change, "drift_ms": beat.drift}
            )
        if self.interval:
            kind = f"{100 * self.coverage:g}% interval"
            for name, duration in zip(["lower", "centre", "upper"], self.interval, strict=True):
                rows.append({"kind": kind, "name": name, "outcome": NORMAL, "apd90_ms": duration})
        return [row | {"capacitance_pF": self.beats.capacitance} for row in rows]

    def columns(self) -> dict[str, Array | None]:
        """The time, and each member's voltage and current."""
        columns: dict[str, Array | None] = {"time_ms": self.beats.members[0].times}
        for beat in self.beats.members:
            columns[f"{beat.name}_mV"] = beat.voltage
            columns[f"{beat.name}_A_per_F"] = beat.current
        return columns


def checked_cell(heart: Heart, models: Sequence[Model]) -> HeartCell:
    """The heart cell, after a trial beat with each model, so no mistake waits for the fits."""
    cell = load_cell(heart.file, current=heart.current)
    options = heart.options.copy()
    checks.whole("beats", options.get("beats", 1), least=1)
    options["beats"] = 1
    options.setdefault("capacitance", _ANY_CAPACITANCE)
    for model in models:
        with redirected(), suppress(SolverError):  # the fitted parameters may do better
            cell.pace(model, **options)
    return cell


def pace(cell: HeartCell, heart: Heart, ensemble: ChannelEnsemble, coverage: float) -> Paced:
    options = heart.options.copy()
    options["progress"] = False
    paced = Paced(cell, heart, cell.pace(ensemble, **options), coverage)
    if len(ensemble.fits) < FEWEST_TO_CALIBRATE:
        return paced._replace(why_no_interval="It needs three members.")
    try:
        return paced._replace(interval=paced.beats.apd_interval(LEVEL, coverage=coverage))
    except ValueError as error:  # an end of the interval is not a normal beat
        return paced._replace(why_no_interval=f"{str(error)[0].upper()}{str(error)[1:]}.")
