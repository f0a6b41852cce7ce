from dengue_jax.api.counts import outlook  # noqa: F401  # SHIM
