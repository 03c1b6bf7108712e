"""A spread or a band as the user gets it: its edges, and how well they hold some data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Axes, Notice, checks, display, plots
from .bands import interval_score, percentile_edges
from .charge import LazyFactors, integral, samples_for
from .member import Data, Setting

_FLOWING = 0.1  # the share of the samples, with the largest data, at which the output "flows"
_LEAST_FLOW = 0.05  # of the peak. For a brief output, most of that share would be noise at rest


@dataclass(frozen=True, eq=False, repr=False)
class Band:
    """The result of `Ensemble.predict`: the lower and the upper edge of a spread or of a band.

    The *spread* is the range of the members' predictions, and promises no coverage. A *band* aims
    to hold a stated share of the values. Both are in the unit of the data: nA for a channel.

    Attributes
    ----------
    times : array, shape (n,)
        For a channel, in ms. For a simulator, the design may have a vector with one number for
        each sample, such as its time. That vector is used, or else the samples' indices.
    lower, upper : array, shape (n,)
        The two edges.
    predictions : array, shape (members, n)
        Each member's prediction.
    names : tuple of str
        The members' names.
    warnings : tuple of str
        What `Ensemble.predict` warned of.
    calibration : mapping or None
        The constants of a calibrated band: the ``coverage`` that was asked for, and the ``kappa``,
        ``floor``, ``rmse`` and ``follows_spread`` that the calibration found. The band reaches
        ``hypot(floor, kappa * s)`` to each side of its `centre`, where s is the *local scale*.

        If ``follows_spread`` is true, s² is ``h**2 + rmse * j / 2``. Here h is half the spread, and
        j is the jackknife standard error of the centre. To find h, any parameter that a member
        does not identify is first fixed at its value in `Ensemble.pooled`.

        If ``follows_spread`` is false, s is ``abs(centre)``. The calibration chooses that when the
        members hardly differ, or when it scores clearly better on the training data.
    """

    times: Array
    lower: Array
    upper: Array
    predictions: Array
    names: tuple[str, ...]
    warnings: tuple[Notice, ...] = ()
    calibration: Mapping[str, float] | None = None
    _centre: Callable[[], Array] | None = None  # it needs more fits, so it waits to be asked for
    _setting: Setting = Setting()
    _percentiles: tuple[float, float] | None = (0, 100)  # of the members; None for a posterior
    _charge_factors: LazyFactors | None = None

    def __post_init__(self) -> None:
        for array in (self.times, self.lower, self.upper, self.predictions):
            array.flags.writeable = False

    @cached_property
    def centre(self) -> Array:
        """The best single prediction, which is the mean of fits that each leave out some data.

        Each fit leaves out one member's data. Members that are alike are left out together, and
        more than eight members are left out in eight groups. The centre is the same for the spread
        and for every kind of band. A calibrated band is symmetric about it.
        """
        centre = self._centre() if self._centre else self.median
        centre.flags.writeable = False
        return centre

    @property
    def midpoint(self) -> Array:
        """Halfway between the edges. This is the paper's point prediction."""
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
        self, data: Data | ArrayLike, *, truth: ArrayLike | None = None, flowing: bool = False
    ) -> dict[str, float]:
        """The mean ``width``, the ``coverage`` and the ``midpoint_rmse`` against the data.

        The coverage is the share of the samples at which the data lie between the edges. If you
        give `truth`, a noise-free output, the coverage is that of `truth` instead.

        Most samples of a current lie at rest, where they are easy to predict. With ``flowing=True``
        all three numbers are taken only *where current flows*: at the tenth of the samples where
        the data are largest in size, without any that are below 5% of the peak.
        """
        observed = self._aligned("data", data)
        target = observed if truth is None else self._aligned("truth", truth)
        is_inside = (self.lower <= target) & (target <= self.upper)
        chosen: Array | slice = slice(None)
        if checks.switch("flowing", flowing):
            sizes = np.abs(observed)
            chosen = sizes >= max(np.quantile(sizes, 1 - _FLOWING), _LEAST_FLOW * sizes.max())
        return {
            "width": float(self.width[chosen].mean()),
            "coverage": float(is_inside[chosen].mean()),
            "midpoint_rmse": float(np.sqrt(np.mean((self.midpoint - observed)[chosen] ** 2))),
        }

    def interval_score(self, data: Data | ArrayLike, *, coverage: float | None = None) -> float:
        """The mean width, plus 2 / (1 - coverage) times the mean distance of data outside it.

        This is the score of Gneiting and Raftery (2007). Lower is better. `coverage` is the share
        of the data that the edges should hold. For a calibrated band, the default is its own level.
        """
        if coverage is None:
            if self.calibration is None:
                raise ValueError(
                    "this prediction is not calibrated, so give the coverage to score it at"
                )
            coverage = self.calibration["coverage"]
        observed = self._aligned("data", data)
        return interval_score(
            self.lower, self.upper, observed, checks.fraction("coverage", coverage)
        )

    def charge(self, start: float, end: float) -> tuple[float, float, float]:
        """The charge in pC between two times in ms, as ``(lower, centre, upper)``.

        For a simulator it is the integral of the output over `times`. The middle number is the
        integral of `centre`. The other two depend on what was predicted:

        - A calibrated band gives an interval that aims to hold the observed charge with the band's
          coverage. Errors partly cancel, so it is usually narrower than the integral of the edges.
        - The spread gives the least and the greatest of the members' own charges. If it was made
          with ``percentiles``, it gives those percentiles of them. The centre can lie outside.
        - A posterior band is refused, since it does not know how its errors are related in time.

        Samples are joined by straight lines, across masked gaps too. That misses any peak inside a
        gap, so for the whole charge predict the protocol, and not a recording. A window that lies
        mostly in gaps is refused.
        """
        chosen = samples_for(self.times, self._setting, start, end)

        def charge_of(values: Array) -> float:
            return float(integral(self.times[chosen], values[chosen], start, end))

        if self.calibration is not None:
            factors = self._charge_factors.find() if self._charge_factors else None
            if factors is None:
                raise ValueError(
                    "a calibrated charge needs a band from Ensemble.predict, and training data "
                    "with one output along a time axis"
                )
            centre = charge_of(self.centre)
            radius = factors.at(end - start) * charge_of(self.width / 2)
            return centre - radius, centre, centre + radius
        if self._percentiles is None:
            raise ValueError(
                "a posterior band has no interval for the charge, since it does not know how its "
                "errors are related in time; give predict a coverage instead"
            )
        charges = np.array([charge_of(values) for values in self.predictions])
        lower, upper = percentile_edges(charges, *self._percentiles)
        return float(lower), charge_of(self.centre), float(upper)

    def plot(self, ax: Axes | None = None, *, members: bool = True) -> Axes:
        """Shade the spread or the band, and unless ``members=False`` draw each member's prediction.

        A calibrated band shows its centre too. The prediction of a recording has a gap wherever
        samples are masked or missing. To fill those gaps, predict the recording's protocol instead.
        """
        outputs = self._setting.outputs
        gaps = self._setting.has_gaps
        is_spread = self.calibration is None and self._percentiles is not None
        shade = plots.SPREAD_COLOUR if is_spread else plots.BAND_COLOUR
        ax = plots.band(ax, self.times, self.lower, self.upper, outputs, self._label, gaps, shade)
        if members:
            colours = plots.colours(self.names)
            for name, colour, values in zip(self.names, colours, self.predictions, strict=True):
                plots.traces(ax, self.times, values, outputs, name, gaps, color=colour)
        if self.calibration:
            plots.traces(ax, self.times, self.centre, outputs, "centre", gaps, color="black")
        return plots.labelled(ax, self._setting.words)

    def __repr__(self) -> str:
        width = self._setting.words.amount(f"{self.width.mean():.3g}")
        return f"<Band: {self._label} of {len(self.names)} members, mean width {width}>"

    def _repr_html_(self) -> str:
        return display.render_view("band", self, self._setting.words, self._label)

    @property
    def _label(self) -> str:
        """What lies between the edges, as a legend names it."""
        if self.calibration is not None:
            return f"{100 * self.calibration['coverage']:g}% band"
        if self._percentiles is None:
            return "posterior band"
        low, high = self._percentiles
        return "spread" if (low, high) == (0, 100) else f"percentiles {low:g} to {high:g}"

    def _aligned(self, name: str, data: Data | ArrayLike) -> Array:
        """The values of some data, if they were measured at the samples that were predicted."""
        if isinstance(data, Data):
            values = data._values
        else:
            is_table = np.shape(data)[1:] == (self._setting.outputs,)
            values = checks.vector(name, np.ravel(data) if is_table else data)
        if len(values) != len(self.times):
            kind = self._setting.words.data
            raise ValueError(
                f"{name} has the wrong length: {len(values)} samples for a prediction of "
                f"{len(self.times)}; pass the {kind} to predict, so that the samples match"
            )
        if isinstance(data, Data):
            data._check_matches(name, self.times, self._setting.design)
        return values
