from dengue_jax.engine.sweep import sweep_to_file as sweep_to_file  # noqa: F401  # SHIM
