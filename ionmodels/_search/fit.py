"""A fit: an estimate with its standard errors, and what follows from them for any model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base import (
    Array,
    Axes,
    DataFrame,
    FilePath,
    Notice,
    Values,
    display,
    frame,
    issue,
    set_fields,
)
from .._base.values import FrozenDict
from .._base.vocabulary import Vocabulary

if TYPE_CHECKING:
    import pints


class Named(Protocol):
    @property
    def name(self) -> str: ...


ModelT = TypeVar("ModelT", bound=Named, covariant=True)
DataT = TypeVar("DataT", bound=Named)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ABC, Generic[ModelT, DataT]):
    """The result of `fit`, for a channel or for a `Simulator`.

    Predictions and errors are in the unit of the data, which for a channel is nA.

    Attributes
    ----------
    model : Model or Simulator
    recordings : tuple of Recording or of Observations
        The training data.
    parameters : mapping
        Every parameter, the fixed ones included.
    rmse : float
        The root-mean-square error over every training sample.
    standard_errors : mapping
        For each free parameter. They assume that the model is right. For a channel they allow for
        correlated noise. For a simulator they take the noise to be independent, and of one size.
    starts, starts_at_best : int
        How many starting points the search tried, and how many of them led to the best fit.
    evaluations : int
        For a channel, how often the objective was computed, with or without its derivatives.
        For a simulator, how often it was run on all the training data.
    bounds : tuple of str
        The bounds that the estimate has reached, in words, such as "p10 at its lower bound".
    unidentified : tuple of str
        The parameters that the data do not pin down. A parameter counts as unidentified if it sits
        on a bound, or if its standard error is too large:

        - For most parameters, the limit is 25% of the estimate.
        - For a channel's slope, such as b in ``exp(b * V)``, it is 0.005 per mV.
        - For a channel's shift in voltage, it is 2.5 mV.
        - A simulator's parameter that can take either sign may be well known and near zero. So it
          is unidentified only if its error exceeds both 25% of the estimate and 25% of its first
          guess.
    """

    model: ModelT
    recordings: tuple[DataT, ...]
    parameters: Values
    rmse: float
    standard_errors: Mapping[str, float]
    starts: int
    starts_at_best: int
    evaluations: int
    bounds: tuple[str, ...]
    unidentified: tuple[str, ...]
    _covariance_root: list[list[float]]  # as `covariance_root` gives it; the parameters come first

    _words: ClassVar[Vocabulary]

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
        """The names of the training data."""
        return " + ".join(data.name for data in self.recordings)

    @property
    def aic(self) -> float:
        """Akaike's criterion for independent Gaussian noise, less a constant. Lower is better."""
        samples, unknowns = self._samples_and_unknowns()
        return float(2 * samples * np.log(max(self.rmse, 1e-300)) + 2 * unknowns)

    @property
    def covariance(self) -> DataFrame:
        """The free parameters' covariance, in their units. It assumes what `standard_errors` do."""
        stretches = self._stretches()
        root = np.array(list(stretches.values()))[:, None] * self._covariance_root[: len(stretches)]
        return frame(root @ root.T, stretches, stretches)

    @property
    def corrected(self) -> tuple[DataT, ...]:
        """The training data, with any fitted leaks subtracted and any fitted scales divided out."""
        return self.recordings

    @property
    def drift(self) -> DataFrame:
        """For a channel, each training recording's ``scale``, ``leak`` (µS) and ``offset`` (nA).

        The recording is fitted by ``scale * predict(recording) + leak * V + offset``. The three
        are 1, 0 and 0 unless `fit` was given ``scales`` or ``leak``.

        With a `Clamp`, a larger current also pulls the cell's voltage further from its command.
        So the prediction itself depends on the scale. The formula then holds only if you give
        `predict` a recording from `corrected`, since each of those stores its fitted scale.
        """
        raise AttributeError(f"only a channel's fit has drift, and {self.model.name} is no channel")

    @property
    def clamp(self) -> DataFrame:
        """For a channel, a row for each setting of a `Clamp` that was fitted with ``fit_clamp``.

        It has the ``stated`` value, the ``estimate``, its ``standard_error``, its ``unit``, and
        whether it is ``identified``. When this fit predicts a protocol whose clamp has the stated
        value, it uses the estimate instead. `simulate` does not, so give it the estimate yourself.
        """
        raise AttributeError(
            f"only a channel's fit has a clamp, and {self.model.name} is no channel"
        )

    @property
    @abstractmethod
    def warnings(self) -> tuple[Notice, ...]:
        """What `fit` warned of. The faults that move the result most come first."""

    def predict(self, protocol: object, *, times: ArrayLike | None = None) -> Array:
        """The model's output under a protocol or a design, or at the samples of some data.

        For a channel that is the current, with no leak, and with the scale of the first training
        recording. `times` are as in `simulate`, and only a channel takes them.

        A `Recording` is predicted with its own reversal potential. A `Protocol` has none, so it is
        predicted with the median of the training recordings' reversal potentials.
        """
        return self._predict(self.parameters, protocol, times)

    def membrane_voltage(self, protocol: object, *, times: ArrayLike | None = None) -> Array:
        """The membrane's true voltage in mV, by this fit. The arguments are as in `predict`."""
        raise TypeError(
            f"only a channel has a membrane, and {self.model.name} is a Python function"
        )

    def plot_voltage(self, ax: Axes | None = None) -> Axes:
        """Draw a channel's command and `membrane_voltage`, one training recording after another."""
        raise TypeError(
            f"only a channel has a membrane, and {self.model.name} is a Python function"
        )

    def prediction_error(self, protocol: object, *, times: ArrayLike | None = None) -> Array:
        """The standard error of `predict`, found from `covariance` by a linear approximation.

        That fails for a parameter that is `unidentified`: the result can then be far too large,
        even on the training data, and comes with an `IdentifiabilityWarning`.
        """
        if self.unidentified:
            loose = f"{self.name} does not identify {', '.join(self.unidentified)}"
            issue([Notice(f"{loose}, so prediction_error may be far too large.", "unidentified")])
        centre = self._predict_after(np.zeros(len(self._covariance_root)), protocol, times)
        variance = np.zeros(len(centre))
        # The root's columns are independent errors, so their effects add as squares.
        for error in np.transpose(self._covariance_root):
            if not error.any():  # it is an error of something else, such as a scale
                continue
            fraction = self._nudge_for(protocol) / np.abs(error).max()
            moved = self._predict_after(fraction * error, protocol, times)
            variance += ((moved - centre) / fraction) ** 2
        return np.sqrt(variance)

    @abstractmethod
    def rmse_on(self, recording: DataT | Sequence[DataT]) -> float:
        """The RMSE of `predict` on any data. For a list of data, it is over all their samples."""

    @abstractmethod
    def log_likelihood(self, *, noise: float | None = None) -> "pints.LogLikelihood":
        """The training data's log-likelihood, as a ``pints.LogLikelihood``.

        It takes the free parameters, in their own units and in the order of `covariance`.

        For a channel, the log-likelihood has a gradient, and follows these rules:

        - It is minus infinity where `simulate` would fail. It is also minus infinity where a
          parameter that must keep its sign, such as a conductance, is zero or has the other sign.
        - The bounds of `fit` play no part. To keep to a range, give PINTS a prior.
        - Any fitted leaks and scales take their best values at every point. But with a `Clamp`,
          the scales and the clamp's settings keep their estimates.

        For a simulator, it is minus infinity beyond the bounds, and where the output is not finite.

        Parameters
        ----------
        noise : float, optional
            The standard deviation of independent Gaussian noise. The default is `rmse`.
        """

    @abstractmethod
    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the fit over its training data."""

    def export(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write a channel's fitted model as a Myokit ``.mmt`` file, with the current channel.I."""
        raise TypeError(
            f"only a channel can be exported, and {self.model.name} is a Python function; "
            "keep dict(fit.parameters) instead"
        )

    def __repr__(self) -> str:
        rmse = self._words.amount(f"{self.rmse:.4g}")
        return f"<Fit of {self.model.name!r} to {self.name!r}: RMSE {rmse}>"

    def _repr_html_(self) -> str:
        return display.render_view("fit", self, self._words)

    def _nudge_for(self, design: object) -> float:
        """The step in x of a finite difference."""
        return 1e-4

    @property
    def _free(self) -> list[str]:
        """The parameters that were fitted."""
        return list(self.standard_errors)

    @abstractmethod
    def _predict(self, values: Values, design: object, times: ArrayLike | None) -> Array:
        """As `predict`, for any values of the parameters."""

    def _predict_after(self, step: Array, design: object, times: ArrayLike | None) -> Array:
        """As `predict`, after a small step in the coordinates."""
        return self._predict(self._moved(step), design, times)

    @abstractmethod
    def _stretches(self) -> dict[str, float]:
        """The derivative of each free parameter by its coordinate, in the order of those."""

    @abstractmethod
    def _moved(self, step: Array) -> Values:
        """The parameters after a small step in their coordinates, from a place with room for it."""

    @abstractmethod
    def _samples_and_unknowns(self) -> tuple[int, int]:
        """How many samples were fitted, and how many numbers were fitted to them."""

    def _data_in_words(self) -> str:
        count = len(self.recordings)
        if count < 4:
            return self.name
        return f'the group of {count} that starts with "{self.recordings[0].name}"'

    def _bound_in_words(self, bound: str) -> str:
        """An entry of `bounds`, as a warning words it."""
        return bound

    def _unidentified_warning(self) -> Notice:
        data = self._data_in_words()
        text = f"{data} does not identify {', '.join(self.unidentified)} of {self.model.name}"
        if self.bounds:
            text += f" ({'; '.join(map(self._bound_in_words, self.bounds))})"
        text += (
            f". So this fit's predictions for other {self._words.design}s may be far off. Fit "
            f"these data together with another {self._words.data}, or fix the unidentified "
            "parameters at known values."
        )
        if self.bounds:
            text += " If an estimate is on a bound, the best value may lie beyond it"
            fixed = [name for name in self.parameters if name not in self.standard_errors]
            if fixed:
                text += f", or the fixed value of {', '.join(fixed)} may be wrong"
            text += "."
        return Notice(text, "unidentified")
