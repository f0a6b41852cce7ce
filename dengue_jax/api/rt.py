from dengue_jax.api.counts import rt  # noqa: F401  # SHIM
