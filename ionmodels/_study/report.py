"""One cell's results as a self-contained HTML page."""

from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any

from .. import __version__
from .._base import display, plots
from .._ensemble.ensemble import Ensemble
from . import figures, tables
from .analysis import Analysis, Prediction

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: auto; padding: 1rem;
  color: #222; background: white; overflow-wrap: break-word }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.5rem }
img { max-width: 100% } figure { margin: 1rem 0 } figcaption, caption { color: #555 }
table { border-collapse: collapse; display: block; overflow-x: auto; margin: 1rem 0 }
caption { text-align: left } td, th { padding: .15rem .7rem; text-align: right }
th { border-bottom: 1px solid #888 } td:first-child, th:first-child { text-align: left }
.warning { background: #fff3cd; border-left: 4px solid #d55e00; padding: .5rem 1rem }
"""
_BANDS = (
    "The spread runs from the lowest to the highest member's prediction. It shows where the "
    "training protocol matters, and often misses the data. The calibrated band aims to hold "
    "{coverage:g}% of observations, as it did on the training recordings when each member was left "
    "out in turn. That is no guarantee: an error that all members share stays unseen."
)


def page(
    analysis: Analysis,
    warnings: Sequence[str],
    errors: Mapping[str, Any],
    ranking: Any,
    predictions: Mapping[str, Mapping[str, Prediction]],
) -> Iterator[str]:
    """Results that could not be computed are absent, and the warnings say why."""
    cell = analysis.cell
    yield (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(cell.name)}</title><style>{_STYLE}</style>'
    )
    yield _element("h1", f"Ensemble report: {cell.name}")
    yield _element("p", f"Made by ionmodels {__version__} with seed {cell.seed}.")
    for warning in warnings:
        yield f'<p class="warning">{escape(warning)}</p>'
    if ranking is not None and len(ranking) > 1:
        yield _element("h2", "Model ranking")
        yield _element(
            "p",
            "Best first, by the mean error of a member on the other members' recordings. "
            "A narrower band means that the training protocol matters less.",
        )
        header = ["model", "cross-protocol RMSE (nA)", "band width (nA)", "training RMSE (nA)"]
        header += ["free parameters", "unidentified members"]
        yield display.table("", header, ranking.itertuples())
    for model, ensemble in analysis.ensembles.items():
        yield _element("h2", f"Model: {model}")
        if predictions[model]:
            yield _element("p", _BANDS.format(coverage=100 * cell.coverage))
        for name, prediction in predictions[model].items():
            yield from _prediction(name, prediction, cell.coverage)
        if model in errors:
            yield _element("h3", "Cross-validation")
            caption = "The RMSE of each member (rows) on each recording (columns)."
            yield _figure(figures.heatmap(errors[model]), caption)
        yield from _fits(ensemble)
    yield "</html>\n"


def _prediction(name: str, prediction: Prediction, coverage: float) -> Iterator[str]:
    yield _element("h3", f"Prediction: {name}")
    caption = f"The protocol, the spread of predictions and the calibrated band for {name}."
    if prediction.calibrated is None:
        caption = f"The protocol and the spread for {name}. A calibrated band needs three members."
    yield _figure(figures.bands(prediction, coverage), caption)
    rows = [list(row.values()) for row in tables.band_summary(prediction)]
    header = ["band", "mean width (nA)", "share of data inside", "midpoint RMSE (nA)"]
    yield display.table("", header[: len(rows[0])], rows)


def _fits(ensemble: Ensemble) -> Iterator[str]:
    yield _element("h3", "Parameters") + ensemble._html_table()
    colours = plots.colours(ensemble.names)
    for name, fit, colour in zip(ensemble.names, ensemble.fits, colours, strict=True):
        yield _element("h3", f"Fit: {name}")
        bounds = f" It has {'; '.join(fit.bounds)}." if fit.bounds else ""
        reached = f"{fit.starts_at_best} of {fit.starts} starts"
        yield _element("p", f"RMSE {fit.rmse:.4g} nA, reached by {reached}.{bounds}")
        for recording in fit.recordings:
            caption = f"The protocol, the fit and its residuals for {recording.name}."
            yield _figure(figures.fit_and_residuals(fit, recording, colour), caption)


def _element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"


def _figure(png: bytes, caption: str) -> str:
    image = f'<img src="data:image/png;base64,{b64encode(png).decode()}" alt="{escape(caption)}">'
    return f"<figure>{image}{_element('figcaption', caption)}</figure>"
