"""The calibrated band beside its rivals."""

from statistics import NormalDist

import numpy as np

import ionmodels as im
from ionmodels._ensemble.calibration import Calibration, interval_score

from . import cache
from .experiments import random_tests

LARGE = 0.5  # nA
CASE_2 = "Case II"


def rivals(ensemble, level):
    """For each kind of band, a function from a recording and its spread to the edges."""
    constant, simple = Calibration(ensemble.fits, [(0, 0)]), Calibration(ensemble.fits, [(1, 0)])
    z = NormalDist().inv_cdf((1 + level) / 2)
    margin, first = simple.noise_radius(level), ensemble.fits[0]

    def single(data, band):
        radius = np.hypot(z * first._prediction_error(data, None), margin)
        return band.predictions[0] - radius, band.predictions[0] + radius

    return {
        "spread": lambda _, band: (band.lower, band.upper),
        "spread + noise": lambda _, band: (band.lower - margin, band.upper + margin),
        "single fit": single,
        "constant width": lambda _, band: constant.edges(band.predictions, level),
        "scaled spread": lambda _, band: simple.edges(band.predictions, level),
        "calibrated": lambda _, band: ensemble._calibration.edges(band.predictions, level),
    }


def score(bands, ensemble, data, level, size=None):
    """A row for each band. ``size`` says where the current is large; by default the data do."""
    spread, rows = ensemble.predict(data), []
    large = np.abs(data.current if size is None else size) > LARGE
    for name, edges in bands.items():
        lower, upper = edges(data, spread)
        held = (lower <= data.current) & (data.current <= upper)
        rows.append(
            {
                "band": name,
                "coverage": held.mean(),
                "where large": held[large].mean() if large.any() else np.nan,
                "width (nA)": np.mean(upper - lower),
                "score (nA)": interval_score(lower, upper, data.current, level),
            }
        )
    return rows


def trial(level, unseen, **setting):
    """Every scenario of the paper, on d0 and on ``unseen`` random protocols."""
    lambdas = cache.case(1, repeats=1, **setting).bands["lambda"]
    cache.case(2, repeats=1, **setting)
    shared = {"level": level, "unseen": unseen, "setting": setting}
    return cache.table(_trial, [{"scenario": s, **shared} for s in [CASE_2, *lambdas]])


def _trial(scenario, level, unseen, setting):
    case, variant, source = (
        (2, "beattie", "wang") if scenario == CASE_2 else (1, scenario, "beattie")
    )
    study, truth = cache.case(case, repeats=1, workers=1, **setting), im.load_model(source)
    ensemble, seed = study.ensemble(variant), setting["seed"]
    tests = [study.recording("d0"), *random_tests(unseen, seed, setting["noise"], source)]
    bands = rivals(ensemble, level)
    return [
        {"scenario": scenario, "test": data.name} | row
        for data in tests
        for row in score(bands, ensemble, data, level, data._predict(truth, truth.parameters))
    ]
