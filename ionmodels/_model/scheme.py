"""Parse rate formulas. They are never evaluated as code."""

import math
import re
from typing import NamedTuple

_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FORMULA = re.compile(
    rf"""\s* (?: (?P<before>{_NUMBER}) \s*\*\s* )? (?P<prefactor>{_NAME})
    (?: \s*\*\s* exp \s*\(\s* (?P<sign>[-+]?) \s* (?P<slope>{_NAME}) \s*\*\s* V \s*\) )?
    (?: \s*\*\s* (?P<after>{_NUMBER}) )? \s*""",
    re.VERBOSE,
)


class Formula(NamedTuple):
    """multiplier * prefactor * exp(sign * slope * V); a constant has sign 0."""

    multiplier: float
    prefactor: str
    slope: str
    sign: int


def parse_formula(text: object, where: str) -> Formula:
    match = _FORMULA.fullmatch(text) if isinstance(text, str) else None
    if match is None:
        raise ValueError(
            f'{where} is malformed: {text!r}. Write "a", "a * exp(b * V)" or '
            '"a * exp(-b * V)", optionally times a number'
        )
    multiplier = float(match["before"] or 1) * float(match["after"] or 1)
    if not 0 < multiplier < math.inf:
        raise ValueError(f"{where} needs a positive, finite multiplier: {text!r}")
    sign = 0 if not match["slope"] else -1 if match["sign"] == "-" else 1
    return Formula(multiplier, match["prefactor"], match["slope"] or "", sign)
