"""Files with a drug: models that give its dose as 0, and recordings under it."""

import warnings
from dataclasses import replace
from functools import partial

import myokit
import numpy as np
import pytest
from binding import REVERSAL, STEPS, TIMES, by_expm, dosed, generator

import ionmodels as im

HEAD = """[[model]]
{states}
[membrane]
t = 0 bind time
V = -80 label membrane_potential
[c]
use membrane.V as V
g = 0.1
k1 = 0.02 * exp(0.05 * V)
k2 = 0.004 * exp(-0.04 * V)
"""
CHAIN = """
kon = 2e-4
koff = 1e-3
hill = 0.8
dot(C) = k2 * O - k1 * C
dot(O) = k1 * C - k2 * O - kon * {0}^hill * O + koff * B
dot(B) = kon * {0}^hill * O - koff * B
I = g * O * (V + 85)
"""
GATE = "dot(O) = k1 * (1 - O) - k2 * O\n"


def imported(folder, text, **states):
    initial = "\n".join(f"c.{name} = {value}" for name, value in states.items())
    (folder / "drug.mmt").write_text(HEAD.format(states=initial) + text)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fixed at their initial values")
        return im.load_model(folder / "drug.mmt", current="c.I")


@pytest.mark.parametrize(
    ("name", "line"), [("D", "D = 0 [nM]"), ("X", "X = 0"), ("D", "dot(D) = 0")]
)
def test_a_dose_of_zero_can_be_set(tmp_path, name, line):
    held = {"D": 0} if "dot" in line else {}
    model = imported(tmp_path, line + CHAIN.format(name), C=1, O=0, B=0, **held)
    assert {"kon", "koff", "hill"} <= model.parameters.keys() and name not in model.parameters
    protocol = replace(STEPS, conditions={name: 30}, before={name: 0})
    expected = by_expm(partial(generator, dose=30, hill=0.8), partial(generator, dose=0))[:, 1]
    expected *= 0.1 * (STEPS.voltage(TIMES) - REVERSAL)
    assert np.allclose(im.simulate(model, protocol, times=TIMES), expected, atol=1e-9)


def test_an_affinity_is_a_parameter_though_it_is_a_concentration(tmp_path):
    text = "D = 0 [nM]\nIC50 = 50 [nM]\nn = 1\nI = g * O * (V + 85) / (1 + (D / IC50)^n)\n"
    model = imported(tmp_path, GATE + text, O=0)
    truth = {"IC50": 4000.0, "n": 0.8}
    data = [
        im.synthesize(model, dosed(dose), noise=0.001, seed=dose, times=TIMES, parameters=truth)
        for dose in (0, 1000, 10000)
    ]
    control = im.simulate(model, STEPS, times=TIMES)
    assert np.allclose(data[1].current, control / (1 + 0.25**0.8), atol=0.005)
    fit = im.fit(model, data, free=[*truth])
    assert {name: fit.parameters[name] for name in truth} == pytest.approx(truth, rel=0.01)
    assert "IC50" not in im.fit(model, replace(data[0], protocol=STEPS)).standard_errors


def test_block_that_cannot_be_solved_is_left_out_and_takes_no_dose(tmp_path):
    text = (
        "dose = 0\ndot(B) = 0.1 * dose * O * (1 - B) - 0.01 * B\nI = g * O * (1 - B) * (V + 85)\n"
    )
    model = imported(tmp_path, GATE + text, O=0, B=0)
    assert "not linear" in model.notes[-1]
    expected = by_expm(partial(generator, dose=0), partial(generator, dose=0))[:, 1]
    assert np.allclose(im.occupancies(model, STEPS, times=TIMES)[:, 0], expected)
    with pytest.raises(ValueError, match="unknown condition 'dose'"):
        im.simulate(model, replace(STEPS, conditions={"dose": 1}))


def test_a_term_with_no_conductance_can_be_switched_on(tmp_path):
    text = (
        "late = 0\ndot(B) = 0.1 * (1 - B) - 0.1 * B\nI = g * O * (V + 85) + late * B * (V + 85)\n"
    )
    model = imported(tmp_path, GATE + text, O=0, B=0)
    added = im.simulate(model, replace(STEPS, conditions={"late": 2})) - im.simulate(model, STEPS)
    assert np.allclose(added, STEPS.voltage() - REVERSAL)


def test_what_an_import_has_worked_in_is_not_set_silently(tmp_path):
    text = "Ko = 5.4 [mM]\nKi = 130 [mM]\nI = g * sqrt(Ko / 5.4) * O * (V - 26 * log(Ko / Ki))\n"
    model = imported(tmp_path, GATE + text, O=0)
    with pytest.raises(ValueError, match="unknown condition 'Ki'.*Ko.*reversal potential"):
        im.simulate(model, replace(STEPS, conditions={"Ki": 100}))
    usual = im.simulate(model, replace(STEPS, conditions={"Ko": 5.4}))
    with pytest.warns(UserWarning, match="also uses Ko"):
        raised = im.simulate(model, replace(STEPS, conditions={"Ko": 21.6}))
    assert np.allclose(raised, 2 * usual)


