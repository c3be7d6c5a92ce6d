"""Times the examples and PETSc in turn on two cores. Start it through run.sh.

Exits 1 where a case misses its target or the two solutions differ.
"""

import json
import math
import os
import subprocess
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

import matplotlib.pyplot as plt

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "schwarz-peers"
RUNS = 5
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
BOUNDED = f"-snes_type vinewtonrsls {MG}"
AMG = (
    "-pc_type hypre -pc_hypre_boomeramg_coarsen_type HMIS -pc_hypre_boomeramg_interp_type ext+i "
    "-pc_hypre_boomeramg_P_max 4 -pc_hypre_boomeramg_agg_nl 1 -pc_hypre_boomeramg_no_CF "
    "-snes_lag_preconditioner 4 -ksp_norm_type unpreconditioned -snes_ksp_ew"
)
ICC = "-pc_type bjacobi -sub_pc_type icc -snes_ksp_ew -ksp_norm_type unpreconditioned"


@dataclass
class Case:
    problem: str
    our_flags: str
    peer_flags: str
    solve_target: float  # PETSc's time over that of our set-up and solve
    whole_target: float  # and over that of our whole process


CASES = {
    "two-level": Case("sinh", "--n 1024 --method accelerated", f"-n 1024 {AMG}", 2, 1.5),
    "sinh-2d": Case("sinh", "--n 1024", f"-n 1024 {MG} 7 -ksp_rtol 1e-3 -snes_lag_jacobian 2", 8, 6),
    "charges-2d": Case("charges", "--n 1024", f"-n 1024 {MG} 7 -ksp_rtol 1e-4", 8, 6),
    "charges-3d": Case("charges", "--dim 3 --n 128", f"-dim 3 -n 128 {MG} 4 -snes_ksp_ew", 8, 6),
    "obstacle-2d": Case("obstacle", "--n 1024", f"-n 1024 {BOUNDED} 7 -ksp_rtol 1e-3", 8, 6),
    "film": Case("film", "--n 1024", f"-n 1024 {BOUNDED} 8 -ksp_rtol 1e-3 -snes_linesearch_type basic", 5, 5),
    "algebraic": Case("charges", "--n 1024 --algebraic", f"-n 1024 {AMG}", 10, 7),
    "plate": Case("charges", f"--mesh {CACHE}/plate.msh", f"-system {CACHE}/plate.petsc {AMG}", 6, 2),
    "block": Case("charges", f"--mesh {CACHE}/block.msh", f"-system {CACHE}/block.petsc {ICC}", 3, 1),
}


@dataclass
class Result:
    seconds: float  # by the program's own clock
    whole: float  # from the start of the process to its end
    unknowns: int  # zero for PETSc, which does not say
    iterations: int
    top: float
    megabytes: float  # the peak of the largest process


@dataclass
class Ratios:
    solve: float
    whole: float
    is_met: bool


def solve(flags: str) -> str:
    return f"target/release/examples/solve {flags} --threads 2 --json"


def distributed(ranks: int, flags: str) -> str:
    return f"mpirun -n {ranks} --oversubscribe target/release/examples/distributed {flags} --threads 1 --json"


def petsc(problem: str, flags: str) -> str:
    return f"mpirun -n 2 --oversubscribe {CACHE}/petsc_peer -ksp_type cg -problem {problem} {flags}"


def run(command: str, residual: float) -> Result:
    timed = ["/usr/bin/time", "-f", "%M", *command.split()]
    began = time.perf_counter()
    done = subprocess.run(timed, capture_output=True, text=True, env=ENV, stdin=subprocess.DEVNULL, check=True)
    whole = time.perf_counter() - began
    line = json.loads(done.stdout.splitlines()[-1])
    if not line["converged"] or line["relative_residual"] > 1.01 * residual:
        sys.exit(f"not converged: {command}")
    megabytes = int(done.stderr.split()[-1]) * 1024 / 1e6
    return Result(line["seconds"], whole, line.get("unknowns", 0), line["iterations"], line["max"], megabytes)


def race(*commands: str, runs: int = RUNS, residual: float = 1e-8) -> list[Result]:
    """Runs the commands in turn, and gives each one's median times and highest peak."""
    rounds = [[run(command, residual) for command in commands] for _ in range(runs)]
    return [
        replace(
            own[0],
            seconds=median(result.seconds for result in own),
            whole=median(result.whole for result in own),
            megabytes=max(result.megabytes for result in own),
        )
        for own in zip(*rounds, strict=True)
    ]


def compare(name: str) -> Ratios:
    case = CASES[name]
    peer, ours = race(petsc(case.problem, case.peer_flags), solve(f"--problem {case.problem} {case.our_flags}"))
    by_solve, by_whole = peer.seconds / ours.seconds, peer.seconds / ours.whole
    same = math.isclose(ours.top, peer.top, rel_tol=1e-6)
    times = f"{peer.seconds:.2f} s | {ours.seconds:.2f} s | {by_solve:.1f}× | {ours.whole:.2f} s | {by_whole:.1f}×"
    remark = "" if same else " SOLUTIONS DIFFER"
    print(f"| `{name}` | {times} | {ours.iterations} | {ours.megabytes:.0f} MB |{remark}", flush=True)
    return Ratios(by_solve, by_whole, same and by_solve >= case.solve_target and by_whole >= case.whole_target)


