"""Currents from Myokit and CellML files, against Myokit's own equations solved by SciPy."""

from dataclasses import replace
from pathlib import Path

import myokit
import myokit.formats
import numpy as np
import pytest
from general import CALCIUM, RAMPS, SODIUM, STEPS
from numpy.testing import assert_allclose

import ionmodels as im
from benchmarks import clamp
from ionmodels._fitting import fit_channel

CELL = Path(__file__).parents[2] / "book/models/beeler_reuter.mmt"
GATE = "dot(x) = (1 / (1 + exp(-(V + 20) / 8)) - x) / tau\ntau = 5"
pytestmark = pytest.mark.filterwarnings("ignore:.*fixed at their initial values")


def written(folder, equations, states="c.x = 0", header="V = -80 bind pace"):
    text = f"[[model]]\n{states}\n[engine]\ntime = 0 bind time\n[membrane]\n{header}\n"
    (path := folder / "m.mmt").write_text(f"{text}[c]\nuse membrane.V\n{equations}\n")
    return path


def agrees(path, current, cell=None, protocol=RAMPS, **options):
    times = protocol.times(0.5)
    ((expected,),) = clamp.by_lsoda(cell or clamp.clamped(path), [current], [(protocol, times)])
    model = im.load_model(path, current=current)
    found = im.simulate(model, protocol, times=times, **options)
    assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max(), rtol=0)
    return model


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["cells", "herg", "ionbench", "sodium"])
def test_every_published_current_agrees_with_its_file(published_models, folder):
    for path in sorted((published_models / folder).iterdir()):
        names = clamp.currents_in(path)
        expected = clamp.by_lsoda(clamp.clamped(path), names, clamp.RUNS)
        for i, name in enumerate(names):
            model = im.load_model(path, current=name)
            for run, currents in zip(clamp.RUNS, expected, strict=True):
                assert clamp.error(model, *run, currents[i]) < 1e-5, model.name


@pytest.mark.slow
@pytest.mark.parametrize(
    "file, current, protocol, free",
    [
        ("sodium/hh-ina.mmt", None, clamp.SODIUM, None),
        ("cells/corrias.cellml", "i_to_fast", im.random_protocol(seed=0, duration=3000), None),
        ("herg/model-30.mmt", None, im.load_protocol("d3"), ["p1", "p2", "p13", "p14", "p45"]),
    ],
)
def test_published_parameters_are_recovered(published_models, file, current, protocol, free):
    model = im.load_model(published_models / file, current=current)
    truth = {name: 1.2 * model.parameters[name] for name in free or model.parameters}
    noise = 0.005 * np.abs(im.simulate(model, protocol, parameters=truth)).max()
    data = im.synthesize(model, protocol, parameters=truth, noise=noise, seed=0)
    fit = fit_channel(model, data, free=free, starts=3)
    assert len(fit.unidentified) <= 1
    assert all(abs(fit.parameters[k] - truth[k]) < 4 * fit.standard_errors[k] for k in truth)


def test_a_cell_lists_its_currents_and_says_what_it_holds():
    with pytest.raises(ValueError, match="has 2 currents.*choose from ina.INa, isi.Is$"):
        im.load_model(CELL)
    with pytest.raises(ValueError, match="ina.m is a state, not a current"):
        im.load_model(CELL, current="ina.m")
    with pytest.warns(UserWarning, match="fixed at their initial values: isi.Ca_i = 1e-07"):
        model = im.load_model(CELL, current="Is")
    assert model == agrees(CELL, "isi.Is") and "isi.Ca_i" in model.notes[0]
    assert_allclose(model.reversal, -82.3 - 13.0287 * np.log(1e-7))


def test_bare_numbers_are_offered_once_each_and_make_no_pole():
    model = agrees(CELL, "ina.INa", protocol=STEPS)
    assert model.rates["m_beta"] == "m_beta_1 * exp(m_beta_2 * (V + 72))"
    moved = {name: 1.1 * value for name, value in model.parameters.items()}
    opening = model.transition_matrix(np.arange(-60, -40, 0.1), parameters=moved)[:, 1, 0]
    assert (np.diff(opening) > 0).all() and "m_alpha_scale" in model.parameters


