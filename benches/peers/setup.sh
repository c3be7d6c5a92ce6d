#!/usr/bin/env bash
# Installs PETSc on Debian, builds the peer and generates the unstructured meshes (a few minutes, once).
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/schwarz-peers
mkdir -p "$cache" && cd "$cache"
if ! pkg-config --exists petsc; then
  apt-get update
  DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
    libpetsc-real-dev openmpi-bin libclang-dev python3-venv pkg-config time libglu1-mesa libgl1 libxcursor1 libxinerama1 libxft2
fi
# shellcheck disable=SC2046
mpicc -O3 -march=native "$here/petsc_peer.c" -o petsc_peer $(pkg-config --cflags --libs petsc) -lm
[ -d venv ] || python3 -m venv venv
venv/bin/pip install -q gmsh scikit-fem scipy meshio matplotlib
[ -f plate.petsc ] || venv/bin/python "$here/make_mesh.py" plate 0.0015 plate
[ -f block.petsc ] || venv/bin/python "$here/make_mesh.py" block 0.0125 block
[ -f large_plate.msh ] || venv/bin/python "$here/make_mesh.py" plate 0.0019 large_plate 2
