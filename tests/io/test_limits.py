"""Input past a limit is refused from its header or a quick count, with little memory."""

import struct
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from commands import run_apart
from scipy.io import savemat

import ionmodels as im

TOO_MANY = 20_000_001
HEADER = "time_ms,voltage_mV,current_nA"


def repeated(path, first, line, count=TOO_MANY, encoding="utf-8"):
    with open(path, "w", encoding=encoding, newline="") as file:
        file.write(first + line * (count % 10**6))
        for _ in range(count // 10**6):
            file.write(line * 10**6)


def sized(path, size, head=b""):
    with open(path, "wb") as file:
        file.write(head)
        file.truncate(size)


def abf(path, mode, sweeps):
    head = bytearray(b"ABF ".ljust(256, b"\0"))
    struct.pack_into("<hi2xi", head, 8, mode, 2 * TOO_MANY, sweeps)
    struct.pack_into("<h", head, 120, 1)
    path.write_bytes(head)


def datalog(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("structure.txt", f"2\n{TOO_MANY}\nd\ntime\ntime\ncurrent")


def far_cell(path):
    book = openpyxl.Workbook()
    book.active["XFD10000"] = 1
    book.save(path)


def many_rows(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b"<row></row>" * TOO_MANY)


def long_ensemble(path):
    with (
        zipfile.ZipFile(Path(__file__).parents[1] / "fixtures/ensemble-v1.npz") as stored,
        zipfile.ZipFile(path, "w") as archive,
    ):
        archive.writestr("description.npy", stored.read("description.npy"))
        with archive.open("current_0_0.npy", "w") as array:
            header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
            np.lib.format.write_array_header_1_0(array, header)


def chain(path):
    links = [[f"S{i}", f"S{i + 1}", "k"] for i in range(10_000)]
    rest = "[rates]\nk = 'a'\n[parameters]\na = 1\ng = 1"
    path.write_text(f"open = ['S0']\ntransitions = {links}\n{rest}".replace("], ", "],\n"))


def recording(path):
    return im.read_recording(path, reversal=-80)


CASES = {
    "lines.csv": (recording, lambda p: repeated(p, f"{HEADER}\n", "1\n"), "20,000,001 lines"),
    "returns.csv": (recording, lambda p: repeated(p, f"{HEADER}\r", "1\r"), "20,000,001 lines"),
    "wide.txt": (recording, lambda p: repeated(p, "", "1\n", encoding="utf-16"), "lines"),
    "line.csv": (im.load_protocol, lambda p: repeated(p, "", "1,"), "characters"),
    "sweeps.abf": (recording, lambda p: abf(p, 5, 2), "20,000,001 samples"),
    "gap_free.abf": (recording, lambda p: abf(p, 3, 1000), "40,000,002 samples"),
    "log.zip": (recording, datalog, "20,000,001 samples"),
    "packed.mat": (
        recording,
        lambda p: savemat(p, {"I": np.zeros(TOO_MANY, np.int8)}, do_compression=True),
        "20,000,001 samples",
    ),
    "far.xlsx": (recording, far_cell, "cells"),
    "rows.xlsx": (recording, many_rows, "20,000,001 rows"),
    "pulses.mmt": (
        im.load_protocol,
        lambda p: p.write_text("[[protocol]]\n1 0 1 2 1000000000000\n"),
        "segments",
    ),
    "ensemble.npz": (im.load_ensemble, long_ensemble, "samples"),
    "states.toml": (im.load_model, chain, "10,001 states"),
    "large.toml": (im.load_model, lambda p: sized(p, 2**23 + 1), "bytes"),
    "large.csv": (recording, lambda p: sized(p, 2**30 + 1), "bytes"),
}


@pytest.mark.parametrize("name", CASES)
def test_file_past_a_limit_is_refused_before_it_is_loaded(tmp_path, name):
    read, write, named = CASES[name]
    write(tmp_path / name)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{name}: (?=.*{named}).*exceeds? the limit of"):
            read(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
        (tmp_path / name).unlink()


def test_array_past_the_limit_is_refused_before_it_is_copied():
    with pytest.raises(ValueError, match="segments exceed the limit"):
        im.Protocol(np.broadcast_to(1.0, (10**12, 3)))
    with pytest.raises(ValueError, match="samples exceed the limit"):
        im.Recording(im.load_protocol("d1"), np.broadcast_to(1.0, 10**12), -80)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
@pytest.mark.parametrize(
    "pulses, named", [("1 0 1 2 19999999", "segments"), ("900 0 1 1 20000000", "mV")]
)
def test_pulses_past_a_limit_are_refused_under_a_cap_on_memory(tmp_path, pulses, named):
    (tmp_path / "p.mmt").write_text(f"[[protocol]]\n{pulses}\n")
    cap = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2_500_000_000,) * 2)"
    done = run_apart("simulate", "beattie", tmp_path / "p.mmt", first=cap, OPENBLAS_NUM_THREADS=1)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and f"{named} exceed the limit" in line
