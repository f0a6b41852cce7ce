from dengue_jax.api.counts import forecast  # noqa: F401  # SHIM
