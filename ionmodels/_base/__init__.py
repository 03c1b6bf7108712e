"""What every layer uses: checks of arguments, files, warnings, processes and drawing."""

from .errors import FitError, SolverError
from .values import Array, Axes, DataFrame, FilePath, Seed, Values, frame, remembered, set_fields
from .warnings import Notice, issue

__all__ = [
    "Array",
    "Axes",
    "DataFrame",
    "FilePath",
    "FitError",
    "Notice",
    "Seed",
    "SolverError",
    "Values",
    "frame",
    "issue",
    "remembered",
    "set_fields",
]
