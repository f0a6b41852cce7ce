from dengue_jax.engine.compilation import to_host_arrays as on_host  # noqa: F401  # SHIM
