"""How a fitted curve goes on after the last count."""

import numpy as np
import scipy.linalg

from dengue_jax.analysis.fit.rainfall import AHEAD
from dengue_jax.analysis.fit.terms import waves

_STEP, _ORDER = 14, 6


def onward(curves: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """The next `AHEAD` days of `curves`, which are draws by day on their link scale.

    Each is the usual season plus a departure from it, which goes on from its last level as an autoregression with
    the past's own autocovariance. So it fades, and its spread grows, as departures did before.
    """
    count, days = curves.shape
    basis = np.column_stack([np.ones(days + AHEAD), waves(days + AHEAD, 2 if days >= 730 else 0)])
    usual = basis @ np.linalg.lstsq(basis[:days], curves.mean(0))[0]
    step = min(_STEP, max(1, days // 12))
    past = (curves - usual[:days])[:, ::-1][:, ::step]  # the latest first
    order = max(1, min(_ORDER, past.shape[1] // 8))
    lagged = (
        np.array([np.sum(past[:, lag:] * past[:, : past.shape[1] - lag]) for lag in range(order + 1)])
        / past.size
    )
    weights = scipy.linalg.solve_toeplitz(lagged[:-1] + 1e-18 * np.eye(1, order)[0], lagged[1:])
    noise, path = np.sqrt(max(lagged[0] - weights @ lagged[1:], 0)), list(past[:, :order].T[::-1])
    for _ in range(-(-AHEAD // step)):
        path.append(weights[::-1] @ path[-order:] + noise * generator.standard_normal(count))
    knots = np.array(path[order - 1 :]).T
    return usual[days:] + [np.interp(np.arange(1, AHEAD + 1) / step, np.arange(len(x)), x) for x in knots]
