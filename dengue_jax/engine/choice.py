from dengue_jax.engine.cluster.client import choose_executor as choose_place  # noqa: F401  # SHIM
