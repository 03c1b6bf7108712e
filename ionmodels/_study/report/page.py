"""A cell's report, and the summary of it that the terminal and a plate's index show."""

import math
from collections.abc import Sequence
from typing import Any

from ..._base import Notice, display
from ..._model.recording import sampling_interval
from . import settings
from .answers import Answer
from .doubts import foremost, of_best_model
from .figures import Figures, colours
from .findings import Attempts, Findings
from .wording import figure


def report(
    found: Findings, answers: list[Answer], warnings: Sequence[Notice], errors: Sequence[str]
) -> str:
    figures = Figures()
    typical = {id(e): found.pooled.get(m, e.fits[0]) for m, e in found.ensembles.items()}
    return display.render(
        "report.html",
        found=found,
        cell=found.cell,
        answers=answers,
        errors=errors,
        warnings=warnings,
        foremost=foremost(warnings, found),
        figures=figures,
        curves=Attempts(found.ensembles, lambda e: figures.curves(e, typical[id(e)])),
        settings=settings,
        colours=colours,
        figure=figure,
        interval=sampling_interval,
        log10=math.log10,
    )


def summary(found: Findings, answers: list[Answer], warnings: Sequence[Notice]) -> dict[str, Any]:
    """Plain data, fit for JSON. What is not known is None."""
    best = {} if found.ranking is None else found.ranking.iloc[0]
    verdict, drift, worst = found.verdict, found.drift, found.least_certain
    own = len(of_best_model(warnings, found))
    row = {
        "warnings": own,
        "recordings": len(found.training),
        "noise_nA": found.noise,
        "signal_to_noise": min(found.strengths),
        "leak_uS": drift and max(drift.table["leak"], key=abs),
        "conductance_change": drift and drift.change,
        "best_model": None if found.ranking is None else found.best,
        "training_rmse_nA": best.get("training_rmse"),
        "cross_rmse_nA": best.get("cross_rmse"),
        "disagreement": verdict and verdict.ratio,
        "protocols_disagree": verdict and verdict.is_beyond_noise,
        "band": worst and list(worst.bands)[-1],
        "band_width_nA": worst and found.band_width,
        "widest_band_nA": worst and max(float(p.band.width.max()) for p in found.outlook),
        "coverage": found.coverage,
        "flowing_coverage": found.flowing_coverage,
    }
    parameters = [
        {
            "model": model,
            "parameter": name,
            "unit": fit.model.units[name],
            "estimate": fit.parameters[name],
            "identified": name not in fit.unidentified,
            "deviation": found.spread(model, name).deviation,
        }
        for model, fit in found.pooled.items()
        for name in fit.parameters
        if name in fit.standard_errors
    ]
    lines = [f"{answer.topic}: {answer.text}" for answer in answers]
    others = f", and {len(warnings) - own} about the other models" * (len(warnings) > own)
    return {
        "answers": [*lines, f"Warnings: {own or 'none'}{others}."],
        "warnings": foremost(warnings, found),
        "row": row,
        "parameters": parameters,
    }
