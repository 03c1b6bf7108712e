"""Figures that the reader can move. They need neither a kernel nor a network."""

import numpy as np
from bokeh import models

from . import case_figures, style, traces
from .explore_dial import dial
from .explore_parts import (
    UNIT,
    bends,
    embed,
    labelled_slider,
    packed,
    plain_plot,
    source,
)

__all__ = ["dial", "embed", "plain_plot", "slider", "zoom"]


def slider(spreads, estimates, true, protocol, truth, views):
    """Case I. ``spreads`` has one for each λ, and ``views`` names the ranges to jump to."""
    first, window = next(iter(spreads)), next(iter(views.values()))
    drawn, (left, right) = style.grid(1, 2, 3, width_ratios=[1, 2])
    case_figures.paths(left, estimates, first, true)
    traces.band(right, spreads[first], window[:2], truth=truth)
    right.set(ylim=window[2:], title=f"λ = {first:g}")
    style.legend(drawn, right)

    control, position = labelled_slider(
        "Conductance factor λ", [f"{factor:.2f}" for factor in spreads]
    )
    plane, dots = _estimates(estimates, true, spreads[first].names)
    parts = _traces(
        list(spreads.values()), protocol, views, truth, position=position, dots=dots
    )
    return embed(drawn, [plane, control, *parts])


def zoom(spread, data, views, truth=None, wider=None):
    """One spread over every sample of its data. ``wider`` is a calibrated band to go behind it."""
    window = next(iter(views.values()))
    drawn, (top, bottom) = style.grid(2, 1, 3.8, sharex=True, height_ratios=[1, 3])
    traces.voltage(top, data.protocol, window[:2])
    traces.band(bottom, spread, window[:2], truth=truth, data=data)
    if wider is not None:
        look = {"color": style.BAND, "linewidth": 0, "label": "calibrated band"}
        bottom.fill_between(wider.times, wider.lower, wider.upper, **look)
    bottom.set_ylim(window[2:])
    style.legend(drawn, bottom)
    return embed(drawn, _traces([spread], data.protocol, views, truth, data, wider))


def _traces(
    spreads, protocol, views, truth, data=None, wider=None, position=None, dots=None
):
    times, names = spreads[0].times, spreads[0].names
    fixed = {} if truth is None else {"truth": truth}
    fixed |= {} if wider is None else {"low": wider.lower, "high": wider.upper}
    # On these scales the voltage keeps its corners, and the time its masked gaps.
    rows = [protocol.voltage(times) / 100, times / 1000, *fixed.values()]
    kept = bends(rows + [row for spread in spreads for row in spread.predictions])
    members = [f"member {i}" for i in range(len(names))]
    # The script fills in the members and their spread.
    columns = dict.fromkeys([*members, "lower", "upper"], np.zeros(len(kept), "f4"))
    columns |= {name: row[kept].astype("f4") for name, row in fixed.items()}
    columns |= {"t": times[kept], "sample": kept.astype("i4")}
    curves = models.ColumnDataSource(columns, name="curves")

    start, end, low, high = next(iter(views.values()))
    across = models.Range1d(start, end, bounds=(0, protocol.duration))
    top = plain_plot(110, x_range=across, y_axis_label="V (mV)")
    corners = times[kept].astype("f4"), protocol.voltage(times[kept]).astype("f4")
    top.line(*corners, color="#333333")
    plot = plain_plot(330, x_range=across, y_range=(low, high), name="currents")
    plot.toolbar_location = "right"
    box = models.BoxZoomTool(name="box zoom")  # the page turns it on for a mouse
    plot.add_tools(box, models.PanTool(), models.ZoomOutTool(), models.ResetTool())
    plot.toolbar.update(logo=None, active_drag=None)
    plot.xaxis.axis_label, plot.yaxis.axis_label = "time (ms)", "current (nA)"

    switches = {}  # label: colour and renderer
    if wider is not None:
        look = {"color": style.BAND, "alpha": 0.6}
        switches["calibrated band"] = (
            style.BAND,
            plot.varea("t", "low", "high", source=curves, **look),
        )
    area = plot.varea("t", "lower", "upper", source=curves, color=style.SPREAD)
    if data is not None:
        switches["data"] = style.DATA, _every_sample(plot, data)
    lines = {
        name: (colour, plot.line("t", key, source=curves, color=colour, line_width=1.4))
        for name, key, colour in zip(
            names, members, style.protocol_colours(names), strict=True
        )
    }
    if truth is not None:
        look = {"color": "black", "line_dash": "dashed", "line_width": 1.5}
        switches["truth"] = "black", plot.line("t", "truth", source=curves, **look)
    switches = lines | switches

    boxes = _checkboxes({label: colour for label, (colour, _) in switches.items()})
    jumps = models.RadioButtonGroup(
        labels=list(views),
        active=0,
        stylesheets=["@media (max-width: 540px) { .bk-btn { padding: 6px 5px } }"],
    )
    readout = models.Div(name="readout")
    shared = {"curves": curves, "boxes": boxes, "position": position, "dots": dots}
    shared |= {"renderers": [drawn for _, drawn in switches.values()], "area": area}
    shared |= {"readout": readout, "unit": UNIT, "members": members}
    shared["packed"] = packed([each.predictions[:, kept] for each in spreads]).ravel()
    update = models.CustomJS(args=shared, code=source("explore.js"), name="update")
    boxes.js_on_change("active", update)
    if position:
        position.js_on_change("value", update)
    # A press on the button that is already chosen changes nothing, but must undo a drag.
    jumps.js_on_event("button_click", _jump(plot, jumps, views))
    return [boxes, jumps, top, plot, readout]