@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_cellml_gives_the_same_current(tmp_path, version):
    cell = myokit.load_model(str(CELL))
    myokit.formats.exporter("cellml").model(str(tmp_path / "c.cellml"), cell, version=version)
    models = [im.load_model(path, current="ina.INa") for path in (CELL, tmp_path / "c.cellml")]
    assert_allclose(*(im.simulate(model, RAMPS) for model in models), atol=1e-9)


def test_seconds_volts_and_picoamperes_are_converted(tmp_path):
    expected = im.simulate(
        im.load_model(written(tmp_path, f"I = 0.02 * x * (V + 85)\n{GATE}")), RAMPS, reversal=-60
    )
    equations = "I = g * x * (V - EK) in [pA]\ng = 20000\nEK = -0.085 [V]\ntau = 0.005 [s]\n"
    equations += "dot(x) = (1 / (1 + exp(-(1000 * V + 20) / 8)) - x) / tau"
    path = written(tmp_path, equations, header="V = -0.08 in [V] bind pace")
    path.write_text(path.read_text().replace("time = 0", "time = 0 in [s]"))
    model = im.load_model(path)
    assert_allclose(im.simulate(model, RAMPS, reversal=-60), expected, atol=1e-8)
    assert model.reversal == -85 and model.units["tau"] == "s" and "to nA" in model.notes[-1]
    assert sorted(model.parameters.values()) == [0.005, 8, 20, 20000]


@pytest.mark.parametrize(
    "equations, changed",
    [
        ("I = g * x * (V - E) / (1 + exp((V - E) / 50))\nE = -85", {"c.E": -30}),
        (
            "I = g * x * if(V == 0, 25 * (Ki - 4), V * (Ki * e - 4) / (e - 1))\n"
            "e = exp(V / 25)\nKi = 140",
            {"c.Ki": 4 * np.exp(30 / 25)},
        ),
        ("I = g * x * (Ki - 4 * exp(-V / 25))\nKi = 140", {"c.Ki": 4 * np.exp(30 / 25)}),
        ("I = a + b\na = g * x * (V - E)\nb = 3 * g * x * (V - E - 40)\nE = -85", {"c.E": -60}),
    ],
    ids=["ohmic", "ghk", "fluxes", "two ions"],
)
def test_the_callers_reversal_replaces_the_files(tmp_path, equations, changed):
    path = written(tmp_path, f"{equations}\ng = 0.1\n{GATE}")
    agrees(path, "c.I")
    cell = clamp.clamped(path)
    for name, value in changed.items():
        cell.get(name).set_rhs(value)
    assert set(agrees(path, "c.I", cell, reversal=-30).parameters) & {"E", "Ki"} == set()


def test_a_rate_that_looks_like_the_driving_force_keeps_its_number(tmp_path):
    path = written(tmp_path, "I = x * (V + 20)\n" + GATE)
    model = im.load_model(path)
    shares = im.simulate(model, STEPS, reversal=50) / (STEPS.voltage() - 50)
    assert_allclose(shares, im.occupancies(model, STEPS)[:, 0], atol=1e-12)


def test_a_reversal_that_cannot_be_used_is_not_ignored_silently(tmp_path):
    model = im.load_model(written(tmp_path, f"I = x * exp(V / 90)\n{GATE}"))
    with pytest.warns(UserWarning, match="no single reversal potential"):
        im.simulate(model, STEPS, reversal=0)


def test_an_inward_positive_current_is_turned_round(tmp_path):
    model = im.load_model(written(tmp_path, f"I = x * (-85 - V)\n{GATE}"))
    assert im.simulate(model, STEPS).max() > 50 and "sign is reversed" in model.notes[-2]


CHAIN = "a = p * exp(V / 30)\nb = q * exp(-V / 40)\np = 0.2\nq = 0.1\n"


