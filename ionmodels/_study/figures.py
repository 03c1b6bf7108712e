"""The report's figures, as PNG images in base 64. They do not touch pyplot's global state."""

import io
from base64 import b64encode
from typing import Any

import numpy as np

from .._base import Array, plots
from .._base.lettering import families_for, plain, width
from .._fitting import Fit
from .._fitting.result import fitted_currents
from .._model import Protocol, Recording
from .analysis import Prediction

_LONGEST_LEGEND = 10  # members; more would not fit, and would share colours
_CALIBRATED: dict[str, Any] = {"color": "#5E3C99", "alpha": 0.5}


def fits_and_residuals(fit: Fit, colour: str) -> list[str]:
    pairs = zip(fit.recordings, fitted_currents(fit), strict=True)
    return [_fit_and_residuals(recording, fitted, colour) for recording, fitted in pairs]


def _fit_and_residuals(recording: Recording, predicted: Array, colour: str) -> str:
    figure, (current, residual) = _below(recording.protocol, [2.2, 1.2], 4.2)
    recording.plot(current).lines[0].set_label("data")
    plots.trace(current, recording.times, predicted, "fit", color=colour)
    plots.trace(residual, recording.times, recording.current - predicted, color=colour)
    residual.set_ylabel("residual (nA)")
    return _png(figure, current)


def bands(prediction: Prediction) -> str:
    spread, data = prediction.bands["spread"], prediction.data
    figure, panels = _below(prediction.protocol, [2.2] * len(prediction.bands), 5.5)
    if data:
        for ax in panels:
            data.plot(ax).lines[0].set_label("data")
    members = spread.plot(panels[0]).lines[-len(spread.names) :]
    families = families_for(spread.names)
    for line, name in zip(members, spread.names, strict=True):
        line.set_label(plain(name, families) if len(members) <= _LONGEST_LEGEND else "")
    if (band := prediction.bands.get("calibrated")) and band.calibration:
        label = f"calibrated {100 * band.calibration['coverage']:g}% band"
        plots.band(panels[1], band.times, band.lower, band.upper, label=label, **_CALIBRATED)
        plots.trace(panels[1], band.times, band.centre, "centre", color="black", linewidth=0.5)
    return _png(figure, *panels, families=families)


def heatmap(errors: Any) -> str:
    rows, columns = np.minimum(errors.shape, plots.MOST_LABELS)
    # Long names need room of their own, and below the axes they are turned.
    families = families_for([*errors.index, *errors.columns])
    left, below = (0.08 * max(width(plain(n, families)) for n in names) for names in errors.axes)
    figure = _figure(3 + left + 0.7 * columns, 1.7 + below + 0.45 * rows)
    plots.heatmap(figure.subplots(), errors)
    return _png(figure)


def _figure(across: float, down: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(across, down), layout="constrained")


def _below(protocol: Protocol, heights: list[float], inches: float) -> tuple[Any, Any]:
    """A figure with the protocol at its top, and the panels below that."""
    figure = _figure(9, inches)
    voltage, *panels = figure.subplots(1 + len(heights), sharex=True, height_ratios=[1, *heights])
    protocol.plot(voltage).lines[0].set_color("black")
    return figure, panels


def _png(figure: Any, *with_legends: Any, families: list[str] | None = None) -> str:
    for ax in with_legends:
        font = {"size": "small", "family": families}
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, prop=font)
    for ax in figure.axes if with_legends else []:
        ax.label_outer()
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    return b64encode(image.getvalue()).decode()
