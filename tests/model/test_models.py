import gc
import pickle
import weakref
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import reference
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from reference import MIXED

import ionmodels as im
from ionmodels._model import scheme_of
from ionmodels._model.ranges import default_ranges

TEXT = (Path(im.__file__).parent / "data/models/beattie.toml").read_text()


@pytest.mark.parametrize("name", ["beattie", "wang", "kemp", "combined"])
def test_built_in_models_match_scipy(name):
    model = im.load_model(name)
    expected = reference.current(model, MIXED, MIXED.times())
    assert_allclose(im.simulate(model, MIXED), expected, atol=1e-6)


def test_independent_gates_are_found_from_structure(beattie, wang):
    def sizes(model):
        return sorted(len(gate.output) for gate in scheme_of(model).gates)

    assert sizes(replace(beattie, name="other")) == [2, 2]
    assert sizes(im.load_model("kemp")) == [2, 3]
    assert sizes(wang) == [5]
    coupled = replace(beattie, transitions=[*beattie.transitions[1:], ("C", "O", "2 * k1")])
    for model in (coupled, replace(beattie, open=["O", "IC"]), replace(beattie, open=["O", "I"])):
        expected = reference.current(model, MIXED, MIXED.times())
        assert_allclose(im.simulate(model, MIXED), expected, atol=1e-6)


@pytest.mark.parametrize(
    "old, new, named",
    [
        (
            '["C", "O", "k1"],',
            '["C", "O", "k1"], ["X", "Y", "k1"], ["Y", "X", "k1"],',
            "disconnected",
        ),
        ('["C", "O", "k1"],', '["C", "O", "k9"],', "k9"),
        ('["C", "O", "k1"],', '["C", "O", "k1"], ["C", "O", "k2"],', "listed twice"),
        ('open = ["O"]', 'open = ["Z"]', "open state 'Z'"),
        ("p1 * exp(p2 * V)", "__import__('os').getcwd()", "k1 is malformed"),
        ("p1 * exp(p2 * V)", "p1 * exp(p9 * V)", "no value: p9"),
        ("[parameters]", "[parameters]\nspare = 1", "no rate uses: spare"),
        ("[rates]", '[rates]\nk5 = "p1"', "no transition uses: k5"),
        ("g = 0.1524", 'g = "big"', "g must be a number"),
        ("[rates]", "[rate]", "'rate'"),
        ("[rates]", "[rates", "line"),
        ('open = ["O"]', 'open = ["O"]\nversion = 2', "version 1 only"),
    ],
)
def test_faulty_model_files_are_explained(tmp_path, old, new, named):
    assert old in TEXT
    (tmp_path / "mine.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(ValueError, match=f"mine.toml: .*{named}"):
        im.load_model(tmp_path / "mine.toml")


def test_too_many_states_are_refused():
    with pytest.raises(ValueError, match="65 states exceed"):
        reference.random_model(65, seed=0)


def test_values_are_immutable_and_survive_pickling(beattie):
    recording = pickle.loads(pickle.dumps(im.synthesize(beattie, MIXED, noise=0, seed=0)))
    assert pickle.loads(pickle.dumps(beattie)) == beattie
    assert recording.protocol == MIXED
    with pytest.raises(TypeError):
        beattie.parameters["g"] = 1
    for array in (recording.current, recording.times, recording.protocol.segments):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_diagram_shows_which_rates_rise_with_voltage():
    model, ax = im.load_model("wang"), Figure().subplots()
    model.plot(ax)
    styles = {line.get_label(): to_rgba(line.get_color()) for line in ax.lines}
    arrows = [text.arrow_patch for text in ax.texts if hasattr(text, "arrow_patch")]
    change = np.sign(model.transition_matrix(10) - model.transition_matrix(0))
    trends = {1: "rises with voltage", -1: "falls with voltage", 0: "constant"}
    for arrow, (source, target, _) in zip(arrows, model.transitions, strict=True):
        trend = change[model.states.index(source), model.states.index(target)]
        assert arrow.get_edgecolor() == styles[trends[trend]]


@pytest.mark.parametrize("rate", ["p1 * exp(V * p2)", "exp(p2 * V) * p1", "p1 / exp(-p2 * V)"])
def test_units_do_not_depend_on_how_a_rate_is_spelled(beattie, rate):
    rates = {**beattie.rates, "k1": rate}
    respelled = im.Model("b", beattie.open, beattie.transitions, rates, beattie.parameters)
    assert respelled.units == beattie.units


def test_ranges_follow_the_values_of_each_call():
    gates = {"m": {"inf": "1 / (1 + exp((h - V) / k))", "tau": "1 + c"}}
    values = {"h": -20.0, "k": 8.0, "c": 0.0, "g": 1.0}
    model = im.Model("m", parameters=values, gates=gates, current="g * m * (V - E)")
    first = default_ranges(model, values)
    moved = default_ranges(model, values | {"h": 10.0, "c": 2.0})
    assert (first["h"].lower, first["h"].upper) == (-80, 40)
    assert (moved["h"].lower, moved["h"].upper) == (-50, 70)
    assert moved["c"].is_log and not first["c"].is_log
    assert default_ranges(model, values) == first


def test_what_is_no_longer_used_is_freed():
    model, protocol = im.load_model("beattie"), im.load_protocol("d3")
    data = im.synthesize(model, protocol, noise=0.03, seed=0, times=protocol.times(1))
    fit = im.fit(model, data, starts=1)
    fit.prediction_error(protocol, times=data.times)
    watched = [weakref.ref(each) for each in (model, protocol, data, fit)]
    del model, protocol, data, fit
    for _ in watched:  # each may be held by what is remembered of another
        gc.collect()
    assert [each() for each in watched] == [None] * 4
