from dengue_jax.api.studies import examples  # noqa: F401  # SHIM
