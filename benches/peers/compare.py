"""Times the examples and PETSc in turn on two cores. Start it through run.sh.

Exits 1 where a case misses its target or the two solutions differ.
"""

import json
import math
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import matplotlib.pyplot as plt

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "schwarz-peers"
RUNS = 3
ENV = os.environ | {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}

# The fastest PETSc settings found for each case. Faster ones replace them.
MG = "-pc_type mg -mg_levels_ksp_type richardson -mg_levels_ksp_max_it 1 -mg_levels_pc_type sor -snes_grid_sequence"
AMG = (
    "-pc_type hypre -pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_interp_type ext+i "
    "-pc_hypre_boomeramg_P_max 4 -pc_hypre_boomeramg_agg_nl 1 -pc_hypre_boomeramg_no_CF "
    "-snes_lag_preconditioner 4 -ksp_norm_type unpreconditioned -snes_ksp_ew"
)
ICC = "-pc_type bjacobi -sub_pc_type icc -snes_ksp_ew -ksp_norm_type unpreconditioned"

CASES: dict[str, tuple[int, str, str, str]] = {  # name: (target ratio, problem, our flags, PETSc's flags)
    "two-level": (1, "sinh", "--n 1024 --method accelerated", f"-n 1024 {AMG}"),
    "sinh-2d": (3, "sinh", "--n 1024", f"-n 1024 {MG} 7 -ksp_rtol 1e-3 -snes_lag_jacobian 2"),
    "charges-2d": (3, "charges", "--n 1024", f"-n 1024 {MG} 7 -ksp_rtol 1e-4"),
    "charges-3d": (3, "charges", "--dim 3 --n 128", f"-dim 3 -n 128 {MG} 4 -snes_ksp_ew"),
    "obstacle-2d": (3, "obstacle", "--n 1024", f"-n 1024 -snes_type vinewtonrsls {MG} 7 -ksp_rtol 1e-3"),
    "algebraic": (4, "charges", "--n 1024 --algebraic", f"-n 1024 {AMG}"),
    "plate": (4, "charges", f"--mesh {CACHE}/plate.msh", f"-system {CACHE}/plate.petsc {AMG}"),
    "block": (2, "charges", f"--mesh {CACHE}/block.msh", f"-system {CACHE}/block.petsc {ICC}"),
}


@dataclass
class Result:
    seconds: float
    iterations: int
    top: float
    megabytes: float  # the peak of the largest process


def solve(flags: str) -> str:
    return f"target/release/examples/solve {flags} --threads 2 --json"


def distributed(ranks: int, flags: str) -> str:
    return f"mpirun -n {ranks} --oversubscribe target/release/examples/distributed {flags} --threads 1 --json"


def petsc(problem: str, flags: str) -> str:
    return f"mpirun -n 2 --oversubscribe {CACHE}/petsc_peer -ksp_type cg -problem {problem} {flags}"


def run(command: str) -> Result:
    timed = ["/usr/bin/time", "-f", "%M", *command.split()]
    done = subprocess.run(timed, capture_output=True, text=True, env=ENV, stdin=subprocess.DEVNULL, check=True)
    line = json.loads(done.stdout.splitlines()[-1])
    if not line["converged"] or line["relative_residual"] > 1.01e-8:
        sys.exit(f"not converged: {command}")
    return Result(line["seconds"], line["iterations"], line["max"], int(done.stderr.split()[-1]) * 1024 / 1e6)


def race(*commands: str, runs: int = RUNS) -> list[Result]:
    """Runs the commands in turn, and gives each one's median time and highest peak."""
    rounds = [[run(command) for command in commands] for _ in range(runs)]
    return [
        Result(median(r.seconds for r in own), own[0].iterations, own[0].top, max(r.megabytes for r in own))
        for own in zip(*rounds, strict=True)
    ]


def compare(name: str) -> tuple[float, bool]:
    target, problem, our_flags, peer_flags = CASES[name]
    peer, ours = race(petsc(problem, peer_flags), solve(f"--problem {problem} {our_flags}"))
    ratio, same = peer.seconds / ours.seconds, math.isclose(ours.top, peer.top, rel_tol=1e-6)
    cells = f"{ours.seconds:.2f} s | {peer.seconds:.2f} s | {ratio:.1f}× | {ours.iterations} | {ours.megabytes:.0f} MB"
    print(f"| `{name}` | {cells} |" + ("" if same else " SOLUTIONS DIFFER"), flush=True)
    return ratio, same and ratio >= target


def plot(ratios: dict[str, float]) -> None:
    figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
    bars = axes.barh(list(ratios), list(ratios.values()), color="#0072b2")
    axes.bar_label(bars, fmt="%.1f×", padding=3)
    axes.axvline(1, color="#d55e00")
    axes.invert_yaxis()
    axes.set_xlabel("PETSc's time over ours, set-up included (the line is parity)")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig("target/performance.svg", metadata={"Date": None, "Creator": None})


def show(commands: dict[str, str], runs: int) -> None:
    for label, result in zip(commands, race(*commands.values(), runs=runs), strict=True):
        print(f"| {label} | {result.seconds:.2f} s | {result.iterations} | {result.megabytes:.0f} MB |", flush=True)


def methods() -> None:
    names = ["multilevel", "accelerated", "schwarz"]
    show({name: solve(f"--problem sinh --n 1024 --method {name}") for name in names}, 1)


def growth() -> None:
    show({f"n = {n}": solve(f"--problem charges --n {n}") for n in (1024, 3238)}, RUNS)


def ranks() -> None:
    ours = {f"{count} ranks, n = 1024": distributed(count, "--problem charges --n 1024") for count in (1, 2)}
    show(ours | {"PETSc, 2 ranks": petsc("charges", f"-n 1024 {AMG}")}, RUNS)
    show({f"{count} ranks, n = 2001": distributed(count, "--problem charges --n 2001") for count in (1, 4)}, 1)


def main() -> None:
    extras = {"methods": methods, "growth": growth, "ranks": ranks}
    names = sys.argv[1:] or [*CASES, *extras]
    if unknown := set(names) - {*CASES, *extras}:
        sys.exit(f"unknown cases {sorted(unknown)}; there are {[*CASES, *extras]}")
    results = {name: compare(name) for name in names if name in CASES}
    if results:
        plot({name: ratio for name, (ratio, _) in results.items()})
    for name in filter(extras.__contains__, names):
        print(f"\n{name}")
        extras[name]()
    sys.exit(not all(met for _, met in results.values()))


if __name__ == "__main__":
    main()
