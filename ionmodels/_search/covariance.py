"""The covariance of a least-squares estimate, from which its standard errors follow.

Let J be the Jacobian of the residuals, H = JᵀJ, and Σ the covariance of the noise. The estimate
then has the "sandwich" covariance (White 1982, doi:10.2307/1912526)

    H⁻¹ JᵀΣJ H⁻¹

For independent noise with the variance σ², that is the usual σ² H⁻¹. Both assume a right model.
"""

import numpy as np

from .._base import Array
from .objective import Objective

# A parameter is unidentified if one standard error changes it by more than this share.
LOOSEST = 0.25

_UNSEEN = 1e-13  # a curvature at the level of rounding, in a direction that the data do not see
_LEAST_ERROR = 1e-16  # of the data's sum of squares, so that data with no noise have a variance


def covariance_root(
    objective: Objective,
    sse: float,
    hessian: Array,
    unknowns: int,
    correlation: Array | None = None,
) -> Array:
    """A matrix R such that R Rᵀ is the covariance of the estimate, in the search's coordinates.

    σ² is taken from ``sse``, allowing for the number of ``unknowns`` that were fitted.
    ``correlation`` is what the part of Σ off its diagonal adds to JᵀΣJ, if there is such a part.
    """
    variance = max(sse, _LEAST_ERROR * objective.data_square) / (objective.samples - unknowns)

    scales = np.sqrt(hessian.diagonal().clip(1e-60))
    curvatures, axes = np.linalg.eigh(hessian / np.outer(scales, scales))
    is_seen = curvatures > _UNSEEN
    # An unseen direction gets a huge error. Rounding must not spread that to every parameter.
    axes[~is_seen & (np.abs(axes) < 1e-6)] = 0.0
    root = axes / np.sqrt(np.where(is_seen, curvatures, _UNSEEN**2)) / scales[:, None]

    if correlation is not None:
        # Along these turned axes, correlation multiplies each variance by 1 + gain.
        seen = root[:, is_seen]
        gains, turns = np.linalg.eigh(seen.T @ correlation @ seen / variance)
        root[:, is_seen] = seen @ turns * np.sqrt(1 + gains.clip(0))
    return np.asarray(root * np.sqrt(variance))
