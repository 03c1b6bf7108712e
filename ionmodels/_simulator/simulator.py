"""A user's function as a model, and the checks on what it returns."""

import reprlib
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, SolverError, Values, checks, set_fields
from .._base.values import FrozenDict, snapshot
from .._base.worker_versions import with_version_check
from .._search.choices import Bounds, checked_bounds
from .observations import Design, Observations, as_table, labels_of


@runtime_checkable
class ForwardModel(Protocol):
    """The two methods of a ``pints.ForwardModel``."""

    def n_parameters(self) -> int: ...

    def simulate(self, parameters: Array, times: Design, /) -> ArrayLike: ...


class NotFinite(SolverError):
    """A simulator gave NaN or infinity. A search can step back from that, but not from an error."""

    def __init__(self, text: str, is_overflow: bool = False) -> None:
        super().__init__(text)
        self.is_overflow = is_overflow


@dataclass(frozen=True, repr=False)
class Simulator:
    """Any function of parameters and a design, as a model for `fit` and `fit_ensemble`.

    Attributes
    ----------
    function : callable or pints.ForwardModel
        ``function(parameters, design)`` gets a dict of values and the design of some
        `Observations`, and returns what it predicts for their values. It must give the same answer
        each time. A PINTS model gets the values in the order of `parameters`, and the design as
        its times.
    parameters : mapping of str to float
        The default values, where a search starts. Each should have about the right size. If the
        output starts ten times too large or too small, a fit first rescales any parameters to which
        the output is proportional.
    bounds : mapping of str to (float, float)
        The lowest and the highest value of some parameters. The others can have any value, of
        either sign. So give ``(0, math.inf)`` to one that must be positive.
    name : str
        The default is the function's name.
    """

    function: Callable[[dict[str, float], Design], ArrayLike] | ForwardModel
    parameters: Values
    bounds: Bounds = field(default_factory=dict)
    name: str = ""

    def __post_init__(self) -> None:
        function = self.function
        if isinstance(function, type) and isinstance(function, ForwardModel):
            raise TypeError(f"give a PINTS model, as {function.__name__}() makes, not its class")
        if not (isinstance(function, ForwardModel) or callable(function)):
            raise TypeError(
                "function must take parameters and a design, or be a PINTS ForwardModel, "
                f"not {type(function).__name__}"
            )
        own_name = getattr(function, "__name__", type(function).__name__)
        name = str(self.name or ("simulator" if own_name in ("<lambda>", "partial") else own_name))

        values = {}
        for key, value in checks.mapping("parameters", self.parameters).items():
            checks.instance("a parameter's name", key, str)
            values[key] = checks.finite(f"parameter {key}", value)
        if not values:
            raise ValueError("a simulator needs at least one parameter")
        if isinstance(function, ForwardModel) and function.n_parameters() != len(values):
            raise ValueError(
                f"{name} has {function.n_parameters()} parameters, but {len(values)} are named"
            )
        bounds = checked_bounds(name, values, self.bounds)
        for key, (lower, upper) in bounds.items():
            if not lower <= values[key] <= upper:
                raise ValueError(
                    f"parameter {key} is {values[key]:g}, which is beyond its bounds, "
                    f"{lower:g} to {upper:g}"
                )
        set_fields(self, parameters=FrozenDict(values), bounds=FrozenDict(bounds), name=name)

    def __hash__(self) -> int:
        return hash((self.name, *self.parameters))

    def __repr__(self) -> str:
        return f"<Simulator {self.name!r}: {', '.join(self.parameters)}>"


def run(simulator: Simulator, values: Values, target: Observations | Design) -> Array:
    """The simulator's output for some observations or for a bare design, as `as_table` shapes it.

    It raises `NotFinite` for an output that is not finite, and `SolverError` for any other failure.
    """
    if isinstance(target, list | tuple) and any(isinstance(item, Observations) for item in target):
        raise TypeError("predict takes one design or one Observations, not a list of them")
    function = simulator.function
    design = snapshot(target.design if isinstance(target, Observations) else target)

    def failure(what: str) -> str:
        where = target.name if isinstance(target, Observations) else "this design"
        shown = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
        return f"{simulator.name} {what}, for {where} with {shown}"

    # NumPy need not warn, since we look for NaN below. But we note if an overflow may explain one.
    overflows: list[str] = []
    noting = np.errstate(all="ignore", over="call", call=lambda kind, _: overflows.append(kind))
    try:
        with noting:
            if isinstance(function, ForwardModel):
                result = function.simulate(np.array(list(values.values())), design)
            else:
                result = function(dict(values), design)
    except Exception as error:
        text = failure(f"raised {type(error).__name__}: {error}")
        if isinstance(error, ArithmeticError):  # which is Python's way to give infinity
            raise NotFinite(text, is_overflow=isinstance(error, OverflowError)) from error
        if isinstance(error, TypeError | LookupError) and isinstance(function, ForwardModel):
            text += "; a PINTS model takes the design as its times, so that must be an array"
        elif isinstance(error, TypeError | LookupError):
            text += "; it is called with a dict of the parameters, and then the design"
        raise SolverError(text) from error

    if isinstance(result, np.ndarray | complex) and np.iscomplexobj(result):
        # That is Python's way to give NaN, for a negative number to a fractional power.
        raise NotFinite(failure("returned complex numbers"))
    try:
        output = as_table(checks.real_array("its result", result))
    except ValueError as error:
        raise SolverError(failure(f"failed, since {error}")) from None
    if isinstance(target, Observations) and output.shape != target.values.shape:
        if output.ndim == target.values.ndim == 1:
            what = (
                f"returned the wrong length: {len(output)} values in place of {len(target.values)}"
            )
        else:
            what = f"returned the wrong shape: {output.shape} in place of {target.values.shape}"
        raise SolverError(failure(what))
    if isinstance(target, Observations) and _are_reordered(labels_of(result), target._labels):
        order = reprlib.repr(list(target._labels))
        raise SolverError(failure(f"returned its labels in another order than the data's {order}"))
    if not output.size or output.ndim > 2:
        raise SolverError(
            failure(f"returned the shape {output.shape}, which is no vector or table")
        )
    if not np.isfinite(output).all():
        text = failure(f"returned {checks.first_not_finite(output)}")
        raise NotFinite(text, is_overflow=bool(overflows or np.isinf(output).any()))
    return output


def _are_reordered(labels: tuple[object, ...], others: tuple[object, ...]) -> bool:
    return labels != others and set(labels) == set(others)


def check_can_be_sent(
    simulator: Simulator, data: Sequence[Observations], executor: Executor | None
) -> None:
    """Refuse what cannot reach an executor's workers. Only trying shows what it can send."""
    if executor is None or isinstance(executor, ThreadPoolExecutor):
        return
    with_version_check(executor).submit(bool).result()  # a wrong version would be blamed on them
    parcels = {f"the function of {simulator.name}": simulator, "a design": data}
    for what, parcel in parcels.items():
        try:
            executor.submit(bool, parcel).result()
        except Exception as error:
            raise TypeError(
                f"{what} cannot be sent to a worker ({type(error).__name__}: {error}); "
                "define it at the top level of a module, or leave executor out"
            ) from error
