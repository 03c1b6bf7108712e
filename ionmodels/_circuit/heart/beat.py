"""The last beat of a paced cell, as the user gets it."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..._base import Array, Axes, Notice, checks, plots
from .outcomes import MEANINGS, NORMAL, duration, outcome_of, reaches
from .pacing import Run

_UNSTEADY = 1.0  # ms by which APD90 changed in the last beat
_SHOWN = 1.5  # times the longest action potential, in a plot

_NOT_STEADY = (
    "{} is far from steady: its APD90 changed by {:+.1f} ms in the last beat. So the result "
    "depends on how long the cell was paced. Pace for more beats."
)


@dataclass(frozen=True, eq=False, repr=False)
class Beat:
    """The result of `Cell.pace` for one model: the last beat, from its stimulus to the next.

    Attributes
    ----------
    name : str
    times : array, shape (n,)
        In ms from the stimulus. They are closer together around the upstroke.
    voltage : array, shape (n,)
        In mV.
    current : array, shape (n,), or None
        The chosen current or its replacement, in A/F, with outward current positive.
    earlier : tuple of array
        The voltage during the beats just before the last. The `outcome` depends on them too.
    outcome : str
        Of the last four beats: "normal", "no action potential", "no repolarisation",
        "early afterdepolarisation", "alternans" or "spontaneous firing".
    change, drift : float or None
        Two measures of how far the beat is from steady, in ms. `change` is the change in APD90
        since the beat before, and `drift` its change since halfway through the pacing. Each is None
        unless both beats that it compares are normal.
    capacitance : float or None
        In pF, as it was given or chosen. It is None for the cell's own current.
    warnings : tuple of str
        What `Cell.pace` warned of.
    """

    name: str
    times: Array
    voltage: Array
    current: Array | None
    earlier: tuple[Array, ...]
    outcome: str
    change: float | None
    drift: float | None
    capacitance: float | None
    warnings: tuple[Notice, ...]

    def __post_init__(self) -> None:
        for array in self.times, self.voltage, self.current, *self.earlier:
            if array is not None:
                array.flags.writeable = False

    def apd(self, level: float = 90) -> float:
        """The action potential duration in ms, at a level of repolarisation in percent.

        APD90 is measured at a threshold that lies 90% of the way down from the peak voltage to the
        voltage at the stimulus. It runs from the first time that the voltage rises through that
        threshold to the last time that the voltage falls through it.

        Raises
        ------
        ValueError
            If the `outcome` is not "normal". The message names it.
        """
        if not 1 <= checks.finite("level", level) < 100:
            raise ValueError(f"level is in percent, from 1 to below 100, such as 90, not {level}")
        if self.outcome != NORMAL:
            raise ValueError(
                f"{self.name} has no APD{level:g}, since its outcome is {self.outcome}: "
                f"{MEANINGS[self.outcome]}"
            )
        if not reaches(self.voltage, level):
            raise ValueError(
                f"{self.name} has no APD{level:g}, since its voltage has not come {level:g}% of "
                "the way back when the next stimulus comes"
            )
        return duration(self.times, self.voltage, level)

    def plot(self, ax: Axes | None = None, *, current: bool = False) -> Axes:
        """Draw the voltage, or with ``current=True`` the current.

        If the outcome is not normal, the label names it, and the `earlier` beats are dashed.
        """
        return plot_beats(ax, [self], current)

    def __repr__(self) -> str:
        if self.outcome != NORMAL:
            return f"<Beat of {self.name!r}: {self.outcome}>"
        text = f"APD90 {self.apd():.1f} ms"
        if self.change is not None:
            text += f", change {self.change:+z.2f} ms in the last beat"
        if self.drift is not None:
            text += f", drift {self.drift:+z.2f} ms since halfway"
        return f"<Beat of {self.name!r}: {text}>"


def as_beat(
    name: str, run: Run, has_current: bool, capacitance: float | None, warnings: Sequence[Notice]
) -> Beat:
    """The last beat of a run, judged together with those just before it."""
    times = run.times
    *earlier, voltage = run.voltages
    outcome = outcome_of(times, run.voltages)

    def change_since(other: Array | None) -> float | None:
        if other is None or outcome != NORMAL or outcome_of(times, [other]) != NORMAL:
            return None
        return duration(times, voltage, 90) - duration(times, other, 90)

    change = change_since(earlier[-1] if earlier else None)
    if change is not None and abs(change) > _UNSTEADY:
        warnings = [*warnings, Notice(_NOT_STEADY.format(name, change), "unsteady")]
    return Beat(
        name=name,
        times=times,
        voltage=voltage,
        current=run.outputs[0] if has_current else None,
        earlier=tuple(earlier),
        outcome=outcome,
        change=change,
        drift=change_since(run.halfway),
        capacitance=capacitance,
        warnings=tuple(warnings),
    )


def plot_beats(ax: Axes | None, beats: Sequence[Beat], current: bool) -> Axes:
    """Draw each beat's voltage or current. The long rest after normal beats is out of view."""
    shows_current = checks.switch("current", current)
    ax = plots.axes(ax)
    is_first = not ax.lines
    drawn = [str(line.get_label()) for line in ax.lines if line.get_linestyle() == "-"]
    colours = plots.colours([*drawn, *(beat.name for beat in beats)])
    for beat, colour in zip(beats, colours[-len(beats) :], strict=True):
        values = beat.current if shows_current else beat.voltage
        if values is None:
            raise ValueError("no current was chosen; give load_cell the option current")
        plots.trace(ax, beat.times, values, beat.name, color=colour, linewidth=1.2)
        if beat.outcome != NORMAL:  # added afterwards, since a long label is shortened
            line = ax.lines[-1]
            line.set_label(f"{line.get_label()}: {beat.outcome}")
            for voltage in () if shows_current else beat.earlier:
                plots.trace(ax, beat.times, voltage, color=colour, linewidth=0.6, linestyle="--")

    end = max(map(shown_until, beats))
    if not is_first:
        end = max(end, ax.get_xlim()[1])
    ax.set_xlim(-0.02 * end, end)
    return plots.axes(ax, ylabel="current (A/F)" if shows_current else "voltage (mV)")


def shown_until(beat: Beat) -> float:
    """The time in ms up to which a beat is worth drawing."""
    period = float(beat.times[-1])
    return min(_SHOWN * beat.apd(), period) if beat.outcome == NORMAL else period
