"""Where samples are masked or missing, a figure has the model itself, and no data."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from reports import gaps, plot_data, save, unpacked

import ionmodels as im
from ionmodels._base import plots
from ionmodels._model.gaps import across_gaps
from ionmodels._study.report import series as packing

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def holed(recording):
    """Without 300 ms around the step to -120 mV, in which the current peaks."""
    kept = np.abs(recording.times - 1950) > 150
    return replace(recording, times=recording.times[kept], current=recording.current[kept])


def assert_drawn(drawn, times, expected):
    assert_allclose(np.interp(times, *drawn), expected, rtol=0, atol=1e-3 * np.ptp(expected))


def test_report_draws_fits_and_bands_as_the_whole_protocol_gives_them(folder, wang, protocols):
    for i in 0, 2, 3, 4:
        data = im.synthesize(wang, protocols[i], noise=0.03, seed=i, times=protocols[i].times(1))
        save(holed(data), f"{i}.csv")
    names = {2: "data", 3: "spread", 4: "data (member)"}
    train = [f'{{file = "{i}.csv", protocol = "d{i}", name = "{n}"}}' for i, n in names.items()]
    Path("s.toml").write_text(
        'model = "beattie"\nreversal = -81.61\nstarts = 2\nmask_ms = 20\n'
        f'train = [{", ".join(train)}]\npredict = [{{file = "0.csv", protocol = "d0"}}]'
    )
    (cell,) = im.run_study("s.toml", "out")
    ensemble = im.load_ensemble("out/ensemble_beattie.npz")
    page = plot_data(cell.report)
    timed = [figure for figure in page["figures"] if "zoom" in figure]

    def drawn(line, key="series"):
        return unpacked(page["series"], line[key])

    for fit, figure in zip(ensemble.fits, timed[4:7], strict=True):
        data, curve = figure["panels"][1]["lines"]
        (recording,) = fit.recordings
        times = recording.protocol.times(1)
        assert_drawn(drawn(curve), times, fit.predict(recording.protocol, times=times))
        after_gaps = np.flatnonzero(np.diff(recording.times) > 1.5) + 1
        assert_array_equal(gaps(page["series"], data["series"]), after_gaps)

    times = protocols[0].times(1)
    band = ensemble.predict(protocols[0], times=times, coverage=0.9)
    _, calibrated, members, width = (panel["lines"] for panel in timed[7]["panels"])
    assert_drawn(drawn(calibrated[0]), times, band.upper)
    assert_drawn(drawn(calibrated[0], "lower"), times, band.lower)
    assert_drawn(drawn(calibrated[2]), times, band.centre)
    assert_drawn(drawn(members[1]), times, band.predictions.max(axis=0))
    assert_drawn(drawn(members[1], "lower"), times, band.predictions.min(axis=0))
    assert_drawn(drawn(width[0]), times, band.width)
    for line, prediction in zip(members[2:], band.predictions, strict=True):
        assert_drawn(drawn(line), times, prediction)
    legend = ["data", "spread", "data (member) (2)", "spread (member)", "data (member)"]
    assert [line["name"] for line in members] == legend


def test_fit_plot_has_the_model_and_its_leak_in_a_gap(beattie, protocols):
    times = protocols[4].times(1)
    clean = im.synthesize(beattie, protocols[4], noise=0, seed=0, times=times)
    truth = clean.current + 0.002 * protocols[4].voltage(times) + 0.1
    fit = im.fit(beattie, holed(replace(clean, current=truth)), leak=True, starts=1)
    data, curve = (line.get_data() for line in fit.plot(Figure().subplots()).lines)
    assert data[0][np.isnan(data[1])].tolist() == [2101]
    is_in_gap = np.abs(curve[0] - 1950) <= 150
    assert_allclose(curve[1], np.interp(curve[0], times, truth), atol=1e-3)
    assert curve[1][is_in_gap].min() == pytest.approx(truth[1800:2100].min(), abs=1e-3)


@pytest.mark.parametrize(
    "options, label",
    [
        ({}, "spread"),
        ({"percentiles": (25, 75)}, "percentiles 25 to 75"),
        ({"coverage": 0.9}, "90% band"),
        ({"posterior": 0.9}, "posterior band"),
    ],
)
def test_legend_and_views_say_what_was_predicted(discrepant, protocols, options, label):
    band = discrepant.predict(protocols[0], times=protocols[0].times(50), **options)
    assert band.plot(Figure().subplots()).collections[0].get_label() == label
    assert label in repr(band) and label in band._repr_html_()


def test_spread_is_yellow_and_band_is_blue(discrepant, protocols):
    def shade(**options):
        ax = discrepant.predict(protocols[0], **options).plot(Figure().subplots())
        return ax.collections[0].get_facecolor()[0, :3]

    red, green, blue = shade()
    assert min(red, green) > blue
    red, green, blue = shade(coverage=0.9)
    assert blue > max(red, green)


def test_band_plot_is_empty_in_a_gap(discrepant, wang_data):
    ax = discrepant.predict(holed(wang_data[0])).plot(Figure().subplots())
    before, after = (path.vertices[:, 0] for path in ax.collections[0].get_paths())
    assert (before.max(), after.min()) == pytest.approx((1800, 2100), abs=0.11)
    assert all(np.isnan(line.get_ydata()).sum() == 1 for line in ax.lines)


@pytest.mark.parametrize(
    "times, after",
    [
        (np.delete(np.arange(100.0), [10, 50, 51, 53]), [11, 52, 54]),
        (np.r_[np.arange(0, 10, 0.125), np.arange(10, 50), np.arange(60, 99)], [60]),
        (np.geomspace(0.01, 1000, 200), []),
        (np.sort(np.random.default_rng(0).random(1000)), []),
    ],
    ids=["missing samples", "two rates", "logarithmic", "random"],
)
def test_only_left_out_samples_make_a_gap(times, after):
    assert times[plots.gaps(times)].tolist() == after


def test_thinned_data_keep_their_gaps(monkeypatch, wang_data):
    monkeypatch.setattr(packing, "BUDGET", 10_000)
    data = holed(wang_data[0])
    series = packing.Series()
    series.samples(data.times, data.current)
    packed = series.packed()
    (after,) = gaps(packed, 0)
    assert packed[0]["thinned"]
    assert_allclose(unpacked(packed, 0)[0][[after - 1, after]], [1800, 2100], atol=0.11)


def test_long_rest_gets_few_samples_and_a_short_mask_gets_all():
    times = np.r_[np.arange(0, 100), np.arange(110, 200), 9e6 + np.arange(100)] / 10
    protocol = im.Protocol([(900_010, 0, 0)])
    recording = im.Recording(protocol, np.zeros(len(times)), -80, times)
    filled, values = across_gaps(recording, times, lambda missing: missing.times)
    assert_array_equal(values, filled)
    assert_allclose(filled[:200], np.arange(200) / 10)
    assert len(filled) < 250_000 and np.diff(filled).min() > 0


def test_slower_stretch_is_not_filled_without_bound():
    times = np.r_[np.arange(10_000) / 1000, np.arange(10, 100_000)]
    recording = im.Recording(im.Protocol([(100_000, 0, 0)]), np.zeros(len(times)), -80, times)
    filled, _ = across_gaps(recording, times, lambda missing: missing.times)
    assert len(times) < len(filled) < 4 * len(times)
