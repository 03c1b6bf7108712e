"""What the movable figures share: plots, the slider, packing, and the way into a page."""

import base64
import gzip
import io
import json
from html import escape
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

UNIT = 0.0005  # nA; a current travels as a 16-bit multiple of this
_SLIDER_STYLE = """
.bk-clearfix { width: 100% }
.heading { display: flex; flex-wrap: wrap; gap: 0 0.7em; font-size: 14px }
input { width: 100%; height: 24px; margin: 0; accent-color: #14395B; cursor: pointer }
"""


def source(name):
    return Path(__file__).with_name(name).read_text("utf-8")


def plain_plot(height, **options):
    plot = figure(height=height, sizing_mode="stretch_width", **options, tools=[])
    plot.toolbar_location = None
    plot.axis.axis_label_text_font_style, plot.min_border_left = "normal", 60
    plot.min_border_right = 32
    return plot


def labelled_slider(label, readings, first=0):
    """A slider with one position for each reading. Returns what to show, and a
    model that is not shown, whose ``value`` is the position.

    The slider is the browser's own, since Bokeh's tells a screen reader only the position.
    ``explore.html`` keeps the reading and the model in step with it.
    """
    label, reading = escape(label), escape(readings[first])
    text = f"""
        <div class="heading" aria-hidden="true">{label} <b>{reading}</b></div>
        <input type="range" min="0" max="{len(readings) - 1}" value="{first}"
            aria-label="{label}" aria-valuetext="{reading}"
            data-readings="{escape(json.dumps(readings))}">"""
    shown = models.Div(
        text=text,
        sizing_mode="stretch_width",
        margin=(5, 20),
        stylesheets=[_SLIDER_STYLE],
    )
    position = models.Slider(start=0, end=len(readings), value=first, name="position")
    shown.tags = [position]  # Bokeh sends only the models that a shown one refers to
    return shown, position


def packed(currents):
    counts = np.rint(np.asarray(currents) / UNIT)
    return counts.astype("i2" if np.abs(counts).max() < 2**15 else "i4")


def bends(curves, tolerance=0.002):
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
    """Bokeh's ``parts`` in a column, one of which uses a callback named "update".

    The Matplotlib figure ``fallback`` stands in for them in print or without JavaScript.
    """
    picture = io.BytesIO()
    fallback.savefig(picture, format="png", dpi=130)
    plt.close(fallback)
    library = Resources("inline", components=["bokeh", "bokeh-widgets"]).js_raw
    item = json_item(column(parts, sizing_mode="stretch_width", name="explorer"))
    page = Template(source("explore.html"))
    return HTML(
        page.render(
            picture=base64.b64encode(picture.getvalue()).decode(),
            library=_zipped("\n".join(library)),
            item=_zipped(json.dumps(item)),
        )
    )


def _zipped(text):
    return base64.b64encode(gzip.compress(text.encode(), mtime=0)).decode()
