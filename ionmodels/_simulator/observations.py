"""The data of a simulator: values, and the design under which they were measured."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, Axes, checks, plots, set_fields
from .._base.values import snapshot
from .._base.vocabulary import OF_SIMULATORS
from .._method import Data, Setting

Design = Any  # whatever the user's function takes


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Observations(Data):
    """What one experiment measured, for a `Simulator`.

    Attributes
    ----------
    design : anything
        What the experimenter set, in the form that the simulator's function takes. It may be an
        array of times, or a dict of times and doses. Arrays, lists, tuples and dicts are copied.
        Any other object is kept as it is, so do not change one afterwards.
    values : array, shape (n,) or (n, outputs)
        What was measured. It has the shape that the function returns for this design.
        A prediction is always a vector, which runs through such a table row by row.
    name : str
    """

    design: Design
    values: Array
    name: str = "data"
    _labels: tuple[object, ...] = field(default=(), init=False)  # as `labels_of` gives them

    def __init__(self, design: Design, values: ArrayLike, name: str = "data") -> None:
        checks.few_enough("values", values)
        table = as_table(checks.real_array(f"the values of {name}", values))
        if not table.size or table.ndim > 2:
            raise ValueError(
                f"the values of {name} must be a vector, or a table with a column for each "
                f"output, and not empty; but they have the shape {table.shape}"
            )
        if not np.isfinite(table).all():
            raise ValueError(
                f"the values of {name} have {checks.first_not_finite(table)}; "
                "leave a missing value out of both the design and the values"
            )
        table.flags.writeable = False
        set_fields(
            self, design=snapshot(design), values=table, name=str(name), _labels=labels_of(values)
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the values."""
        times, (_, words, outputs, _) = locate(self.design, self.values.shape)
        style = plots.data_style(len(self.values))
        ax = plots.traces(ax, times, self._values, outputs, self.name, **style)
        return plots.labelled(ax, words)

    def __repr__(self) -> str:
        return f"<Observations {self.name!r}: {self.values.size} values>"

    @property
    def _values(self) -> Array:
        return self.values.ravel()

    def _has_design_of(self, other: "Observations") -> bool | None:
        return _are_equal(self.design, other.design)

    def _check_matches(self, name: str, times: Array, design: object) -> None:
        if design is not None and _are_equal(self.design, design) is False:
            raise ValueError(
                f"{name} has another design than the prediction: {self.name} was not what was "
                "predicted; pass these observations to predict"
            )


def labels_of(values: object) -> tuple[object, ...]:
    """The columns of a pandas table, or the index of a series. Anything else has no labels."""
    return tuple(values.keys()) if hasattr(values, "keys") else ()


def as_table(values: Array) -> Array:
    """Values as a vector, unless they have several outputs. One row or column is a vector."""
    return np.atleast_1d(values.squeeze())


def locate(design: Design, shape: tuple[int, ...]) -> tuple[Array, Setting]:
    """What to draw values of this shape against: a vector in the design, or else their indices."""
    rows = shape[0]
    outputs = shape[1] if len(shape) > 1 else 1
    vectors = {
        label: np.array(part, float)
        for label, part in {"design": design, **_parts(design)}.items()
        if _is_numeric(part) and np.shape(part) == (rows,) and np.isfinite(part).all()
    }
    has_axis = len(vectors) == 1
    label, times = vectors.popitem() if has_axis else ("sample", np.arange(rows, dtype=float))
    words = OF_SIMULATORS._replace(across=label if isinstance(label, str) else "design")
    return times.repeat(outputs), Setting(design, words, outputs, has_axis)


def _parts(design: Design) -> Mapping[object, Any]:
    """What a design is made of, by name or by position. It is empty for a single thing."""
    if is_dataclass(design):
        return {field.name: getattr(design, field.name) for field in fields(design)}
    if isinstance(design, tuple) and hasattr(design, "_asdict"):
        return dict(design._asdict())
    if isinstance(design, Mapping) or hasattr(design, "columns"):
        return dict(design.items())
    if isinstance(design, list | tuple) and not _is_numeric(design):
        return dict(enumerate(design))
    return {}


def _is_numeric(value: object) -> bool:
    """Whether a value is a number, or an array of them."""
    try:
        return np.asarray(value).dtype.kind in "biuf"
    except (TypeError, ValueError):  # as for rows of different lengths
        return False


def _are_equal(one: Design, other: Design) -> bool | None:
    """Whether two designs are the same, to rounding. It is None for objects that do not say."""
    if one is other:
        return True
    if _is_numeric(one) and _is_numeric(other):
        same_shape = np.shape(one) == np.shape(other)
        return same_shape and bool(np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True))
    ones, others = _parts(one), _parts(other)
    if ones or others:
        if ones.keys() != others.keys():
            return False
        answers = [_are_equal(ones[key], others[key]) for key in ones]
        return False if False in answers else None if None in answers else True
    if type(one).__eq__ is object.__eq__ and type(one) is type(other):
        return None
    try:
        return bool(np.all(one == other))
    except (TypeError, ValueError):
        return None
