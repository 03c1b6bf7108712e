"""Kernels are compiled once, and no state of their cache can stop a run or change a result."""

import ast
import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import ionmodels as im
from ionmodels._base import compiling

# A kernel, which calls a helper in another file, which takes a constant from a third.
MODULES = {
    "small_constant": "FACTOR = 3\n",
    "small_helper": (
        "from ionmodels._base.compiling import helper\n"
        "from small_constant import FACTOR\n"
        "@helper\n"
        "def scaled(x):\n"
        "    return FACTOR * x\n"
    ),
    "small": (
        "from ionmodels._base.compiling import kernel\n"
        "from small_helper import scaled\n"
        "@kernel\n"
        "def triple(x):\n"
        "    return scaled(x)\n"
    ),
}


@pytest.fixture
def sources(tmp_path):
    for name, text in MODULES.items():
        (tmp_path / f"{name}.py").write_text(text)
    return tmp_path


@pytest.fixture
def fresh_kernel(sources, monkeypatch):
    """Loads the small kernel as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(sources / "cache"))
    monkeypatch.setattr(compiling, "_watched", {})
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(sources)

    def forget():
        for name in MODULES:
            sys.modules.pop(name, None)

    def load():
        forget()
        return importlib.import_module("small").triple

    yield load
    forget()


def was_loaded(kernel):
    return bool(kernel.dispatcher.stats.cache_hits)


def run_python(code, folder=None, **variables):
    environment = os.environ | {"IONMODELS_QUIET": ""} | variables
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 0xFF]) + content[middle + 1 :]


def fail_with(number):
    def fail(*args, **kwargs):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-20], lambda b: b[::-1], flipped])
def test_damaged_kernel_is_compiled_again_and_then_kept(tmp_path, fresh_kernel, ending, damage):
    assert fresh_kernel()(2) == 6
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(damage(path.read_bytes()))
    second = fresh_kernel()
    assert second(2) == 6 and not was_loaded(second)
    third = fresh_kernel()
    assert third(2) == 6 and was_loaded(third)


def test_damaged_kernel_that_cannot_be_removed_is_not_loaded(tmp_path, fresh_kernel, monkeypatch):
    assert fresh_kernel()(2) == 6
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(flipped(path.read_bytes()))
    monkeypatch.setattr(Path, "unlink", fail_with(errno.EACCES))
    second = fresh_kernel()
    assert second(2) == 6 and not was_loaded(second)


def test_kernel_runs_with_a_full_disk(fresh_kernel, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", fail_with(errno.ENOSPC))  # the last step of Numba's writing
        first = fresh_kernel()
        assert first(2) == 6 and first(0.5) == 1.5
    second = fresh_kernel()
    assert second(2) == 6 and not was_loaded(second)


def test_kernel_runs_where_no_folder_is_writable(sources):
    # A file in a folder's place stops the administrator too, as permissions would not.
    blocked = sources / "__pycache__"
    blocked.touch()
    names = "NUMBA_CACHE_DIR", "HOME", "USERPROFILE", "XDG_CACHE_HOME"
    code = "import small; assert small.triple(2) == 6"
    run_python(code, sources, **dict.fromkeys(names, str(blocked)))


@pytest.mark.parametrize(
    "module, old, new", [("small_helper", "FACTOR * x", "5 * x"), ("small_constant", "3", "5")]
)
def test_change_to_what_a_kernel_uses_invalidates_it(sources, fresh_kernel, module, old, new):
    assert fresh_kernel()(2) == 6
    (sources / f"{module}.py").write_text(MODULES[module].replace(old, new))
    assert fresh_kernel()(2) == 10


def test_compiling_is_announced_once_and_leaves_the_collector_on(sources):
    code = "import gc, small; assert small.triple(2) == small.triple(2.0) == 6 and gc.isenabled()"

    def errors(cache, quiet=""):
        return run_python(code, sources, NUMBA_CACHE_DIR=cache, IONMODELS_QUIET=quiet).stderr

    assert errors("first").count("compiling for") == 1
    assert errors("first") == errors("second", quiet="1") == ""


def test_later_process_fits_without_compiling():
    code = (
        "import ionmodels as im; model = im.load_model('beattie');"
        "fit = im.fit(model, im.synthesize(model, im.load_protocol('d4'), noise=0.03, seed=0));"
        "print(fit.rmse)"
    )
    run_python(code)  # this one may have to compile
    done = run_python(code)
    assert float(done.stdout) == pytest.approx(0.03, rel=0.01) and "compiling" not in done.stderr


def test_only_the_public_modules_of_numba_are_imported():
    public = {"numba", "numba.types", "numba.extending", "numba.core.event"}
    for path in Path(im.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                modules = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module not in public:
                modules = [f"{node.module}.{alias.name}" for alias in node.names]
            else:
                continue
            assert {name for name in modules if name.split(".")[0] == "numba"} <= public, path
