"""Users' names as text that Matplotlib can draw."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import accumulate
from unicodedata import east_asian_width

_LONGEST = 36  # letters; a longer label would crowd out the axes


def plain(text: str, families: Sequence[str] | None = None) -> str:
    """Text that shows as it is: no maths, and not hidden from legends.

    A character that none of the font families has is spelled as its code point. The default
    families are Matplotlib's.
    """
    spelled = _lacking(text, families) | {c for c in text if not c.isprintable()}
    pieces = [" " if c.isspace() else f"\\u{ord(c):04x}" if c in spelled else c for c in text]
    if width("".join(pieces)) > _LONGEST:
        head, tail = (
            sum(used <= _LONGEST // 2 for used in accumulate(map(width, order)))
            for order in (pieces, pieces[::-1])
        )
        pieces[head:-tail] = ["..."]
    return (" " if text.startswith("_") else "") + "".join(pieces).replace("$", r"\$")


def width(text: str) -> int:
    """In Latin letters, of which a Chinese character takes the room of two."""
    return sum(1 + (east_asian_width(c) in "WF") for c in text)


def families_for(names: Iterable[str]) -> list[str]:
    """Matplotlib's font families, then installed ones that have the characters which those lack."""
    from matplotlib import font_manager, rcParams

    families = list(rcParams["font.family"])
    missing = _lacking(filter(str.isprintable, "".join(names)), families)
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        # The Last Resort font has only a placeholder for each script.
        is_upright = (font.style, font.weight) == ("normal", 400)
        is_usable = is_upright and "LastResort" not in font.name.replace(" ", "")
        if missing and is_usable and (left := _lacking(missing, [font.name])) < missing:
            families, missing = [*families, font.name], left
    return families


def _lacking(characters: Iterable[str], families: Sequence[str] | None) -> set[str]:
    from matplotlib import font_manager, rcParams

    wanted = (font_manager.FontProperties(family=[f]) for f in families or rcParams["font.family"])
    fonts = [_code_points(font_manager.findfont(font)) for font in wanted]
    return {c for c in characters if not any(ord(c) in font for font in fonts)}


@cache
def _code_points(font: str) -> frozenset[int]:
    from matplotlib.font_manager import get_font

    try:
        return frozenset(get_font(font).get_charmap())
    except (OSError, RuntimeError):  # a damaged font
        return frozenset()