@pytest.mark.parametrize(
    "equations, states",
    [
        (
            "O = 1 - C - D\ndot(C) = b * O + a * D - (a + b) * C\ndot(D) = b * C - a * D",
            "c.C = 0\nc.D = 1",
        ),
        ("dot(O) = 2 * (a * C - b * O)\ndot(C) = -dot(O)", "c.O = 0\nc.C = 0.7"),
        (
            "k = a + b\ndot(O) = a * C + b * D - k * O\n"
            "dot(C) = b * O - a * C\ndot(D) = a * O - b * D",
            "c.O = 0\nc.C = 1\nc.D = 0",
        ),
        (
            "dot(O) = a * C - (b + drug) * O\ndot(C) = b * O - a * C\ndot(B) = drug * O\ndrug = 0",
            "c.O = 0\nc.C = 1\nc.B = 0",
        ),
    ],
    ids=["open state left out", "total of 0.7", "named outflow", "no drug"],
)
def test_chains_as_people_write_them(tmp_path, equations, states):
    model = agrees(written(tmp_path, f"I = O * (V + 85)\n{CHAIN}{equations}", states), "c.I")
    assert model.open == ("O",) and list(model.parameters) == ["p", "q", "g", "a_1", "b_1"]


@pytest.mark.parametrize(
    "equations, states, cause",
    [
        ("dot(x) = a * (1 - x)^2 - b * x", "", "equation of c.x is not linear"),
        ("dot(x) = if(x > 0.5, 0, a) - b * x", "", "c.x switches on a state"),
        (
            "dot(x) = a * y * (1 - x) - b * x\ndot(y) = a - y",
            "c.y = 0",
            "c.x is not linear in c.x, c.y",
        ),
        ("dot(x) = a * y - b * x\ndot(y) = b * x - 2 * a * y", "c.y = 1", "what leaves c.y"),
        ("dot(x) = a * (1 - x) - b * x * engine.time", "", "depends on engine.time"),
        ("dot(x) = a * (1 - x) - b * I", "", "gate c.x depends on a current"),
        ("dot(x) = -a * b * x", "", "c.x moves only one way"),
        (
            "dot(h) = a * (1 - h) - b * h\ndot(y) = 1 - y - h * y\ndot(x) = y * (1 - x) - b * x",
            "c.h = 0\nc.y = 0",
            "c.h sets the rate of c.y, a state that sets the rate of the gate c.x",
        ),
        ("dot(x) = -a * y - b * x\ndot(y) = -dot(x)", "c.y = 1", "from c.y to c.x is negative"),
        (
            "dose = 0\ndot(y) = dose * x - y\ndot(x) = a * (1 - x)^2 - b * x - x * y",
            "c.y = 0",
            "the equation of c.x is not linear in c.x, so",
        ),
    ],
)
def test_what_cannot_be_represented_is_refused(tmp_path, equations, states, cause):
    path = written(tmp_path, f"I = x * (V + 85)\n{CHAIN}{equations}", f"c.x = 0\n{states}")
    with pytest.raises(ValueError, match=f"m.mmt: cannot import c.I: .*{cause}"):
        im.load_model(path, current="c.I")


@pytest.mark.parametrize(
    "name, text, cause",
    [
        ("p.mmt", "[[protocol]]\n-80 0 10 0 0\n", r"no \[\[model\]\] section"),
        ("m.mmt", "[[model]]\n[c]\nt = 0 bind time\nx = 1 +\n", "not a readable Myokit file"),
        ("m.mmt", "[[model]]\n[c]\nt = 0 bind time\nx = 1\n", "which variable is the membrane"),
        ("m.cellml", "<html></html>", "not a readable CellML file"),
    ],
)
def test_a_file_with_no_model_is_explained(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=f"{name}: .*{cause}"):
        im.load_model(tmp_path / name)


def test_a_component_with_its_own_unit_of_time(tmp_path):
    path = tmp_path / "c.cellml"
    myokit.formats.exporter("cellml").model(str(path), myokit.load_model(str(CELL)))
    text = path.read_text()
    start = text.index('<component name="engine"')
    path.write_text(text[:start] + text[start:].replace('units="ms"', 'units="second"', 1))
    models = [im.load_model(file, current="ina.INa") for file in (CELL, path)]
    assert "converted from [s] to ms" in " ".join(models[1].notes)
    assert_allclose(*(im.simulate(model, RAMPS) for model in models), atol=1e-7)


