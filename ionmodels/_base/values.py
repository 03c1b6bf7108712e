"""Types that recur."""

from os import PathLike
from typing import Any, NoReturn, TypeVar

from numpy.typing import NDArray

Array = NDArray[Any]
FilePath = str | PathLike[str]
_Value = TypeVar("_Value")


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
