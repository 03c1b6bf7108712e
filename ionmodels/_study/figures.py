"""The report's figures, as PNG images. They do not touch pyplot's global state."""

import io
from typing import Any

import numpy as np

from .._base import plots
from .._base.lettering import families_for, plain, width
from .._fitting.estimate import Fit
from .._model.recording import Recording
from .analysis import Prediction

_LONGEST_LEGEND = 10  # members; more would not fit, and would share colours


def fit_and_residuals(fit: Fit, recording: Recording, colour: str) -> bytes:
    figure, (voltage, current, residual) = _stacked([1, 2.2, 1.2], 4.2)
    predicted = fit.predict(recording)
    recording.protocol.plot(voltage).lines[0].set_color("black")
    recording.plot(current).lines[0].set_label("data")
    plots.trace(current, recording.times, predicted, "fit", color=colour)
    plots.trace(residual, recording.times, recording.current - predicted, color=colour)
    residual.set_ylabel("residual (nA)")
    return _png(figure, current)


def bands(prediction: Prediction, coverage: float) -> bytes:
    target, spread, calibrated = prediction
    figure, (voltage, *panels) = _stacked([1, 2.2, 2.2][: 3 if calibrated else 2], 5.5)
    prediction.protocol.plot(voltage).lines[0].set_color("black")
    if isinstance(target, Recording):
        for ax in panels:
            plots.trace(ax, target.times, target.current, "data", **plots.DATA_STYLE)
    members = spread.plot(panels[0]).lines[-len(spread.names) :]
    families = families_for(spread.names)
    for line, name in zip(members, spread.names, strict=True):
        line.set_label(plain(name, families) if len(members) <= _LONGEST_LEGEND else "")
    if calibrated:
        label, times = f"calibrated {100 * coverage:g}% band", calibrated.times
        plots.band(
            panels[1],
            times,
            calibrated.lower,
            calibrated.upper,
            label=label,
            **plots.CALIBRATED_STYLE,
        )
    return _png(figure, *panels, families=families)


def heatmap(errors: Any) -> bytes:
    from matplotlib.figure import Figure

    rows, columns = np.minimum(errors.shape, plots.MOST_LABELS)
    # Long names need room of their own, and below the axes they are turned.
    families = families_for([*errors.index, *errors.columns])
    left, below = (0.08 * max(width(plain(n, families)) for n in names) for names in errors.axes)
    size = 3 + left + 0.7 * columns, 1.7 + below + 0.45 * rows
    figure = Figure(figsize=size, layout="constrained")
    plots.heatmap(figure.subplots(), errors)
    return _png(figure)


def _stacked(heights: list[float], inches: float) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, inches), layout="constrained")
    return figure, figure.subplots(len(heights), sharex=True, height_ratios=heights)


def _png(figure: Any, *with_legends: Any, families: list[str] | None = None) -> bytes:
    for ax in with_legends:
        font = {"size": "small", "family": families}
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, prop=font)
    for ax in figure.axes if with_legends else []:
        ax.label_outer()
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    return image.getvalue()
