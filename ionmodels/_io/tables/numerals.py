"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from .units import unit_named

MISSING = ["", "-", "nan", "NaN", "NAN", "-nan", "NA", "na", "N/A", "n/a", "#N/A"]
MISSING += ["null", "NULL", "None"]
_LOOK_ALIKES = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width forms
_LOOK_ALIKES |= dict.fromkeys(map(ord, "\xa0\u2009\u202f\u3000"), ord(" "))
_LOOK_ALIKES |= {ord("\u2212"): ord("-"), ord("\u2013"): ord("-"), ord("\u2019"): ord("'")}
_PLAIN = re.compile(r"[-+]?(?:\d+(?:e[-+]?\d+)?|inf(?:inity)?)", re.I | re.A)
_POINTED = re.compile(r"-?\d{1,20}\.(?:\d\d?|\d{4,40})(?:e[-+]\d\d)?", re.A)  # no 1.000
_TYPED = re.compile(r"(\(|[-+]?)([\d.,' ]*[\d.,])(e[-+]?\d+)?([-)]?) ?([a-zµμ]*)", re.I | re.A)
_DIGITS = {
    mark: re.compile(rf"(?:\d+|[1-9]\d?\d?(?:[{other}' ]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+")
    for mark, other in (".,", ",.")
}
_LONGEST = 400  # characters, which a double written out in full stays below


class Numeral(NamedTuple):
    values: dict[str, float]  # under each decimal mark with which it is a number
    unit: str | None = None

    @property
    def value(self) -> float | None:
        """The number, with a point as its decimal mark if it can be. None for a text."""
        return self.values.get(".", self.values.get(","))


def tidy(text: str) -> str:
    return text if text.isascii() else text.translate(_LOOK_ALIKES)


@lru_cache(maxsize=4096)
def numeral(cell: str) -> Numeral:
    """Reads "1,250.5", "1 250,5", "(80)", "80-" and "5 ms". It has no values if it is text."""
    if _POINTED.fullmatch(cell):  # as most are, so this saves time
        return Numeral({".": float(cell)})
    cell = tidy(cell).strip()
    if len(cell) <= _LONGEST and _PLAIN.fullmatch(cell):
        return Numeral(dict.fromkeys(".,", float(cell)))
    if len(cell) > _LONGEST or not (match := _TYPED.fullmatch(cell)):
        return Numeral({})
    before, digits, exponent, after, unit = match.groups("")
    if before + after not in ("", "+", "-", "()") or (unit and not unit_named(unit)):
        return Numeral({})
    sign = "-" if before + after in ("-", "()") else ""
    values = {
        mark: float(sign + re.sub(rf"[^\d{mark}]", "", digits).replace(mark, ".") + exponent)
        for mark, pattern in _DIGITS.items()
        if pattern.fullmatch(digits) and not (exponent and set(digits) & {*".,' "} - {mark})
    }
    return Numeral(values, unit_named(unit))


def is_number(cell: str) -> bool:
    return bool(numeral(cell).values)


def decimal_mark(cells: Iterable[tuple[int, str]], separator: str) -> str:
    """The mark that the first telling cell shows. Each cell comes with its line's number."""
    doubtful: tuple[int, str, float, float] | None = None
    for line, cell in cells:
        values = numeral(cell).values
        if len(values) == 1:
            return next(iter(values))
        if len(set(values.values())) > 1 and ("," in cell or separator == ";"):
            small, large = sorted(values.values(), key=abs)
            doubtful = doubtful or (line, cell, small, large)
    if doubtful:
        line, cell, small, large = doubtful
        raise ValueError(
            f"line {line}: {cell!r} may be {small:g} or {large:g}, since its "
            f"{'comma' if ',' in cell else 'point'} may be a decimal mark or separate thousands; "
            "save the file without thousands separators, or with more decimals"
        )
    return "."
