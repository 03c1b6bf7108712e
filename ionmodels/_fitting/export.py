"""A model with values for its parameters, as a Myokit ``.mmt`` file."""

import re
from collections.abc import Iterable, Mapping

from .._base import display
from .._base.libraries import using_myokit
from .._model import Model, scheme_of


def model_text(model: Model, values: Mapping[str, float], reversal: float, holding: float) -> str:
    with using_myokit() as myokit:
        taken = {"V", "E", "I", *myokit.KEYWORDS}
        source = display.render(
            "model.mmt",
            title=_identifiers([model.name], set())[model.name],
            parameters=_identifiers(values, taken),
            rates=_identifiers(model.rates, taken),
            states=list(_identifiers(model.states, taken).values()),
            occupancies=model.steady_state(holding, parameters=values).tolist(),
            model=model,
            scheme=scheme_of(model),
            values=values,
            reversal=reversal,
            holding=holding,
        )
        return str(myokit.parse_model(source).code())


def _identifiers(names: Iterable[str], taken: set[str]) -> dict[str, str]:
    """Names that Myokit accepts, as close to the given ones as they can be."""
    chosen = {}
    for name in names:
        identifier = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9_]", "_", name))
        while identifier in taken:
            identifier += "_"
        taken.add(identifier)
        chosen[name] = identifier
    return chosen