STEADY = "1 / (1 + exp((half - V) / 8))"


@pytest.mark.parametrize(
    "equations, values",
    [
        (f"dot(x) = ({STEADY} - x) / T in [ms]\nT = 12", [12, 8]),
        (f"dot(x) = ({STEADY} - x) * (0.3 * exp(V / 40) + 0.2)", [8, 0.3, 40, 0.2]),
        (f"dot(x) = 3 * ({STEADY} * (1 - x) - 0.1 * exp(V / 50) * x)", [8, 3, 0.1, 50]),
    ],
    ids=["a unit, and a constant called T", "a product", "a common factor"],
)
def test_each_number_of_an_inline_gate_is_one_parameter(tmp_path, equations, values):
    model = agrees(written(tmp_path, f"I = x * (V + 85)\nhalf = -20\n{equations}"), "c.I")
    assert sorted(model.parameters.values()) == sorted([-20, 1, *values])


def test_a_gate_that_switches_on_itself_but_never_moves_is_a_constant(tmp_path):
    equations = "I = x * f * (V + 85)\ndot(f) = if(0.8 > f and V > -60, 0, (0.8 - f) / 2)\n"
    model = agrees(written(tmp_path, equations + GATE, "c.x = 0\nc.f = 1"), "c.I")
    assert model.open == ("x",) and "c.f stays at its steady state of 0.8." in model.notes


def test_a_rectifier_whose_zero_over_zero_lies_at_the_reversal_potential(tmp_path):
    equations = f"I = x * (exp((V + 77) / 25) - 1) / (V + 77) * (V - E)\nE = -77\n{GATE}"
    cell = clamp.clamped(path := written(tmp_path, equations))
    cell.get("c.E").set_rhs(-30)
    assert -77 not in agrees(path, "c.I", cell, STEPS, reversal=-30).parameters.values()


def test_a_state_that_was_left_out_survives_an_export(tmp_path):
    equations = "dot(O) = a * (1 - O - D) + a * D - 2 * b * O\ndot(D) = b * O - a * D"
    model = agrees(
        written(tmp_path, f"I = O * (V + 85)\n{CHAIN}{equations}", "c.O = 0\nc.D = 0"), "c.I"
    )
    fit_channel(model, im.synthesize(model, STEPS, noise=0, seed=0), free=["g"]).export(
        tmp_path / "f.mmt"
    )
    assert_allclose(
        im.simulate(im.load_model(tmp_path / "f.mmt"), STEPS), im.simulate(model, STEPS), atol=1e-4
    )


def test_a_channels_total_is_its_current_and_other_variables_are_not(tmp_path):
    path = written(tmp_path, f"I = a + b\na = x * (V - E)\nb = 2 * x * (V - E)\nE = -85\n{GATE}")
    assert im.load_model(path) == agrees(path, "c.I")
    with pytest.raises(ValueError, match="c.E is not a current"):
        im.load_model(path, current="c.E")


def test_a_script_is_not_run(tmp_path):
    path = written(tmp_path, f"I = x * (V + 85)\n{GATE}\n[[script]]\nraise SystemExit")
    assert im.load_model(path).states == ("x", "1 - x")


@pytest.mark.parametrize("model", [SODIUM, CALCIUM, im.load_model("kemp")], ids=lambda m: m.name)
def test_an_exported_fit_is_the_same_current_in_myokit_and_back_here(tmp_path, model):
    protocol = im.Protocol(RAMPS.segments + [0, 0.5, 0.5], -100)  # Myokit takes no limits
    data = im.synthesize(model, protocol, noise=0.001, seed=0, reversal=33)
    fit = fit_channel(model, data, free=["g"])
    fit.export(tmp_path / "fit.mmt")
    again = agrees(tmp_path / "fit.mmt", "channel.I", protocol=protocol)
    assert_allclose(im.simulate(again, protocol), fit.predict(protocol), atol=1e-6)
    assert again.parameters.items() >= fit.parameters.items()


