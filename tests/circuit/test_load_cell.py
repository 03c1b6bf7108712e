"""A cell's file is read alike in any units, and with any spelling of its stimulus."""

import pickle

import numpy as np
import pytest
from cells import BEELER, passive
from numpy.testing import assert_allclose

import ionmodels as im

LEAK = im.Model("leak", current="g * (V - E)", parameters={"g": 0.002})  # µS; 0.01 per ms in 200 pF
IN_SECONDS = {
    "rest": -0.08,
    "time": "s",
    "voltage": "V",
    "capacitance": 5e-11,
    "conductance": 5e-10,
    "stimulus": "-5e-9 * engine.pace",
    "protocol": "[[protocol]]\n1 0.01 0.001 2 0",
}
SPELLINGS = {
    "ms": {},
    "seconds": IN_SECONDS,
    "inward is positive": {"sign": "", "conductance": -0.01, "stimulus": "100 * engine.pace"},
    "a level": {"stimulus": "-engine.pace", "protocol": "[[protocol]]\n100 10 1 2000 0"},
    "a remainder": {"stimulus": "if(engine.time % 2000 < 1, -100, 0)", "protocol": ""},
    "a floor": {
        "stimulus": "if(engine.time >= 50 and engine.time - 50 - floor((engine.time - 50) / 2000)"
        " * 2000 <= 1, -100, 0)",
        "protocol": "",
    },
    "a remainder in seconds": IN_SECONDS
    | {"stimulus": "if((engine.time + 1) % 2 < 0.001, -5e-9, 0)", "protocol": ""},
}


def charged(times, pulse=1.0, amplitude=100.0, tau=100.0):
    """The passive cell's voltage."""
    top = amplitude * tau * (1 - np.exp(-np.minimum(times, pulse) / tau))
    return -80 + top * np.exp(-(times - pulse).clip(0) / tau)


@pytest.mark.parametrize("changes", SPELLINGS.values(), ids=SPELLINGS)
def test_a_passive_cell_follows_its_closed_form(tmp_path, changes):
    cell = im.load_cell(passive(tmp_path, **changes), current="leak.I")
    for beat in cell.pace(beats=2), cell.pace(LEAK, capacitance=200, beats=2):
        assert beat.times[0] == 0 and beat.times[-1] == 2000
        assert_allclose(beat.voltage, charged(beat.times), atol=0.01)
        assert_allclose(beat.current, 0.01 * (beat.voltage + 80), atol=1e-6)
        for level in 30, 90:
            left = 1 - level / 100
            assert beat.apd(level) == pytest.approx(1 - left - 100 * np.log(left), abs=0.02)


@pytest.mark.parametrize(
    ("changes", "pulse", "amplitude", "note"),
    [
        ({"protocol": ""}, 0.4, 100, "no timing in the file"),
        ({"stimulus": "0"}, 0.5, 80, "has no stimulus"),
        ({"stimulus": "if(engine.time <= 0.875, -100, 0)"}, 0.875, 100, "function of time"),
    ],
)
def test_a_missing_part_of_the_stimulus_is_supplied(tmp_path, changes, pulse, amplitude, note):
    cell = im.load_cell(passive(tmp_path, **changes))
    beat = cell.pace(beats=1)
    assert beat.times[-1] == 1000 and beat.current is None and note in " ".join(cell.notes)
    assert_allclose(beat.voltage, charged(beat.times, pulse, amplitude), atol=0.01)


def test_the_balance_of_ions_gets_the_replaced_current_and_moves_its_reversal(tmp_path):
    """All the stimulus's charge leaves through the leak, and a tenth of that is added to E."""
    cell = im.load_cell(passive(tmp_path, shift=0.1, conductance=1e-9), current="leak.I")
    beat = cell.pace(LEAK, capacitance=200, beats=1)
    assert beat.voltage[-1] == pytest.approx(-80 + 100 * 0.1 / 1.1, abs=0.01)
    assert "moves with the cell's ions" in cell.notes[-1]
    held = cell.pace(LEAK, capacitance=200, beats=1, reversal=-80)
    assert held.voltage[-1] == pytest.approx(-80, abs=0.01)


