"""Model files."""

from .._base import FilePath
from .._base.source import check_keys, locate, read_toml, reading
from .._model import Model


def load_model(source: FilePath) -> Model:
    """A built-in model ("beattie", "wang", "kemp" or "combined") or a TOML file."""
    path = locate(source, "model")
    with reading(path):
        table = read_toml(path)
        required = ["open", "transitions", "rates", "parameters"]
        check_keys(table, "the model", required, ["name", "version"])
        if table.pop("version", 1) != 1:
            raise ValueError("this release reads model files of version 1 only")
        return Model(**{"name": path.stem, **table})
