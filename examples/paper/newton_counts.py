"""Recomputes the paper's Table 3 independently of the crate, with Armijo's rule (needs numpy, scipy).

It prints the counts for both overlaps, with and without the constant in φ = (cosh(αu) - 1)/α.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve


def most_steps(n: int, overlap: int, levels: int, alpha: float, constant: float) -> int:
    h, boxes = 1 / n, n // 8
    line, identity = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n - 1, n - 1)), sparse.eye(n - 1)
    matrix = (sparse.kron(identity, line) + sparse.kron(line, identity)).tocsr()
    i, j = (axis.ravel() for axis in np.meshgrid(np.arange(1, n), np.arange(1, n)))
    exact = i * h * (1 - i * h) * np.sin(np.pi * j * h)
    load = h * h * (2 * np.sin(np.pi * j * h) + np.pi**2 * exact + np.sinh(alpha * exact))

    inside = [np.maximum(abs(i - 8 * a - 4), abs(j - 8 * b - 4)) < 4 + overlap for a, b in np.ndindex(boxes, boxes)]
    bases = [sparse.eye(len(i)).tocsc()[:, np.flatnonzero(nodes)] for nodes in inside]
    if levels == 2:
        offsets = [(i / 8 - a, j / 8 - b) for a, b in product(range(1, boxes), repeat=2)]
        hats = [np.maximum(0, 1 - np.max([abs(x), abs(y), abs(x - y)], axis=0)) for x, y in offsets]
        bases.append(sparse.csc_matrix(np.transpose(hats)))

    def energy(u: NDArray[np.float64]) -> float:
        return float(0.5 * u @ matrix @ u - load @ u + h * h * np.sum(np.cosh(alpha * u) - constant) / alpha)

    u, most = 0 * load, 0
    for _ in range(30):
        total = 0 * load
        for basis in bases:
            v, steps, before = u, 0, np.inf
            while abs(energy(v) - before) >= 1e-12 * abs(energy(v)):
                gradient = matrix @ v - load + h * h * np.sinh(alpha * v)
                hessian = matrix + sparse.diags(h * h * alpha * np.cosh(alpha * v))
                step, before = -basis @ spsolve((basis.T @ hessian @ basis).tocsc(), basis.T @ gradient), energy(v)
                while energy(v + step) > before + 0.01 * gradient @ step + 1e-15 * abs(before):
                    step /= 2
                v, steps = v + step, steps + 1
            total, most = total + v - u, max(most, steps)
        u = u + total / (3 + levels)
    return most


if __name__ == "__main__":
    for constant, overlap in product((0, 1), (2, 4)):
        settings = product((32, 64), (1, 2))
        rows = [[most_steps(n, overlap, levels, a, constant) for a in (0.01, 0.1, 1, 10)] for n, levels in settings]
        print(f"φ = (cosh(αu) - {constant})/α, δ = {overlap}h: {rows}", flush=True)
