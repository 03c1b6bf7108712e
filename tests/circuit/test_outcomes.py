"""Abnormal beats are named, and never given a duration."""

import numpy as np
import pytest
from cells import BEELER, passive

import ionmodels as im
from ionmodels._circuit.heart.outcomes import duration, outcome_of

TIMES = np.arange(0, 1000.5, 0.5)


def drawn(*corners):
    """A beat from its corners after the upstroke, as pairs of ms and mV."""
    return np.interp(TIMES, *np.array([(0, -85), (1, 35), *corners]).T)


def lasting(ms):
    return drawn((ms - 50, 0), (ms, -85))


SILENT = np.interp(TIMES, [0, 1, 10], [-85, -60, -85])
NOTCHED = drawn((15, -5), (70, 25), (220, 0), (270, -85))


@pytest.mark.parametrize(
    ("outcome", "beats"),
    [
        ("normal", [lasting(300)]),
        ("normal", [NOTCHED] * 4),
        ("normal", [drawn((200, 0), (250, -88), (1000, -80))]),  # a pacemaker's slow rise
        ("normal", [lasting(ms) for ms in (330, 315, 308, 305)]),
        ("normal", [lasting(ms) for ms in (300, 300.5, 300, 300.5)]),
        ("alternans", [lasting(ms) for ms in (300, 280, 300, 280)]),
        ("alternans", [lasting(ms) for ms in (300, 280, 285, 295)]),
        ("alternans", [SILENT, lasting(300), SILENT, lasting(300)]),
        ("no action potential", [SILENT] * 4),
        ("no repolarisation", [drawn((500, -10))]),
        ("no repolarisation", [drawn((940, 0), (1001, -85))]),
        ("no repolarisation", [np.full(len(TIMES), -15.0)]),
        ("early afterdepolarisation", [drawn((300, -25), (340, -22), (500, -85))]),
        ("early afterdepolarisation", [drawn((300, -60), (340, 0), (500, -85)), lasting(300)]),
        ("spontaneous firing", [drawn((250, -85), (600, -70), (601, 20), (800, -85))]),
    ],
)
def test_drawn_beats_get_their_outcome(outcome, beats):
    assert outcome_of(TIMES, beats) == outcome


def test_a_notch_does_not_end_the_action_potential():
    # 30% of the way back is -1 mV, which the notch passes too.
    assert duration(TIMES, NOTCHED, 30) == pytest.approx(220 + 50 / 85 - 0.75, abs=0.1)


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("no action potential", {"conditions": {"stimulus.amplitude": -5}}),
        ("no repolarisation", {"conditions": {"ik1.gK1": 0.01}, "block": 1}),
        ("alternans", {"period": 280}),
    ],
)
def test_a_real_cell_reports_what_went_wrong(outcome, options):
    beat = im.load_cell(BEELER, current="ix1.Ix1").pace(beats=20, **options)
    assert beat.outcome == outcome and outcome in repr(beat)
    assert beat.change is None and beat.drift is None
    lines = beat.plot().lines
    assert outcome in lines[0].get_label() and len(lines) == 1 + len(beat.earlier) == 4
    with pytest.raises(ValueError, match=f"no APD90, since its outcome is {outcome}"):
        beat.apd(90)


def test_deep_block_gives_a_human_cell_an_afterdepolarisation(milnes):
    cell = im.load_cell(milnes / "models/dutta-2017.mmt", current="ikr.IKr")
    assert cell.pace(period=4000, beats=10, block=1).outcome == "early afterdepolarisation"


def test_a_level_that_is_not_reached_has_no_duration(tmp_path):
    beat = im.load_cell(passive(tmp_path)).pace(period=400, beats=1)
    assert beat.apd(95) > 0
    with pytest.raises(ValueError, match="has not come 99% of the way back"):
        beat.apd(99)
    with pytest.raises(ValueError, match="level is in percent"):
        beat.apd(0.9)


def test_an_unsteady_beat_says_how_far_it_moved():
    cell = im.load_cell(BEELER)
    with pytest.warns(UserWarning, match="far from steady") as caught:
        second = cell.pace(period=400, beats=2)
    first = cell.pace(period=400, beats=1)
    assert first.change is None and caught[0].message.kind == "unsteady"
    assert second.change == second.drift == pytest.approx(second.apd() - first.apd())
    assert abs(cell.pace(period=400, beats=50).drift) < 0.05
