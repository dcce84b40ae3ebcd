"""The shape of a posterior: its Hessian, a metric from draws, and the step that is stable.

`gram` and `solve` stay on one thread: with more, rounding would depend on the number of cores.
Limiting BLAS's threads instead would not do: the limit is the whole process's, so fits in
threads would lift it for each other, and Apple's Accelerate does not take one.
"""

import numpy as np
from scipy.linalg.lapack import dppsv

from epibayes.engine.backends.embedded import Density

_UNTHREADED = 200_000  # multiplications; OpenBLAS starts to share a product out at 262,144
_LONGEST_STEP = 0.47


def hessian(
    density: Density, point: np.ndarray, axes: np.ndarray, nudge: float, one_sided: bool = False
) -> np.ndarray:
    """Of the negative log density, with the columns of `axes` as its axes and units."""
    steps = nudge * axes.T
    below = density.with_gradients(point[None] if one_sided else point - steps)[1]
    changes = (below - density.with_gradients(point + steps)[1]) @ axes / nudge
    return (changes + changes.T) / (2 if one_sided else 4)


def covariance(
    density: Density, point: np.ndarray, steps: np.ndarray, flattest: float
) -> np.ndarray | None:
    """The Hessian's inverse, with no curvature below `flattest`. None if it is not finite.

    The differences are taken along the columns of `steps`.
    """
    scaled, inverse = hessian(density, point, steps, 1), np.linalg.inv(steps)
    if not np.isfinite(scaled).all():
        return None
    values, vectors = np.linalg.eigh(inverse.T @ scaled @ inverse)
    values = np.maximum(np.abs(values), max(flattest, 1e-13 * np.abs(values).max()))
    found = (vectors / values) @ vectors.T
    return (found + found.T) / 2


def stable_step(hessians: list[np.ndarray], quantile: float, limit: float, least: float) -> float:
    """`limit / sqrt(curvature)`, at a quantile of the points. Leapfrog is stable up to 2."""
    curvature = np.quantile(np.linalg.eigvalsh(np.nan_to_num(hessians))[:, -1], quantile)
    return float(np.clip(limit / np.sqrt(max(curvature, 1)), least, _LONGEST_STEP))


def estimate_metric(
    points: np.ndarray, gradients: np.ndarray, earlier: np.ndarray, shrinkage: float
) -> np.ndarray:
    """The geometric mean of the draws' covariance and the inverse of the gradients'.

    That weighs a ridge's length against its thinness, and for a normal it is exact from few draws.
    Both are shrunk towards the earlier metric, which stands in where no chain moved.
    """

    def shrunk_covariance(rows: np.ndarray) -> np.ndarray:
        centred = rows - rows.mean(axis=1, keepdims=True)
        return gram(centred) / (len(points) - 1) + shrinkage * np.eye(len(rows))

    def square_root(matrix: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * np.sqrt(values)) @ vectors.T

    root = np.linalg.cholesky(earlier)
    spread = shrunk_covariance(np.linalg.solve(root, points.T))
    half = square_root(shrunk_covariance((gradients @ root).T))
    outer = root @ np.linalg.inv(half)
    metric = outer @ square_root(half @ spread @ half) @ outer.T
    return (metric + metric.T) / 2


def gram(rows: np.ndarray) -> np.ndarray:
    """`rows @ rows.T`, in small slices."""
    width = max(1, _UNTHREADED // len(rows) ** 2)
    total, columns = np.zeros((len(rows), len(rows))), rows.T.copy()
    for start in range(0, len(columns), width):
        total += rows[:, start : start + width] @ columns[start : start + width]
    return total


def solve(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """By LAPACK's packed Cholesky. Zeros if the matrix is not positive definite."""
    solution, failed = dppsv(len(vector), matrix[np.tri(len(vector), dtype=bool)], vector[:, None])
    return np.zeros_like(vector) if failed else solution[:, 0]
