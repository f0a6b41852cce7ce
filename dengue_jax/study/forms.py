from dengue_jax.study.schema import Distribution, Range  # noqa: F401  # SHIM