PERCENT = "in [1 (0.01)]"


@pytest.mark.parametrize(
    "equations, states",
    [
        (f"dot(O) = a * (100 - O) - b * O {PERCENT}", "c.O = 10"),
        ("full = 1000\ndot(O) = a * (full - O) - b * O", "c.O = 10"),
        ("share = O / 100\ndot(O) = 100 * (a * (1 - share) - b * share)", "c.O = 10"),
        (f"dot(O) = a * (1 - O) - b * O {PERCENT}", "c.O = 0"),
        (
            "O = 100 - C - D\ndot(C) = b * O + a * D - (a + b) * C\ndot(D) = b * C - a * D",
            "c.C = 0\nc.D = 100",
        ),
        (
            f"dot(O) = 100 * a * C - b * O {PERCENT}\ndot(C) = -dot(O) / 100",
            "c.O = 10\nc.C = 0.9",
        ),
    ],
    ids=["gate", "per mille", "through a share", "a false unit", "chain", "chain of mixed units"],
)
def test_states_in_percent_become_shares_and_add_no_parameter(tmp_path, equations, states):
    path = written(tmp_path, f"I = O * (V + 85)\n{CHAIN}{equations}", states)
    model = agrees(path, "c.I", protocol=STEPS)
    assert list(model.parameters) == ["p", "q", "g", "a_1", "b_1"]


def test_a_steady_state_in_percent_adds_no_parameter(tmp_path):
    equations = "I = x * (V + 85)\ninf = 100 / (1 + exp(-(V + 20) / 8))\ndot(x) = (inf - x) / 5"
    model = agrees(written(tmp_path, equations), "c.I", protocol=STEPS)
    assert sorted(model.parameters.values()) == [1, 5, 8, 20]


SLOW_GATE = "dot(y) = b * (1 - y) - a * y"
BLOCK = "dose = 0\ndot(B) = dose * x * (1 - B) - 0.01 * B"


@pytest.mark.parametrize(
    "equations, changed",
    [
        ("late = 0\nI = (2 * x + late * y) * (V - 60)", {"late": 0.5}),
        ("mode = 2\nI = if(mode == 1, y, x) * (V - 60)", {"mode": 1}),
        (f"{BLOCK}\nlate = 0\nI = (x * (1 - B) + late * y) * (V - 60)", {"late": 0.5}),
    ],
    ids=["conductance", "mode", "beside a block that is left out"],
)
def test_a_condition_switches_a_term_on(tmp_path, equations, changed):
    states = "c.x = 0\nc.y = 0" + ("\nc.B = 0" if BLOCK in equations else "")
    path = written(tmp_path, f"{CHAIN}{GATE}\n{SLOW_GATE}\n{equations}", states)
    agrees(path, "c.I", protocol=STEPS)
    cell = clamp.clamped(path)
    for name, value in changed.items():
        cell.get(f"c.{name}").set_rhs(value)
    agrees(path, "c.I", cell, replace(STEPS, conditions=changed))


@pytest.mark.parametrize(
    "equations, first, gating",
    [
        (BLOCK, 0.2, "x * (1 - B)"),
        ("dose = 0\ndot(B) = 0.01 * x * (1 - B) - dose * B", 1, "x * B"),
        ("dose = 0\ndot(B) = x * (1 - B) / (1 + (3 / dose)^p) - B", 0, "x * (1 - B)"),
        ("dose = 0\ndot(B) = a * (1 - B)^2 - b * B", 0, "x + dose * B"),
        ("dose = 1\ndot(B) = a * (1 - B)^2 - b * B", 0, "dose * x + (1 - dose) * B"),
    ],
    ids=["bound", "free", "Hill", "not linear", "a share of 1"],
)
def test_a_term_that_is_off_and_would_be_refused_is_left_out(tmp_path, equations, first, gating):
    expected = im.simulate(im.load_model(written(tmp_path, f"I = x * (V - 60)\n{GATE}")), STEPS)
    text = f"I = ({gating}) * (V - 60)\n{CHAIN}{GATE}\n{equations}"
    model = im.load_model(written(tmp_path, text, f"c.x = 0\nc.B = {first}"), current="c.I")
    assert_allclose(im.simulate(model, STEPS), expected, atol=1e-9)
    with pytest.raises(ValueError, match="unknown condition 'dose'.*cannot be set: c.dose"):
        im.simulate(model, replace(STEPS, conditions={"dose": 0.5}))


