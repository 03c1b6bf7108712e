"""Writing files whole or not at all."""

import os
import uuid
from pathlib import Path
from typing import Any

from ._types import FilePath


def write_atomically(path: FilePath, content: bytes | str, overwrite: bool = True) -> None:
    path = Path(path)
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists; pass overwrite=True to replace it")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist")
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def csv_text(table: Any, float_format: str | None = None) -> str:
    """A DataFrame as CSV, with no text that a spreadsheet would run as a formula."""

    def inert(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.startswith(tuple("=+-@\t\r"))
        return f"'{value}" if is_formula else value

    table = table.rename(columns=inert)
    for column in table.select_dtypes(exclude="number"):
        table[column] = table[column].map(inert)
    return str(table.to_csv(index=False, lineterminator="\n", float_format=float_format))
