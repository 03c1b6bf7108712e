"""The report's figures, as PNG images. They do not touch pyplot's global state."""

import io
from typing import Any

from .. import _plots
from .._fit import Fit
from .._recording import Recording
from .analysis import Prediction


def fit_and_residuals(fit: Fit, recording: Recording, colour: str) -> bytes:
    figure, (voltage, current, residual) = _stacked([1, 2.2, 1.2], 4.2)
    predicted = fit.predict(recording)
    recording.protocol.plot(voltage).lines[0].set_color("black")
    recording.plot(current).lines[0].set_label("data")
    _plots.trace(current, recording.times, predicted, "fit", color=colour)
    _plots.trace(residual, recording.times, recording.current - predicted, color=colour)
    residual.set_ylabel("residual (nA)")
    return _png(figure, current)


def bands(prediction: Prediction, coverage: float) -> bytes:
    target, spread, calibrated = prediction
    figure, (voltage, *panels) = _stacked([1, 2.2, 2.2][: 3 if calibrated else 2], 5.5)
    prediction.protocol.plot(voltage).lines[0].set_color("black")
    if isinstance(target, Recording):
        for ax in panels:
            _plots.trace(ax, target.times, target.current, "data", **_plots.DATA_STYLE)
    spread.plot(panels[0])
    if calibrated:
        label, times = f"calibrated {100 * coverage:g}% band", calibrated.times
        _plots.band(
            panels[1],
            times,
            calibrated.lower,
            calibrated.upper,
            label=label,
            **_plots.CALIBRATED_STYLE,
        )
    return _png(figure, *panels)


def heatmap(errors: Any) -> bytes:
    from matplotlib.figure import Figure

    rows, columns = errors.shape
    figure = Figure(figsize=(3.5 + 0.7 * columns, 2 + 0.45 * rows), layout="constrained")
    _plots.heatmap(figure.subplots(), errors)
    return _png(figure)


def _stacked(heights: list[float], inches: float) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, inches), layout="constrained")
    return figure, figure.subplots(len(heights), sharex=True, height_ratios=heights)


def _png(figure: Any, *with_legends: Any) -> bytes:
    for ax in with_legends:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    for ax in figure.axes if with_legends else []:
        ax.label_outer()
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    return image.getvalue()
