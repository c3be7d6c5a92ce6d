#!/usr/bin/env bash
# Compares the time to an accuracy with NGSolve's: installs and builds what is missing, prints the table of
# docs/accuracy.md and draws its figures in target/.
set -euo pipefail
cd "$(dirname "$0")/../.."
venv=${XDG_CACHE_HOME:-$HOME/.cache}/schwarz-peers/venv
[ -d "$venv" ] || python3 -m venv "$venv"
"$venv/bin/pip" install -q ngsolve vtk matplotlib
cargo build --release --example solve
"$venv/bin/python" benches/peers/accuracy.py
