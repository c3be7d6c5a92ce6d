"""Compares the `molecule` example with APBS on molecules of Debian's apbs-data. Start it through molecules.sh.

Exits 1 where the energies or the maps differ, or a case misses its target.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
from gridData import Grid
from scipy.spatial import KDTree

MOLECULES = Path("/usr/share/apbs/examples")
OURS = Path("target/release/examples/molecule").resolve()
DNA = "bem-binding-energy/test_proteins/1d30.pqr"
SALT = ((1, 0.15), (-1, 0.15))
RUNS = 3
LEAST_SPEEDUP = 4
MOST_MEMORY = 0.75
# Nodes this many Å from every atom's centre count as away from the atoms.
CLEARANCE = 5.0


@dataclass(frozen=True)
class Case:
    file: str
    points: int
    length: float
    ions: tuple[tuple[int, float], ...] = SALT
    probe: float = 1.4
    boundary: str = "screened"
    has_target: bool = False

    def tolerance(self) -> float:
        """APBS samples the probe's positions, and our surface is exact."""
        return 2e-2 if self.probe else 1e-4


CASES = {
    "born": Case("born/ion.pqr", 65, 12, ions=(), probe=0),
    "protein": Case("misc/fas2.pqr", 97, 60, probe=0),
    "rna": Case("protein-rna/model_outBoxB19.pqr", 97, 60, ions=((1, 0.05), (2, 0.01), (-1, 0.07)), probe=0),
    "surface": Case("misc/fas2.pqr", 97, 48),
    "receptor": Case("misc/achbp.pqr", 129, 112, boundary="zero", has_target=True),
    "dna": Case(DNA, 193, 64, boundary="zero", has_target=True),
}


@dataclass
class Result:
    energy: float
    seconds: float
    megabytes: float

    @staticmethod
    def median(results: list["Result"]) -> "Result":
        return Result(results[0].energy, median(r.seconds for r in results), max(r.megabytes for r in results))


def run(command: list[str], folder: Path) -> tuple[str, float, float]:
    """The output, the seconds and the peak megabytes of a process on two threads."""
    began = time.perf_counter()
    done = subprocess.run(
        ["/usr/bin/time", "-f", "%M", *command],
        cwd=folder,
        env=os.environ | {"OMP_NUM_THREADS": "2"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout, time.perf_counter() - began, int(done.stderr.split()[-1]) * 1024 / 1e6


def apbs_input(case: Case, writes_map: bool) -> str:
    grid = f"dime {f'{case.points} ' * 3} glen {f'{case.length} ' * 3} gcent mol 1"
    common = (
        f"mg-manual {grid} mol 1 bcfl {'zero' if case.boundary == 'zero' else 'mdh'} pdie 2 temp 298.15 "
        f"srfm mol srad {case.probe} sdens 10 swin 0.3 chgm spl2 calcenergy total calcforce no"
    )
    ions = "".join(f" ion charge {charge} conc {molarity} radius 2" for charge, molarity in case.ions)
    output = "write pot dx apbs" if writes_map else ""
    return (
        f"read mol pqr {MOLECULES / case.file} end\n"
        f"elec name solvated {common} sdie 78.54 {'npbe' if ions else 'lpbe'} {ions} {output} end\n"
        f"elec name reference {common} sdie 2 lpbe end\n"
        "print elecEnergy solvated - reference end\nquit\n"
    )


def apbs(case: Case, folder: Path, writes_map: bool = False) -> Result:
    (folder / "job.in").write_text(apbs_input(case, writes_map))
    output, seconds, megabytes = run(["apbs", "job.in"], folder)
    return Result(float(re.findall(r"Global net ELEC energy = (\S+)", output)[0]), seconds, megabytes)


def our_command(case: Case) -> list[str]:
    ions = [f"--ion={charge},{molarity}" for charge, molarity in case.ions] or ["--salt=0"]
    box = [f"--points={case.points}", f"--length={case.length}", f"--boundary={case.boundary}"]
    return [str(OURS), str(MOLECULES / case.file), *ions, *box, f"--probe={case.probe}", "--threads=2", "--json"]


def ours(case: Case, folder: Path) -> Result:
    output, seconds, megabytes = run(our_command(case), folder)
    return Result(json.loads(output)["solvation_energy"], seconds, megabytes)


def compare(name: str, folder: Path) -> bool:
    case = CASES[name]
    rounds = [(apbs(case, folder), ours(case, folder)) for _ in range(RUNS)]
    peer, own = (Result.median(list(side)) for side in zip(*rounds, strict=True))
    difference = abs(own.energy / peer.energy - 1)
    speedup, memory = peer.seconds / own.seconds, own.megabytes / peer.megabytes
    print(
        f"| `{name}` | {peer.energy:.2f} | {own.energy:.2f} | {difference:.1e} "
        f"| {peer.seconds:.2f} s | {own.seconds:.2f} s | {speedup:.1f}× "
        f"| {peer.megabytes:.0f} MB | {own.megabytes:.0f} MB | {memory:.0%} |",
        flush=True,
    )
    is_fast = speedup >= LEAST_SPEEDUP and memory <= MOST_MEMORY
    return difference <= case.tolerance() and (is_fast or not case.has_target)


def compare_maps(name: str, folder: Path) -> bool:
    """Reads both maps with GridDataFormats, and compares them away from the atoms."""
    case = CASES[name]
    apbs(case, folder, writes_map=True)
    run([*our_command(case), "--output=ours.dx"], folder)
    peer, own = Grid(str(next(folder.glob("apbs*.dx")))), Grid(str(folder / "ours.dx"))
    has_same_nodes = np.allclose(own.origin, peer.origin, atol=1e-4) and np.allclose(own.delta, peer.delta)

    lines = (MOLECULES / case.file).read_text().splitlines()
    atoms = KDTree([[float(x) for x in line.split()[-5:-2]] for line in lines if line.startswith(("ATOM", "HETATM"))])
    nodes = np.stack(np.meshgrid(*own.midpoints, indexing="ij"), axis=-1)
    is_away = atoms.query(nodes)[0] > CLEARANCE
    difference = np.abs(own.grid - peer.grid)[is_away].max() / np.abs(peer.grid[is_away]).max()
    print(f"`{name}`: the maps differ by {difference:.1e} of the largest value away from the atoms", flush=True)
    return bool(has_same_nodes and (case.probe > 0 or difference <= case.tolerance()))


def count_iterations(folder: Path) -> bool:
    """DNA in magnesium chloride."""
    counts: list[int] = []
    for points in (65, 129, 193, 257):
        cases = [Case(DNA, points, 64, ions=((2, molarity), (-1, 2 * molarity))) for molarity in (0.005, 0.05, 0.2, 1)]
        row = [json.loads(run(our_command(case), folder)[0])["iterations"] for case in cases]
        print(f"| {points}³ | {' | '.join(map(str, row))} |", flush=True)
        counts += row
    return max(counts) <= 10


def check(name: str) -> bool:
    with tempfile.TemporaryDirectory() as path:
        folder = Path(path)
        if name == "maps":
            return all([compare_maps(case, folder) for case in ("protein", "rna", "surface")])
        return count_iterations(folder) if name == "iterations" else compare(name, folder)


def main() -> None:
    known = [*CASES, "maps", "iterations"]
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"unknown cases {sorted(unknown)}; there are {known}")
    sys.exit(not all([check(name) for name in sys.argv[1:] or known]))


if __name__ == "__main__":
    main()