def plot(ratios: dict[str, Ratios]) -> None:
    figure, axes = plt.subplots(figsize=(7, 4.2), layout="constrained")
    series = [
        ("over our set-up and solve", "#56b4e9", -0.2, [ratio.solve for ratio in ratios.values()]),
        ("over our whole process", "#0072b2", 0.2, [ratio.whole for ratio in ratios.values()]),
    ]
    for label, colour, shift, widths in series:
        bars = axes.barh([row + shift for row in range(len(widths))], widths, height=0.4, color=colour, label=label)
        axes.bar_label(bars, fmt="%.1f×", padding=3)
    axes.set_yticks(range(len(ratios)), list(ratios))
    axes.axvline(1, color="#d55e00")
    axes.invert_yaxis()
    axes.legend(frameon=False, loc="upper right")
    axes.set_xlabel("The time of PETSc's SNESSolve (the line is parity)")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig("target/performance.svg", metadata={"Date": None, "Creator": None})


def show(commands: dict[str, str], runs: int, residual: float = 1e-8) -> None:
    for label, result in zip(commands, race(*commands.values(), runs=runs, residual=residual), strict=True):
        times = f"{result.seconds:.3f} s | {result.whole:.3f} s"
        memory = f"{result.megabytes:.0f} MB"
        print(f"| {label} | {result.unknowns} | {times} | {result.iterations} | {memory} |", flush=True)


def methods() -> None:
    names = ["multilevel", "accelerated", "schwarz"]
    show({name: solve(f"--problem sinh --n 1024 --method {name}") for name in names}, 1)


def coefficients() -> None:
    cube = "--problem charges --dim 3 --n 128"
    flags = ["--problem obstacle", "--problem bearing", cube, f"{cube} --contrast 40", f"{cube} --contrast 0.025"]
    show({own: solve(own) for own in flags}, 7)


def general() -> None:
    """Energies with a density, and the two-level method beside its time on `sinh`."""
    flags = ["--problem film", "--problem plaplace", f"--problem charges --mesh {CACHE}/plate.msh"]
    show({own: solve(own) for own in flags}, RUNS)
    for n, problems in {512: ["sinh", "film"], 1024: ["sinh", "obstacle", "torsion", "l1"]}.items():
        show({f"{name}, n = {n}": solve(f"--problem {name} --n {n} --method accelerated") for name in problems}, 3)


def channels() -> None:
    """The table of docs/coarse-spaces.md. At this contrast rounding leaves both a relative residual of about 1e-5."""
    two_level = "--problem channels --method accelerated"
    commands = {
        "PETSc": petsc("channels", f"-n 1024 -residual 2e-5 {AMG}"),
        "adapted": solve(f"{two_level} --safeguard off"),
        "adapted, checked": solve(f"{two_level} --safeguard check"),
        "GenEO": solve(f"{two_level} --safeguard off --coarse spectral"),
        "multilevel": solve("--problem channels"),
    }
    show(commands, 3, residual=1e-4)


def growth() -> None:
    show({f"n = {n}": solve(f"--problem charges --n {n}") for n in (1024, 3238)}, RUNS)
    show({name: solve(f"--problem charges --mesh {CACHE}/{name}.msh") for name in ("plate", "large_plate")}, RUNS)


def ranks() -> None:
    """Two ranks beside two threads on the general sparse path, and beside PETSc."""
    for flags in ["--n 1024", "--dim 3 --n 128", "--problem obstacle --n 1024", f"--mesh {CACHE}/plate.msh"]:
        threads = solve(flags if "--mesh" in flags else f"{flags} --algebraic --hide-grid")
        show({f"{flags}, 2 threads": threads, f"{flags}, 2 ranks": distributed(2, flags)}, RUNS)
    two_level = distributed(2, "--n 1024 --method accelerated")
    peer = petsc("charges", f"-n 1024 {AMG}")
    show({"PETSc": peer, "multilevel": distributed(2, "--n 1024"), "accelerated": two_level}, RUNS)


def weak_scaling() -> None:
    """A quarter of a million unknowns for each rank."""
    show({f"{count} ranks": distributed(count, f"--n {round(512 * count**0.5)}") for count in (4, 8, 16, 32)}, 1)


def main() -> None:
    tables = [methods, coefficients, general, channels, growth, ranks, weak_scaling]
    extras = {table.__name__: table for table in tables}
    names = sys.argv[1:] or [*CASES, *extras]
    if unknown := set(names) - {*CASES, *extras}:
        sys.exit(f"unknown cases {sorted(unknown)}; there are {[*CASES, *extras]}")
    results = {name: compare(name) for name in names if name in CASES}
    if results:
        plot(results)
    for name in filter(extras.__contains__, names):
        print(f"\n{name}")
        extras[name]()
    sys.exit(not all(ratios.is_met for ratios in results.values()))


if __name__ == "__main__":
    main()
