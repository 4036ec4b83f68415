#!/bin/sh
# Installs the project into .venv, and runs all checks. Arguments go to pytest.
set -eu
cd "$(dirname "$0")/.."
[ -d .venv ] || "${PYTHON:-python3}" -m venv .venv
. .venv/bin/activate
python -m pip install --quiet --editable ".[test]"
ruff check .
mypy
lint-imports
OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 pytest --numprocesses auto --maxprocesses 4 "$@"
