from dengue_jax.engine.compilation import compile_cached as compiled  # noqa: F401  # SHIM
from dengue_jax.engine.compilation import is_built_in as is_built_in  # noqa: F401  # SHIM
