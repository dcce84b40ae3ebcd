"""Normal equations on one thread: with more, rounding would depend on the number of cores.

Limiting BLAS's threads instead would not do: the limit is the whole process's, so fits in
threads would lift it for each other, and Apple's Accelerate does not take one.
"""

import numpy as np
from scipy.linalg.lapack import dppsv

_UNTHREADED = 200_000  # multiplications; OpenBLAS starts to share a product out at 262,144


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
