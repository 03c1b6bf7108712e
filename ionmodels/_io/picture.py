"""The picture of an inspected file. It does not touch pyplot's global state."""

import io
from typing import NamedTuple

import numpy as np

from .._base import Array, plots
from .._base.lettering import families_for, plain

_MOST_PANELS = 8


class Panel(NamedTuple):
    title: str
    across: str
    up: str
    curves: list[tuple[Array, Array]]  # one for each sweep
    measured: list[tuple[Array, Array]]


def picture(every: list[Panel], kind: str) -> bytes:
    """A panel with no title shares its time with the one above."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    panels = every[:_MOST_PANELS]
    if not panels:
        raise ValueError("there is nothing to draw")
    figure = Figure(figsize=(9, 0.6 + 2 * len(panels)), layout="constrained")
    families = families_for([text for panel in panels for text in panel[:3]])
    axes = figure.subplots(len(panels), squeeze=False)[:, 0]
    for i, (ax, panel) in enumerate(zip(axes, panels, strict=True)):
        colours = colormaps["viridis"](np.linspace(0, 0.85, len(panel.curves)))
        for curve in panel.measured:
            plots.trace(ax, *curve, color="#BBBBBB", linewidth=2.5, zorder=2)
        for curve, colour in zip(panel.curves, colours, strict=True):
            plots.trace(ax, *curve, color=colour)
        ax.set_title(plain(panel.title, families), loc="left", size="medium", family=families)
        ax.set_ylabel(plain(panel.up, families), family=families)
        is_last = i + 1 == len(panels) or bool(panels[i + 1].title)
        ax.set_xlabel(panel.across * is_last)
        if not panel.title:
            ax.sharex(axes[i - 1])
    notes = ["Sweeps run from dark to light."] * any(len(p.curves) > 1 for p in panels)
    notes += ["The measured voltage is grey."] * any(p.measured for p in panels)
    notes += [f"{len(every) - len(panels)} more panels are left out."] * (len(every) > len(panels))
    figure.supxlabel(" ".join(notes), size="small")
    image = io.BytesIO()
    undated = {"png": {"Software": None}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
    figure.savefig(image, format=kind, dpi=110, metadata=undated[kind])
    return image.getvalue()
