"""Which reader a file needs."""

from contextlib import suppress
from pathlib import Path

from .._base.source import plain_head, read_text
from .instruments.axon.abf import read_abf
from .instruments.axon.atf import read_atf
from .instruments.igor import read_igor
from .instruments.matlab import read_matlab
from .instruments.myokit_files import as_datalog, read_datalog
from .instruments.nanion import nanion_table, stated_holding
from .instruments.patchmaster import is_patchmaster, read_patchmaster
from .instruments.winwcp import read_winwcp
from .tables.contents import Contents
from .tables.text import NotPlain, parse_table
from .tables.workbook import workbook_text

_READERS = {".abf": read_abf, ".mat": read_matlab, ".wcp": read_winwcp, ".zip": read_datalog}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an Excel 97 workbook, or one with a password; save it as .xlsx or CSV",
    b"DAT1": "PatchMaster's binary format; export its traces as text",
    b"DAT2": "PatchMaster's binary format; export its traces as text",
    b"\x89HDF": "HDF5; export its traces as CSV",
}


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def read_contents(path: Path, sheet: str | int | None = None) -> Contents:
    with open(path, "rb") as file:
        head = file.read(16)
    for signature, kind in _UNREAD.items():
        if head.startswith(signature) and (signature[0] > 127 or b"\0" in head):
            raise ValueError(f"this is {kind}")
    if is_workbook(path):
        name, text = workbook_text(path, sheet)
        contents = _from_text(text)
        contents.format = f"Excel, sheet {name!r}"
    elif sheet is not None:
        raise ValueError("only a workbook has sheets; leave out the option sheet")
    else:
        # pCLAMP 6 gave its files the ending .dat.
        is_abf = head[:4] in (b"ABF ", b"ABF2") and b"\0" in head
        reader = read_abf if is_abf else _READERS.get(path.suffix.lower())
        contents = reader(path) if reader else _read_text_file(path)
    if not contents.tables or not all(map(len, contents.tables)):
        raise ValueError("the file holds no samples")
    return contents


def _read_text_file(path: Path) -> Contents:
    if head := plain_head(path):
        with suppress(ValueError):  # the whole text will show what is unusual, or wrong
            return _from_text(head, path)
    return _from_text(read_text(path))


def _from_text(text: str, whole: Path | None = None) -> Contents:
    first = text[:1000].lstrip().partition("\n")[0].strip(' "\t,;').upper()
    if first[:3] == "ATF" and not first[3:4].isalpha():
        return read_atf(text, whole)
    nanion = nanion_table(text)
    if not (first == "IGOR" or nanion or is_patchmaster(text)):
        table = parse_table(text, whole=whole)
        return as_datalog(table) or Contents("text", [table], holding=stated_holding(text))
    if whole:
        raise NotPlain
    if nanion:
        rows, lines_above = nanion
        return Contents(
            "text", [parse_table(rows, lines_above=lines_above)], holding=stated_holding(text)
        )
    return read_igor(text) if first == "IGOR" else read_patchmaster(text)
