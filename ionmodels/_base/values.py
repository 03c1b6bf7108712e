"""The types that recur, and what keeps a value immutable."""

import weakref
from collections.abc import Callable
from functools import wraps
from os import PathLike
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

from numpy.typing import NDArray

if TYPE_CHECKING:
    from pandas import DataFrame
else:
    DataFrame = Any

Array = NDArray[Any]
FilePath = str | PathLike[str]
_Value = TypeVar("_Value")


def frame(*arguments: Any, **options: Any) -> DataFrame:
    """A DataFrame. Pandas is slow to import, so that waits for the first one."""
    import pandas as pd

    return pd.DataFrame(*arguments, **options)


class FrozenDict(dict[str, _Value]):
    """A read-only dict that, unlike ``MappingProxyType``, can go to a worker."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("this mapping is read-only; copy it with dict()")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple:
        return FrozenDict, (dict(self),)


def set_fields(frozen: Any, **fields: Any) -> None:
    """Store checked values on a frozen dataclass while it is being built."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)


def remembered(function: Callable[..., _Value]) -> Callable[..., _Value]:
    """Keep what is derived from an immutable first argument, for as long as that lives."""
    results: dict[tuple, _Value] = {}

    @wraps(function, updated=())
    def lookup(owner: Any, *arguments: Any) -> _Value:
        if (key := (id(owner), *arguments)) not in results:
            results[key] = function(owner, *arguments)
            weakref.finalize(owner, results.pop, key, None)
        return results[key]

    return lookup
