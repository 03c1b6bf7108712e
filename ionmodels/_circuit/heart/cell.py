"""A heart cell, and the options with which it is paced."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypedDict, Unpack, overload

from ..._base import Notice, Values, checks, issue
from ..._method import Ensemble, Member
from ..._model import Model
from ..._model.conditions import partly_applied
from ..._model.doses import beyond_training, control_conditions
from ..._model.protocol import checked_conditions
from .beat import Beat
from .beats import Beats, ChannelMember, pace_members
from .experiment import Experiment
from .pacing import CellEquations, Stimulus, progress_bar

_MOST_BEATS = 1_000_000
_LONGEST_PERIOD = 1e5  # ms
_SHORTEST_PERIOD = 10.0  # ms; less is probably meant as seconds, or as a frequency

_MATCHED = (
    "No capacitance was given, so {0:.4g} pF was chosen. With it, {1} carries the same charge as "
    "{2} during the cell's own action potential, with no block or drug. {3}"
)
_FOR_ONE = "To compare several fits, give them all one capacitance, or pace their ensemble."
_FOR_ALL = "Every member has this capacitance."


class PacingOptions(TypedDict, total=False):
    """The options of `Cell.pace`."""

    parameters: Values | None
    capacitance: float | None
    period: float | None
    beats: int
    block: float
    conditions: Values | None
    before: Values | None
    reversal: float | None
    progress: bool


@dataclass(frozen=True, eq=False, repr=False)
class Cell:
    """A model of a whole heart cell, from `load_cell`.

    Attributes
    ----------
    name : str
    current : str or None
        The full name of the current that `pace` can block or replace.
    currents : tuple of str
        The currents that were found in the file.
    notes : tuple of str
        What `load_cell` found, converted or assumed, such as the stimulus.
    """

    name: str
    current: str | None
    currents: tuple[str, ...]
    notes: tuple[str, ...]
    _equations: CellEquations

    @overload
    def pace(
        self, model: Model | ChannelMember | None = None, **options: Unpack[PacingOptions]
    ) -> Beat: ...

    @overload
    def pace(self, model: Ensemble[ChannelMember], **options: Unpack[PacingOptions]) -> Beats: ...

    def pace(
        self,
        model: Model | ChannelMember | Ensemble[ChannelMember] | None = None,
        *,
        parameters: Values | None = None,
        capacitance: float | None = None,
        period: float | None = None,
        beats: int = 100,
        block: float = 0.0,
        conditions: Values | None = None,
        before: Values | None = None,
        reversal: float | None = None,
        progress: bool = True,
    ) -> Beat | Beats:
        """Stimulate the cell again and again, and return its last beat.

        The cell starts from the state in its file. A model's channels start in their steady state
        at that voltage.

        Parameters
        ----------
        model : Model, Fit or Ensemble, optional
            It takes the place of the cell's `current`, in the equations for the voltage and for the
            concentrations of ions. Without one, the cell keeps its own current.
        parameters : mapping, optional
            Values that replace the model's defaults, or the estimates of each fit.
        capacitance : float, optional
            In pF. The model's current is divided by this capacitance, so a larger one means less
            current for each pF. The default makes the model carry the same charge as the cell's own
            current. For an ensemble, the default is found once, from `Ensemble.pooled`.
        period : float, optional
            In ms, from one stimulus to the next. The default is the file's, or else 1000.
        beats : int
        block : float
            The share of the current that is taken away, from 0 to 1.
        conditions : mapping, optional
            Values for constants of the model, such as a dose, or for those of the cell by their
            full names, such as ``"extra.K_o"``. Each is in the unit of the file that defines it.
        before : mapping, optional
            Values that the model's constants have before the pacing starts, as in a `Protocol`.
            For example, a dose of zero here starts the cell with no drug bound.
        reversal : float, optional
            The model's reversal potential in mV. The default is that of the cell's own current,
            which may move with the cell's ions. The recordings' reversal potential is not used.
        progress : bool
            Show a bar if the pacing takes more than two seconds.

        Returns
        -------
        Beat, or Beats for an ensemble

        Warns
        -----
        UserWarning
            If you gave a model but no `capacitance`, so that one was chosen for you. If the last
            beat is far from steady. If `conditions` leaves out a constant that a fit's recordings
            set, or gives a drug that they lacked.

        Raises
        ------
        SolverError
            If the equations cannot be solved.
        """
        channel = _model_of(model)
        if not self.current and (channel or block):
            raise ValueError(
                f"no current of {self.name} was chosen to block or replace; give load_cell the "
                f"option current, from {', '.join(self.currents)}"
            )
        if not channel:
            _refuse_without_model(
                parameters=parameters, capacitance=capacitance, before=before, reversal=reversal
            )
        checks.within_limit("beats", checks.whole("beats", beats, least=1), _MOST_BEATS)
        experiment = Experiment(
            self.name,
            self._equations,
            channel,
            stimulus=self._stimulus(period),
            beats=int(beats),
            block=_checked_block(block),
            parameters=checks.mapping("parameters", parameters),
            conditions=checked_conditions("conditions", conditions),
            before=checked_conditions("before", before),
            reversal=None if reversal is None else checks.finite("reversal", reversal),
            shows_progress=checks.switch("progress", progress),
        )

        if channel:
            experiment = self._with_model(experiment, model, capacitance)

        result: Beat | Beats
        if isinstance(model, Ensemble):
            result = pace_members(experiment, model)
        else:
            estimates = model.parameters if isinstance(model, Member) else {}
            with progress_bar(experiment.beats, experiment.shows_progress) as after_beat:
                result = experiment.beat((channel or self).name, estimates, after_beat)
        issue(result.warnings)
        return result

    def __repr__(self) -> str:
        chosen = f", with {self.current} chosen" if self.current else ""
        return f"<Cell {self.name!r}: {len(self._equations.derivatives)} states{chosen}>"

    def _stimulus(self, period: float | None) -> Stimulus:
        stimulus = self._equations.stimulus
        if period is not None:
            stimulus = stimulus._replace(period=checks.positive("period", period))
        checks.within_limit("ms in a period", stimulus.period, _LONGEST_PERIOD)
        shortest = max(_SHORTEST_PERIOD, 2 * stimulus.duration)
        if stimulus.period < shortest and period is None:
            raise ValueError(
                f"the file's period of {stimulus.period:g} ms is too short for a beat; if its time "
                "is in seconds, state that unit in the file"
            )
        if stimulus.period < shortest:
            raise ValueError(
                f"period is in ms, and must be at least {shortest:g}, not {stimulus.period:g}"
            )
        return stimulus

    def _with_model(
        self, experiment: Experiment, given: object, capacitance: float | None
    ) -> Experiment:
        """The experiment with its capacitance, and with any warnings about the model in it."""
        model = experiment.model
        assert model
        fits: Sequence[ChannelMember] = []
        if isinstance(given, Member | Ensemble):
            fits = given.fits if isinstance(given, Ensemble) else [given]
        trained = [recording.protocol for fit in fits for recording in fit.recordings]
        settings = {**experiment.before, **experiment.model_conditions}

        warnings = partly_applied(model, [experiment.at_rest])
        if fits:
            known = {name for fit in fits for name in fit.standard_errors}
            known |= experiment.parameters.keys()
            warnings += beyond_training(
                model, trained, known, {**experiment.parameters, **settings}
            )
        if capacitance is None:
            conditions = control_conditions(model, trained, settings.keys())
            if isinstance(given, Ensemble):
                estimates, source, advice = given.pooled.parameters, "the pooled fit", _FOR_ALL
            else:
                estimates = fits[0].parameters if fits else {}
                source, advice = model.name, _FOR_ONE
            capacitance = experiment.matching_capacitance(estimates, conditions)
            source += "".join(f" at {name} = {value:g}" for name, value in conditions.items())
            text = _MATCHED.format(capacitance, source, self.current, advice)
            warnings.append(Notice(text, "matched_charge"))
        capacitance = checks.positive("capacitance", capacitance)
        return replace(experiment, capacitance=capacitance, warnings=tuple(warnings))


def _model_of(given: object) -> Model | None:
    """The channel's model, from whatever `Cell.pace` was given."""
    if given is None:
        return None
    model = given.model if isinstance(given, Member | Ensemble) else given
    if not isinstance(model, Model):
        raise TypeError(
            f"a cell takes a channel's Model, Fit or Ensemble, not a {type(model).__name__}"
        )
    return model


def _refuse_without_model(**options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(
                f"{name} is only for a model that replaces a current, and none was given; "
                "the option conditions sets the cell's own constants"
            )


def _checked_block(block: float) -> float:
    if not 0 <= checks.finite("block", block) <= 1:
        raise ValueError(f"block must be a share from 0 to 1, such as 0.5, not {block}")
    return float(block)
