from dengue_jax.tables.stored import series_to_dataset as as_dataset  # noqa: F401  # SHIM
