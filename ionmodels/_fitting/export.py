"""A model with values for its parameters, as a Myokit ``.mmt`` file."""

import re
from collections.abc import Iterable
from dataclasses import replace
from types import ModuleType

from .._base import Values, display
from .._base.libraries import using_myokit
from .._model import Model, scheme_of
from .._model.equations import closed
from .._model.exponentials import implied_units
from .._model.expressions.text import write
from .._model.expressions.tree import ONE, ZERO, E, Node, V, leaf


def model_text(model: Model, values: Values, reversal: float, holding: float) -> str:
    """The text of the file. Its states start from their steady state at the holding potential."""
    scheme = scheme_of(model)
    equations = scheme.equations
    derivatives = _derivatives(model)
    states = [state.value for state in derivatives]
    own = replace(model, reversal=reversal) if scheme.rates_need_reversal else model
    settled = own.steady_state(holding, parameters=values).tolist()
    shares = dict(zip(model.states, settled, strict=True))
    with using_myokit() as myokit:
        names = {V: "V", E: "E"}
        taken = {"V", "E", "I", *myokit.KEYWORDS}
        for kind, given in ("parameter", values), ("rate", model.rates), ("state", states):
            names |= {leaf(kind, name): new for name, new in _identifiers(given, taken).items()}

        def text(tree: Node) -> str:
            return write(tree, names.__getitem__)

        source = display.render(
            "model.mmt",
            title=_identifiers([model.name], set())[model.name],
            parameters=[
                (names[leaf("parameter", name)], value, _unit(myokit, model.units[name]))
                for name, value in values.items()
            ],
            rates=[(names[name], text(tree)) for name, tree in equations.rates.items()],
            states=[(names[x], shares[x.value], text(tree)) for x, tree in derivatives.items()],
            rate_unit="in [1/ms]" if _rates_have_units(model) else "",
            current=text(equations.current),
            reversal=reversal,
            holding=holding,
        )
        return str(myokit.parse_model(source).code())


def _derivatives(model: Model) -> dict[Node, Node]:
    """The differential equation of each state. A gate needs only one, for its open state."""
    equations = scheme_of(model).equations
    closed_states = set(map(closed, model.gates))
    derivatives = {leaf("state", s): ZERO for s in model.states if s not in closed_states}
    for source, target, rate in equations.transitions[: len(model.transitions)]:
        flow = rate * leaf("state", source)  # Myokit's Markov tools need one state in each term
        derivatives[leaf("state", source)] -= flow
        derivatives[leaf("state", target)] += flow
    for name, parts in equations.gates.items():
        x = leaf("state", name)
        if "tau" in parts:
            derivatives[x] = (parts["inf"] - x) / parts["tau"]
        else:
            derivatives[x] = parts["alpha"] * (ONE - x) - parts["beta"] * x
    return derivatives


def _rates_have_units(model: Model) -> bool:
    """Whether every named rate is known to be per ms. Others may be time constants, or factors."""
    scheme = scheme_of(model)
    implied = implied_units(scheme.exponentials or [])
    are_transitions = set(model.rates) <= set(scheme.named_exponentials)
    return bool(implied) and are_transitions and implied.items() <= model.units.items()


def _unit(myokit: ModuleType, label: str) -> str:
    """A label as one of Myokit's units, or "" if it is none of them."""
    try:
        return str(myokit.parse_unit(label.replace("µ", "u"))) if label else ""
    except myokit.MyokitError:
        return ""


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
