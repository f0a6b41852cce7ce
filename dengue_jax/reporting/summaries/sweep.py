from dengue_jax.reporting.sweep.summary import summarise  # noqa: F401  # SHIM
