"""An ensemble's spread and band for one protocol, beside any recording to check them against."""

from typing import NamedTuple, NotRequired, TypedDict

import numpy as np

from .._base import Array, FitError, Notice, SolverError, issue
from .._fitting import ChannelEnsemble, refit
from .._fitting.nuisance import NuisanceTerms
from .._method import Band
from .._method.bands import spread_edges
from .._model import Protocol, Recording
from .._model.gaps import across_gaps

_MOST_GROWTH = 2.0  # of a recording without its leak; beyond it, leak and channels only cancel
_EVEN = 1.05  # the largest width of an even band, over its least

Target = Protocol | Recording


class BandSummary(TypedDict):
    """A row of ``bands.csv``."""

    model: str
    protocol: str
    band: str
    width_nA: float
    coverage: NotRequired[float]
    midpoint_rmse_nA: NotRequired[float]
    flowing_coverage: NotRequired[float]


class BandCurves(NamedTuple):
    """A prediction as it is drawn: also where its recording's samples are masked or missing."""

    times: Array
    members: Array  # shape (members, times)
    spread: tuple[Array, Array]  # the lower and the upper edge
    edges: tuple[Array, Array]  # of the calibrated band, or else of the spread


class Prediction(NamedTuple):
    """One model's spread and band for one protocol or recording."""

    model: str
    name: str
    target: Target  # as it was read
    data: Recording | None  # as it is compared
    bands: dict[str, Band]  # "spread", and given three members, "calibrated"

    @property
    def protocol(self) -> Protocol:
        return self.target.protocol if isinstance(self.target, Recording) else self.target

    @property
    def band(self) -> Band:
        return self.bands.get("calibrated", self.bands["spread"])

    @property
    def is_even(self) -> bool:
        """Whether the band is about as wide everywhere, as it is where only noise sets it."""
        return bool(self.band.width.max() <= _EVEN * self.band.width.min())

    @property
    def doubt(self) -> Array:
        """The band's width, or the members' spread if that width tells no place from another."""
        return (self.bands["spread"] if self.is_even else self.band).width

    @property
    def widest(self) -> int:
        """The index of the least certain sample."""
        return int(self.doubt.argmax())

    @property
    def widest_time(self) -> float:
        return float(self.band.times[self.widest])

    def curves(self, ensemble: ChannelEnsemble) -> BandCurves:
        """The curves to draw, given the ensemble that made this prediction."""
        coverage = self.band.calibration["coverage"] if self.band.calibration else None

        def rows_of(band: Band) -> Array:
            return np.vstack([band.lower, band.upper, band.predictions])

        times = self.band.times
        rows = rows_of(self.band)
        if isinstance(self.target, Recording):
            times, rows = across_gaps(
                self.target, rows, lambda gaps: rows_of(ensemble.predict(gaps, coverage=coverage))
            )
        return BandCurves(times, rows[2:], spread_edges(rows[2:]), (rows[0], rows[1]))

    def columns(self) -> dict[str, Array]:
        """The voltage, the bands and any data, with a row for each sample."""
        band = self.bands["spread"]
        columns = {"time_ms": band.times, "voltage_mV": self.protocol.voltage(band.times)}
        columns |= {"lower_nA": band.lower, "midpoint_nA": band.midpoint, "upper_nA": band.upper}
        if wider := self.bands.get("calibrated"):
            columns |= {"calibrated_lower_nA": wider.lower, "calibrated_upper_nA": wider.upper}
        if self.data:
            columns["observed_nA"] = self.data.current
        return columns | {"centre_nA": self.band.centre}

    def summaries(self) -> list[BandSummary]:
        """A row for each band. Without data, only the width is known."""
        rows = []
        for kind, band in self.bands.items():
            width = float(band.width.mean())
            row = BandSummary(model=self.model, protocol=self.name, band=kind, width_nA=width)
            if self.data:
                found = band.summary(self.data)
                row["coverage"] = found["coverage"]
                row["midpoint_rmse_nA"] = found["midpoint_rmse"]
                row["flowing_coverage"] = band.summary(self.data, flowing=True)["coverage"]
            rows.append(row)
        return rows


def predict(
    ensemble: ChannelEnsemble, target: Target, seen: Target, coverage: float, model: str, name: str
) -> Prediction:
    """The spread and the band for a target. ``seen`` is that target, less any leak."""
    bands = {"spread": ensemble.predict(target)}
    if len(ensemble.fits) >= 3:
        bands["calibrated"] = ensemble.predict(target, coverage=coverage)
    return Prediction(model, name, target, seen if isinstance(seen, Recording) else None, bands)


def without_leak(ensemble: ChannelEnsemble, target: Target) -> Target:
    """A recording less the leak of a fit to it alone.

    A line through its difference from the prediction would take up the prediction's error.
    """
    if not isinstance(target, Recording):
        return target
    try:
        (clean,) = refit(ensemble.fits, [target], NuisanceTerms(leak=True)).corrected
        if np.mean(clean.current**2) <= _MOST_GROWTH**2 * np.mean(target.current**2):
            return clean
        cause = "its protocol cannot tell a leak from the channels"
    except (FitError, SolverError, ValueError) as error:
        cause = f"its own fit failed: {error}"
    text = (
        f"{target.name} is compared with its leak in it, since {cause}. The predictions have no "
        "leak, so they will seem worse than they are. Check that the recording shows a current of "
        "the channels, or subtract its leak with the option leak."
    )
    issue([Notice(text, "leak_kept")])
    return target
