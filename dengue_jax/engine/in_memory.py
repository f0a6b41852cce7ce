from dengue_jax.engine.sweep import sweep_in_memory as sweep_in_memory  # noqa: F401  # SHIM
