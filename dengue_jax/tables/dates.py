from dengue_jax.tables.time.dates import parse_days  # noqa: F401  # SHIM
