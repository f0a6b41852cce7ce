from dengue_jax.engine.chunks import Executor as Place  # noqa: F401  # SHIM
