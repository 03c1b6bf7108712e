"""Models, fits and ensembles in a paced cell."""

from contextlib import nullcontext

import numpy as np
import pytest
from cells import BEELER, passive
from numpy.testing import assert_allclose

import ionmodels as im
from ionmodels._circuit import circuit
from ionmodels._circuit.heart import pacing

HERG = {"capacitance": 1000, "reversal": -88, "beats": 10}
# A drug leaves the share koff / (koff + kon * D) of these channels open, at any voltage.
BINDING = im.Model(
    "binding",
    open=["O"],
    transitions=[("O", "B", "kon * D"), ("B", "O", "koff")],
    rates={"D": "0"},
    parameters={"kon": 1e-5, "koff": 1e-4, "g": 0.002},
)


@pytest.fixture(scope="module")
def cell():
    return im.load_cell(BEELER, current="ix1.Ix1")


def under_clamp(model, beat, **options):
    """The linear solver's current in nA, under the tenth repeat of a beat's voltage."""
    segments = np.c_[np.diff(beat.times), beat.voltage[:-1], beat.voltage[1:]]
    clamp = im.Protocol(np.tile(segments, (10, 1)))
    return im.simulate(model, clamp, times=9000 + beat.times, reversal=-88, **options)


def test_the_files_own_current_as_a_model_gives_the_same_beat(cell):
    """The import takes the file's µA/cm² as nA, and 1000 pF make those A/F again."""
    model = im.load_model(BEELER, current="ix1.Ix1")
    own, ours = cell.pace(beats=10), cell.pace(model, capacitance=1000, beats=10)
    assert ours.apd(90) == pytest.approx(own.apd(90), abs=0.02)
    assert_allclose(ours.current, own.current, atol=1e-3)


def test_the_current_is_that_of_the_linear_solver_under_the_same_voltage(cell, wang):
    beat = cell.pace(wang, capacitance=500, reversal=-88, beats=30)
    assert_allclose(beat.current, 2 * under_clamp(wang, beat), atol=2e-3 * beat.current.max())


def test_block_conductance_and_capacitance_are_one_factor(cell, wang):
    blocked = cell.pace(wang, block=0.5, **HERG)
    halved = cell.pace(wang, parameters={"g": wang.parameters["g"] / 2}, **HERG)
    larger = cell.pace(wang, **HERG | {"capacitance": 2000})
    assert blocked.apd() == pytest.approx(halved.apd(), abs=0.01)
    assert blocked.apd() == pytest.approx(larger.apd(), abs=0.01)
    assert blocked.apd() > cell.pace(wang, **HERG).apd() + 20
    own = cell.pace(beats=10, conditions={"ix1.gx1": 0.4})
    assert cell.pace(beats=10, block=0.5).apd() == pytest.approx(own.apd(), abs=0.01)


@pytest.mark.filterwarnings("ignore:binding is far from steady")
def test_a_dose_starts_bound_unless_before_says_otherwise(tmp_path):
    cell = im.load_cell(passive(tmp_path), current="leak.I")

    def open_share(**options):
        beat = cell.pace(BINDING, capacitance=200, beats=2, conditions={"D": 10}, **options)
        return beat.current[100] / (0.01 * (beat.voltage[100] + 80)), 2010 + beat.times[100]

    assert open_share()[0] == pytest.approx(0.5, rel=1e-4)
    share, elapsed = open_share(before={"D": 0})
    assert share == pytest.approx(0.5 + 0.5 * np.exp(-2e-4 * elapsed), rel=1e-4)


def test_one_compilation_serves_every_member_dose_and_block(tmp_path, monkeypatch):
    cell = im.load_cell(passive(tmp_path), current="leak.I")
    cell.pace(BINDING, capacitance=100, beats=1)
    monkeypatch.setattr(circuit, "write_trees", None)
    durations = {
        cell.pace(
            BINDING,
            parameters={"kon": 1e-6 * i},
            conditions={"D": i, "membrane.C": 1 + i / 10},
            block=i / 10,
            capacitance=100 + i,
            period=1000 + i,
            beats=1,
        ).apd()
        for i in range(1, 4)
    }
    assert len(durations) == 3


def test_without_a_capacitance_the_charge_is_matched_and_that_is_said(tmp_path):
    cell = im.load_cell(passive(tmp_path), current="leak.I")
    with pytest.warns(UserWarning, match="so 200 pF was chosen") as caught:
        beat = cell.pace(BINDING, beats=1, block=0.2, conditions={"D": 10})
    assert caught[0].message.kind == beat.warnings[0].kind == "matched_charge"
    assert beat.capacitance == pytest.approx(200, rel=1e-4)  # neither block nor dose is undone


def test_an_ensemble_is_matched_once_with_its_pooled_fit(cell, discrepant):
    with pytest.warns(UserWarning, match="the pooled fit carries the same charge") as caught:
        beats = cell.pace(discrepant, reversal=-88, beats=10)
    assert len(caught) == len(beats.warnings) == 1
    options = HERG | {"capacitance": beats.capacitance}
    expected = discrepant.apply(lambda fit: cell.pace(fit, **options).apd(50))
    assert beats.apd(50).names == expected.names
    assert_allclose(beats.apd(50).values, expected.values)
    assert (beats.apd(50).lower, beats.apd(50).upper) == (expected.lower, expected.upper)
    assert [line.get_label() for line in beats.plot().lines] == list(discrepant.names)


