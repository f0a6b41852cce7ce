from dengue_jax.reporting.rt import summarise  # noqa: F401  # SHIM