def test_a_current_that_is_switched_off_names_its_switch(tmp_path):
    with pytest.raises(ValueError, match="always zero with c.g = 0"):
        im.load_model(written(tmp_path, f"g = 0\nI = g * x * (V + 85)\n{GATE}"))


def test_a_shifted_voltage_is_not_taken_for_a_current(tmp_path):
    path = squid_axon(tmp_path, "-65 - V", -65)
    assert im.load_cell(path).currents == ("c.INa", "c.IK", "c.IL")
    assert im.load_model(path, current="c.IK").open == ("n",)


def test_a_negative_rate_is_warned_of(tmp_path):
    equations = "I = x * (V + 85)\ndot(x) = exp(V / 25) * (1 - x) - 0.001 * (V + 100) * x"
    with pytest.warns(UserWarning, match="-120 to -100.5 mV, the closing rate of gate x") as caught:
        im.load_model(written(tmp_path, equations))
    assert caught[0].message.kind == "negative_rate"


def squid_axon(folder, voltage, rest):
    """The equations of Hodgkin and Huxley (1952), whose own voltage u is this function of V."""
    equations = f"""u = {voltage}
dot(m) = 0.1 * (u + 25) / (exp((u + 25) / 10) - 1) * (1 - m) - 4 * exp(u / 18) * m
dot(h) = 0.07 * exp(u / 20) * (1 - h) - h / (exp((u + 30) / 10) + 1)
dot(n) = 0.01 * (u + 10) / (exp((u + 10) / 10) - 1) * (1 - n) - 0.125 * exp(u / 80) * n
INa = 120 * m^3 * h * (u + 115)
IK = 36 * n^4 * (u - 12)
IL = 0.3 * (u + 10.6)"""
    states = f"membrane.V = {rest or 0}\nc.m = 0.05\nc.h = 0.6\nc.n = 0.32"
    if rest is None:
        return written(folder, equations, states.partition("\n")[2])
    return written(folder, equations, states, "dot(V) = -(c.INa + c.IK + c.IL) in [mV]")


@pytest.mark.parametrize(
    "voltage, rest, current, expected",
    [
        ("V", None, "c.INa", "reversed sign"),
        ("V", None, "c.IK", "reversed sign"),
        ("V", 0, "c.IL", "reversed sign"),
        ("-V", 0, "c.IK", "measured from rest"),
        ("-65 - V", -65, "c.INa", None),
        ("-65 - V", None, "c.IK", None),
    ],
)
def test_another_convention_of_voltage_gets_a_note(tmp_path, voltage, rest, current, expected):
    path = squid_axon(tmp_path, voltage, rest)
    loaded = [im.load_model(path, current=current)]
    if rest is not None:
        loaded.append(im.load_cell(path))
    for each in loaded:
        notes = [note for note in each.notes if note.startswith("The voltage seems")]
        assert [expected in note for note in notes] == ([True] if expected else [])


@pytest.mark.parametrize(
    "half, current",
    [(-75, "x^2 * (V + 20)"), (-90, "x * (V - 10)"), (-35, "x * (V - 40) / (1 + exp(-V / 6))")],
    ids=["funny", "chloride", "calcium"],
)
def test_a_gate_that_hyperpolarisation_really_opens_gets_no_note(tmp_path, half, current):
    equations = f"I = {current}\ndot(x) = (1 / (1 + exp((V - {half}) / 8)) - x) / 30"
    assert "seems" not in " ".join(im.load_model(written(tmp_path, equations)).notes)
