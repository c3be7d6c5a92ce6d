"""Times the `solve` example and NGSolve in turn, each up to an accuracy. Start it through accuracy.sh.

Prints the table of docs/accuracy.md, and draws target/accuracy.svg and target/adapted_meshes.png.
Exits 1 where our true error is above the one that was asked for.
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import matplotlib.pyplot as plt
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

PEER = Path(__file__).with_name("ngsolve_peer.py")
RUNS = 3
PEER_ORDERS = (2, 3, 4, 5)
ACCURACIES = {"corner": (1e-2, 1e-3, 1e-4, 1e-5), "front": (1e-1, 1e-2, 1e-3, 3e-4), "peak": (1e-1, 3e-2)}


@dataclass
class Result:
    seconds: float
    unknowns: int
    error: float

    def __str__(self) -> str:
        return f"{self.seconds:.3f} s | {self.unknowns:,} | {self.error:.1e}"


def run(command: list[str]) -> Result:
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, check=True)
    line = json.loads(done.stdout.splitlines()[-1])
    return Result(line["seconds"], line["unknowns"], line["h1_error"])


def ours(problem: str, accuracy: float) -> list[str]:
    return f"target/release/examples/solve --problem {problem} --accuracy {accuracy} --threads 2 --json".split()


def peer(problem: str, accuracy: float, order: int) -> list[str]:
    return [sys.executable, str(PEER), problem, str(order), str(accuracy)]


def race(problem: str, accuracy: float) -> tuple[Result, Result]:
    """The medians of NGSolve at its fastest order, and ours."""
    order = min(PEER_ORDERS, key=lambda order: run(peer(problem, accuracy, order)).seconds)
    rounds = [(run(peer(problem, accuracy, order)), run(ours(problem, accuracy))) for _ in range(RUNS)]
    theirs, own = (
        Result(median(result.seconds for result in side), side[0].unknowns, side[0].error)
        for side in zip(*rounds, strict=True)
    )
    ratio = theirs.seconds / own.seconds
    print(f"| `{problem}` | {accuracy:.0e} | {order} | {theirs} | {own} | {ratio:.1f}× |", flush=True)
    return theirs, own


def plot(results: dict[str, list[tuple[Result, Result]]]) -> None:
    figure, panels = plt.subplots(1, len(results), figsize=(9, 3.2), layout="constrained")
    sides = [("NGSolve, at its fastest order", "#d55e00", "s"), ("additive-schwarz", "#0072b2", "o")]
    for axes, (problem, pairs) in zip(panels, results.items(), strict=True):
        for side, (label, colour, marker) in zip(zip(*pairs, strict=True), sides, strict=True):
            axes.loglog([own.seconds for own in side], [own.error for own in side], f"{marker}-", c=colour, label=label)
        axes.set(title=problem, xlabel="Seconds")
        axes.set_xticks([0.01, 0.1, 1], ["0.01", "0.1", "1"])
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("True relative error in H¹")
    figure.legend(*panels[0].get_legend_handles_labels(), frameon=False, loc="outside lower center", ncols=2)
    figure.savefig("target/accuracy.svg", metadata={"Date": None, "Creator": None})


def draw_meshes() -> None:
    cases = {"corner": 1e-3, "front": 5e-2, "obstacle": 2e-3}
    figure, panels = plt.subplots(1, len(cases), figsize=(9, 3.3), layout="constrained")
    for axes, (problem, accuracy) in zip(panels, cases.items(), strict=True):
        with tempfile.TemporaryDirectory() as folder:
            run([*ours(problem, accuracy), "--output", f"{folder}/u.vtu"])
            reader = vtkXMLUnstructuredGridReader(file_name=f"{folder}/u.vtu")
            reader.Update()
        mesh = reader.GetOutput()
        x, y, _ = vtk_to_numpy(mesh.GetPoints().GetData()).T
        triangles = vtk_to_numpy(mesh.GetCells().GetConnectivityArray()).reshape(mesh.GetNumberOfCells(), -1)[:, :3]
        u = vtk_to_numpy(mesh.GetPointData().GetArray("u"))
        axes.tripcolor(x, y, triangles, u, shading="gouraud", cmap="YlGnBu", alpha=0.5)
        axes.triplot(x, y, triangles, color="black", linewidth=0.25)
        axes.set(title=f"{problem} to {accuracy:g}: {len(triangles):,} cells", aspect="equal")
        axes.set_axis_off()
    figure.savefig("target/adapted_meshes.png", dpi=130, bbox_inches="tight", metadata={"Software": None})


def main() -> None:
    draw_meshes()
    results = {problem: [race(problem, accuracy) for accuracy in ACCURACIES[problem]] for problem in ACCURACIES}
    plot(results)
    asked = [accuracy for accuracies in ACCURACIES.values() for accuracy in accuracies]
    reached = [own.error for pairs in results.values() for _, own in pairs]
    sys.exit(any(error > accuracy for error, accuracy in zip(reached, asked, strict=True)))


if __name__ == "__main__":
    main()
