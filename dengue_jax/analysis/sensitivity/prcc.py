"""Partial rank correlation, from runs that are seen a block at a time."""

from collections.abc import Iterable

import numpy as np

from dengue_jax.analysis.sensitivity.screen import Screen
from dengue_jax.analysis.sensitivity.sums import Means
from dengue_jax.formatting import Z_95

Block = tuple[np.ndarray, np.ndarray]  # inputs and outputs, a row for each run


def partial_rank_correlation(reference: Block, blocks: Iterable[Block], screen: Screen) -> Means:
    """Ranks are positions among the runs in `reference`: exact if that is all of them, and close if it is many."""
    ladders = [[np.sort(column[np.isfinite(column)]) for column in values.T] for values in reference]
    size, outputs = (values.shape[1] for values in reference)
    moments = np.zeros((outputs, size + 2, size + 2))
    for inputs, values in blocks:
        valid, _ = screen.clean(values[None])
        x, y = (_ranks(*pair) for pair in zip(ladders, (inputs, values), strict=True))
        for output in range(outputs):
            table = np.column_stack([np.ones(len(x)), x, y[:, output]])[valid[:, output]]
            moments[output] += table.T @ table

    screen.matters[:] = True
    correlation = np.full((size, outputs), np.nan)
    for output in np.flatnonzero(screen.varies & (screen.used > size + 3)).tolist():
        count, total, products = moments[output, 0, 0], moments[output, 0, 1:], moments[output, 1:, 1:]
        covariance = products - np.outer(total, total) / count
        precision = np.linalg.inv(covariance + 1e-12 * np.trace(covariance) * np.eye(size + 1))
        correlation[:, output] = -precision[:-1, -1] / np.sqrt(np.diag(precision)[:-1] * precision[-1, -1])
    z, error = (
        np.arctanh(correlation.clip(-1 + 1e-15, 1 - 1e-15)),
        Z_95 / np.sqrt(np.maximum(screen.used - size - 2, 1)),
    )
    half_width = np.maximum(np.tanh(z + error) - correlation, correlation - np.tanh(z - error))  # Fisher's interval
    return {"prcc": screen.applied(correlation), "prcc_conf": screen.applied(half_width)}


def _ranks(ladders: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Mid-ranks, from -0.5 to 0.5."""
    return np.column_stack(
        [
            (ladder.searchsorted(column, "left") + ladder.searchsorted(column, "right")) / (2 * len(ladder) or 1) - 0.5
            for ladder, column in zip(ladders, values.T, strict=True)
        ]
    )
