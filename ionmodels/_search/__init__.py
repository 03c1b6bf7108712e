"""Least squares on any objective. Nothing here knows what the model is.

A search looks for the point x, inside linear bounds, with the lowest sum of squared errors.

`objective`            What a search needs of a problem. Start here.
`bounds`               The bounds. `quadratic` finds the best step that keeps within them.
`levenberg_marquardt`  Descent from a start, with derivatives.
`cmaes`                A search without derivatives.
`multistart`           Many starts, the best of them polished, and then a check.
`covariance`           Standard errors.
`fit`                  The result that a user sees.
`choices`              Checks on the user's bounds and free parameters.
"""

from .bounds import Bound, LinearBounds
from .fit import Fit
from .multistart import Found, search_by_cmaes, search_from, search_globally, search_locally
from .objective import Objective, Point, inner

__all__ = [
    "Bound",
    "Fit",
    "Found",
    "LinearBounds",
    "Objective",
    "Point",
    "inner",
    "search_by_cmaes",
    "search_from",
    "search_globally",
    "search_locally",
]
