"""Two small minimisers. SciPy has both, but importing `scipy.optimize` would add a tenth to a repeated fit."""

from collections.abc import Callable

import numpy as np

_GOLDEN = (5**0.5 - 1) / 2


def lowest_between(function: Callable[[float], float], low: float, high: float) -> tuple[float, float]:
    """Where a function with one trough is lowest, to 1e-4, and its value there. By golden sections."""
    best = low + _GOLDEN * (high - low)
    least = function(best)
    while high - low > 1e-4:
        trial = low + high - best
        if (value := function(trial)) < least:
            best, least, trial = trial, value, best
        low, high = (trial, high) if trial < best else (low, trial)
    return best, least


def nonnegative_least_squares(matrix: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    """The weights, and the norm of what they miss. By Lawson and Hanson's active set."""
    basis, square = np.linalg.qr(matrix)
    aim, weights = basis.T @ target, np.zeros(matrix.shape[1])
    for _ in range(10 * len(weights)):
        free = weights > 0
        pull = np.where(free, 0, square.T @ (aim - square @ weights))
        if not pull.max() > 1e-13 * np.linalg.norm(square) * np.linalg.norm(aim):
            break
        free[pull.argmax()] = True
        while True:
            wanted = np.zeros_like(weights)
            wanted[free] = np.linalg.lstsq(square[:, free], aim)[0]
            if not len(blocked := np.flatnonzero(wanted < 0)):
                break
            reach = weights[blocked] / (weights - wanted)[blocked]
            weights = np.maximum(weights + reach.min() * (wanted - weights), 0)
            free[blocked[reach.argmin()]] = False
        weights = wanted
    return weights, float(np.linalg.norm(matrix @ weights - target))
