"""The two ways in which a computation can fail."""


class SolverError(RuntimeError):
    """A simulation failed."""


class FitError(RuntimeError):
    """A fit found no result that can be trusted."""