def test_the_matched_charge_is_that_under_the_cells_own_action_potential(cell, discrepant):
    with pytest.warns(UserWarning, match="No capacitance was given"):
        capacitance = cell.pace(discrepant, reversal=-88, beats=1, period=2000).capacitance
    own = cell.pace(beats=20)
    ours = under_clamp(discrepant.model, own, parameters=discrepant.pooled.parameters)
    steps = np.gradient(own.times) * (own.times <= own.apd(90))
    assert 1000 * ours @ steps / capacitance == pytest.approx(own.current @ steps, rel=0.005)


def test_the_calibrated_interval_grows_with_its_coverage_and_holds_the_truth(
    cell, discrepant, wang
):
    beats = cell.pace(discrepant, **HERG)
    lower, centre, upper = beats.apd_interval(90, coverage=0.9)
    inner = beats.apd_interval(90, coverage=0.5)
    assert lower < inner[0] < centre < inner[2] < upper and inner[1] == centre
    assert lower < cell.pace(wang, **HERG).apd(90) < upper


def test_the_interval_is_narrow_for_a_right_model(cell, beattie, beattie_data):
    beats = cell.pace(im.fit_ensemble(beattie, beattie_data[1:4], seed=0), **HERG)
    assert_allclose(beats.apd_interval(), cell.pace(beattie, **HERG).apd(), atol=2)


def test_an_abnormal_member_is_named(cell, discrepant):
    beats = cell.pace(discrepant, period=300, **HERG | {"capacitance": 5000})
    assert "d1 has " in repr(beats)
    with pytest.raises(ValueError, match="d1 has no APD90"):
        beats.apd()
    with pytest.raises(ValueError, match="the pooled fit has no APD90"):
        beats.apd_interval()


def test_a_failed_solve_is_an_error(tmp_path):
    cell = im.load_cell(passive(tmp_path), current="leak.I")
    broken = im.Model("broken", current="g * sqrt(-V)", parameters={"g": 1e-3})
    with pytest.raises(im.SolverError, match="broken in passive: the solver failed in beat 1"):
        cell.pace(broken, capacitance=100, beats=3)


def test_long_pacing_shows_progress(cell, capsys, monkeypatch):
    monkeypatch.delenv("IONMODELS_QUIET", raising=False)
    monkeypatch.setattr(pacing, "_PROGRESS_DELAY", 0)
    cell.pace(beats=7, progress=False)
    assert not capsys.readouterr().err
    cell.pace(beats=7)
    assert "0/7" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conditions": {"dose": 1}}, "unknown condition 'dose'; choose from .*g, .*ik1.gK1"),
        ({"conditions": {"ix1.gx1": 1}}, "unknown condition 'ix1.gx1'"),  # it was replaced
        ({"before": {"ix1.gx1": 1}}, "unknown constant of the model in before 'ix1.gx1'"),
        ({"parameters": {"p9": 1}}, "unknown wang parameter 'p9'"),
        ({"period": 1}, "period is in ms"),
        ({"beats": 0}, "beats must be a whole number from 1 up"),
        ({"block": 50}, "block must be a share from 0 to 1"),
        ({"capacitance": -1}, "capacitance must be positive"),
        ({"conditions": {"g": np.nan}}, "g in conditions must be finite"),
    ],
)
def test_a_bad_option_is_named(cell, wang, options, message):
    with pytest.raises(ValueError, match=message):
        cell.pace(wang, **HERG | options)


def test_options_that_need_a_current_or_a_model_say_so(cell, wang):
    with pytest.raises(ValueError, match="give load_cell the option current, from ik1.IK1"):
        im.load_cell(BEELER).pace(wang)
    with pytest.raises(ValueError, match="capacitance is only for a model"):
        cell.pace(capacitance=100)
    with pytest.raises(TypeError, match="Model, Fit or Ensemble, not a str"):
        cell.pace("wang")
    with pytest.raises(ValueError, match="no capacitance lets wang match the charge"):
        cell.pace(wang, reversal=50)


@pytest.mark.parametrize("defaults", [{"T": 22, "D": 0}, {"T": 37, "D": 10}])
def test_the_charge_is_matched_at_the_temperature_of_training_and_with_no_drug(tmp_path, defaults):
    rates = {**defaults, "warmth": "3^((T - 37) / 10)"}
    model = im.Model(
        "warm",
        current="g * warmth * (V - E) / (1 + D / IC50)",
        rates=rates,
        parameters={"g": 0.002, "IC50": 10},
    )
    steps = im.Protocol([(10, 0, 0)], conditions={"T": 37, "D": 5})
    fit = im.fit(model, im.synthesize(model, steps, noise=1e-6, seed=0), free=["g"], starts=1)
    cell = im.load_cell(passive(tmp_path), current="leak.I")
    with pytest.warns(UserWarning, match="No capacitance was given"):
        beat = cell.pace(fit, conditions={"T": 37, "D": 5}, beats=1)
    assert beat.capacitance == pytest.approx(200, rel=1e-3)
    with (
        pytest.warns(UserWarning, match="recordings have T = 37")
        if defaults["T"] == 22
        else nullcontext()
    ):
        cell.pace(fit, capacitance=100, conditions={"D": 0}, beats=1)


def test_a_dose_is_checked_as_under_a_clamp(cell):
    with pytest.raises(ValueError, match="condition D must not be negative"):
        cell.pace(BINDING, conditions={"D": -5}, **HERG)
