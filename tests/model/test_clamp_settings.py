"""A clamp's settings, and what a protocol does with them. Nothing is solved here."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from clamps import steps

import ionmodels as im
from ionmodels._model.polyline import main_corners


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"resistance": 5e6}, "resistance is in MΩ"),
        ({"resistance": -1}, "resistance is in MΩ"),
        ({"capacitance": 15e-12}, "capacitance is in pF"),
        ({"filter": 2900}, "filter is in kHz"),
        ({"compensation": 80}, "0.8 for 80%"),
        ({"compensation": 1}, "compensation of 1 would ring"),
        ({"compensation": 0.99}, "compensation of 0.99 would ring"),
        ({"compensation": 0.8, "dial": 7}, "compensation of 0.8 would ring"),
        ({"subtracted": "no"}, "subtracted must be"),
        ({"prediction": 1}, "prediction of 1"),
        ({"offset": float("nan")}, "offset must be finite"),
        ({"resistance": None}, "resistance must be a number"),
    ],
)
def test_a_mistaken_setting_is_refused_by_name(settings, message):
    with pytest.raises(ValueError, match=message):
        im.Clamp(**{"resistance": 5, "capacitance": 15} | settings)


def test_a_compensation_is_refused_just_where_the_whole_loop_rings():
    """The roots of the loop's own polynomial say how much of each swing the next one keeps."""
    rng = np.random.default_rng(0)
    for resistance, capacitance in np.exp(rng.uniform([0, 1], [3.5, 5], (50, 2))):
        im.Clamp(resistance, capacitance, 0.95)
        charging = resistance * capacitance / 1000
        for compensation in 0.97, 0.99:
            loop = np.poly1d([1.0])
            for lag in charging, 0.0075, 0.001, 0.0008:
                loop *= np.poly1d([lag, 1])
            roots = (loop - np.poly1d([compensation * charging, 0])).roots
            kept = max(np.exp(np.pi * r.real / abs(r.imag)) if r.imag else 0 for r in roots)
            if kept > 0.55:
                with pytest.raises(ValueError, match="would ring"):
                    im.Clamp(resistance, capacitance, compensation)
            elif kept < 0.45:
                im.Clamp(resistance, capacitance, compensation)


def test_a_protocol_keeps_its_clamp_and_no_file_drops_it(tmp_path):
    protocol = steps(im.Clamp(5, 15, 0.8))
    assert pickle.loads(pickle.dumps(protocol)).clamp == protocol.clamp
    assert protocol != replace(protocol, clamp=None)
    assert "5 MΩ, 15 pF, 80% compensation" in repr(protocol)
    assert "compensation" in protocol._repr_html_()
    with pytest.raises(ValueError, match="cannot hold the clamp"):
        protocol.save(tmp_path / "steps.csv")
    with pytest.raises(TypeError, match="clamp must be a Clamp"):
        replace(protocol, clamp=5)


def test_lines_between_the_main_corners_stay_within_the_tolerance():
    rng = np.random.default_rng(0)
    for tolerance in 0.5, 2, 10:
        times = rng.uniform(0.1, 1, 500).cumsum()
        values = rng.normal(size=500).cumsum()
        kept = main_corners(times, values, tolerance)
        assert np.abs(np.interp(times, times[kept], values[kept]) - values).max() <= tolerance
    assert len(kept) < 30
