"""A band of predictions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Notice, checks, display, plots
from .._model import Protocol, Recording
from .calibration import interval_score

_FLOWING = 0.1  # the share of the samples, with the largest current, at which it is said to flow
_LEAST_FLOW = 0.05  # of the peak. For a brief current, most of that share would be noise at rest
_PRECISION = 1e-5  # of a quantile, in standard errors of the surest member
_ROUNDING = 1e-14
# Two protocols differ if they are this many mV apart, at more than this share of the samples.
# A measured voltage is less far from its command.
_APART, _OFTEN = 4.0, 0.02


@dataclass(frozen=True, eq=False, repr=False)
class Band:
    """The result of `Ensemble.predict`. Currents are in nA.

    Attributes
    ----------
    times : array, shape (n,)
        In ms.
    lower, upper : array, shape (n,)
    predictions : array, shape (members, n)
    names : tuple of str
        The members' names.
    warnings : tuple of str
        What `Ensemble.predict` warned of.
    calibration : mapping or None
        For a calibrated band, the ``coverage`` asked for, and the ``kappa``, ``floor`` (nA) and
        ``rmse`` (nA) that were found. The band reaches ``hypot(floor, kappa * d)`` to each side of
        its `centre`. If it ``follows_spread``, d² is ``h**2 + rmse * j / 2``, where h is half the
        members' spread and j is the centre's jackknife error. If not, d is ``abs(centre)``.
        For h, a member's unidentified parameters are held at the values of `Ensemble.pooled`.
    """

    times: Array
    lower: Array
    upper: Array
    predictions: Array
    names: tuple[str, ...]
    warnings: tuple[Notice, ...] = ()
    calibration: Mapping[str, float] | None = None
    _centre: Callable[[], Array] | None = None  # it needs more fits, so it waits to be asked for
    _protocol: Protocol | None = None

    def __post_init__(self) -> None:
        for array in (self.times, self.lower, self.upper, self.predictions):
            array.flags.writeable = False

    @cached_property
    def centre(self) -> Array:
        """The best prediction, which is the mean of the fits that each leave out one member's data.

        It is the same for every kind of band, and a calibrated band is symmetric about it.
        """
        centre = self._centre() if self._centre else self.median
        centre.flags.writeable = False
        return centre

    @property
    def midpoint(self) -> Array:
        """Halfway between the edges."""
        return (self.lower + self.upper) / 2

    @property
    def width(self) -> Array:
        """The distance between the edges."""
        return self.upper - self.lower

    @property
    def median(self) -> Array:
        """The median of the members' predictions."""
        return np.asarray(np.median(self.predictions, axis=0))

    def summary(
        self, data: Recording | ArrayLike, *, truth: ArrayLike | None = None, flowing: bool = False
    ) -> dict[str, float]:
        """The mean ``width``, the ``coverage`` and the ``midpoint_rmse`` against the data.

        Coverage is the fraction of samples at which the band holds `truth`, a noise-free
        current, or the data if there is none. Most samples lie at rest, where that is easy.
        With ``flowing=True`` all three are taken only where current flows. That is the tenth of
        the samples at which the data are largest in size, less any below 5% of their peak.
        """
        observed = self._aligned("data", data)
        held = observed if truth is None else self._aligned("truth", truth)
        at: Any = slice(None)
        if checks.switch("flowing", flowing):
            sizes = np.abs(observed)
            at = sizes >= max(np.quantile(sizes, 1 - _FLOWING), _LEAST_FLOW * sizes.max())
        return {
            "width": float(self.width[at].mean()),
            "coverage": float(np.mean(((self.lower <= held) & (held <= self.upper))[at])),
            "midpoint_rmse": float(np.sqrt(np.mean((self.midpoint - observed)[at] ** 2))),
        }

    def interval_score(
        self, data: Recording | ArrayLike, *, coverage: float | None = None
    ) -> float:
        """The mean width, plus 2 / (1 - coverage) times the mean distance by which data miss.

        This is the score of Gneiting and Raftery (2007), in nA. Lower is better. `coverage` is
        the share that the band should hold; for a calibrated band the default is its own.
        """
        if coverage is None:
            if self.calibration is None:
                raise ValueError("this band is not calibrated, so give the coverage to score it at")
            coverage = self.calibration["coverage"]
        observed, level = self._aligned("data", data), checks.fraction("coverage", coverage)
        return interval_score(self.lower, self.upper, observed, level)

    def plot(self, ax: Any = None, *, members: bool = True) -> Any:
        """Draw the band, and unless ``members=False`` each member's prediction.

        A calibrated band shows its centre too.
        """
        ax = plots.band(ax, self.times, self.lower, self.upper, label="band")
        if members:
            colours = plots.colours(self.names)
            for name, colour, current in zip(self.names, colours, self.predictions, strict=True):
                plots.trace(ax, self.times, current, name, color=colour)
        if self.calibration:
            plots.trace(ax, self.times, self.centre, "centre", color="black")
        return ax

    def __repr__(self) -> str:
        return f"<Band of {len(self.names)} members: mean width {self.width.mean():.3g} nA>"

    _repr_html_ = display.notebook_view("band")

    def _aligned(self, name: str, values: Recording | ArrayLike) -> Array:
        current = values.current if isinstance(values, Recording) else checks.vector(name, values)
        if len(current) != len(self.times):
            raise ValueError(
                f"{name} has the wrong length: {len(current)} samples for a band of "
                f"{len(self.times)}; predict(recording) gives a band at a recording's samples"
            )
        if isinstance(values, Recording):
            if not np.allclose(values.times, self.times, 0, 1e-6):
                raise ValueError(f"{name} was sampled at other times than the band")
            self._check_protocol(name, values.protocol)
        return current

    def _check_protocol(self, name: str, other: Protocol) -> None:
        if self._protocol is None or other is self._protocol:
            return
        apart = np.abs(other.voltage(self.times) - self._protocol.voltage(self.times))
        if (share := np.mean(apart > _APART)) > _OFTEN:
            raise ValueError(
                f"{name} has another protocol than the band: {other.name!r} differs from "
                f"{self._protocol.name!r} at {share:.0%} of the samples; "
                "predict(recording) gives the band for a recording"
            )


def pooled_interval(means: Array, errors: Array, probability: float) -> tuple[Array, Array]:
    """The central interval of an equal mixture of normal distributions, one for each row."""
    tail, errors = (1 - probability) / 2, errors.clip(1e-100)
    return _lower_quantile(means, errors, tail), -_lower_quantile(-means, errors, tail)


def _lower_quantile(means: Array, errors: Array, level: float) -> Array:
    """By bisection. One wide member can make the first bracket any number of times too wide."""
    from scipy.special import ndtr, ndtri

    quantiles = means + ndtri(level) * errors
    low, high = quantiles.min(axis=0), quantiles.max(axis=0)
    tolerance = _PRECISION * errors.min(axis=0) + _ROUNDING * np.abs(means).min(axis=0)
    while len(at := np.flatnonzero(high - low > tolerance + _ROUNDING * np.abs(low))):
        middle = (low[at] + high[at]) / 2
        below = ndtr((middle - means[:, at]) / errors[:, at]).mean(axis=0) < level
        low[at[below]] = middle[below]
        high[at[~below]] = middle[~below]
    return np.asarray(low)
