from dengue_jax.api.sweeps import optimise  # noqa: F401, I001  # SHIM
from dengue_jax.api.sweeps import sensitivity  # noqa: F401  # SHIM
