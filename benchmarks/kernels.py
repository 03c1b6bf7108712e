"""One trace, one value of the objective and one Jacobian."""

import numpy as np

import ionmodels as im
from ionmodels._fitting.objective import ChannelObjective
from ionmodels._fitting.space import Space

from . import peers
from .timing import seconds


def measure() -> list[dict]:
    return [_case(name, f"d{i}") for name in ("beattie", "wang") for i in range(1, 6)]


def _case(name: str, protocol_name: str) -> dict:
    model, protocol = im.load_model(name), im.load_protocol(protocol_name)
    space = Space(model, {})
    x = space.encode(model.parameters)
    recording = im.synthesize(model, protocol, noise=0.03, seed=0)
    denser = im.synthesize(model, protocol, noise=0.03, seed=0, times=protocol.times(0.01))
    objective, dense = ChannelObjective(space, [recording]), ChannelObjective(space, [denser])
    scratch = np.empty(len(recording.current))

    def objective_lsoda() -> float:
        # Not the objective's `full_sse`, which would reuse its last simulation.
        residuals = im.simulate(model, protocol, solver="lsoda") - recording.current
        return residuals @ residuals

    calls = {
        "trace": lambda: im.simulate(model, protocol),
        "trace_lsoda": lambda: im.simulate(model, protocol, solver="lsoda"),
        "trace_cvodes": peers.cvodes(model, protocol),
        "trace_analytical": peers.analytical(model, protocol),
        "floor": lambda: np.multiply(recording.current, 2.0, out=scratch),
        "objective": lambda: objective.value(x),
        "objective_lsoda": objective_lsoda,
        "objective_dense": lambda: dense.value(x),
        "jacobian": lambda: objective.derivatives(x),
    }
    error = np.abs(calls["trace"]() - calls["trace_lsoda"]()).max()
    return {"model": name, "protocol": protocol_name, "error": error} | seconds(calls)
