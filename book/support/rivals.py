"""The calibrated band's rivals, and how each is measured against a test recording."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import norm

import ionmodels as im


def compare(ensemble, tests, level, with_jackknife=False):
    """A table with a row for each test recording and each method."""
    normal_radius = norm.ppf((1 + level) / 2) * ensemble.pooled.rmse
    errors = [r.current - ensemble.predict(r).centre for r in ensemble.recordings]
    constant_radius = np.quantile(np.abs(np.concatenate(errors)), level)

    rows = []
    for test in tests:
        spread = ensemble.predict(test)
        band = ensemble.predict(test, coverage=level)
        floor = band.calibration["floor"]
        pooled = ensemble.pooled.predict(test)
        edges = {
            "spread": (spread.lower, spread.upper),
            "spread + noise": (spread.lower - floor, spread.upper + floor),
            "pooled fit": (pooled - normal_radius, pooled + normal_radius),
            "constant width": (
                band.centre - constant_radius,
                band.centre + constant_radius,
            ),
        }
        if with_jackknife:
            edges["jackknife+"] = jackknife_plus(ensemble, test, level)
        edges["calibrated band"] = band.lower, band.upper

        for method, (lower, upper) in edges.items():
            rival = replace(band, lower=lower, upper=upper)
            rows.append({"test": test.name, "method": method, **measure(rival, test)})
    return pd.DataFrame(rows)


def measure(band, test):
    everywhere = band.summary(test)
    return {
        "coverage": everywhere["coverage"],
        "where current flows": band.summary(test, flowing=True)["coverage"],
        "width": everywhere["width"],
        "score": band.interval_score(test),
        "midpoint_rmse": everywhere["midpoint_rmse"],
    }


def leave_each_out(ensemble):
    """For each member, one fit to the recordings of all the other members."""
    fits = []
    for member in ensemble.fits:
        others = [r for r in ensemble.recordings if r not in member.recordings]
        fits.append(im.fit(ensemble.model, others, start=ensemble.pooled.parameters))
    return fits


def jackknife_plus(ensemble, test, level):
    """The edges of CV+ (Barber et al., 2021), with each member's recordings as a fold."""
    # A hundred quantiles stand for each fold's errors, so that the folds have equal weight.
    shares = np.arange(0.005, 1, 0.01)
    candidates = len(shares) * len(ensemble.fits)
    rank = candidates - int(np.ceil(level * candidates)) + 1  # counted from the outside

    below = []
    above = []
    for member, fit in zip(ensemble.fits, leave_each_out(ensemble), strict=True):
        missed = np.concatenate([r.current - fit.predict(r) for r in member.recordings])
        # Only a fold's largest errors can reach that rank.
        errors = np.quantile(np.abs(missed), shares[-rank:]).astype("f4")
        predicted = fit.predict(test).astype("f4")[:, None]
        below.append(predicted - errors)
        above.append(predicted + errors)
    return np.sort(np.hstack(below))[:, rank - 1], np.sort(np.hstack(above))[:, -rank]
