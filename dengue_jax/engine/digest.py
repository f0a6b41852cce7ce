from dengue_jax.engine.outcomes import MEDIAN_SAMPLE as KEPT  # noqa: F401  # SHIM
from dengue_jax.engine.outcomes import SweepSummary as Digest  # noqa: F401  # SHIM
