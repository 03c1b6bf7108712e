"""What a fit's sensitivities say about its parameters."""

from typing import Any

import numpy as np

from .objective import Objective, Point
from .space import SLOPE_SCALE

# A parameter is unidentified when one standard error changes a prefactor, the
# conductance, or a rate at 50 mV by more than this, on a logarithmic scale.
_LOOSEST = 0.25


class IdentifiabilityWarning(UserWarning):
    """The training data do not pin down every parameter."""


def assess(objective: Objective, point: Point) -> dict[str, Any]:
    """The fields of a `Fit` that describe its uncertainty."""
    space = objective.space
    names = space.names + ["g"] * ("g" not in space.fixed)
    values = space.decode(point.x, point.conductance)
    hessian = objective.derivatives(point.x).hessian
    assert hessian is not None
    hessian = hessian[: len(names), : len(names)]

    scales = np.sqrt(hessian.diagonal().clip(1e-60))
    curvatures, axes = np.linalg.eigh(hessian / np.outer(scales, scales))
    # A curvature at the level of rounding is a direction that the data do not see.
    root = axes / np.sqrt(np.where(curvatures > 1e-13, curvatures, 1e-26)) / scales[:, None]
    variance = max(point.sse, 1e-16 * objective.data_square) / (objective.samples - len(names))
    root *= np.sqrt(variance)
    errors = dict(zip(names, np.linalg.norm(root, axis=1).tolist(), strict=True))

    bounds = space.active(point.x)
    held = {name for held_back in bounds.values() for name in held_back}
    return {
        "standard_errors": {
            name: error * (1 / SLOPE_SCALE if name in space.model._slopes else values[name])
            for name, error in errors.items()
        },
        "bounds": list(bounds),
        "unidentified": [name for name in names if errors[name] > _LOOSEST or name in held],
        "_covariance_root": root.tolist(),
    }
