from dengue_jax.reporting.outlook import summarise  # noqa: F401  # SHIM
