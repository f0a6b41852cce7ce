from dengue_jax.study.source import find_model  # noqa: F401  # SHIM
