from dengue_jax.reporting.fit import summarise  # noqa: F401  # SHIM
