"""Results as tables, for CSV files and for the report."""

from collections.abc import Mapping
from typing import Any

from .._ensemble.ensemble import Ensemble
from .._fitting.estimate import Fit
from .._model.recording import Recording
from .analysis import Prediction


def frame(data: Any) -> Any:
    import pandas as pd

    return pd.DataFrame(data)


def estimates(fit: Fit) -> list[dict[str, Any]]:
    return [
        {
            "parameter": name,
            "estimate": value,
            "standard_error": fit.standard_errors.get(name, float("nan")),
            "unit": fit.model._unit(name).replace("µ", "u"),
            "unidentified": name in fit.unidentified,
        }
        for name, value in fit.parameters.items()
    ]


def parameters(ensembles: Mapping[str, Ensemble]) -> Any:
    return frame(
        {"model": model, "training": name} | row
        for model, ensemble in ensembles.items()
        for name, fit in zip(ensemble.names, ensemble.fits, strict=True)
        for row in estimates(fit)
    )


def cross_validation(errors: Mapping[str, Any]) -> Any:
    return frame(
        {"model": model, "training": training, "validation": validation, "rmse_nA": rmse}
        for model, table in errors.items()
        for (training, validation), rmse in table.stack().items()
    )


def band(prediction: Prediction) -> Any:
    target, spread, calibrated = prediction
    columns = {
        "time_ms": spread.times,
        "voltage_mV": prediction.protocol.voltage(spread.times),
        "lower_nA": spread.lower,
        "midpoint_nA": spread.midpoint,
        "upper_nA": spread.upper,
    }
    if calibrated:
        columns |= {
            "calibrated_lower_nA": calibrated.lower,
            "calibrated_upper_nA": calibrated.upper,
        }
    if isinstance(target, Recording):
        columns["observed_nA"] = target.current
    return frame(columns)


def band_summary(prediction: Prediction) -> list[dict[str, Any]]:
    """A row for each kind of band. Without data, only the width is known."""
    rows = []
    for kind, chosen in ("spread", prediction.spread), ("calibrated", prediction.calibrated):
        if chosen:
            row = {"band": kind, "width_nA": float(chosen.width.mean())}
            if isinstance(prediction.target, Recording):
                summary = chosen.summary(prediction.target)
                row |= {
                    "coverage": summary["coverage"],
                    "midpoint_rmse_nA": summary["midpoint_rmse"],
                }
            rows.append(row)
    return rows