def test_no_text_of_a_file_runs(tmp_path):
    mark = tmp_path / "ran"
    script = f"[[protocol]]\n1 10 1 2000 0\n\n[[script]]\nopen({str(mark)!r}, 'w')"
    assert im.load_cell(passive(tmp_path, protocol=script)).pace(beats=1).outcome == "normal"
    assert not mark.exists()


def test_a_cell_and_its_beat_can_go_to_another_process():
    cell = im.load_cell(BEELER, current="ix1")
    beat = pickle.loads(pickle.dumps(cell)).pace(beats=3)
    assert pickle.loads(pickle.dumps(beat)).apd() == cell.pace(beats=3).apd()


def test_what_cannot_be_paced_is_refused_by_name(tmp_path):
    with pytest.raises(ValueError, match="another way than through the square pulses"):
        im.load_cell(passive(tmp_path, stimulus="sin(engine.time)"))
    with pytest.raises(ValueError, match="unknown current 'ikr'; choose from ik1.IK1, ix1.Ix1"):
        im.load_cell(BEELER, current="ikr")
    with pytest.raises(ValueError, match="must be a Myokit .mmt file or a CellML file"):
        im.load_cell(__file__)

    path = passive(tmp_path)
    text = path.read_text()
    path.write_text(text.replace("[leak]", "[leak]\nunused = 2 * I"))
    with pytest.raises(ValueError, match="not a term in the equation of the voltage"):
        im.load_cell(path, current="leak.unused")
    path.write_text(
        text.replace("membrane.V = -80\n", "").replace(
            "dot(V) = -(leak.I + stimulus) / C", "V = engine.pace"
        )
    )
    with pytest.raises(ValueError, match="has no derivative.*use load_model"):
        im.load_cell(path)


def test_a_sum_whose_parts_carry_different_ions_cannot_be_replaced(published_models):
    path = published_models / "cells/dn-1985-normalised.mmt"
    with pytest.raises(ValueError, match="balance of ions uses its parts if.ifK, if.ifNa"):
        im.load_cell(path, current="if.if")


def with_constants(folder, constants, **changes):
    path = passive(folder, protocol="", **changes)
    path.write_text(path.read_text().replace("[membrane]", f"[membrane]\n{constants}"))
    return path


def test_a_condition_sets_the_size_of_a_timed_stimulus_and_never_its_timing(tmp_path):
    stimulus = "flag * if(engine.time % every < 1, size, 0)"
    cell = im.load_cell(
        with_constants(tmp_path, "flag = 1\nevery = 2000\nsize = -100", stimulus=stimulus)
    )
    beat = cell.pace(beats=1, conditions={"membrane.size": -90})
    assert_allclose(beat.voltage, charged(beat.times, amplitude=90), atol=0.01)
    with pytest.raises(ValueError, match="unknown condition 'membrane.every'"):
        cell.pace(conditions={"membrane.every": 500})

    off = im.load_cell(
        with_constants(tmp_path, "flag = 0\nevery = 2000\nsize = -100", stimulus=stimulus)
    )
    assert "no stimulus that is on" in off.notes[-1]
    with pytest.raises(ValueError, match="unknown condition 'membrane.flag'"):
        off.pace(conditions={"membrane.flag": 1})


@pytest.mark.parametrize("when", [50, 5000, 30_000, 1e7])
@pytest.mark.parametrize("spelling", ["ms", "a remainder"])
def test_a_switch_in_time_is_never_dropped(tmp_path, when, spelling):
    conductance = f"if(engine.time < {when}, 0.01, 0.02)"
    with pytest.raises(ValueError, match="square pulses of one stimulus"):
        im.load_cell(
            passive(tmp_path, **SPELLINGS[spelling], conductance=conductance), current="leak.I"
        )


def test_a_shifted_voltage_is_no_part_of_a_current(tmp_path):
    path = with_constants(tmp_path, "u = V + 80", stimulus="-100 * engine.pace + 0.001 * u")
    path.write_text(path.read_text().replace("(membrane.V - E)", "(membrane.u - 80 - E)"))
    assert im.load_cell(path, current="leak.I").notes[-1].startswith("leak.I reverses at -80.00")
