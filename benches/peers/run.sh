#!/usr/bin/env bash
# Compares the crate with PETSc on Debian: installs and builds what is missing, prints the tables of
# docs/performance.md and draws target/performance.svg. Arguments choose cases by name.
set -euo pipefail
cd "$(dirname "$0")/../.."
bash benches/peers/setup.sh
cargo build --release --features mpi --example solve --example distributed
"${XDG_CACHE_HOME:-$HOME/.cache}/schwarz-peers/venv/bin/python" benches/peers/compare.py "$@"
