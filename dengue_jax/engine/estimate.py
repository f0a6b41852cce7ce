from dengue_jax.engine.sweep import SweepEstimate as Estimate  # noqa: F401  # SHIM
from dengue_jax.engine.sweep import estimate_sweep as estimate  # noqa: F401  # SHIM
