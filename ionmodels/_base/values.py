"""The types that recur, and what keeps a value immutable."""

import weakref
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import wraps
from os import PathLike
from typing import TYPE_CHECKING, Any, NoReturn, ParamSpec, TypeVar, cast

from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
else:  # these libraries are slow to import, so that waits for their first use
    Axes = DataFrame = Any

Array = NDArray[Any]
FilePath = str | PathLike[str]
Seed = int | Sequence[int]
Values = Mapping[str, float]  # of parameters, by name

_Value = TypeVar("_Value")
_Arguments = ParamSpec("_Arguments")


def frame(
    data: Iterable[object],
    index: Iterable[Hashable] | None = None,
    columns: Iterable[Hashable] | None = None,
) -> DataFrame:
    """A DataFrame, from rows or from a mapping of columns."""
    import pandas as pd

    return pd.DataFrame(
        data,  # type: ignore[arg-type]
        None if index is None else list(index),
        None if columns is None else list(columns),
    )


class FrozenDict(dict[str, _Value]):
    """A read-only dict that, unlike ``MappingProxyType``, can go to a worker."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("this mapping is read-only; copy it with dict()")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, _Value]]]:
        return FrozenDict, (dict(self),)


def set_fields(frozen: object, **fields: object) -> None:
    """Store checked values on a frozen dataclass while it is being built."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)


def snapshot(value: _Value) -> _Value:
    """A copy of any arrays, tables, lists, tuples and dicts in a value. The rest is shared."""
    copied: object = value
    if isinstance(value, list | tuple) and type(value) in (list, tuple):
        copied = type(value)(map(snapshot, value))
    elif isinstance(value, tuple) and hasattr(value, "_make"):
        copied = value._make(map(snapshot, value))
    elif isinstance(value, dict) and type(value) is dict:
        copied = {key: snapshot(item) for key, item in value.items()}
    elif hasattr(value, "__array__") and hasattr(value, "copy"):
        copied = value.copy()
    return cast(_Value, copied)


def remembered(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """Keep what is derived from an immutable first argument, for as long as that lives."""
    results: dict[tuple[object, ...], _Value] = {}

    @wraps(function, updated=())
    def lookup(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Value:
        owner = arguments[0]
        key = id(owner), arguments[1:], *keywords.items()
        if key not in results:
            results[key] = function(*arguments, **keywords)
            weakref.finalize(owner, results.pop, key, None)
        return results[key]

    return lookup
