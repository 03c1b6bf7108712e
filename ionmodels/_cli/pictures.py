"""Pictures of an inspected file and of a fit. They do not touch pyplot's global state."""

import io
from collections.abc import Sequence

import numpy as np

from .._base import plots
from .._base.lettering import families_for, plain
from .._fitting import ChannelFit
from .._fitting.fit import fitted_currents
from .._io.inspection import Panel
from .._model import Recording
from .._model.protocol import corners
from .._model.recording import has_clamp

_MOST_PANELS = 8
_MOST_FILES = 10


def fit_picture(fit: ChannelFit, files: Sequence[Sequence[Recording]], kind: str) -> bytes:
    """For the sweeps of each file: the voltage, the fit over the data, and the residual."""
    fitted = dict(fitted_currents(fit))
    corrected = dict(zip(fit.recordings, fit.corrected, strict=True))
    panels = []
    for sweeps in files:
        title = sweeps[0].name
        if len(sweeps) > 1:
            title += f" and {len(sweeps) - 1} more"
        data = [(r.times, r.current) for r in sweeps]
        curves = [(r.times, fitted[r]) for r in sweeps]
        residuals = [(r.times, r.current - fitted[r]) for r in sweeps]
        commands = [corners(r.protocol) for r in sweeps]
        membranes = [
            (r.times, fit.membrane_voltage(corrected[r])) for r in sweeps if r.protocol.clamp
        ]
        voltages = (membranes, commands) if membranes else (commands, [])
        panels += [
            Panel(title, "time (ms)", "voltage (mV)", *voltages),
            Panel("", "time (ms)", "current (nA)", curves, data),
            Panel("", "time (ms)", "residual (nA)", residuals, []),
        ]
    grey = "The data are grey."
    if has_clamp(fit.recordings):
        grey = "The data and the command are grey. The coloured voltage is the membrane's."
    return picture(panels, kind, grey, 3 * _MOST_FILES)


def picture(
    every: list[Panel],
    kind: str,
    grey: str = "The measured voltage is grey.",
    most: int = _MOST_PANELS,
) -> bytes:
    """An image of panels, one above another. One with no title shares the time of the last."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    panels = every[:most]
    if not panels:
        raise ValueError("there is nothing to draw")
    figure = Figure(figsize=(9, 0.6 + 2 * len(panels)), layout="constrained")
    families = families_for([text for panel in panels for text in panel[:3]])
    axes = figure.subplots(len(panels), squeeze=False)[:, 0]
    for i, (ax, panel) in enumerate(zip(axes, panels, strict=True)):
        colours = colormaps["viridis"](np.linspace(0, 0.85, len(panel.curves)))
        for curve in panel.measured:
            plots.trace(ax, *curve, show_gaps=True, color="#BBBBBB", linewidth=2.5, zorder=2)
        for curve, colour in zip(panel.curves, colours, strict=True):
            plots.trace(ax, *curve, show_gaps=True, color=colour)
        ax.set_title(plain(panel.title, families), loc="left", size="medium", family=families)
        ax.set_ylabel(plain(panel.up, families), family=families)
        is_last = i + 1 == len(panels) or bool(panels[i + 1].title)
        ax.set_xlabel(panel.across if is_last else "")
        if not panel.title:
            ax.sharex(axes[i - 1])
    notes = []
    if any(len(panel.curves) > 1 for panel in panels):
        notes.append("Sweeps run from dark to light.")
    if any(panel.measured for panel in panels):
        notes.append(grey)
    if len(every) > len(panels):
        notes.append(f"{len(every) - len(panels)} more panels are left out.")
    figure.supxlabel(" ".join(notes), size="small")
    image = io.BytesIO()
    undated = {"png": {"Software": None}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
    figure.savefig(image, format=kind, dpi=110, metadata=undated[kind])
    return image.getvalue()
