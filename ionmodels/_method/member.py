"""What the method needs of a kind of model: its data, and its fits to them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self, TypeVar

from numpy.typing import ArrayLike

from .._base import Array, Notice, Values, checks
from .._base.vocabulary import OF_CHANNELS, Vocabulary
from .._search.fit import Fit, ModelT

_MOST_STARTS = 8  # of a refit, so that its work grows only as the members do


class Setting(NamedTuple):
    """What a prediction is of."""

    design: object = None
    words: Vocabulary = OF_CHANNELS
    outputs: int = 1  # at each time; a prediction has them interleaved
    has_axis: bool = True  # if not, the times are only the samples' indices

    @property
    def has_gaps(self) -> bool:
        """Whether a long step in time means that samples are left out, as in a recording."""
        return self.words == OF_CHANNELS


class Data(ABC):
    """What one experiment gave: values, measured under a design."""

    name: str

    @property
    @abstractmethod
    def _values(self) -> Array: ...

    @abstractmethod
    def _has_design_of(self, other: Self) -> bool | None:
        """Whether both were measured under one design. It is None if that cannot be told."""

    @abstractmethod
    def _check_matches(self, name: str, times: Array, design: object) -> None:
        """Refuse to be compared with a prediction for other times, or for another design."""


DataT = TypeVar("DataT", bound=Data)


class Member(Fit[ModelT, DataT]):
    """A fit that can be in an ensemble. Any fit holds its data and predicts; this one can refit."""

    @classmethod
    @abstractmethod
    def _refit(
        cls,
        fits: Sequence[Self],
        data: Sequence[DataT],
        *,
        starts: Sequence[Self] = (),
        also_fixed: Values | None = None,
        needs_errors: bool = True,
    ) -> Self:
        """A fit like ``fits``, to other data. It starts from ``starts``, or else from them.

        It fixes the parameters that they all fix at one value, and those in ``also_fixed``. It
        keeps within the widest of their bounds. Without ``needs_errors``, its standard errors may
        be rough.
        """

    @abstractmethod
    def _locate(self, design: object, times: ArrayLike | None) -> tuple[Array, Setting]:
        """The time of each sample that `predict` gives for these arguments, and their setting."""

    @classmethod
    @abstractmethod
    def _archive(cls, fits: Sequence[Self], names: Sequence[str]) -> bytes:
        """The content of a file that holds these members."""

    @classmethod
    def _warnings_for(cls, fits: Sequence[Self], design: object) -> list[Notice]:
        """What the user should know before trusting these fits on a design."""
        return []

    def _noise_variance(self) -> float:
        """The variance of independent noise that would move this fit as much as its noise does."""
        samples, unknowns = self._samples_and_unknowns()
        return self.rmse**2 * samples / (samples - unknowns)

    @classmethod
    def _share_parameters(cls, fits: Sequence[Self], pooled: Callable[[], Self]) -> Self:
        """One fit to the data of all, that differs from theirs only in sharing the parameters."""
        return pooled()


AnyMember = Member[Any, Any]
MemberT = TypeVar("MemberT", bound=AnyMember, covariant=True)


def commonly_fixed(fits: Sequence[AnyMember]) -> dict[str, float]:
    """The parameters that all these fits fix at one value."""
    return {
        name: value
        for name, value in fits[0].parameters.items()
        if all(name not in fit._free and fit.parameters[name] == value for fit in fits)
    }


def starting_values(fits: Sequence[AnyMember], starts: Sequence[AnyMember]) -> list[Values]:
    """Where a refit starts: at ``starts``, or else at the best identified of the fits."""
    starts = starts or sorted(fits, key=lambda fit: len(fit.unidentified))[:_MOST_STARTS]
    return [start.parameters for start in starts]


def as_data(training: object, kind: type[DataT]) -> tuple[DataT, ...]:
    """One set of data or a list of them, as a tuple."""
    items = tuple(training) if isinstance(training, list | tuple) else (training,)
    if not items:
        raise ValueError("there must be at least one recording or data set")
    for item in items:
        checks.instance("the data", item, kind)
    return items