def test_readers_take_conditions_and_keep_those_of_a_protocol(tmp_path):
    loaded = im.load_protocol("d1", junction=5, conditions={"D": 3}, before={"D": 0})
    assert (loaded.conditions, loaded.before, loaded.holding) == ({"D": 3}, {"D": 0}, -85)
    for name, current in ("a", np.sin(TIMES)), ("b", np.cos(TIMES)):
        np.savetxt(
            tmp_path / f"{name}.csv",
            np.c_[TIMES, current],
            header="t (ms),I (nA)",
            delimiter=",",
            comments="",
        )
    read = partial(im.read_recording, tmp_path / "a.csv", reversal=-85, protocol=dosed(3, 0))
    kept = read(holding=-90, junction=5, mask_ms=4, blocker=tmp_path / "b.csv").protocol
    assert (kept.conditions, kept.before) == ({"D": 3}, {"D": 0})
    assert read(conditions={"D": 9, "T": 22}).protocol.conditions == {"D": 9, "T": 22}


# The recordings of Li et al. (2017), with the models and the errors of Lei, Whittaker and Mirams,
# doi:10.1111/bph.16250. An error is the mean over the doses of the RMSE of the fraction unblocked.
PUBLISHED = {
    "dofetilide": {1: 0.02614, 2: 0.02756, 5: 0.02866},
    "bepridil": {1: 0.05188, 2: 0.05149, 5: 0.05498},
    "cisapride": {1: 0.04896, 2: 0.04815, 5: 0.08163},
    "terfenadine": {1: 0.04409, 2: 0.04087, 5: 0.04826},
    "verapamil": {1: 0.02818, 2: 0.02804, 5: 0.04260},
    "diltiazem": {1: 0.01132, 2: 0.01406, 5: 0.01124},
}
MILNES = im.Protocol([(1000, -80, -80), (10_000, 0, 0), (14_000, -80, -80)] * 10)
SAMPLED = (25_000 * np.arange(10)[:, None] + 1100 + 10 * np.arange(990)).ravel()
OTHER_LOSS = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="the least squares of the current lie 10.7% above the least mean error of the fraction",
)


def real_doses(milnes, model, drug):
    """The drug-free current, and the recordings."""
    control = im.simulate(model, MILNES, times=SAMPLED)
    recordings = []
    for path in sorted(milnes.glob(f"data/Milnes-data/drug-{drug}-conc-*.csv")):
        fraction = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1]
        protocol = dosed(int(path.name.split("-")[3]), 0, MILNES)
        recordings.append(im.Recording(protocol, fraction * control, model.reversal, SAMPLED))
    assert len(recordings) == 4
    return control, recordings


def mean_error(fit, control):
    errors = [(fit.predict(r) - r.current) / control for r in fit.recordings]
    return np.sqrt(np.mean(np.square(errors), axis=1)).mean()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ionmodels.IdentifiabilityWarning")  # diltiazem is too fast
@pytest.mark.parametrize(
    ("drug", "number"),
    [
        pytest.param(drug, n, marks=[OTHER_LOSS] if (drug, n) == ("cisapride", 1) else [])
        for drug in PUBLISHED
        for n in (1, 2, 5)
    ],
)
def test_a_cold_fit_of_a_real_drug_has_about_the_published_error(milnes, drug, number):
    model = im.load_model(milnes / "models" / f"lei-2019-m{number}.mmt")
    control, recordings = real_doses(milnes, model, drug)
    fit = im.fit(model, recordings, free=["kon", "koff", "hill"])
    assert mean_error(fit, control) == pytest.approx(PUBLISHED[drug][number], rel=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fixed at their initial values")
def test_binding_parameters_that_a_file_gives_as_zero_can_be_fitted(milnes):
    model = im.load_model(milnes / "models" / "dutta-2017.mmt", current="ikr.IKr")
    control, recordings = real_doses(milnes, model, "dofetilide")
    fit = im.fit(
        model, recordings, free=["Kmax", "Ku", "n", "halfmax", "Vhalf"], fixed={"Kt": 3.5e-5}
    )
    assert mean_error(fit, control) < min(PUBLISHED["dofetilide"].values())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fixed at their initial values")
@pytest.mark.parametrize(
    ("file", "values"),
    [
        *((f"lei-2019-m{number}", {"hill": 0.8}) for number in (1, 2, 5, 12)),
        ("dutta-2017", {"Kmax": 20, "Ku": 1e-3, "Kt": 3e-4, "n": 0.9, "halfmax": 50}),
        ("dutta-2017", {}),  # no drug's values, and so bound states that nothing leaves or enters
    ],
)
def test_published_binding_models_agree_with_their_own_equations(milnes, file, values):
    path = milnes / "models" / f"{file}.mmt"
    model = im.load_model(path, current="ikr.IKr")
    source = myokit.load_model(path)
    for name, value in values.items():
        source.get(f"ikr.{name}").set_rhs(value)
    states = [source.get(f"ikr.{name}") for name in model.states]
    voltage = source.get("membrane.V")
    is_empty = np.array([name.endswith(("D", "bound")) for name in model.states])

    def matrix(at, dose):
        columns = []
        for unit in np.eye(len(states)):
            given = {myokit.Name(x): value for x, value in zip(states, unit, strict=True)}
            given |= {myokit.Name(voltage): at, myokit.Name(source.get("ikr.D")): dose}
            columns.append([x.rhs().eval(dict(given)) for x in states])
        return np.transpose(columns)

    def without_drug(at):
        return matrix(at, 1e-300) - np.diag(is_empty * 1.0)

    expected = by_expm(partial(matrix, dose=30), without_drug)
    found = im.occupancies(model, dosed(30, 0), times=TIMES, parameters=values)
    assert np.abs(found - expected).max() < 1e-8
    assert (found[-1, is_empty].sum() > 0.01) == bool(values)
