import hashlib
from pathlib import Path

import kemp
import pytest
import real_cell
from serving import serve

from scripts.fetch_data import STRUCTURES, fetch, listed_checksums

CONTENT = b"a recording"
CHECKSUMS = {"cell/a.mat": hashlib.sha256(CONTENT).hexdigest()}


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "remote/cell").mkdir(parents=True)
    (tmp_path / "remote/cell/a.mat").write_bytes(CONTENT)
    with serve(tmp_path / "remote") as address:
        yield address


def test_file_is_downloaded_once(source, tmp_path):
    fetch(source, CHECKSUMS, tmp_path / "data")
    (tmp_path / "remote/cell/a.mat").unlink()
    fetch(source, CHECKSUMS, tmp_path / "data")
    assert (tmp_path / "data/cell/a.mat").read_bytes() == CONTENT


@pytest.mark.parametrize("name, named", [("cell/a.mat", "checksum"), ("cell/b.mat", "b.mat.*404")])
def test_failed_download_leaves_nothing(source, tmp_path, name, named):
    with pytest.raises(ValueError, match=named):
        fetch(source, {name: "0" * 64}, tmp_path / "data")
    assert not (tmp_path / "data").exists()


def test_different_local_file_is_kept(source, tmp_path):
    mine = tmp_path / "data/cell/a.mat"
    mine.parent.mkdir(parents=True)
    mine.write_bytes(b"mine")
    with pytest.raises(ValueError, match="move it away"):
        fetch(source, CHECKSUMS, tmp_path / "data")
    assert mine.read_bytes() == b"mine"


@pytest.mark.slow
def test_listed_files_are_all_that_the_thirteen_sets_need(
    cell_data, kemp_data, tmp_path, monkeypatch
):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for study, folder in [("beattie2018", cell_data), ("kemp2021", kemp_data)]:
        with serve(folder) as address:
            fetch(address, listed_checksums(study), tmp_path / study)
    beattie = tmp_path / "beattie2018"
    assert len([*real_cell.sets(beattie), *kemp.sets(tmp_path / "kemp2021", beattie)]) == 13


def test_listed_files_of_the_drugs_have_their_checksums(milnes, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serve(milnes) as address:
        fetch(address, listed_checksums("milnes"), tmp_path)
    assert len(list(tmp_path.glob("data/Milnes-data/*.csv"))) == 6 * 4
    assert (tmp_path / "models/dutta-2017.mmt").is_file()


def test_listed_files_of_the_sodium_cells_have_their_checksums(sodium, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serve(sodium) as address:
        fetch(address, listed_checksums("lei2025"), tmp_path)
    assert len(list(tmp_path.glob("data/*/NaIV_25C_*CP.csv"))) == 2 * 5


def test_listed_structures_are_those_that_the_book_ranks(published_models, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serve(published_models / "herg") as address:
        for listing in STRUCTURES:
            fetch(address, listed_checksums(listing), tmp_path)
    numbers = sorted(int(path.stem.removeprefix("model-")) for path in tmp_path.iterdir())
    chapter = Path(__file__).parents[1] / "book/model_choice.md"
    assert f"structures = {numbers}" in chapter.read_text("utf-8")
