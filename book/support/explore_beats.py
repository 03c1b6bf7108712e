"""A slider for the block, over the members' action potentials."""

import numpy as np
from bokeh import models

from . import heart_figures, style
from .explore_parts import embed, labelled_slider, plain_plot

_WINDOW = -15, 560  # ms
_BEFORE = "#C8C8C8"
_SCRIPT = """
const at = position.value;
curves.data = { ...curves.data, ys: voltages[at] };
const y = lengthenings.map((row) => row[at]);
dots.data = { ...dots.data, x: y.map(() => blocks[at]), y };
readout.text = texts[at];
"""


def slider(members, truths):
    """``members`` has the ensemble's beats for each block, and ``truths`` the true beat."""
    blocks = [round(100 * block) for block in members]
    beats = [[*members[block].members, truths[block]] for block in members]
    names = [beat.name for beat in beats[0][:-1]]
    colours = [*style.protocol_colours(names), "black"]
    times = np.r_[0:5:0.5, 5 : _WINDOW[1] : 2.5]
    voltages = np.array(
        [[np.interp(times, b.times, b.voltage) for b in row] for row in beats]
    )
    durations = np.array([[beat.apd(90) for beat in row] for row in beats])
    lengthenings = (durations - durations[0]).T
    first = len(blocks) // 2

    top = plain_plot(280, x_range=_WINDOW, name="beats")
    top.xaxis.axis_label, top.yaxis.axis_label = "time (ms)", "voltage (mV)"
    top.multi_line([times] * len(colours), list(voltages[0]), color=_BEFORE)
    curves = models.ColumnDataSource(
        {
            "xs": [times] * len(colours),
            "ys": list(voltages[first]),
            "colour": colours,
            "dash": [*["solid"] * len(names), "dashed"],
            "name": [*names, "truth"],
        },
        name="curves",
    )
    look = {"color": "colour", "line_dash": "dash", "line_width": 1.6}
    top.multi_line("xs", "ys", source=curves, legend_field="name", **look)
    top.legend.update(location="bottom_left", spacing=-3, margin=25)
    top.legend.update(border_line_alpha=0, background_fill_alpha=0)

    bottom = plain_plot(230, x_axis_label="block (%)", y_axis_label="lengthening (ms)")
    for row, colour, dash in zip(
        lengthenings, colours, curves.data["dash"], strict=True
    ):
        bottom.line(blocks, row, color=colour, line_dash=dash)
    dots = models.ColumnDataSource({"x": [0] * len(colours), "y": [0] * len(colours)})
    dots.data["colour"] = colours
    bottom.scatter("x", "y", source=dots, color="colour", size=8)

    control, position = labelled_slider(
        "Block", [f"{block}%" for block in blocks], first
    )
    readout = models.Div(name="readout")
    shared = {"position": position, "curves": curves, "dots": dots, "readout": readout}
    shared |= {"blocks": blocks, "voltages": voltages.round(1).tolist()}
    shared["lengthenings"] = lengthenings.tolist()
    shared["texts"] = list(map(_in_words, durations, lengthenings.T))
    update = models.CustomJS(args=shared, code=_SCRIPT, name="update")
    position.js_on_change("value", update)

    picture, (left, right) = style.grid(1, 2, 3, width_ratios=[3, 2])
    left.plot(times, voltages[0].T, color=_BEFORE, linewidth=0.8)
    for i, name in enumerate([*names, "truth"]):
        line = heart_figures.TRUTH if name == "truth" else {"color": colours[i]}
        left.plot(times, voltages[first, i], label=name, **line)
        right.plot(blocks, lengthenings[i], marker="o", markevery=[first], **line)
    left.set(xlabel="time (ms)", ylabel="voltage (mV)", title=f"{blocks[first]}% block")
    right.set(xlabel="block (%)", ylabel="lengthening (ms)")
    style.legend(picture, left)
    return embed(picture, [control, top, bottom, readout])


def _in_words(durations, lengthenings):
    """Both have the members first, and then the truth."""
    return (
        f"The members give an APD90 of {durations[:-1].min():.0f} to "
        f"{durations[:-1].max():.0f} ms, and the truth is {durations[-1]:.0f} ms. "
        f"They give a lengthening of {lengthenings[:-1].min():.0f} to "
        f"{lengthenings[:-1].max():.0f} ms, and the truth is {lengthenings[-1]:.0f} ms."
    )
