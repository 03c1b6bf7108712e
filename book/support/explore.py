"""Figures that the reader can move. They need neither a kernel nor a network."""

import base64
import gzip
import io
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from bokeh import models
from bokeh.embed import json_item
from bokeh.layouts import column
from bokeh.plotting import figure
from bokeh.resources import Resources
from IPython.display import HTML
from jinja2 import Template

from . import case_figures, style, traces

_HERE = Path(__file__).parent
_UNIT = 0.0005  # nA; a current travels as a 16-bit multiple of this


def slider(bands, estimates, true, protocol, truth, views):
    """Case I. ``bands`` has one for each λ, and ``views`` names the ranges to jump to."""
    first, window = next(iter(bands)), next(iter(views.values()))
    drawn, (left, right) = style.grid(1, 2, 3, width_ratios=[1, 2])
    case_figures.paths(left, estimates, first, true)
    traces.band(right, bands[first], window[:2], truth=truth)
    right.set(ylim=window[2:], title=f"λ = {first:g}")
    style.legend(drawn, right)

    labels = models.CustomJSTickFormatter(
        args={"values": list(bands)}, code="return values[tick].toFixed(2)"
    )
    dial = models.Slider(start=0, end=len(bands) - 1, value=0, title="λ", format=labels)
    dial.update(name="dial", sizing_mode="stretch_width", margin=(5, 20))
    plane, dots = _estimates(estimates, true, bands[first].names)
    parts = _traces(list(bands.values()), protocol, views, truth, dial=dial, dots=dots)
    return embed(drawn, [plane, dial, *parts])


def zoom(band, data, views, truth=None, wider=None):
    """One band over every sample of its data, perhaps with a ``wider`` band behind it."""
    window = next(iter(views.values()))
    traces.one_band(band, data.protocol, window[:2], truth=truth, data=data)
    drawn = plt.gcf()
    drawn.axes[1].set_ylim(window[2:])
    return embed(drawn, _traces([band], data.protocol, views, truth, data, wider))


def _traces(bands, protocol, views, truth, data=None, wider=None, dial=None, dots=None):
    times, names = bands[0].times, bands[0].names
    fixed = {} if truth is None else {"truth": truth}
    fixed |= {} if wider is None else {"low": wider.lower, "high": wider.upper}
    # On these scales the voltage keeps its corners, and the time its masked gaps.
    rows = [protocol.voltage(times) / 100, times / 1000, *fixed.values()]
    kept = _bends(rows + [row for band in bands for row in band.predictions])
    members = [f"member {i}" for i in range(len(names))]
    # The script fills in the members and the band.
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
    box, plot.toolbar_location = models.BoxZoomTool(), "right"
    plot.add_tools(box, models.PanTool(), models.ZoomOutTool(), models.ResetTool())
    plot.toolbar.update(logo=None, active_drag=box)
    plot.xaxis.axis_label, plot.yaxis.axis_label = "time (ms)", "current (nA)"

    switches = {}  # label: colour and renderer
    if wider is not None:
        look = {"color": style.WIDER_BAND, "alpha": 0.6}
        switches["calibrated band"] = (
            style.WIDER_BAND,
            plot.varea("t", "low", "high", source=curves, **look),
        )
    area = plot.varea("t", "lower", "upper", source=curves, color=style.BAND)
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
    jumps = models.RadioButtonGroup(labels=list(views), active=0)
    readout = models.Div(name="readout")
    shared = {"curves": curves, "boxes": boxes, "dial": dial, "dots": dots}
    shared |= {"renderers": [drawn for _, drawn in switches.values()], "area": area}
    shared |= {"readout": readout, "unit": _UNIT, "members": members}
    shared["packed"] = _packed([band.predictions[:, kept] for band in bands]).ravel()
    update = models.CustomJS(
        args=shared, code=(_HERE / "explore.js").read_text("utf-8")
    )
    update.name = "update"
    boxes.js_on_change("active", update)
    if dial:
        dial.js_on_change("value", update)
    jumps.js_on_change("active", _jump(plot, jumps, views))
    return [boxes, jumps, top, plot, readout]


def plain_plot(height, **options):
    plot = figure(height=height, sizing_mode="stretch_width", **options, tools=[])
    plot.toolbar_location = None
    plot.axis.axis_label_text_font_style, plot.min_border_left = "normal", 60
    plot.min_border_right = 32
    return plot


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
    source = models.ColumnDataSource({"gap": gaps, "i": _packed(data.current)})

    def scaled(factor):
        return models.CustomJSTransform(
            v_func=f"return Float64Array.from(xs, x => x * {factor})"
        )

    x = {"expr": models.CumSum(field="gap"), "transform": scaled(0.001)}
    y = {"field": "i", "transform": scaled(_UNIT)}
    return plot.line(
        x, y, source=source, color=style.DATA, alpha=0.6, line_join="bevel"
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


def _packed(currents):
    counts = np.rint(np.asarray(currents) / _UNIT)
    return counts.astype("i2" if np.abs(counts).max() < 2**15 else "i4")


def _bends(curves, tolerance=0.002):
    """The samples between which straight lines follow every curve, to the tolerance in nA."""
    curves = np.asarray(curves, "f4")
    kept, pending = [0], [(0, curves.shape[1] - 1)]
    while pending:
        start, end = pending.pop()
        part, along = curves[:, start : end + 1], np.linspace(0, 1, end - start + 1)
        chords = part[:, :1] + (part[:, -1:] - part[:, :1]) * along.astype("f4")
        if end - start > 1 and np.abs(part - chords).max() > tolerance:
            pending += [((start + end) // 2, end), (start, (start + end) // 2)]
        else:
            kept.append(end)
    return np.array(kept)


def embed(fallback, parts):
    picture = io.BytesIO()
    fallback.savefig(picture, format="png", dpi=130)
    plt.close(fallback)
    library = Resources("inline", components=["bokeh", "bokeh-widgets"]).js_raw
    item = json_item(column(parts, sizing_mode="stretch_width", name="explorer"))
    page = Template((_HERE / "explore.html").read_text("utf-8"))
    return HTML(
        page.render(
            picture=base64.b64encode(picture.getvalue()).decode(),
            library=_zipped("\n".join(library)),
            item=_zipped(json.dumps(item)),
        )
    )


def _zipped(text):
    return base64.b64encode(gzip.compress(text.encode(), mtime=0)).decode()
