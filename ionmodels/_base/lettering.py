"""Users' names as text that Matplotlib can draw."""

from collections.abc import Iterable, Sequence
from functools import cache
from unicodedata import east_asian_width

_LONGEST = 36  # letters; a longer label would crowd out the axes


def plain(text: str, families: Sequence[str] | None = None) -> str:
    """Text that shows as it is: no maths, and not hidden from legends.

    A character that none of the font families has is spelled as its code point. The default
    families are Matplotlib's.
    """
    fonts = _font_files(families)
    pieces = [
        " " if c.isspace() else c if c.isprintable() and _drawable(c, fonts) else f"\\u{ord(c):04x}"
        for c in text
    ]
    if width("".join(pieces)) > _LONGEST:
        pieces = [*_fitting(pieces), "...", *reversed(_fitting(pieces[::-1]))]
    return (" " if text.startswith("_") else "") + "".join(pieces).replace("$", r"\$")


def width(text: str) -> int:
    """In Latin letters, of which a Chinese character takes the room of two."""
    return sum(1 + (east_asian_width(c) in "WF") for c in text)


def families_for(names: Iterable[str]) -> list[str]:
    """Matplotlib's font families, then installed ones that have the characters which those lack."""
    from matplotlib import font_manager, rcParams

    families = list(rcParams["font.family"])
    fonts = _font_files(families)
    missing = {c for name in names for c in name if c.isprintable() and not _drawable(c, fonts)}
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        # The Last Resort font has only a placeholder for each script.
        is_upright = (font.style, font.weight) == ("normal", 400)
        if missing and is_upright and not font.name.replace(" ", "").count("LastResort"):
            files = _font_files([font.name])
            if found := {c for c in missing if _drawable(c, files)}:
                families.append(font.name)
                missing -= found
    return families


def _font_files(families: Sequence[str] | None) -> list[str]:
    from matplotlib import font_manager, rcParams

    return [
        font_manager.findfont(font_manager.FontProperties(family=[family]))
        for family in families or rcParams["font.family"]
    ]


def _drawable(character: str, fonts: list[str]) -> bool:
    return any(ord(character) in _characters(font) for font in fonts)


@cache
def _characters(font: str) -> frozenset[int]:
    from matplotlib.font_manager import get_font

    try:
        return frozenset(get_font(font).get_charmap())
    except (OSError, RuntimeError):  # a damaged font
        return frozenset()


def _fitting(pieces: list[str]) -> list[str]:
    """The leading pieces that fill half a label."""
    kept: list[str] = []
    while width("".join(pieces[: len(kept) + 1])) <= _LONGEST // 2:
        kept.append(pieces[len(kept)])
    return kept
