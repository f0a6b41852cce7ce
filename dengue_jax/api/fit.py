from dengue_jax.api.counts import fit  # noqa: F401  # SHIM
