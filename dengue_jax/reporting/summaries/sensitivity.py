from dengue_jax.reporting.sensitivity import summarise  # noqa: F401  # SHIM
