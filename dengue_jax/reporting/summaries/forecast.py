from dengue_jax.reporting.forecast import summarise  # noqa: F401  # SHIM
