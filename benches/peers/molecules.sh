#!/usr/bin/env bash
# Compares the `molecule` example with APBS on Debian: installs and builds what is missing, and prints the
# tables of docs/molecules.md. Arguments choose cases by name.
set -euo pipefail
cd "$(dirname "$0")/../.."
venv=${XDG_CACHE_HOME:-$HOME/.cache}/schwarz-peers/venv
if ! { command -v apbs >/dev/null && [ -d /usr/share/apbs/examples ] && [ -x /usr/bin/time ]; }; then
  apt-get update
  DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends apbs apbs-data python3-venv time
fi
[ -d "$venv" ] || python3 -m venv "$venv"
"$venv/bin/pip" install -q GridDataFormats scipy
cargo build --release --example molecule
"$venv/bin/python" benches/peers/molecules.py "$@"
