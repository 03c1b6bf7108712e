"""Model files."""

from ..._base import FilePath, issue
from ..._base.source import locate, reading
from ..._model import Model
from ..toml import check_keys, composed, read_toml
from .formats import IMPORTED, naming_the_format

_KEYS = ["name", "open", "transitions", "rates", "gates", "current", "reversal", "units", "version"]


def load_model(source: FilePath, *, current: str | None = None) -> Model:
    """A built-in model, one from a TOML file, or one current of a Myokit or CellML file.

    Parameters
    ----------
    source : str or path
        "beattie", "wang", "kemp" or "combined", or a ``.toml``, ``.mmt`` or ``.cellml`` file.
    current : str, optional
        The variable to import, such as ``"ikr.IKr"``. Leave it out if the file has one current.

    Warns
    -----
    UserWarning
        If the current depends on other changing quantities of its cell, such as concentrations,
        which the import fixes at their initial values. If a rate is negative between -120 and
        60 mV. `Model.notes` lists both, and whatever else was converted or assumed.
    """
    path = locate(source, "model")
    with reading(path) as remarks:
        if path.suffix.lower() in IMPORTED:
            from .assembly import import_model

            model, warnings = import_model(path, current, remarks)
            issue(warnings)
            return model
        with naming_the_format(path):
            if current is not None:
                raise ValueError("the option current is only for .mmt and .cellml files")
            table = composed(read_toml(path))
        check_keys(table, "the model", ["parameters"], _KEYS)
        if ("open" in table) == ("current" in table):
            raise ValueError('give either open = ["O"] or current = "g * m^3 * h * (V - E)"')
        return Model(**{"name": path.stem, **table})
