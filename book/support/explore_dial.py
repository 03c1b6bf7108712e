"""The front page's figure: one slider for the error that is built into the model."""

import numpy as np
from bokeh import models
from matplotlib.legend_handler import HandlerTuple

from . import style, traces
from .explore_parts import UNIT, bends, embed, labelled_slider, packed, plain_plot
from .text import count

_LABEL = "Error built into the model"
_SCRIPT = """
const at = position.value;
const n = curves.data.t.length;
const rows = members.map((_, i) => {
  const start = (at * members.length + i) * n;
  return Float32Array.from(packed.slice(start, start + n), (count) => count * unit);
});
const edge = (pick) => rows[0].map((_, k) => pick(...rows.map((row) => row[k])));
curves.data = {
  ...curves.data,
  ...Object.fromEntries(members.map((name, i) => [name, rows[i]])),
  lower: edge(Math.min),
  upper: edge(Math.max),
};
readout.text = texts[at];
"""
_KEY_STYLE = """
span { display: inline-block; margin-right: 1.2em }
i { display: inline-block; width: 24px; margin-right: 0.4em; vertical-align: middle }
"""


def dial(spreads, protocol, truth, window):
    """``spreads`` has a prediction for each λ, and the slider starts at the least.

    ``window`` is the first and the last time in ms, and the lowest and the highest
    current in nA. The readout gives the spread's mean width between those times.
    """
    factors = sorted(spreads)
    first = spreads[factors[0]]
    shown = traces.inside(first.times, window)
    times, voltage = first.times[shown], protocol.voltage(first.times[shown])
    true_current = np.asarray(truth)[shown]
    currents = np.array([spreads[factor].predictions[:, shown] for factor in factors])
    texts = [_in_words(np.ptp(rows, axis=0).mean()) for rows in currents]
    readings = list(map(_reading, factors))
    colours = style.protocol_colours(first.names)
    fits = f"{count(len(colours))} fits, each to a different experiment"

    # On these scales the voltage keeps its corners, and the time its masked gaps.
    kept = bends([voltage / 100, times / 1000, true_current, *np.vstack(currents)])
    members = [f"member {i}" for i in range(len(colours))]
    # The script fills in the members and their spread.
    columns = dict.fromkeys([*members, "lower", "upper"], np.zeros(len(kept), "f4"))
    for name, row in ("t", times), ("voltage", voltage), ("truth", true_current):
        columns[name] = row[kept].astype("f4")
    curves = models.ColumnDataSource(columns, name="curves")

    control, position = labelled_slider(_LABEL, readings)
    readout = models.Div(name="readout", margin=(2, 20))
    shared = {
        "position": position,
        "curves": curves,
        "members": members,
        "packed": packed(currents[:, :, kept]).ravel(),
        "unit": UNIT,
        "readout": readout,
        "texts": texts,
    }
    position.js_on_change(
        "value", models.CustomJS(args=shared, code=_SCRIPT, name="update")
    )
    plots = _plots(curves, members, colours, window)

    title = f"{_LABEL}: {readings[0]}. {texts[0]}"
    picture = _picture(times, voltage, currents[0], true_current, colours, fits)
    picture.axes[0].set_title(title)
    picture.axes[1].set(xlim=window[:2], ylim=window[2:])
    return embed(picture, [control, *plots, _key(colours, fits), readout])


def _reading(factor):
    if np.isclose(factor, 1):
        return "none: the model is right"
    return f"conductance × {round(factor, 2):g}"


def _in_words(width):
    number = "under 0.001" if width < 0.001 else f"{width:.3f}"
    return f"In this view, the spread is {number} nA wide on average."


def _plots(curves, members, colours, window):
    start, end, low, high = window
    top = plain_plot(60, x_range=(start, end), y_axis_label="V (mV)")
    top.line("t", "voltage", source=curves, color="#333333")
    top.xaxis.visible = False
    top.yaxis.ticker.desired_num_ticks = 2
    plot = plain_plot(220, x_range=top.x_range, y_range=(low, high), name="currents")
    plot.xaxis.axis_label, plot.yaxis.axis_label = "time (ms)", "current (nA)"
    plot.varea("t", "lower", "upper", source=curves, color=style.SPREAD)
    for member, colour in zip(members, colours, strict=True):
        plot.line("t", member, source=curves, color=colour, line_width=1.2)
    look = {"color": "black", "line_dash": [4, 3], "line_width": 1.5}
    plot.line("t", "truth", source=curves, **look)
    for each in top, plot:
        each.grid.visible = False
        each.axis.minor_tick_line_color = None
        each.update(outline_line_color=None, min_border_right=20)
    return top, plot


def _key(colours, fits):
    """In HTML, which wraps on a phone where Bokeh's legend would cover the curves."""
    stripes = ", ".join(
        f"{colour} {3 * i}px {3 * i + 2}px, white 0 {3 * i + 3}px"
        for i, colour in enumerate(colours)
    )
    looks = {
        fits: f"height: {3 * len(colours)}px; background: linear-gradient({stripes})",
        "their spread": f"height: 12px; background: {style.SPREAD}",
        "truth": "border-top: 2px dashed black",
    }
    text = "".join(
        f'<span><i style="{look}"></i>{label}</span>' for label, look in looks.items()
    )
    return models.Div(text=text, margin=(2, 20), stylesheets=[_KEY_STYLE])


def _picture(times, voltage, currents, truth, colours, fits):
    picture, (top, bottom) = style.grid(2, 1, 3.8, sharex=True, height_ratios=[1, 4])
    top.plot(times, voltage, color="#333333", linewidth=0.9)
    top.set_ylabel("V (mV)")
    edges = currents.min(axis=0), currents.max(axis=0)
    area = bottom.fill_between(times, *edges, color=style.SPREAD, linewidth=0)
    bottom.set_prop_cycle(color=colours)
    lines = bottom.plot(times, currents.T, linewidth=0.8)
    (dashes,) = bottom.plot(times, truth, color="black", linewidth=1.1, dashes=(3, 2))
    bottom.set(xlabel="time (ms)", ylabel="current (nA)")
    picture.legend(
        [tuple(lines), area, dashes],
        [fits, "their spread", "truth"],
        handler_map={tuple: HandlerTuple(ndivide=None, pad=0)},
        loc="outside lower center",
        ncols=3,
    )
    return picture
