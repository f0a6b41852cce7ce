from dengue_jax.reporting.optimise import summarise  # noqa: F401  # SHIM
