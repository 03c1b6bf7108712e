"""Least-squares estimates of a model's parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks, display, plots
from .._base.files import write_atomically
from .._base.values import Array, FilePath, FrozenDict, set_fields
from .._base.warnings import issue
from .._model.model import Model
from .._model.protocol import Protocol
from .._model.recording import Recording
from .._solver.currents import SOLVERS, simulate
from . import export as _myokit
from .objective import Objective
from .residuals import find_faults
from .search import FitError, search
from .space import Space
from .uncertainty import IdentifiabilityWarning, assess

Training = Recording | Sequence[Recording]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit`.

    Attributes
    ----------
    model : Model
    recordings : tuple of Recording
        The training data.
    parameters : mapping
        Every parameter, the fixed ones included.
    rmse : float
        In nA, over every training sample.
    standard_errors : mapping
        For each free parameter. They assume a correct model and independent noise.
    starts, starts_at_best : int
        How many starts were made, and how many of them reached the best value.
    evaluations : int
        How often the objective was computed, with or without its derivatives.
    bounds : tuple of str
        The bounds that the estimate sits on.
    unidentified : tuple of str
        Parameters on a bound, or with a standard error above 25% (0.005 per mV for a slope).
    """

    model: Model
    recordings: tuple[Recording, ...]
    parameters: Mapping[str, float]
    rmse: float
    standard_errors: Mapping[str, float]
    starts: int
    starts_at_best: int
    evaluations: int
    bounds: tuple[str, ...]
    unidentified: tuple[str, ...]
    _covariance_root: list[list[float]]  # by the free x, then log g if that is free

    def __post_init__(self) -> None:
        set_fields(
            self,
            parameters=FrozenDict(self.parameters),
            standard_errors=FrozenDict(self.standard_errors),
            bounds=tuple(self.bounds),
            unidentified=tuple(self.unidentified),
        )

    @property
    def name(self) -> str:
        """The names of the training recordings."""
        return " + ".join(recording.name for recording in self.recordings)

    @property
    def aic(self) -> float:
        """Akaike's criterion for independent Gaussian noise, less a constant. Lower is better."""
        samples = sum(len(recording.times) for recording in self.recordings)
        return float(2 * samples * np.log(max(self.rmse, 1e-300)) + 2 * len(self.standard_errors))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What `fit` warned of: unidentified parameters, and faults in the recordings."""
        return self._unidentified_warning + self._faults

    def predict(self, protocol: Protocol | Recording, *, times: ArrayLike | None = None) -> Array:
        """The current in nA under a protocol, or at the samples of a recording."""
        return self._predict(self.parameters, protocol, times)

    def plot(self, ax: Any = None) -> Any:
        """Draw the fit over its training data, one recording after another."""
        elapsed = 0.0
        for recording in self.recordings:
            times, first = elapsed + recording.times, not elapsed
            ax = plots.trace(ax, times, recording.current, "data" * first, **plots.DATA_STYLE)
            colour = plots.colours([self.name])[0]
            plots.trace(ax, times, self.predict(recording), self.model.name * first, color=colour)
            elapsed += recording.protocol.duration
        return ax

    def export(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the fitted model as a Myokit ``.mmt`` file. Its current is ``channel.I``."""
        write_atomically(path, self._mmt(), overwrite)

    def __repr__(self) -> str:
        return f"<Fit of {self.model.name!r} to {self.name!r}: RMSE {self.rmse:.4g} nA>"

    def _repr_html_(self) -> str:
        caption = (
            f"{self.model.name} fitted to {self.name}: RMSE {self.rmse:.4g} nA, reached by "
            f"{self.starts_at_best} of {self.starts} starts. {' '.join(self.warnings)}"
        )
        rows = [
            (name, value, self.standard_errors.get(name, "fixed"), self.model._unit(name))
            for name, value in self.parameters.items()
        ]
        return display.table(caption, ["parameter", "estimate", "standard error", "unit"], rows)

    def _mmt(self) -> str:
        holding = self.recordings[0].protocol.holding
        return _myokit.model_text(self.model, self.parameters, self._reversal, holding)

    @property
    def _reversal(self) -> float:
        return float(np.median([recording.reversal for recording in self.recordings]))

    def _predict(
        self, values: Mapping[str, float], target: Protocol | Recording, times: ArrayLike | None
    ) -> Array:
        if not isinstance(target, Recording):
            return simulate(
                self.model, target, parameters=values, times=times, reversal=self._reversal
            )
        if times is not None:
            raise ValueError("a recording has its own times; leave times out, or pass its protocol")
        return target._predict(self.model, values)

    def _prediction_error(self, target: Protocol | Recording, times: ArrayLike | None) -> Array:
        """The standard error of `predict`, by linearising about the estimate."""
        fixed = {k: v for k, v in self.parameters.items() if k not in self.standard_errors}
        space, centre = Space(self.model, fixed), self.predict(target, times=times)
        x, variance = space.encode(self.parameters), np.zeros(len(centre))
        for axis in np.transpose(self._covariance_root):
            fraction = 1e-4 / np.abs(axis).max()
            step = np.append(axis * fraction, 0.0)
            moved = space.decode(x + step[: len(x)], self.parameters["g"] * np.exp(step[len(x)]))
            moved = {name: max(value, 0.0) for name, value in moved.items()}
            variance += ((self._predict(moved, target, times) - centre) / fraction) ** 2
        return np.sqrt(variance)

    def _record(self) -> dict[str, Any]:
        """What the search found, as plain data."""
        return {field.name.lstrip("_"): getattr(self, field.name) for field in fields(self)[2:]}

    @classmethod
    def _restore(cls, model: Model, recordings: tuple[Recording, ...], record: Mapping) -> "Fit":
        return cls(model, recordings, *(record[f.name.lstrip("_")] for f in fields(cls)[2:]))

    @property
    def _unidentified_warning(self) -> tuple[str, ...]:
        if not self.unidentified:
            return ()
        held = f" ({'; '.join(self.bounds)})" if self.bounds else ""
        return (
            f"{self.name} does not identify {', '.join(self.unidentified)} of {self.model.name}"
            f"{held}. Its predictions for other protocols may be far off: "
            "group it with another recording, or fix those parameters.",
        )

    @cached_property
    def _faults(self) -> tuple[str, ...]:
        return tuple(text for r in self.recordings for text in find_faults(r, self.predict(r)))


