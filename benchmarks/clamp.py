"""A published model under a voltage clamp, set up with Myokit alone, as a check on an import."""

import re
from pathlib import Path

import myokit
import myokit.formats
import numpy as np
from scipy.integrate import odeint

import ionmodels as im

SETTLING = 1e9  # ms at the holding potential
# The states of the whole-cell models that do not belong to a channel.
_OF_THE_CELL = re.compile(r"(u?Ca|Na|K|Cl)_?(i|c|up|rel|[jn]?sr|cal)\w*|fTrap|Irel")
_TOLERANCES = 1e-13, 1e-10  # absolute and relative


def _steps(pairs: list[tuple[float, float]], holding: float = -80) -> im.Protocol:
    return im.Protocol([(duration, voltage, voltage) for duration, voltage in pairs], holding)


def _waveform() -> im.Protocol:
    times = np.arange(801) * 0.25
    voltages = (
        -30 + 55 * np.sin(times / 30 - 1.1) + 25 * np.sin(times / 9) + 8 * np.sin(times / 2.3)
    )
    return im.Protocol(np.c_[np.diff(times), voltages[:-1], voltages[1:]])


# Some of these voltages are special cases in the files: -40, -10 and 0 mV.
_STEPS = [(10, -80), (30, -120), (200, 40), (20, -40), (5, -100), (50, -10), (30, 0), (20, -110)]
RUNS = [(p, p.times(0.25)) for p in (_steps([*_STEPS, (100, 20), (50, -60)]), _waveform())]
SODIUM = _steps(
    [(5, -100)]
    + [
        s
        for v in (-60, -45, -30, -15, 0, 20, 40)
        for s in [(15, v), (5, -10), (1, -70), (30, -110)]
    ]
    + [s for v in (-90, -80, -70) for s in [(60, v), (5, -10), (4, v - 10), (5, -10), (20, -110)]],
    holding=-100,
)


def error(model: im.Model, protocol: im.Protocol, times: np.ndarray, expected: np.ndarray) -> float:
    """As a share of the peak. The file's own current may be in pA."""
    expected = expected / (1000 if any("[pA] to nA" in note for note in model.notes) else 1)
    found = im.simulate(model, protocol, times=times)
    return float(np.abs(found - expected).max() / np.abs(expected).max())


def currents_in(path: Path) -> list[str]:
    """Those that an import offers."""
    try:
        im.load_model(path, current="?")
    except ValueError as error:
        offered = str(error).rpartition("choose from ")[2].split(", ")
    return offered


def clamped(path: Path) -> myokit.Model:
    """With V = offset + slope * t in mV and ms, and the cell's concentrations held."""
    if path.suffix == ".mmt":
        cell = myokit.load_model(str(path))
    else:
        cell = myokit.formats.importer("cellml").model(str(path))
    for state in list(cell.states()):
        if _OF_THE_CELL.fullmatch(state.name()):
            value = state.initial_value(True)
            state.demote()
            state.set_rhs(value)
    voltage = next(
        cell.get(name) for name in ("membrane.V", "membrane.Vm") if cell.has_variable(name)
    )
    if voltage.is_state():
        voltage.demote()
    voltage.set_binding(None)
    clamp = cell.add_component("clamp")
    for name in "offset", "slope":
        clamp.add_variable(name).set_rhs(0)
    voltage.set_rhs(f"clamp.offset + clamp.slope * {cell.time().qname()}")
    return cell


def by_cvodes(cell: myokit.Model, names: list[str], runs: list[tuple]) -> list[np.ndarray]:
    """For each protocol and its times, a row for each current. It needs a C compiler."""
    simulation = myokit.Simulation(cell)
    simulation.set_tolerance(*_TOLERANCES)

    def segment(state, voltage, slope, times):
        simulation.set_time(0)
        simulation.set_state(state)
        simulation.set_constant("clamp.offset", voltage)
        simulation.set_constant("clamp.slope", slope)
        log = simulation.run(times[-1], log=names, log_times=times[:-1])
        return simulation.state(), np.array([log[name] for name in names])

    return [_run(segment, cell, *run) for run in runs]


def by_lsoda(cell: myokit.Model, names: list[str], runs: list[tuple]) -> list[np.ndarray]:
    """The same with SciPy, on the Python that Myokit writes for the equations."""
    writer = myokit.python_writer().__class__()
    writer.set_lhs_function(lambda lhs: "d_" * lhs.is_derivative() + lhs.var().uname() + "_")
    cell.create_unique_names()
    states = list(cell.states())
    given = [*states, cell.time(), cell.get("clamp.offset"), cell.get("clamp.slope")]
    arguments = ", ".join(variable.uname() + "_" for variable in given)
    code = {}
    for label, wanted in ("slopes", states), ("currents", [cell.get(name) for name in names]):
        equations, _ = cell.expressions_for(*wanted) if wanted else ([], [])
        lines = [
            writer.eq(e) for e in equations if e.lhs.is_derivative() or e.lhs.var() not in given
        ]
        bound = [f"{v.uname()}_ = 0.0" for _, v in cell.bindings() if v not in given]
        results = ", ".join(writer.ex(variable.lhs()) for variable in wanted)
        body = "\n ".join([*bound, *lines, f"return [{results}]"])
        exec(f"import math\ndef {label}({arguments}):\n {body}", code)

    def segment(state, voltage, slope, times):
        found = odeint(
            lambda x, t: code["slopes"](*x.tolist(), t, voltage, slope),
            state,
            np.r_[0, times],
            atol=_TOLERANCES[0],
            rtol=_TOLERANCES[1],
            tcrit=times[-1:],
            mxstep=10**6,
        )[1:]
        rows = [
            code["currents"](*x, t, voltage, slope)
            for x, t in zip(found.tolist(), times[:-1].tolist(), strict=False)
        ]
        return found[-1], np.reshape(rows, (-1, len(names))).T

    return [_run(segment, cell, *run) for run in runs]


def _run(segment, cell: myokit.Model, protocol: im.Protocol, times: np.ndarray) -> np.ndarray:
    state, _ = segment(cell.initial_values(True), protocol.holding, 0.0, np.array([0, SETTLING]))
    firsts, parts = np.searchsorted(times, protocol.edges - 1e-6), []
    for i, (duration, start, end) in enumerate(protocol.segments.tolist()):
        own = (times[firsts[i] : firsts[i + 1]] - protocol.edges[i]).clip(0).round(9)
        state, currents = segment(state, start, (end - start) / duration, np.r_[own, duration])
        parts.append(currents)
    return np.concatenate(parts, axis=1)
