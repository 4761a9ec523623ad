"""Least squares with no negative unknown. Importing scipy's takes longer than denoising a frame."""

import numpy as np


def nnls(matrix: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    """The ``x >= 0`` with the least ``|matrix x - target|``, and that norm: Lawson and Hanson's active sets."""
    count = matrix.shape[1]

    def solved(free: np.ndarray) -> np.ndarray:
        solution = np.zeros(count)
        solution[free] = np.linalg.lstsq(matrix[:, free], target, rcond=None)[0]
        return solution

    # Dropping the negative ones until none is left gives a start that is seldom far from the end.
    free = np.ones(count, bool)
    while ((x := solved(free))[free] <= 0).any():
        free &= x > 0
    rounding = 16 * np.finfo(float).eps * (np.abs(matrix).T @ np.abs(target))
    useless = np.zeros(count, bool)
    for _ in range(10 * count):
        gain = np.where(free | useless, 0, matrix.T @ (target - matrix @ x) - rounding)
        best = gain.argmax()
        if gain[best] <= 0:
            break
        free[best] = True
        aim = solved(free)
        if aim[best] <= 0:  # Its gain was an error of rounding.
            free[best], useless[best] = False, True
            continue
        while (blocked := np.flatnonzero(free & (aim <= 0))).size:
            shares = x[blocked] / (x[blocked] - aim[blocked])
            x += shares.min() * (aim - x)
            x[blocked[shares.argmin()]] = 0
            free &= x > 0
            aim = solved(free)
        x, useless[:] = aim, False
    return x, float(np.linalg.norm(matrix @ x - target))