def _estimates(estimates, true, names):
    plot = plain_plot(230, x_axis_label="p₁ (10⁻⁴ per ms)", y_axis_label="p₂ (per mV)")
    means = estimates.groupby(["protocol", "lambda"])[["p1", "p2"]].mean() * [1e4, 1]
    dots, colours = [], style.protocol_colours(names)
    for name, colour in zip(names, colours, strict=True):
        path = plot.line(*means.loc[name].to_numpy().T, color=colour, alpha=0.5)
        dot = plot.scatter([0], [0], color=colour, size=10, name=f"estimate {name}")
        dots.append([path, dot])
    plot.scatter(
        [true["p1"] * 1e4], [true["p2"]], marker="cross", color="black", size=18
    )
    return plot, dots


def _every_sample(plot, data):
    """The gaps between the times compress far better than the times."""
    gaps = np.diff(np.rint(data.times * 1000), prepend=0).astype("i4")
    samples = models.ColumnDataSource({"gap": gaps, "i": packed(data.current)})

    def scaled(factor):
        return models.CustomJSTransform(
            v_func=f"return Float64Array.from(xs, x => x * {factor})"
        )

    x = {"expr": models.CumSum(field="gap"), "transform": scaled(0.001)}
    y = {"field": "i", "transform": scaled(UNIT)}
    return plot.line(
        x, y, source=samples, color=style.DATA, alpha=0.6, line_join="bevel"
    )


def _checkboxes(colours):
    rules = [".bk-input-group { flex-wrap: wrap; gap: 4px 0 }"] + [
        f"label:nth-of-type({i}) {{ border-bottom: 3px solid {colour} }}"
        for i, colour in enumerate(colours.values(), 1)
    ]
    boxes = models.CheckboxGroup(labels=list(colours), active=list(range(len(colours))))
    boxes.update(inline=True, sizing_mode="stretch_width", stylesheets=["".join(rules)])
    return boxes


def _jump(plot, jumps, views):
    return models.CustomJS(
        args={"plot": plot, "jumps": jumps, "views": list(views.values())},
        code="""const [start, end, low, high] = views[jumps.active]
            plot.x_range.setv({start, end, reset_start: start, reset_end: end})
            plot.y_range.setv({start: low, end: high, reset_start: low, reset_end: high})""",
    )
