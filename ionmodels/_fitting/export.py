"""A fitted model as a Myokit ``.mmt`` file."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from .._base.libraries import using_myokit
from .._model.model import Model
from .._solver.currents import gate_rates
from .._solver.kernels.generator import fill_steady_state


def model_text(model: Model, values: Mapping[str, float], reversal: float, holding: float) -> str:
    with using_myokit() as myokit:
        source = _source(model, values, reversal, holding, {"V", "E", "I", *myokit.KEYWORDS})
        return str(myokit.parse_model(source).code())


def _source(
    model: Model, values: Mapping[str, float], reversal: float, holding: float, taken: set[str]
) -> str:
    parameter = _identifiers(values, taken)
    rate, state = _identifiers(model.rates, taken), _identifiers(model.states, taken)
    lines = ["[[model]]", f"name: {_identifiers([model.name], set())[model.name]}"]
    occupancies = _steady_state(model, values, holding)
    lines += [f"channel.{state[name]} = {occupancies[name]!r}" for name in model.states]
    lines += ["[engine]", "time = 0 [ms] in [ms] bind time"]
    lines += ["[membrane]", f"V = {holding!r} [mV] in [mV] bind pace label membrane_potential"]
    lines += ["[channel]", "use membrane.V", f"E = {reversal!r} [mV] in [mV]"]
    # Myokit's Markov tools need one state in each term.
    currents = [f"g * {state[name]} * (V - E)" for name in model.states if name in model.open]
    lines.append(f"I = {' + '.join(currents)} in [nA]")
    for name, value in values.items():
        unit = model._unit(name).replace("µ", "u")
        lines.append(f"{parameter[name]} = {value!r} [{unit}] in [{unit}]")
    for name, (_, prefactor, slope, sign) in model._formulas.items():
        growth = f" * exp({'-' * (sign < 0)}{parameter[slope]} * V)" if sign else ""
        lines.append(f"{rate[name]} = {parameter[prefactor]}{growth} in [1/ms]")
    for i, name in enumerate(model.states):
        fluxes = [
            f"{'-' if source == i else '+'} {f'{multiplier!r} * ' * (multiplier != 1)}"
            f"{rate[link_rate]} * {state[model.states[source]]}"
            for source, target, link_rate, multiplier in model._links
            if i in (source, target)
        ]
        lines.append(f"dot({state[name]}) = {' '.join(fluxes).removeprefix('+ ')} in [1]")
    return "\n".join(lines) + "\n"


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


def _steady_state(model: Model, values: Mapping[str, float], voltage: float) -> dict[str, float]:
    gate, n = model._whole_chain, len(model.states) - 1
    z, rates = np.ones(n + 1), gate_rates(model, gate, values)
    fill_steady_state(z, np.zeros((n, 0)), gate.links, rates, np.zeros((len(rates), 2, 0)), voltage)
    z[n] = max(1 - z[:n].sum(), 0.0)
    open_first = sorted(model.states, key=lambda name: name not in model.open)
    return dict(zip(open_first, z.tolist(), strict=True))
