"""Model files."""

from .._base import FilePath
from .._base.source import locate, reading
from .._model import Model
from .toml import check_keys, composed, read_toml


def load_model(source: FilePath) -> Model:
    """A built-in model ("beattie", "wang", "kemp" or "combined") or a TOML file."""
    path = locate(source, "model")
    with reading(path):
        table = composed(read_toml(path))
        required = ["open", "transitions", "rates", "parameters"]
        check_keys(table, "the model", required, ["name", "version"])
        return Model(**{"name": path.stem, **table})
