"""The studies, and long runs with real processes."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import published
import pytest

import ionmodels as im
from ionmodels._base.parallel import processes

PAPER = [sys.executable, "-m", "ionmodels", "paper"]
SLICE = [*PAPER, "--repeats", "3", "--protocols", "d2", "d4", "--out"]
SMALL = {"repeats": 1, "protocols": ["d2", "d4"], "workers": 1, "progress": False}


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slice")
    subprocess.run([*SLICE, folder, "--workers", "1"], check=True)
    assert len(tables(folder)) == 8
    return folder


@pytest.mark.slow
def test_full_study_agrees_with_the_published_tables(tmp_path):
    subprocess.run([*PAPER, "--out", tmp_path, "--seed", "1"], check=True)
    ours = {name: pd.read_csv(tmp_path / f"{name}.csv") for name in published.NAMES}
    for name, table in ours.items():
        assert list(table.columns) == list(published.table(name).columns)
    comparison = published.compare(ours)
    assert len(comparison) == 377
    missed = comparison.loc[~comparison["agrees"], ["table", "entry"]]
    # The book's chapter on reproduction discusses this one.
    assert set(missed.itertuples(index=False)) <= {("case1_parameters", "0.25, d3, p1")}


@pytest.mark.parametrize("case, variant", [(1, 0.25), (1, 1), (2, "beattie"), (2, "wang")])
@pytest.mark.slow
def test_errors_of_a_study_are_those_over_every_sample(case, variant):
    study = im.paper.run_case(case, **SMALL)
    errors = study.errors[study.errors.iloc[:, 0] == variant]
    full = study.ensemble(variant).cross_validate([study.recording(p) for p in ("d0", "d2", "d4")])
    assert errors["rmse"].to_numpy() == pytest.approx(full.to_numpy().ravel(), rel=1e-6)


@pytest.mark.skipif(os.name != "posix", reason="needs process groups and their signals")
@pytest.mark.parametrize("mishap", ["ctrl-c", "killed", "worker killed"])
@pytest.mark.slow
def test_same_command_continues_to_the_same_results(tmp_path, undisturbed, mishap):
    command = [*SLICE, tmp_path, "--workers", "2"]
    process = psutil.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A background job inherits an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(lambda: list(tmp_path.glob("pieces/*.piece")))
    workers = [child for child in process.children() if "LokyProcess" in " ".join(child.cmdline())]
    assert len(workers) == 2
    if mishap == "ctrl-c":
        os.killpg(process.pid, signal.SIGINT)
    else:
        (process if mishap == "killed" else workers[0]).kill()
    errors = process.communicate(timeout=120)[1]  # ends only once no worker holds the pipe
    assert process.returncode != 0 and "Traceback" not in errors and not tables(tmp_path)
    assert mishap == "killed" or "the same command again" in errors

    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("pieces/*.piece")}
    subprocess.run(command, check=True)
    assert tables(tmp_path) == tables(undisturbed)
    assert saved == {path: path.stat().st_mtime_ns for path in saved}


@pytest.mark.slow
def test_damaged_piece_is_recomputed_with_a_warning(tmp_path, undisturbed):
    first, second, *_ = sorted(
        shutil.copytree(undisturbed / "pieces", tmp_path / "pieces").iterdir()
    )
    first.write_bytes(first.read_bytes()[:-20])
    second.write_bytes(second.read_bytes().replace(b"0.0", b"0.1"))
    result = subprocess.run([*SLICE, tmp_path], check=True, capture_output=True, text=True)
    assert result.stderr.count("is damaged") == 2
    assert tables(tmp_path) == tables(undisturbed)


@pytest.mark.slow
def test_changed_setting_or_package_reuses_nothing(tmp_path, undisturbed):
    out = shutil.copytree(undisturbed, tmp_path / "out")
    pieces = len(list(out.glob("pieces/*")))
    refused = subprocess.run([*SLICE, out, "--seed", "1"], capture_output=True, text=True)
    assert refused.returncode == 1 and "--overwrite" in refused.stderr
    assert tables(out) == tables(undisturbed)
    subprocess.run([*SLICE, out, "--seed", "1", "--overwrite"], check=True)
    assert len(list(out.glob("pieces/*"))) == 2 * pieces

    package = shutil.copytree(Path(im.__file__).parent, tmp_path / "ionmodels")
    model = package / "data/models/wang.toml"
    model.write_text(model.read_text().replace("g = 0.1524", "g = 0.3"))
    subprocess.run([*SLICE, out, "--overwrite"], check=True, cwd=tmp_path)
    assert len(list(out.glob("pieces/*"))) == 3 * pieces
    estimates = pd.read_csv(out / "case2_estimates.csv").query("model == 'wang'")
    assert estimates["g"].mean() == pytest.approx(0.3, rel=0.01)


@pytest.mark.slow
@pytest.mark.every_version
def test_dask_cluster_gives_identical_results(tmp_path, undisturbed):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [[*dask, "scheduler", "--port", str(port), *local]]
    commands += 2 * [[*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local]]
    cluster = [subprocess.Popen(command, cwd=tmp_path) for command in commands]
    try:
        from distributed import Client

        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            subprocess.run([*SLICE, tmp_path / "out", "--scheduler", address], check=True)
            done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    assert len(done) == 2 and min(done.values()) > 0
    assert tables(tmp_path / "out") == tables(undisturbed)


@pytest.mark.slow
@pytest.mark.every_version
def test_script_needs_no_main_guard_under_spawn(tmp_path, undisturbed):
    script = (
        "import multiprocessing, ionmodels as im\n"
        "multiprocessing.set_start_method('spawn')\n"
        "study = im.paper.run_case(2, repeats=3, protocols=['d2', 'd4'], workers=2)\n"
        "study.errors.to_csv('errors.csv', index=False)\n"
    )
    (tmp_path / "script.py").write_text(script)
    subprocess.run([sys.executable, "script.py"], check=True, cwd=tmp_path)
    assert tables(tmp_path)["errors.csv"] == tables(undisturbed)["case2_errors.csv"]


def test_workers_use_one_thread_each():
    with processes(2) as pool:
        assert pool.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"


def test_literal_run_asks_for_the_papers_7750_starts(monkeypatch):
    from ionmodels._study import cases as _cases

    asked, fit = [], _cases.fit_channel

    def count(*arguments, **options):
        asked.append((options["method"], options["starts"]))
        return fit(*arguments, **options | {"method": "auto", "starts": 1})

    monkeypatch.setattr(_cases, "fit_channel", count)
    for case in (1, 2):
        im.paper.run_case(case, literal=True, **SMALL)
    assert {method for method, _ in asked} == {"cmaes"}
    assert sum(starts for _, starts in asked) / 2 * 5 * 10 == 7750


@pytest.mark.parametrize(
    "options, named",
    [
        ({"protocols": ["d1"]}, "two or more"),
        ({"protocols": ["d0", "d1"]}, "d0"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_settings_are_named(options, named):
    with pytest.raises(ValueError, match=named):
        im.paper.run_case(1, **options)
