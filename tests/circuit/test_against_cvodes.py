"""Paced cells against Myokit's CVODES. These skip where Sundials is absent."""

import myokit
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ionmodels as im
from benchmarks.heart import Cvodes, cell_files, read_with_myokit

pytestmark = pytest.mark.slow


def compiled(model, stimulus):
    try:
        return Cvodes(model, stimulus)
    except myokit.CompilationError:
        pytest.skip("Myokit needs a C compiler and Sundials")


@pytest.mark.parametrize("index", range(7))
def test_durations_agree_within_a_tenth_of_a_millisecond(published_models, milnes, index):
    path = cell_files(published_models, milnes)[index]
    cell = im.load_cell(path)
    reference = compiled(*read_with_myokit(path))
    for period in 700, 1000:
        beat = cell.pace(period=period, beats=20)
        log = reference.last_beat(period, 20, np.arange(100 * period + 1) / 100)
        assert beat.apd(90) == pytest.approx(reference.apd(log), abs=0.1)


def test_a_replaced_current_agrees_and_feeds_the_potassium_balance(milnes, beattie):
    """Over 200 fast beats the potassium, and with it the reversal potential, moves."""
    path = milnes / "models/dutta-2017.mmt"
    model, stimulus = read_with_myokit(path)
    p = beattie.parameters
    rates = {
        "a": (f"{p['p1']} * exp({p['p2']} * V)", f"{p['p3']} * exp(-{p['p4']} * V)"),
        "r": (f"{p['p7']} * exp(-{p['p8']} * V)", f"{p['p5']} * exp({p['p6']} * V)"),
    }
    for name, (opening, closing) in rates.items():
        gate = model["ikr"].add_variable(name)
        gate.set_rhs(f"{opening} / ({opening} + {closing})")
        gate.promote(gate.eval())
        gate.set_rhs(f"{opening} * (1 - {name}) - {closing} * {name}")
    model.get("ikr.IKr").set_rhs(f"0.7 * 1000 / 400 * {p['g']} * a * r * (V - rev.EK)")
    model.get("extra.K_o").set_rhs(4)

    cell = im.load_cell(path, current="ikr.IKr")
    options = {"period": 500, "beats": 200, "block": 0.3, "conditions": {"extra.K_o": 4}}
    beat = cell.pace(beattie, capacitance=400, **options)
    reference = compiled(model, stimulus)
    log = reference.last_beat(500, 200, beat.times, also=["ikr.IKr"])
    assert beat.apd(90) == pytest.approx(reference.apd(log), abs=0.1)
    assert beat.voltage[0] == pytest.approx(log[reference.voltage][0], abs=1e-3)
    assert_allclose(beat.current, log["ikr.IKr"], atol=2e-3 * beat.current.max())