def fit(
    model: Model,
    recording: Training,
    *,
    seed: Any = 0,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    method: str = "auto",
    starts: int | None = None,
    solver: str = "exact",
) -> Fit:
    """Minimise the RMSE, with each rate's maximum on -120...60 mV in [1.67e-5, 1e3] per ms.

    Parameters
    ----------
    model : Model
    recording : Recording or sequence of Recording
        Several recordings are fitted together, every sample with the same weight.
    seed : int or sequence of int
        Seeds the random starts.
    fixed : mapping, optional
        Parameters to hold at these values.
    start : mapping, optional
        The first start; the model's defaults fill the gaps.
    method : {"auto", "cmaes"}
        Levenberg-Marquardt with exact derivatives, or CMA-ES through PINTS.
    starts : int, optional
        How many starts; all but the first are random. The default is one if `start`
        is given. Otherwise "cmaes" makes five random ones, and "auto" begins at the
        model's defaults and goes on until it has found the best value repeatedly.
    solver : {"exact", "lsoda"}
        With "lsoda" and ``method="cmaes"`` this is the method of Shuttleworth et al.

    Raises
    ------
    FitError
        If the search fails, or the current is zero throughout.

    Warns
    -----
    IdentifiabilityWarning
        If the data leave a parameter unidentified.
    UserWarning
        If the residuals at rest show an offset, a leak or capacitive spikes.
    """
    options: dict[str, Any] = {"fixed": fixed, "start": start, "method": method, "starts": starts}
    result = fit_quietly(model, recording, seed=seed, solver=solver, **options)
    issue(result._unidentified_warning, IdentifiabilityWarning)
    issue(result._faults)
    return result


def fit_quietly(
    model: Model,
    recording: Training,
    *,
    seed: Any,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    method: str = "auto",
    starts: int | None = None,
    solver: str = "exact",
) -> Fit:
    """`fit` for workers. The warnings stay in the result."""
    recordings, rng = as_recordings(recording), checks.generator(seed)
    checks.one_of("method", method, ["auto", "cmaes"])
    checks.one_of("solver", solver, SOLVERS)
    if solver == "lsoda" and method != "cmaes":
        raise ValueError('solver="lsoda" gives no derivatives, so it needs method="cmaes"')
    if starts is not None:
        checks.whole("starts", starts, least=1)
    objective = Objective(_checked_space(model, fixed, start), recordings)
    if objective.samples <= len(model.parameters):
        raise ValueError(f"{objective.samples} samples are too few to fit {model.name}")
    if not objective.data_square:
        names = " + ".join(recording.name for recording in recordings)
        raise FitError(
            f"the current of {names} is zero at every sample, so there is nothing to fit; "
            "check that the right column or sweep was read"
        )
    point, made, agreeing = search(objective, start, starts, rng, method, solver)
    return Fit(
        model,
        recordings,
        parameters=objective.space.decode(point.x, float(point.conductance)),
        rmse=float(np.sqrt(point.sse / objective.samples)),
        starts=made,
        starts_at_best=agreeing,
        evaluations=objective.values + objective.jacobians,
        **assess(objective, point),
    )


def as_recordings(training: Training) -> tuple[Recording, ...]:
    recordings = tuple(training) if isinstance(training, list | tuple) else (training,)
    if not recordings:
        raise ValueError("there must be at least one recording")
    for recording in recordings:
        checks.instance("recording", recording, Recording)
    return recordings


def _checked_space(
    model: Model, fixed: Mapping[str, float] | None, start: Mapping[str, float] | None
) -> Space:
    checks.instance("model", model, Model)
    values = model._values(fixed)
    if len(fixed or {}) == len(values):
        raise ValueError("every parameter is fixed, so there is nothing to fit")
    space = Space(model, {name: values[name] for name in fixed or {}})
    if start is not None and (violated := space.violated(space.encode(model._values(start)))):
        beyond = "; ".join(violated).replace(" at its ", " is beyond its ")
        raise ValueError(f"the start is not allowed: {beyond}")
    return space
