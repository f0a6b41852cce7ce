from dengue_jax.api.counts import read  # noqa: F401  # SHIM
