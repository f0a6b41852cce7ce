from dengue_jax.engine.cost_effectiveness import NOISE as NOISE  # noqa: F401  # SHIM
from dengue_jax.engine.cost_effectiveness import Dominance as Dominance  # noqa: F401  # SHIM
from dengue_jax.engine.cost_effectiveness import analyse_cost_effectiveness as appraise  # noqa: F401  # SHIM
