#!/bin/sh
# Create .venv with the locked versions, using the Python named by the first argument.
set -eu
python=$1

missing() {
    echo "Missing: $1" >&2
    exit 1
}

"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    missing "Python 3.11 or later. If it has another name, run: make PYTHON=python3.12 ..."
"$python" -c 'import ensurepip, venv' 2>/dev/null ||
    missing "Python's venv module (on Debian and Ubuntu, the package python3-venv)."
command -v "${CXX:-c++}" >/dev/null ||
    missing "a C++ compiler, for numbalsoda (on Debian and Ubuntu, the package g++)."

if [ ! -x .tools/bin/uv ]; then
    "$python" -m venv .tools
    .tools/bin/pip install --quiet --disable-pip-version-check uv==0.13.15
fi
.tools/bin/uv sync --locked --all-extras --python "$("$python" -c 'import sys; print(sys._base_executable)')"
