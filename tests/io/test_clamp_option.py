"""The option clamp of the readers, and the settings that an ABF file records."""

import numpy as np
import pytest
from axon_files import STEP, Epoch, Input, Output, write
from commands import run

import ionmodels as im


def axon_file(folder, telegraph, version=2):
    current = Input(np.zeros((1, 640)), telegraph=telegraph)
    return write(folder / "cell.abf", [current], [Output(-80, [Epoch(STEP, 0, 200)])], version)


def clamp_of(path, **options):
    return im.read_recording(path, reversal=-88, **options).protocol.clamp


@pytest.mark.parametrize("resistance", [6.5, 6.5e6])
def test_a_files_settings_are_shown_but_applied_only_when_asked_for(tmp_path, capsys, resistance):
    path = axon_file(tmp_path, (2000, 12.5, resistance))
    assert clamp_of(path) is None
    assert clamp_of(path, clamp=im.Clamp(3, 10)) == im.Clamp(3, 10)
    assert clamp_of(path, clamp="file") == im.Clamp(6.5, 12.5, filter=2)
    mine = {"from_file": True, "compensation": 0.7, "capacitance": 11}
    assert clamp_of(path, clamp=mine) == im.Clamp(6.5, 11, 0.7, filter=2)

    assert run("inspect", path) == 0
    shown = "resistance 6.5 MΩ, capacitance 12.5 pF, filter 2 kHz; not applied"
    assert shown in capsys.readouterr().out
    assert run("inspect", path, "--clamp", "file", "--clamp", "compensation=0.7") == 0
    assert "6.5 MΩ, 12.5 pF, 70% compensation, a filter of 2 kHz" in capsys.readouterr().out


def test_what_a_file_lacks_is_asked_for_by_name(tmp_path):
    path = axon_file(tmp_path, (5000, 20, 0), version=1.83)
    with pytest.raises(ValueError, match="does not record the resistance; give it in MΩ"):
        clamp_of(path, clamp="file")
    assert clamp_of(path, clamp={"from_file": True, "resistance": 4}) == im.Clamp(4, 20, filter=5)
    with pytest.raises(ValueError, match="records none"):
        clamp_of(axon_file(tmp_path, (100_000, 0.05, 0)), clamp="file")


def test_real_files_have_the_settings_that_myokit_reads(samples):
    from myokit.formats.axon import AbfFile

    path = samples / "abf-v2.abf"
    clamp = im.read_sweeps(path, reversal=0, clamp={"from_file": True, "resistance": 5})[0]
    theirs = AbfFile(str(path)).meta_str()
    capacitance = float(theirs.partition("Cm (telegraphed): ")[2].split()[0])
    assert clamp.protocol.clamp.capacitance == pytest.approx(capacitance)
    assert clamp.protocol.clamp.filter == 10


def test_given_settings_update_those_of_the_protocol(tmp_path):
    path = tmp_path / "cell.csv"
    path.write_text("time (ms),current (nA)\n" + "".join(f"{t},0.1\n" for t in range(100)))
    protocol = im.Protocol([(100, 0, 0)], clamp=im.Clamp(5, 15))
    assert clamp_of(path, protocol=protocol) == im.Clamp(5, 15)
    assert clamp_of(path, protocol=protocol, clamp={"compensation": 0.5}) == im.Clamp(5, 15, 0.5)
    assert clamp_of(path, protocol=protocol, clamp=False) is None


def test_a_delay_beside_a_filter_gets_a_warning(tmp_path):
    path = axon_file(tmp_path, (2000, 12.5, 6.5))
    clamp_of(path, clamp=im.Clamp(5, 15), delay_ms=0.2)
    with pytest.warns(UserWarning, match="filter already allows for a delay of 0.17 ms"):
        clamp_of(path, clamp="file", delay_ms=0.2)


def test_the_flag_for_a_subtracted_response_needs_no_value(tmp_path, capsys):
    path = axon_file(tmp_path, (2000, 12.5, 6.5))
    assert run("inspect", path, "--clamp", "file", "--clamp", "subtracted") == 0
    assert "the passive response subtracted" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"resistance": 5}, "no capacitance; give it in pF"),
        ({"rs": 5}, "unknown setting of the clamp: 'rs'"),
        (5, "clamp must be a Clamp"),
        ("file", "only a recording"),
    ],
)
def test_a_mistaken_option_is_named(option, message):
    with pytest.raises(ValueError, match=message):
        im.load_protocol("d1", clamp=option)
