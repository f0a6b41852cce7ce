from dengue_jax.tables.formats.file import decode, read_bytes  # noqa: F401  # SHIM
