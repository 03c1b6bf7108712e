"""Members that add nothing to the spread, because they repeat another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base import Array, Notice
from .member import AnyMember

_ROUNDING = 1e-5  # of the RMS output; searches that find one optimum agree more closely than this
_PROBES = 2000  # samples, at which members are compared


class Repeats(NamedTuple):
    labels: list[int]  # members with the same label are alike
    warnings: list[Notice]


def find_repeats(members: Sequence[AnyMember], names: Sequence[str]) -> Repeats:
    """Which members are alike: they share their designs, or differ only by rounding."""
    probe = members[0].recordings[0]
    stride = max(len(probe._values) // _PROBES, 1)
    outputs = [member.predict(probe)[::stride].copy() for member in members]

    def share_designs(i: int, j: int) -> bool:
        ones, others = members[i].recordings, members[j].recordings
        matches = np.array([[one._has_design_of(other) for other in others] for one in ones], bool)
        return bool(matches.any(axis=0).all() and matches.any(axis=1).all())

    def are_alike(i: int, j: int) -> bool:
        if share_designs(i, j):
            return True
        if not only_rounding(outputs[i] - outputs[j], outputs[i]):
            return False
        # The probe may be a control, on which any members agree. So try their own data too.
        own = [*members[i].recordings, *members[j].recordings]
        one, other = (np.concatenate([members[k].predict(data) for data in own]) for k in (i, j))
        return only_rounding(one - other, one)

    groups: dict[int, list[int]] = {}  # by their first member
    labels = []
    for i in range(len(members)):
        labels.append(next((first for first in groups if are_alike(first, i)), i))
        groups.setdefault(labels[-1], []).append(i)

    design = members[0]._words.design
    warnings = []
    for first, group in groups.items():
        if len(group) == 1:
            continue
        if all(share_designs(first, i) for i in group):
            cause = f"repeat one {design}"
            remedy = f"Fit their data together as one member, and add different {design}s."
        else:
            cause = "differ only by rounding"
            remedy = "Unless the data are free of noise, check that they are not copies."
        text = (
            f"Members {_listed([names[i] for i in group])} {cause}, so the spread between them "
            f"says nothing of the model's error on other {design}s. {remedy}"
        )
        warnings.append(Notice(text, "repeats"))
    return Repeats(labels, warnings)


def only_rounding(difference: Array, output: Array) -> bool:
    return bool(np.square(difference).sum() < _ROUNDING**2 * np.square(output).sum())


def _listed(names: Sequence[str]) -> str:
    if len(names) > 5:
        names = [*names[:4], f"{len(names) - 4} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}"
